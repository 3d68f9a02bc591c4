"""Stopping rules: from batch sums of weights in [0, 1] to their mean, with a guarantee."""

import math
from functools import lru_cache

import numpy as np
from scipy.special import gammainc, gammaincc

from ._engine.base import Floats, Seed, validate

__all__ = [
    "Dagum", "Gbas", "Sequential", "dagum_count", "gbas_closed_form_count", "gbas_count",
    "gbas_failure",
]  # fmt: skip

_Guess = tuple[float, float]  # a mean and a variance
CRITERIA = ("factor", "truth/estimate", "estimate/truth")
_LOWER_SHARES = (0.5, 0.05)  # of delta; a guess chooses one
_MAX_UPPER_STAKE = 0.98
_MAX_LOWER_STAKE = 4.0  # enough to keep pace with the upper end, and one weight of 1 can't ruin it


def dagum_count(epsilon: float, delta: float) -> int:
    """Return the accepted trials that the rule of Dagum et al. waits for, psi rounded up.

    Examples
    --------
    >>> dagum_count(0.1, 0.05)
    1170
    """
    epsilon, delta = validate.accuracy(epsilon, delta)
    return math.ceil(1 + 2.88 * (1 + epsilon) * math.log(2 / delta) / epsilon**2)


def gbas_closed_form_count(epsilon: float, delta: float) -> int:
    """Return Huber's sufficient count for GBAS, psi* rounded up, for epsilon < 3/4.

    Examples
    --------
    >>> gbas_closed_form_count(0.1, 0.05)
    852
    """
    epsilon, delta = validate.accuracy(epsilon, delta)
    if epsilon >= 0.75:
        raise ValueError(f"the closed form needs epsilon < 3/4, not {epsilon}")
    return math.ceil(2 * math.log(2 / delta) / (epsilon**2 * (1 - 4 * epsilon / 3)))


def gbas_failure(count: int, epsilon: float, criterion: str = "factor") -> float:
    """Return the probability that GBAS, stopped at `count` accepted trials, misses.

    Z = truth / estimate has the law Gamma(count, rate count - 1). The `criterion` for a hit is
    ``"factor"`` (Z within a factor 1 + epsilon of 1), ``"truth/estimate"`` (Z within epsilon of 1)
    or ``"estimate/truth"`` (1 / Z within epsilon of 1).

    Examples
    --------
    >>> round(gbas_failure(388, 0.1), 4)
    0.0606
    """
    count, epsilon = validate.whole("count", count, 2), validate.accuracy(epsilon, 0.5)[0]
    validate.choice("criterion", criterion, CRITERIA)
    low = 1 - epsilon if criterion == "truth/estimate" else 1 / (1 + epsilon)
    high = 1 + epsilon
    if criterion == "estimate/truth":
        high = 1 / (1 - epsilon) if epsilon < 1 else math.inf
    return float(gammainc(count, (count - 1) * low) + gammaincc(count, (count - 1) * high))


@lru_cache(maxsize=256)
def _gbas_count(epsilon: float, delta: float, criterion: str) -> int:
    low, high = 1, 2
    while gbas_failure(high, epsilon, criterion) > delta:
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        enough = gbas_failure(middle, epsilon, criterion) <= delta
        low, high = (low, middle) if enough else (middle, high)
    return high


def gbas_count(epsilon: float, delta: float, criterion: str = "factor") -> int:
    """Return the least count at which `gbas_failure` is at most `delta`.

    Examples
    --------
    >>> [gbas_count(0.1, 0.05, c) for c in ("factor", "truth/estimate", "estimate/truth")]
    [424, 388, 385]
    """
    criterion = validate.choice("criterion", criterion, CRITERIA)
    return _gbas_count(*validate.accuracy(epsilon, delta), criterion)


def _psi(stake: float) -> float:
    """Return (-ln(1 - stake) - stake) / stake^2, rounded up where it would cancel."""
    return 0.5 + stake / 2 if stake < 1e-4 else (-math.log1p(-stake) - stake) / stake**2


def _bets(mean: float, variance: float, epsilon: float) -> list[tuple[float, float, float]]:
    """Return the gap to close, the best stake and its price per squared error, for each end."""
    below, above = mean * epsilon / (1 + epsilon), mean * epsilon
    if not below:
        return [(0.0, 0.5, _psi(0) / 4), (0.0, 0.5, _psi(0.5) / 4)]
    low = min(below / max(variance + below * mean, 1e-300), _MAX_LOWER_STAKE, 0.9 / mean)
    high = min(above / (variance + above), _MAX_UPPER_STAKE)
    return [(below, low, low**2 * _psi(low * mean)), (above, high, high**2 * _psi(high))]


