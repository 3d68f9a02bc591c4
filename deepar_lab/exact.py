"""The exact permanent."""

import math
import sys
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from ._engine.base import Entries, Run, Wide, largest, pose, validate
from ._engine.base.run import duration
from ._engine.prepare import structure
from ._engine.prepare.matchings import largest_matching
from ._engine.sums import integers, routes
from ._engine.sums.routes import REACH_SECONDS, Route
from .errors import TooLargeError

__all__ = ["log_permanent", "permanent"]

_SEARCH_SECONDS = 0.25


def permanent(A: Any, *, unmatched: Any = None) -> int | Fraction | float:
    """Return the permanent, with no sampling.

    Parameters
    ----------
    A : array_like or sparse matrix
        Nonnegative. If it is rectangular, the sum is over injections from the shorter side.
    unmatched : float or array_like, optional
        As in `estimate`: the weight for leaving a row without a column.

    Returns
    -------
    int, Fraction or float
        An exact int for integer or boolean entries, and an exact Fraction for fractions.
        Otherwise a float with a relative error below 1e-9.

    Raises
    ------
    TooLargeError
        At once, if the forecast is over 15 minutes of one core. Dense matrices reach order 39;
        sparse ones go much further. `estimate` has no such limit.
    OverflowError
        If a float can't hold the result. `log_permanent` can.

    Examples
    --------
    >>> permanent([[1, 2], [3, 4]])
    10
    >>> permanent([[0.5, 0.25, 1.0]])
    1.75
    >>> permanent([[6], [3]], unmatched=1)  # the column goes to one row, the other, or neither
    10
    """
    problem = pose(A, unmatched)
    matrix = problem.matrix.upright()
    with Run() as run:
        if matrix.numbers is not None:
            return (Fraction if problem.fractions else int)(_rational(matrix, run))
        value = _real(matrix, run)
    mantissa, exponent = math.frexp(value.mantissa)
    exponent += value.exponent
    if mantissa and not sys.float_info.min_exp <= exponent <= sys.float_info.max_exp:
        raise OverflowError(
            f"the permanent is about 1e{value.log / math.log(10):.0f}, outside the range of a "
            "float; log_permanent returns its logarithm"
        )
    return math.ldexp(mantissa, exponent)


def log_permanent(A: Any, *, unmatched: Any = None) -> float:
    """Return the natural logarithm of the permanent, at any magnitude; -inf if it is zero.

    Its arguments and limits are those of `permanent`. It errs by under 1e-9, plus its own rounding.

    Examples
    --------
    >>> round(log_permanent([[1e300, 0], [0, 1e300]]), 3)
    1381.551
    """
    matrix = pose(A, unmatched).matrix.upright()
    with Run() as run:
        return _real(matrix, run).log


def _blocks(matrix: Entries) -> list[Entries] | None:
    owner = largest_matching(matrix)
    return None if (owner < 0).any() else [block.matrix for block in structure.split(matrix, owner)]


def _real(matrix: Entries, run: Run) -> Wide:
    if (result := routes.quick(matrix, run)) is not None:
        return result
    if (blocks := _blocks(matrix)) is None:
        return Wide(0.0, 0)
    result, options = Wide(1.0, 0), _routes(blocks, lambda route: route.seconds, run)
    for block, found, tolerance in zip(blocks, options, routes.tolerances(blocks), strict=True):
        value = routes.first_sum(found, tolerance, run)
        result = result.times(value or _without_rounding(block, run))
    return result


def _without_rounding(block: Entries, run: Run) -> Wide:
    """Sum floats as the integers that they are, times powers of two."""
    least = -largest(block.column, -block.exponent, block.shape[1]).astype(np.int64)
    exponent = block.exponent - least[block.column] + 53
    whole = (block.mantissa * 2.0**53).astype(np.int64).astype(object)
    numbers = whole << (exponent - 53).astype(object)
    value = _integer([replace(block, exponent=exponent, numbers=numbers)], run)
    mantissa, shift = validate.split_ratio(value, 1)
    return Wide(mantissa, shift + int(least.sum()) - 53 * len(least), 2.0**-52)


def _rational(matrix: Entries, run: Run) -> int | Fraction:
    assert matrix.numbers is not None
    if matrix.numbers.dtype == object and Fraction in map(type, matrix.numbers):
        common = np.ones(matrix.shape[1], object)
        for j, number in zip(matrix.column, matrix.numbers, strict=True):
            common[j] = math.lcm(common[j], number.denominator)
        whole = np.array([int(x) for x in matrix.numbers * common[matrix.column]], object)
        scaled = validate.from_values(matrix.shape, (matrix.row, matrix.column, whole))
        return Fraction(_rational(scaled, run), math.prod(common))
    if (rough := routes.quick(matrix, run)) is not None:
        return integers.permanent(routes.dense(matrix), run, rough)
    blocks = _blocks(matrix)
    return 0 if blocks is None else _integer(blocks, run)


def _integer(blocks: list[Entries], run: Run) -> int:
    options = _routes(blocks, integers.seconds, run)
    return math.prod(integers.permanent(found[0], run) for found in options)


def _routes(blocks: list[Entries], cost: Callable[[Route], float], run: Run) -> list[list[Route]]:
    """List each block's routes, cheapest first, or refuse if all together take too long."""
    options = [sorted(routes.find(block, _SEARCH_SECONDS, run), key=cost) for block in blocks]
    seconds = [cost(found[0]) if found else math.inf for found in options]
    if sum(seconds) > REACH_SECONDS:
        rows, columns = blocks[seconds.index(max(seconds))].shape
        need = "more memory than is allowed" if sum(seconds) == math.inf else duration(sum(seconds))
        raise TooLargeError(
            f"the exact permanent is out of reach: with a {rows} x {columns} block that does not "
            f"split, it would take {need}; estimate gives an answer with a guarantee"
        )
    return [[route for route in found if route.seconds <= REACH_SECONDS] for found in options]
