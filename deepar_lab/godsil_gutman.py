"""Godsil-Gutman estimators: the permanent as the mean squared determinant of a random matrix.

Replace each entry by its square root times an independent random unit. In the squared modulus of
the determinant the cross terms then have mean zero, which leaves the permanent. More units give
less variance: E[X^2] / E[X]^2 is at most c^(n/2), with c = 3 for the reals, 2 for the complex
numbers (both Karmarkar et al., 1993) and 3/2 for the quaternions (Chien et al., 2003), as cited
in Harviainen, Röyskö and Koivisto (2021). They are here for comparison with rejection sampling.
"""

import contextlib
import itertools
import math
from fractions import Fraction
from typing import Any

import numpy as np
from scipy.special import bdtrc, logsumexp

from ._engine.base import Floats, OutOfTimeError, Run, Seed, validate, warn
from ._engine.prepare import scaling, structure
from .errors import TooLargeError
from .result import Estimate

__all__ = ["draws", "estimate", "sample_count"]

_Sums = tuple[Floats, float, int]
_MAX_ORDER = 500
_BATCH_ENTRIES = 2**17
_MIN_EFFECTIVE_DRAWS = 25  # in each group, for its mean to be near normal
_RATIO_BASE = {"real": Fraction(3), "complex": Fraction(2), "quaternion": Fraction(3, 2)}
# Each unit is a small matrix. For the quaternions these are 1, i, j and k as complex 2 x 2 blocks.
_HALF_UNITS = {
    "real": np.array([[[1.0]]]),
    "complex": np.array([[[1]], [[1j]]]),
    "quaternion": np.array(
        [[[1, 0], [0, 1]], [[1j, 0], [0, -1j]], [[0, 1], [-1, 0]], [[0, 1j], [1j, 0]]]
    ),
}


def draws(
    matrix: Any, size: int, algebra: str = "real", *, rng: Seed = None, log: bool = False
) -> Floats:
    """Draw `size` independent random numbers whose mean is the permanent, one determinant each.

    `matrix` is square and nonnegative, with at most 500 rows. The units, each with either sign, are
    1 for the `algebra` ``"real"``; 1 and i for ``"complex"``; and 1, i, j and k for
    ``"quaternion"``. `rng` is a seed or a generator. With `log` it returns natural logarithms,
    which stay right outside the range of a float.

    Examples
    --------
    >>> x = draws([[1, 1], [1, 1]], 1000, rng=0)
    >>> np.unique(x.round(9)).tolist(), round(x.mean())
    ([0.0, 4.0], 2)
    """
    size, generator = validate.whole("size", size), validate.generator(rng)
    validate.choice("algebra", algebra, _RATIO_BASE)
    roots, log_scale = _balanced_roots(matrix)
    logs = log_scale + _log_draws(roots, size, algebra, generator)
    return logs if log else np.exp(logs)


def sample_count(n: int, epsilon: float = 0.1, delta: float = 0.05, algebra: str = "real") -> int:
    """Return the number of draws that `estimate` needs for its guarantee on an n x n matrix.

    The draws form equal groups. By Chebyshev's inequality, each group's mean is within a factor
    1 + epsilon with probability at least 3/4. There are just enough groups that a majority of them
    misses, as it must for their median to miss, with probability at most delta.

    Examples
    --------
    >>> [sample_count(20, 0.1, 0.05, algebra) for algebra in ("real", "complex", "quaternion")]
    [257213088, 4456188, 246834]
    """
    n, (epsilon, delta) = validate.whole("n", n), validate.accuracy(epsilon, delta)
    validate.choice("algebra", algebra, _RATIO_BASE)
    return _group_count(delta) * _group_size(n, epsilon, algebra)