class Sequential:
    """An interval for the mean that holds at all times, and stops when it certifies the mean.

    Each end is a betting supermartingale, with Ville's inequality at its share of delta. The stakes
    for a batch come from earlier batches only.

    Parameters
    ----------
    epsilon, delta : float
        Once `done`, `mean` is within a factor 1 + epsilon with probability at least 1 - delta.
    guess : (float, float), optional
        A mean and a variance for the shares and the first stakes, from data that is not fed to
        `update`. A poor guess costs time, never correctness.

    Attributes
    ----------
    done : bool
    mean : float
    interval : (float, float)
        Holds the true mean at all times with probability at least 1 - delta.
    trials : int

    Examples
    --------
    >>> rule = Sequential(0.1, 0.05)
    >>> while not rule.done:
    ...     rule.update(10, 2.5, 0.625)  # ten weights of 0.25
    >>> rule.mean, rule.trials < 300
    (0.25, True)
    """

    def __init__(self, epsilon: float, delta: float, guess: _Guess = (0.0, 0.0)) -> None:
        self._epsilon, delta = validate.accuracy(epsilon, delta)
        if not (0 <= guess[0] <= 1 and guess[1] >= 0):
            raise ValueError(f"guess must be a mean in [0, 1] and a variance, not {guess}")
        # The log wealth that each end needs. Steady weights leave the lower end time to spare.
        splits = [-np.log([share * delta, (1 - share) * delta]) for share in _LOWER_SHARES]
        growth = self._growth(guess[0], 2 * guess[1]).clip(0)
        self._guess, self._evidence = guess, max(splits, key=lambda needed: min(growth / needed))
        self._total = self._squares = 0.0
        self._sums = [[0.0, 0.0, 0.0], [0.0, 0.0, 0.0]]  # per end: stakes, winnings, prices
        self.done, self.mean, self.interval, self.trials = False, 0.0, (0.0, 1.0), 0

    def _moments(self) -> tuple[float, float]:
        """Blend the data with a guess that counts as a few trials."""
        mean, variance = self._guess
        prior = 16 if mean else 0
        count = max(1, self.trials + prior)
        first = (self._total + prior * mean) / count
        second = (self._squares + prior * (variance + mean**2)) / count
        if not self._total:
            first, second = mean, variance + mean**2
        return first, max(0.0, second - first**2)

    def update(self, count: int, total: float, squares: float) -> None:
        """Take the number, the sum and the sum of squares of a batch of weights."""
        _check_sums(count, total, squares)
        if self.done or not count:
            return
        centre, variance = self._moments()
        deviations = max(0.0, squares - centre * (2 * total - centre * count))
        bets = _bets(centre, variance, self._epsilon)
        for sums, (_, stake, price) in zip(self._sums, bets, strict=True):
            sums[0] += stake * count
            sums[1] += stake * total
            sums[2] += price * deviations
        ends = zip((-1, 1), self._evidence.tolist(), self._sums, strict=True)
        low, high = ((won + side * (paid + need)) / bet for side, need, (bet, won, paid) in ends)
        low, high = max(self.interval[0], low), min(self.interval[1], high)
        self.trials += count
        self._total += total
        self._squares += squares
        self.mean = self._total / self.trials
        if low > high:  # an end has failed, which delta allows for
            low = high = min(max(self.mean, high), low)
        self.interval = (low, high)
        slack = 1 + self._epsilon
        self.done = high / slack <= self.mean <= low * slack

    def expected_trials(self, mean: float, variance: float) -> float:
        """Forecast the trials that the rule takes in all, on weights with these moments."""
        growth = float(min(self._growth(mean, variance) / self._evidence))
        return 1 / growth if growth > 0 else math.inf

    def _growth(self, mean: float, variance: float) -> Floats:
        """Return what a trial adds to each end's log wealth, at the value that it must rule out."""
        bets = _bets(mean, variance, self._epsilon)
        return np.array([stake * gap - price * variance for gap, stake, price in bets])


