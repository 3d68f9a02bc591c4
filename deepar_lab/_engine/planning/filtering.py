"""Independent runs of the particle filter on one block, and what they say about its permanent.

A pilot chooses the side and the order. The runs then come in stages, each with more particles,
until their logarithms agree. The chapter "A particle filter" derives the error and the lower bound.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.special import logsumexp

from ..base import LANES, Entries, Floats, Run
from ..prepare import scaling
from ..trials import batches
from ..trials.particles import Outcome
from ..trials.sampler import Trials
from . import layouts

_Tally = Callable[[int, Outcome], None]
_LEAST_RUNS = 32
_LOOK = 8  # runs in a pilot, and between two decisions on the number of particles
_STAGES = 5
_STAKES = np.array([0.3, 0.7, 0.95])
_GOOD_SPREAD = 0.1  # the variance of a run's logarithm that a stage aims at
_LOST_SPREAD = 3.0  # with more than this and no room for more particles, the filter gives up
_RUN_SECONDS, _RUN_BYTES = 2.0, 2**27  # the most that one run may take
_SEARCH_SECONDS = 2.0


class Filter:
    """Wherever the time runs out, its attributes and methods tell what is known."""

    def __init__(self, matrix: Entries, epsilon: float, run: Run) -> None:
        self._matrix, self._dropped, self._run = matrix, epsilon / 1e4, run
        self._stages: list[list[float]] = []  # the logarithms of the runs
        self._key, self.particles = run.new_key(), 0
        self.log_bound, self.log_guess = math.inf, -math.inf

    def run_until(self, excess: Callable[[], float], tally: _Tally | None = None) -> None:
        """Run until `excess`, the error over the one that is wanted, is at most 1."""
        run, next_look = self._run, 0.0
        run.begin("particle filter")
        with closing(self._runs(chances=tally is not None)) as runs:
            for size, outcome in runs:
                if tally:
                    tally(size, outcome)
                if len(self._stages[-1]) >= _LEAST_RUNS and self.particles > next_look:
                    if (done := excess() ** -2) >= 1:
                        return
                    run.advance(done, math.inf if done else 0)
                    next_look = 1.03 * self.particles

    def _runs(self, *, chances: bool) -> Generator[tuple[int, Outcome], None, None]:
        """Yield each run's size and outcome. They end only if more would not help."""
        run, size = self._run, LANES
        (rows, columns), key = self._matrix.shape, self._key + 1
        most = min(_RUN_BYTES, run.memory / 8) / (rows / 8 + 48 + 16 * columns * chances)
        most, pace = min(most, _RUN_SECONDS / self.trials.seconds), self.trials.seconds
        while size:
            self._stages.append(logs := [])
            # The clock is read between stages only: runs under way must not decide if they count.
            began, affordable, before, key = run.seconds, run.time_left / pace, size, key + 1
            with closing(batches.filters(self.trials, key, size, int(chances), run)) as stream:
                while size == before:
                    logs.append((outcome := next(stream)).log_estimate)
                    self.particles += size
                    yield size, outcome
                    if len(logs) % _LOOK == 0:
                        left = affordable - len(logs) * size
                        size = self._next_size(size, min(most, left / 24))
            pace = (run.seconds - began) / len(logs) / before

    def _next_size(self, size: int, most: float) -> int:
        logs = self._stages[-1]
        wanted = min(most, size * np.clip(_spread(logs) / _GOOD_SPREAD, 1, 16))
        if wanted >= 2.5 * size and len(self._stages) < _STAGES:
            return int(wanted) // LANES * LANES
        lost = len(logs) > _LOOK and _spread(logs) > _LOST_SPREAD
        return 0 if lost else size

    @cached_property
    def trials(self) -> Trials:
        """The layout whose pilots get furthest, agree best and lie highest; bad ones lie low."""
        run, scale = self._run, scaling.balance(self._matrix, self._run)
        self.log_guess = scaling.bethe(self._matrix, scale)
        options = self._layouts(scale)
        first = next(options)
        tried: list[tuple[Trials, int, float, float]] = []
        with run.until(run.time_left / 6):
            for trials in chain([first], options):
                with closing(batches.filters(trials, self._key, LANES, 0, run)) as stream:
                    logs, reached, _ = zip(*(next(stream) for _ in range(_LOOK)), strict=True)
                tried.append((trials, sum(reached), _spread(logs), float(np.mean(logs))))
                if tried[-1][2] < _GOOD_SPREAD / 10:
                    break
        return min(tried, key=lambda t: (-t[1], t[2] - t[3]), default=(first,))[0]

    def _layouts(self, scale: Floats) -> Iterator[Trials]:
        run, sides = self._run, layouts.sides(self._matrix, scale, self._dropped)
        for search in False, True:
            for side in sides:
                seconds = min(_SEARCH_SECONDS, run.time_left / 4)
                steps = side.searched(run, seconds) if search else side.swept
                scale = side.sharpen(steps, 60, run)[1]
                bound = layouts.log_bound(side.matrix.in_order(steps), scale)
                self.log_bound = min(self.log_bound, bound + 1e-9 + 1e-12 * abs(bound))
                yield Trials(side.recipe(steps, scale, core=True), run)

    def estimate(self) -> tuple[float, float]:
        """Return the log permanent and its standard error, which is inf if the runs can't tell."""
        logs = np.array(next((s for s in reversed(self._stages) if len(s) >= _LOOK), [-math.inf]))
        if logs.max() == -math.inf:
            return self.log_guess, math.inf
        value = float(logsumexp(logs)) - math.log(len(logs))
        # A few runs rarely show the heavy tail that the spread of their logarithms foretells.
        variance = max(np.exp(logs - value).var(ddof=1), math.expm1(min(_spread(logs), 100)))
        unseen = math.hypot(3 / self.particles, 10 * self._dropped)
        error = math.sqrt(variance / (len(logs) - 3) + unseen**2)
        return (value, error) if error < 0.7 else (max(value, self.log_guess), math.inf)

    def log_lower(self, delta: float) -> float:
        """Return a bound that is ever above the log permanent with probability at most delta.

        It is the largest value at which a gambler, who bets that the runs exceed it, has gained a
        factor 1 / delta. The first coin is split over the stakes, and the stages to join at.
        """
        logs = np.concatenate([[], *self._stages])
        living = logs[logs > -math.inf]
        if not len(living):
            return -math.inf
        joins = np.cumsum([0] + [len(stage) for stage in self._stages[:-1]])
        goal, stakes = math.log(_STAGES * len(_STAKES) / delta), _STAKES[:, None]
        low, high = living.max() - goal - 3 * len(logs) - 2, living.max()
        for _ in range(60):
            middle = (low + high) / 2
            gains = np.logaddexp(np.log1p(-stakes), np.log(stakes) + logs - middle)
            rich = logsumexp([gains[:, join:].sum(axis=1) for join in joins]) >= goal
            low, high = (middle, high) if rich else (low, middle)
        return float(low)


def _spread(logs: Sequence[float] | Floats) -> float:
    """Return the variance of the runs' logarithms; a run that died counts as 3 below the least."""
    living = [log for log in logs if log > -math.inf]
    if 2 * len(living) < len(logs):
        return math.inf
    return float(np.var(np.maximum(logs, min(living) - 3), ddof=1))
