"""Estimate a permanent, with a guarantee."""

import math
from concurrent.futures import Executor
from contextlib import closing, suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from ._engine.base import LANES, Entries, Ints, Run, Seed, Wide, log_sums, pose, validate
from ._engine.base.run import QUIET_SECONDS, OutOfTimeError, warn
from ._engine.planning import named, pilots
from ._engine.planning.filtering import Filter
from ._engine.planning.planner import EXACT_SHARE, Planner, cheap_routes
from ._engine.prepare import structure
from ._engine.prepare.matchings import largest_matching
from ._engine.sums import routes
from ._engine.trials import batches
from ._engine.trials.sampler import Trials
from .result import Estimate
from .stopping import RULES, Gbas, Rule, make_rule

__all__ = ["estimate"]

_Asked = tuple[float, float, str]  # epsilon, delta and the stopping rule


def estimate(
    A: Any,
    epsilon: float = 0.1,
    delta: float = 0.05,
    *,
    method: str = "auto",
    unmatched: Any = None,
    depth: int | None = None,
    preprocess: str | None = None,
    stopping: str | None = None,
    rng: Seed = None,
    workers: int | None = None,
    executor: Executor | None = None,
    time_limit: float | None = None,
    memory_limit: float | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Return the permanent within a factor 1 + epsilon, with probability at least 1 - delta.

    Parameters
    ----------
    A : array_like or sparse matrix
        Nonnegative. If it is rectangular, the sum is over injections from the shorter side.
    epsilon, delta : float
        The accuracy, in (0, 1], and the chance of missing it, in (0, 1).
    method : str
        ``"auto"`` splits the matrix into blocks, and sums each exactly or plans its sampler.
        ``"huber-law"``, ``"adapart"`` and ``"extended-huber"`` are rejection samplers, and
        ``"importance"`` uses weights under the tailored bound. These four take the matrix whole
        and in its own order. ``"smc"`` is a particle filter for any size, and is never certified.
        It runs until two standard errors are within a factor 1 + epsilon.
    unmatched : float or array_like, optional
        One weight, or one for each row, for leaving that row without a column. Columns may then
        stay free at weight 1, so this is the permanent of ``[A | diag(unmatched)]``.
    depth : int, optional
        How many leading columns to sum exactly: 0 by default, and capped at their number.
        With ``"auto"``, a depth turns planning off, and ``"importance"`` runs.
    preprocess : {"none", "ds", "sharpen"}, optional
        The default is ``"none"`` for rejection and ``"sharpen"`` otherwise.
    stopping : {"gbas", "dagum", "sequential"}, optional
        The default is ``"gbas"`` for rejection and ``"sequential"`` otherwise. The first two
        count accepted trials, so they turn importance weights into rejection.
    rng : int or numpy.random.Generator, optional
        Without a `time_limit`, one seed gives one result, whatever `workers` and `executor` are.
    workers : int, optional
        Threads to use; all cores by default. With an executor, the tasks that it runs at once.
    executor : concurrent.futures.Executor, optional
        Runs the trials. For Dask, pass ``client.get_executor()``.
    time_limit : float, optional
        Seconds, for all phases but a first call's compiling. A run that is cut short warns, and
        returns ``certified=False`` with an interval that still holds. ``"auto"`` plans for at
        most half of it, and turns to ``"smc"`` if certification is out of reach.
        Do not retry until a run is certified; `Estimate.certified` says why.
    memory_limit : float, optional
        Bytes for the deep table; 1.5e9 by default.
    progress : bool, optional
        By default a bar appears after a second, in a notebook or a terminal.

    Raises
    ------
    TooLargeError
        If the table for `depth` does not fit. The message gives the largest depth that does.

    Examples
    --------
    >>> import numpy as np
    >>> result = estimate(np.ones((60, 60)), rng=0)
    >>> result.certified, abs(result.log_value - math.lgamma(61)) < math.log(1.1)
    (True, True)
    """
    with Run(workers, executor, time_limit, memory_limit, progress, rng) as run:
        epsilon, delta = validate.accuracy(epsilon, delta)
        if method == "smc" and (depth, preprocess, stopping) != (None, None, None):
            raise ValueError('method "smc" takes no depth, preprocess or stopping')
        how = named.method(method, depth, preprocess, "auto", "smc")
        if stopping is None:
            stopping = "sequential" if how.name in ("auto", "importance") else "gbas"
        validate.choice("stopping", stopping, RULES)
        call = _Call(pose(A, unmatched).matrix, how, (epsilon, delta, stopping), run)
        with suppress(OutOfTimeError):
            call.refine()
        result = call.result()
    _warn_of_shortfall(result, method, time_limit)
    return result


def _warn_of_shortfall(result: Estimate, method: str, time_limit: float | None) -> None:
    reason = "" if time_limit is None else f"the time limit of {time_limit:g} s was too short, so "
    if method != "smc" and not result.certified:
        reason += "the estimate is not certified"
    elif method == "smc" and 2 * result.log_error > math.log1p(result.epsilon):
        reason = (reason if result.seconds >= (time_limit or 0) else "") + "epsilon was not reached"
    else:
        return
    if result.method == "smc" and result.log_error == math.inf:
        reason += ", and the value is only a guess: the filter degenerated or died, or had no time"
    warn(f"{reason}; log_interval still holds the permanent with probability 1 - delta")


@dataclass
class _Factor:
    """What is known so far about one factor of the permanent. It is valid whenever time is up."""

    matrix: Entries
    epsilon: float = 0.0  # its shares of the accuracy, and of the rounding if it is summed
    delta: float = 0.0
    tolerance: float = routes.TOLERANCE
    exact: Wide | None = None
    log_bound: float = math.inf
    log_guess: float = -math.inf
    depth: int = 0
    rule: Rule | None = None
    squares: float = 0.0  # the mean square of the weights that the rule has seen
    filter: Filter | None = None

    def logs(self) -> tuple[float, float, float, float]:
        """Return the lower end, the estimate, the upper end and the squared standard error."""
        low, value, high, variance = -math.inf, self.log_guess, self.log_bound, math.inf
        if self.filter:
            low, high = self.filter.log_lower(self.delta), min(high, self.filter.log_bound)
            found, error = self.filter.estimate()
            value, variance = found if error < math.inf else max(value, found), error**2
        elif rule := self.rule:
            with np.errstate(divide="ignore"):
                low, high = (float(x) for x in np.log(rule.interval) + self.log_bound)
            if rule.mean:
                gamma = rule.done and isinstance(rule, Gbas)  # its gamma draw adds noise of its own
                spread = max(self.squares / rule.mean / rule.mean - 1 + gamma, 1 / rule.trials)
                value, variance = self.log_bound + math.log(rule.mean), spread / rule.trials
        high += 1e-9 * (high == self.log_bound)  # a bound with no slack may be rounded down
        if self.rule and self.rule.done:
            return low, value, high, variance
        # One matching is a lower bound, and the product of the column sums an upper one.
        matrix, (rows, columns) = self.matrix, self.matrix.shape
        product = float(log_sums(matrix.column, matrix.logs, columns).sum())
        one = float(matrix.logs[largest_matching(matrix)[matrix.column] == matrix.row].sum())
        low, high = sorted((max(low, one) - 1e-9, min(high, product + 1e-9)))
        if value == -math.inf:  # as if every column were flat
            value = product + sum(math.log1p(-k / rows) for k in range(columns))
        return low, min(max(value, low), high), high, variance


class _Call:
    """One call's work.

    `refine` works on the `factors` until it is done or the time is up, and `result` multiplies
    them. The chapter "Weights" proves that their guarantees combine.
    """

    def __init__(self, given: Entries, how: named.Method, asked: _Asked, run: Run) -> None:
        self.given, self.how, self.run = given, how, run
        self.epsilon, self.delta, self.stopping = asked
        self.whole = _Factor(given.upright(), self.epsilon, self.delta)
        self.factors, run.advice = [self.whole], None if how.name == "smc" else self._advice

    def refine(self) -> None:
        """Run the method, unless the permanent is plainly 0 or 1."""
        owner = largest_matching(self.whole.matrix)
        if not len(owner) or (owner < 0).any():
            self.whole.exact = Wide(0.0 if len(owner) else 1.0, 0)
        elif self.how.name == "auto":
            self._automatic(owner)
        elif self.how.name == "smc":
            self.whole.matrix = structure.supported(self.whole.matrix)
            self._filter(self.whole, math.log1p(self.epsilon))
        else:
            self._named()

    def _named(self) -> None:
        """Run a named method on the whole matrix, in the orientation that it was given in."""
        whole, run = self.whole, self.run
        whole.depth = min(self.how.depth, self.given.shape[1])
        if whole.depth == self.given.shape[1]:
            found = routes.over_rows(whole.matrix, named.SEARCH_SECONDS, run)
            whole.exact = routes.first_sum(found, whole.tolerance, run)
        if not whole.exact:
            how = self.how._replace(depth=whole.depth)
            trials = Trials(named.recipe(self.given, how, self._floor(whole), run), run)
            self._sample(whole, trials, self._rule(whole), 128)

    def _automatic(self, owner: Ints) -> None:
        """Sum the cheap blocks, and then finish the others, the smallest first."""
        self.whole.exact = routes.quick(self.whole.matrix, self.run)
        hard = [] if self.whole.exact else self._sum_cheap_blocks(owner)
        hard.sort(key=lambda each: len(each[0].matrix.row))
        # Factors within exp(x) multiply to one within exp(sum of x), and failures add up.
        log_slack, delta = math.log1p(self.epsilon), self.delta
        for left, (factor, found) in zip(range(len(hard), 0, -1), hard, strict=True):
            factor.epsilon = min(math.expm1(log_slack / left), self.epsilon)
            factor.delta = delta / left
            with self.run.until(self.run.time_left / left):
                self._finish(factor, found)
            if not factor.exact:  # an exact block passes its share on
                log_slack, delta = log_slack * (1 - 1 / left), delta * (1 - 1 / left)

    def _sum_cheap_blocks(self, owner: Ints) -> list[tuple[_Factor, list[routes.Route]]]:
        """Split the matrix. Return the blocks that are left, with the routes found so far."""
        blocks = [block.matrix for block in structure.split(self.whole.matrix, owner)]
        shares, hard = zip(blocks, routes.tolerances(blocks), strict=True), []
        self.factors = [_Factor(block, tolerance=tolerance) for block, tolerance in shares]
        for factor in self.factors:
            found, cheap = cheap_routes(factor.matrix, "sum", self.run)
            factor.exact = routes.first_sum(cheap, factor.tolerance, self.run)
            hard += [] if factor.exact else [(factor, found)]
        return hard

    def _finish(self, factor: _Factor, found: list[routes.Route]) -> None:
        """Plan one block, and then sum it, certify it or filter it, as the time allows."""
        needed = self._rule(factor).expected_trials
        goal = pilots.Goal(needed, self._floor(factor), preprocess=self.how.preprocess, use="sum")
        planner = Planner(factor.matrix, goal, self.run)
        found = planner.settle(found)
        factor.log_bound, factor.log_guess = planner.log_bound, planner.log_guess
        with self.run.until(EXACT_SHARE * self.run.time_left):
            factor.exact = routes.first_sum(found, factor.tolerance, self.run)
        if not factor.exact and (best := planner.within_reach()):
            guess = (best.mean, best.variance)
            first = max(32, needed(*guess) / 8)
            self._sample(factor, best.trials, self._rule(factor, guess), first)
        elif not factor.exact:
            del planner  # frees its table
            self._filter(factor, math.log1p(factor.epsilon) / 4)

    def _rule(self, factor: _Factor, guess: tuple[float, float] = (0.0, 0.0)) -> Rule:
        return make_rule(self.stopping, factor.epsilon, factor.delta, self.run.rng, guess)

    def _floor(self, factor: _Factor) -> float:
        """Return the weight below which a trial plays roulette; it costs a tenth more trials."""
        return factor.epsilon / 20 if self.stopping == "sequential" else 1.0

    def _sample(self, factor: _Factor, trials: Trials, rule: Rule, first: float) -> None:
        """Feed the rule until it stops, starting with a batch of about `first` trials."""
        factor.log_bound, factor.depth, factor.rule = trials.log_bound, trials.depth, rule
        run, count, squares = self.run, 0, 0.0
        with closing(batches.stream(trials, first, 0, run)) as stream:
            while not rule.done:
                batch = next(stream)
                rule.update(batch.trials, batch.total, batch.squares)
                count, squares = count + batch.trials, squares + batch.squares
                factor.squares = squares / count
                if run.paced and not rule.done:
                    needed = self._needed(factor, rule)
                    # Workers that are starting up make the clock pessimistic; counts check it.
                    run.advance(count / needed, 5 * needed * trials.seconds)

    def _needed(self, factor: _Factor, rule: Rule) -> float:
        """Forecast the trials in all, from a guess of the permanent while none has had weight."""
        if rule.mean:
            return rule.expected_trials(rule.mean, max(0.0, factor.squares - rule.mean**2))
        if factor.log_guess == -math.inf:
            factor.log_guess = pilots.rough_log(factor.matrix, self.run)
        mean = min(math.exp(max(factor.log_guess - factor.log_bound, -600)), 1 / rule.trials)
        return rule.expected_trials(mean, mean)

    def _filter(self, factor: _Factor, log_slack: float) -> None:
        """Run the particle filter until two standard errors are within `log_slack`."""
        factor.filter = running = Filter(factor.matrix, log_slack, self.run)
        running.run_until(lambda: 2 * running.estimate()[1] / log_slack)

    def _advice(self) -> str:
        """Say what a short run of the filter finds, for the warning about a hopeless run."""
        with Run(self.run.threads, memory_limit=self.run.memory, progress=False, rng=0) as run:
            short = Filter(structure.supported(self.whole.matrix), 0.1, run)
            with run.until(QUIET_SECONDS + 32 * LANES * short.trials.seconds):
                short.run_until(lambda: 1)
        value, error = short.estimate()
        return (
            f'. Or use method="smc", which is not certified: its estimate so far is '
            f"log_value = {value:.2f}, with a standard error of {error:.2g}"
        )

    def result(self) -> Estimate:
        """Multiply the factors."""
        summed = [factor for factor in self.factors if factor.exact]
        left = [factor for factor in self.factors if not factor.exact]
        # Adding the logarithms of many exact factors would lose more digits than are promised.
        known = reduce(Wide.times, (f.exact for f in summed if f.exact), Wide(1.0, 0)).log
        rounding = 1e-9 + 1e-15 * abs(known) if math.isfinite(known) and not left else 0.0
        parts = [(known - rounding, known, known + rounding, 0.0), *(f.logs() for f in left)]
        low, value, high, variance = map(math.fsum, zip(*parts, strict=True))
        particles = [f.filter.particles for f in left if f.filter]
        depth = sum(f.depth or f.matrix.shape[1] for f in summed if known > -math.inf)
        chosen = "smc" if particles else "importance" if left else "exact"
        return Estimate(
            log_value=value,
            log_interval=(low, high),
            certified=self.how.name != "smc" and all(f.rule and f.rule.done for f in left),
            exact=not left,
            trials=sum(particles) + sum(f.rule.trials for f in left if f.rule),
            method=chosen if self.how.name == "auto" else self.how.name,
            depth=depth + sum(f.depth for f in left),
            seconds=self.run.seconds,
            epsilon=self.epsilon,
            delta=self.delta,
            log_error=math.sqrt(variance),
        )