def _check_sums(count: int, total: float, squares: float) -> None:
    least = total**2 / max(count, 1) * (1 - 1e-6) - 1e-300
    if not max(least, 0) <= squares <= total * (1 + 1e-9) <= count * (1 + 2e-9):
        raise ValueError(
            f"count={count}, total={total} and squares={squares} can't come from weights in [0, 1]"
        )


class _Counting:
    """Waits for a fixed number of accepted trials. Until then, the interval is `Sequential`'s.

    The final interval fails with probability at most `spent`. The earlier ones get the rest of
    delta, so that the level holds wherever a run is cut.
    """

    def __init__(self, epsilon: float, delta: float, needed: int, spent: float, rng: Seed) -> None:
        self._meanwhile = Sequential(epsilon, max(delta - spent, math.ulp(delta)))
        self._epsilon, self._needed, self._accepted = epsilon, needed, 0
        self._rng = validate.generator(rng)
        self.done, self.mean, self.interval, self.trials = False, 0.0, (0.0, 1.0), 0

    def _estimate(self) -> float:
        return self._needed / self.trials

    def update(self, count: int, total: float, squares: float) -> None:
        """Take the number, the sum and the sum of squares of a batch of 0/1 weights."""
        _check_sums(count, total, squares)
        if total != squares or total != round(total):
            raise ValueError("this rule counts accepted trials, so every weight must be 0 or 1")
        if self.done or not count:
            return
        accepted, missing = round(total), self._needed - self._accepted
        if accepted < missing:
            self._accepted += accepted
            self.trials += count
            self._meanwhile.update(count, total, squares)
            self.mean, self.interval = self._accepted / self.trials, self._meanwhile.interval
            return
        # Given the sums, the accepted trials are a uniformly random subset of the batch. So the
        # rejections before the last one needed follow a beta-binomial law.
        place = self._rng.beta(missing, accepted - missing + 1)
        self.trials += missing + int(self._rng.binomial(count - accepted, place))
        self.done, self.mean = True, self._estimate()
        self.interval = (self.mean / (1 + self._epsilon), self.mean * (1 + self._epsilon))

    def expected_trials(self, mean: float, variance: float) -> float:
        """Forecast the trials that the rule takes in all, on weights with these moments."""
        return self._needed / mean if mean else math.inf


class Dagum(_Counting):
    """Stop at `dagum_count` accepted trials and return their share of all trials.

    It is used like `Sequential`, on 0/1 weights. `rng` places the last accepted trial in its batch.

    Examples
    --------
    >>> rule = Dagum(0.1, 0.05, rng=1)
    >>> rule.update(2000, 2000, 2000)
    >>> rule.done, rule.trials, rule.mean
    (True, 1170, 1.0)
    """

    def __init__(self, epsilon: float, delta: float, rng: Seed = None) -> None:
        count, gap = dagum_count(epsilon, delta), math.log1p(epsilon)
        # Chernoff's bounds on stopping too early and too late.
        spent = sum(math.exp(-(count - 1) * (math.expm1(x) - x)) for x in (-gap, gap))
        super().__init__(epsilon, delta, count, spent, rng)


class Gbas(_Counting):
    """Huber's Gamma Bernoulli approximation scheme, stopped at `gbas_count` accepted trials.

    It takes 0/1 weights, and has the methods and attributes of `Sequential`. The final `interval`
    is a factor 1 + epsilon on either side. For the default `criterion`, it and all intervals
    before it hold at once with probability at least 1 - delta.

    Examples
    --------
    >>> rule = Gbas(0.1, 0.05, rng=1)
    >>> rule.update(10_000, 5_000, 5_000)
    >>> rule.done, round(rule.mean, 1)
    (True, 0.5)
    """

    def __init__(
        self, epsilon: float, delta: float, rng: Seed = None, criterion: str = "factor"
    ) -> None:
        count = gbas_count(epsilon, delta, criterion)
        super().__init__(epsilon, delta, count, gbas_failure(count, epsilon, criterion), rng)

    def _estimate(self) -> float:
        return (self._needed - 1) / float(self._rng.gamma(self.trials))


Rule = Sequential | Dagum | Gbas
RULES = ("dagum", "gbas", "sequential")


def make_rule(name: str, epsilon: float, delta: float, rng: Seed, guess: _Guess = (0, 0)) -> Rule:
    """Return a new rule by its name."""
    if name == "sequential":
        return Sequential(epsilon, delta, guess)
    return (Dagum if name == "dagum" else Gbas)(epsilon, delta, rng)
