"""The question of `marginals`: how likely each entry is to be in the matching.

The blocks are independent, so each entry's chance is that within its block. Every block may
therefore be off by the whole epsilon, and only delta is shared out.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..base import Chances, Entries, Floats, OutOfTimeError, Problem, Run
from ..base.progress import megabytes
from ..chain.averaging import average
from ..chain.balanced import balanced_part
from ..chain.ensemble import Ensemble
from ..prepare import balancing, structure
from ..sums import routes
from ..sums.route import Request, Route
from ..trials import tallies
from ..trials.sampler import Trials
from . import pruning
from .filter_kinds import Resampled
from .filtering import Filter
from .pilots import Goal
from .question import Outlook, Question, Task

EXACT_SECONDS = 30.0  # of one core, for the permanent; up to this, sampling is not considered
_FLOOR_PER_EPSILON = 1 / 2  # a lower floor would hardly lower the number of trials
_UNKNOWN = 1.0  # as an error: no probability can be further off


class Tally(NamedTuple):
    """The chance of each entry, with what is known about the largest error."""

    values: Floats
    error: float
    exact: bool
    proved: bool  # that the error is at most epsilon, except with probability delta
    chains_disagree: bool = False


def joined(values: Floats, parts: list[Tally]) -> Tally:
    """Return the tally of `values` that were put together from independent parts."""
    return Tally(
        values=values,
        error=max((part.error for part in parts), default=0.0),
        exact=all(part.exact for part in parts),
        proved=all(part.proved for part in parts),
        chains_disagree=any(part.chains_disagree for part in parts),
    )


class ChancesQuestion(Question[Tally, Tally]):
    """Asks for all chances within epsilon, with probability at least 1 - delta."""

    use = "chances"
    passes = 4  # forwards, backwards, and the products of the two

    def __init__(self, epsilon: float, delta: float) -> None:
        self._epsilon = epsilon
        self._delta = delta

    def patience(self, matrix: Entries, run: Run) -> float:
        """Sampling gives only two digits or so, so an exact answer is worth a wait."""
        return min(EXACT_SECONDS, run.time_left / self.passes)

    def find_routes(self, request: Request, run: Run) -> list[Route]:
        """If no exact route is good enough, look for one without the lightest entries too."""
        exact = routes.find(request, run)
        if any(route.seconds <= request.aim for route in routes.fitting(exact, run)):
            return exact
        return exact + pruning.offer(request, self._epsilon, run)

    def exactly(self, task: Task, route: Route, run: Run) -> Tally | None:
        """Take the route's gradient."""
        chances = route.chances(run)
        if chances is None:
            return None
        is_exact = not isinstance(route, pruning.PrunedRoute)
        return Tally(chances.values, chances.error, exact=is_exact, proved=True)

    def goal(self, task: Task, run: Run) -> Goal:
        """The tally's bound on its errors must fall to epsilon."""
        tally = tallies.Weighted(task.matrix, self._epsilon, task.share * self._delta)
        return Goal(tally.expected_trials, floor=_FLOOR_PER_EPSILON * self._epsilon)

    def by_trials(self, task: Task, trials: Trials, outlook: Outlook, run: Run) -> Tally:
        """Add each trial's weight to the entries of its matching."""
        tally = tallies.Weighted(task.matrix, self._epsilon, task.share * self._delta)
        with suppress(OutOfTimeError):
            tally.run(trials, run)
        values, error = tally.result(_flat_chances(task.matrix))
        return Tally(values, error, exact=False, proved=error <= self._epsilon)

    def uncertified(self, task: Task, outlook: Outlook, seconds: float, run: Run) -> Tally:
        """Average over the loop chains, until their scatter is within epsilon."""
        balanced = balanced_part(task.matrix, run)
        with suppress(OutOfTimeError):
            ensemble = Ensemble(balanced, run)
            if ensemble.fits_in_memory:
                delta = task.share * self._delta
                values, error, disagree = average(ensemble, self._epsilon, delta, seconds, run)
                return Tally(values, error, exact=False, proved=False, chains_disagree=disagree)
            run.note_lack_of_memory(f"the loop chain ({megabytes(ensemble.bytes)})")
        shares = balanced.spread_out(np.exp(balanced.weights.logs))
        return Tally(shares, _UNKNOWN, exact=False, proved=False)

    def guess(self, task: Task, outlook: Outlook) -> Tally:
        """Give all rows of a column the same chance."""
        return Tally(_flat_chances(task.matrix), _UNKNOWN, exact=False, proved=False)

    def combine(
        self, problem: Problem, blocks: list[structure.Block], answers: list[Tally]
    ) -> Tally:
        """List the chances of the upright matrix's entries. One outside all blocks has none."""
        values = np.zeros(len(problem.matrix.row))
        for block, answer in zip(blocks, answers, strict=True):
            values[block.entries] = answer.values
        return joined(values, answers)


class FilterChancesQuestion(ChancesQuestion):
    """Asks the particle filter. It crosses some barriers at which the loop chain gets stuck."""

    def uncertified(self, task: Task, outlook: Outlook, seconds: float, run: Run) -> Tally:
        """Average over runs of the filter, until their scatter is within epsilon."""
        matrix = task.matrix
        balanced = balancing.shares(matrix, balancing.balance(matrix, run))
        running = Filter(matrix, self._epsilon, run, with_chances=True)
        chances = Chances(balanced, _UNKNOWN)
        with suppress(OutOfTimeError):
            assert isinstance(running.kind, Resampled)
            tally = tallies.Filtered(matrix, running.kind.trials, task.share * self._delta)
            with suppress(OutOfTimeError):
                running.run_until(
                    lambda: tally.result(balanced).error / self._epsilon, seconds, tally.add
                )
            chances = tally.result(balanced)
        is_trusted = running.estimate().log_error < math.inf
        error = chances.error if is_trusted else _UNKNOWN
        return Tally(chances.values, error, exact=False, proved=False)


def _flat_chances(matrix: Entries) -> Floats:
    return np.asarray(1 / np.bincount(matrix.column)[matrix.column])