def estimate(
    matrix: Any,
    epsilon: float = 0.1,
    delta: float = 0.05,
    algebra: str = "real",
    *,
    rng: Seed = None,
    time_limit: float | None = None,
    progress: bool | None = None,
) -> Estimate:
    """Estimate the permanent by the median of means of `sample_count` draws.

    The estimate is within a factor 1 + epsilon with probability at least 1 - delta. `matrix`,
    `algebra` and `rng` are as in `draws`. `progress` says whether to show a progress bar; by
    default there is one in a notebook or a terminal.

    After `time_limit` seconds it stops, once every group has a draw. The result is then not
    certified, and its interval is the one that the draws so far prove, often with no upper end.

    `log_error` is estimated from the spread of the draws, and inf if too few carry their sum.

    Examples
    --------
    >>> result = estimate([[1, 2], [3, 4]], algebra="quaternion", rng=0)
    >>> result.certified, round(result.value)
    (True, 10)
    """
    epsilon, delta = validate.accuracy(epsilon, delta)
    validate.choice("algebra", algebra, _RATIO_BASE)
    with Run(time_limit=time_limit, progress=progress, rng=rng) as run:
        roots, log_value = _balanced_roots(matrix)
        n, groups = len(roots), _group_count(delta)
        exact = n <= 1  # every draw is the permanent
        needed, taken, log_error, interval = 0, 0, 0.0, (log_value, log_value)
        if not exact:
            needed = _group_size(n, epsilon, algebra)
            log_sums, log_squares, taken = _sums(roots, groups, needed, algebra, run)
            log_value += float(np.sort(log_sums)[groups // 2]) - math.log(taken)
            log_error = _log_error(log_sums, log_squares, taken)
            error = math.sqrt(4 * _variance_bound(n, algebra) / taken)
            high = log_value - math.log1p(-error) if error < 1 else math.inf
            interval = (log_value - math.log1p(error), high)
    if taken < needed:
        warn(
            f"time_limit stopped the run after {groups * taken:,} of {groups * needed:.3g} draws, "
            "so the estimate is not certified"
        )
    return Estimate(
        log_value=log_value,
        log_interval=interval,
        certified=taken == needed,
        exact=exact,
        trials=groups * taken,
        method=f"godsil-gutman-{algebra}",
        depth=0,
        seconds=run.seconds,
        epsilon=epsilon,
        delta=delta,
        log_error=log_error,
    )


def _variance_bound(n: int, algebra: str) -> Fraction:
    """Bound Var[X] / E[X]^2: two permutations differ on at most n // 2 cycles, worth c each."""
    return _RATIO_BASE[algebra] ** (n // 2) - 1


def _group_size(n: int, epsilon: float, algebra: str) -> int:
    error = Fraction(epsilon) / (1 + Fraction(epsilon))  # the nearer end of a factor 1 + epsilon
    return math.ceil(4 * _variance_bound(n, algebra) / error**2)


def _group_count(delta: float) -> int:
    return next(r for r in itertools.count(1, 2) if bdtrc(r // 2, r, 0.25) <= delta)


def _balanced_roots(matrix: Any) -> tuple[Floats, float]:
    """Return the square roots of a balanced copy, and the log of the factor that it takes out.

    Scaling multiplies every draw by that factor. It keeps the determinants in range, and their
    rounding errors small beside the permanent. A zero permanent gives no rows and the factor 0.
    """
    entries = validate.entries(matrix, square=True)
    if (n := entries.shape[0]) > _MAX_ORDER:
        raise TooLargeError(f"the matrix has {n:,} rows; these estimators take up to {_MAX_ORDER}")
    with Run(progress=False) as run:
        if not len((entries := structure.supported(entries)).row):
            return np.zeros((0, 0)), -math.inf if n else 0.0
        entries, log_scale = scaling.rescaled(entries, scaling.balance(entries, run))
    return np.sqrt(entries.dense()), log_scale


def _log_draws(roots: Floats, size: int, algebra: str, generator: np.random.Generator) -> Floats:
    units = np.concatenate([_HALF_UNITS[algebra], -_HALF_UNITS[algebra]])
    n, block = len(roots), units.shape[1]
    logs, step = np.empty(size), 1 + _BATCH_ENTRIES // (1 + n * n)
    for start in range(0, size, step):
        count = min(step, size - start)
        blocks = units[generator.integers(len(units), size=(count, n, n))] * roots[..., None, None]
        stack = blocks.swapaxes(2, 3).reshape(count, n * block, n * block)
        # The determinant of the 2n x 2n form of a quaternion matrix is a squared modulus already.
        with np.errstate(divide="ignore", invalid="ignore"):
            logs[start : start + count] = 2 / block * np.linalg.slogdet(stack)[1]
    return logs


def _sums(roots: Floats, groups: int, needed: int, algebra: str, run: Run) -> _Sums:
    """Return the logs of each group's sum and of the sum of all squares, and the groups' size."""
    log_sums, log_squares, taken = np.full(groups, -np.inf), -math.inf, 0
    run.begin("determinants")
    step = 1 + _BATCH_ENTRIES // (groups * roots.size)
    with contextlib.suppress(OutOfTimeError):
        while taken < needed:
            if taken:
                run.advance(taken / needed, math.inf)
            count = min(step, needed - taken)
            logs = _log_draws(roots, groups * count, algebra, run.rng).reshape(groups, count)
            log_sums = np.logaddexp(log_sums, logsumexp(logs, axis=1))
            log_squares = np.logaddexp(log_squares, logsumexp(2 * logs))
            taken += count
    return log_sums, log_squares, taken


def _log_error(log_sums: Floats, log_squares: float, taken: int) -> float:
    """The relative standard error of the median, which has pi/2 times the variance of the mean."""
    groups = len(log_sums)
    effective = math.exp(2 * logsumexp(log_sums) - log_squares) if log_squares > -math.inf else 0
    if effective < _MIN_EFFECTIVE_DRAWS * groups:
        return math.inf
    variance = max(0, 1 / effective - 1 / (groups * taken))
    return math.sqrt(variance * (math.pi / 2 if groups > 1 else 1))
