"""Deep bounds, and the paper's two dynamic programs in a form that can be read and inspected."""

import math
from typing import Any

import numpy as np

from ._engine.base import DEFAULT_MEMORY, Floats, Ints, Run, Seed, validate
from ._engine.planning.named import SEARCH_SECONDS, too_deep
from ._engine.prepare.factors import BOUNDS, require_suited, suffix_logs
from ._engine.prepare.matchings import largest_matching
from ._engine.sums import routes
from ._engine.trials.sampler import row_logs
from .errors import TooLargeError

__all__ = ["dsample", "log_upper_bound", "rper"]


def log_upper_bound(A: Any, bound: str = "huber-law", depth: int = 0) -> float:
    """Return the natural logarithm of the depth-d upper bound on the permanent.

    The first `depth` columns are summed exactly. With all of them, this is the permanent. `bound`
    is ``"huber-law"``, ``"minc-bregman"`` (for 0/1 entries only), ``"schrijver-soules"``,
    ``"extended-huber"`` or ``"tailored"``.

    `A` is nonnegative, dense or sparse. A rectangular matrix is filled up to a square with ones,
    and the bound is divided by the factorial that this adds to the permanent.

    Examples
    --------
    >>> A = [[1, 1, 1], [1, 1, 0], [1, 0, 1]]
    >>> [round(math.exp(log_upper_bound(A, depth=d)), 2) for d in range(4)]
    [4.33, 3.99, 3.0, 3.0]
    """
    matrix = validate.entries(A)
    require_suited(matrix, validate.choice("bound", bound, BOUNDS))
    depth = validate.whole("depth", depth)
    if not min(matrix.shape):
        return 0.0
    square = matrix.padded()
    depth = depth if depth < matrix.shape[1] else square.shape[1]
    with Run() as run:
        shallow = square.subset(square.column >= depth)
        skip = row_logs(shallow, suffix_logs(shallow, bound, run))
        # One matching must cover the deep columns and the rows whose factor is 0. By the
        # Mendelsohn-Dulmage theorem it does if one covers the columns and another the rows.
        part, forced = square.subset(square.column < depth), np.isinf(skip)
        for entries, count in (part, depth), (part.subset(forced[part.row]), forced.sum()):
            if (largest_matching(entries) >= 0).sum() < count:
                return -math.inf

        def options(depth: int) -> list[routes.Route]:
            part = square.subset(square.column < depth)
            return [r._replace(skip=skip) for r in routes.over_rows(part, SEARCH_SECONDS, run)]

        if (value := routes.first_sum(options(depth), routes.TOLERANCE, run)) is None:
            raise too_deep(depth, lambda d: bool(options(d)), run)
    return value.log - math.lgamma(abs(matrix.spare) + 1)


def rper(B: Any, factors: Any = None) -> Floats:
    """Return RPer's whole table g for the n x d matrix `B` of the deep columns.

    ``g[i, K]`` sums over the ways to give each column in the set K a row of its own among the first
    i rows, and each of those rows that gets no column contributes its factor. Column j is bit j of
    K. So ``g[-1, -1]`` is the permanent of `B`, or with row factors the deep bound. `factors` has
    one nonnegative number for each row, ones by default.

    This is the plain recurrence in floats. `log_upper_bound` is faster and takes any magnitude.

    Examples
    --------
    >>> rper([[1, 2], [3, 4]])
    array([[ 1.,  0.,  0.,  0.],
           [ 1.,  1.,  2.,  0.],
           [ 1.,  4.,  6., 10.]])
    """
    B, factors = _checked(B, factors)
    n, d = B.shape
    if 8 * (n + 1) * 2**d > DEFAULT_MEMORY:
        raise TooLargeError(f"a table of {n + 1} x 2^{d} floats is over {DEFAULT_MEMORY / 1e9} GB")
    g = np.zeros((n + 1, 2**d))
    g[0, 0] = 1
    try:
        with np.errstate(over="raise", under="raise"):
            for i in range(n):
                g[i + 1] = factors[i] * g[i]
                for j in np.flatnonzero(B[i]):
                    # In this shape the middle index is bit j.
                    g[i + 1].reshape(-1, 2, 2**j)[:, 1] += B[i, j] * g[i].reshape(-1, 2, 2**j)[:, 0]
    except FloatingPointError:
        raise ValueError("the table leaves the range of a float; rescale the rows") from None
    return g


def dsample(B: Any, g: Any, factors: Any = None, size: int = 1, rng: Seed = None) -> Ints:
    """Draw the rows of the deep columns, in proportion to their terms in ``g[-1, -1]``.

    `g` must be ``rper(B, factors)``. Returns the row of each column, in shape (size, d).

    Examples
    --------
    >>> B = [[0, 1], [1, 0], [0, 0]]
    >>> dsample(B, rper(B), rng=0)
    array([[1, 0]])
    """
    B, factors = _checked(B, factors)
    (n, d), size, generator = B.shape, validate.whole("size", size), validate.generator(rng)
    g = np.asarray(g, np.float64)
    if g.shape != (n + 1, 2**d):
        raise ValueError(f"g has shape {g.shape}, but rper gives {(n + 1, 2**d)} for this matrix")
    if not g[-1, -1] > 0:
        raise ValueError("the table's total is zero, so there is nothing to draw")
    bits = np.append(1 << np.arange(d), 0)  # a last option, with no bit, skips the row
    rows, left = np.empty((size, d + 1), np.int64), np.full((size, 1), 2**d - 1)
    for i in reversed(range(n)):
        terms = np.append(B[i], factors[i]) * g[i, left ^ bits] * (left & bits == bits)
        ends = terms.cumsum(axis=1)
        if not np.allclose(ends[:, -1:], g[i + 1, left], rtol=1e-9, atol=0):
            raise ValueError("g is not the table that rper gives for this matrix and these factors")
        choice = (ends < (1 - generator.random((size, 1))) * ends[:, -1:]).sum(axis=1)
        rows[np.arange(size), choice] = i
        left ^= bits[choice, None]
    return rows[:, :d]


def _checked(B: Any, factors: Any) -> tuple[Floats, Floats]:
    B = validate.dense(B)
    if factors is None:
        return B, np.ones(len(B))
    if (shape := np.shape(factors)) != (len(B),):
        raise ValueError(f"factors must have shape ({len(B)},), one for each row, not {shape}")
    return B, validate.dense([factors])[0]
