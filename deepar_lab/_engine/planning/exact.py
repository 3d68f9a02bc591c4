"""The road of `permanent`. It has the same blocks and routes as `road`, but nowhere else to go.

So it searches all blocks before it starts on any, and refuses if together they take too long.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from operator import attrgetter, methodcaller

import numpy as np

from ...errors import TooLargeError
from ..base import Entries, Run, Wide, largest, validate
from ..base.progress import MINUTE, duration
from ..base.wide import ONE, ZERO
from ..prepare import structure
from ..sums import routes
from ..sums.route import TOLERANCE, Request, Route
from .blocks import bundled_blocks

REACH_SECONDS = 15 * MINUTE  # of one core, by operation counts; past this a job is refused
_SEARCH_SECONDS = 0.25  # for each block
_MANTISSA_BITS = 53


def real(matrix: Entries, run: Run) -> Wide:
    """Return the permanent of an upright matrix, within `TOLERANCE`."""
    total = _first_total(routes.for_small_square(matrix), TOLERANCE, run)
    if total is not None:
        return total
    owner = structure.full_matching(matrix)
    if owner is None:
        return ZERO
    if not len(owner):
        return ONE
    total = _first_total(routes.for_narrow_matrix(matrix, "sum", run), TOLERANCE, run)
    if total is not None:
        return total

    blocks = [block.matrix for block in bundled_blocks(matrix, owner, run)]
    options = _routes_within_reach(blocks, attrgetter("seconds"), run)
    product = ONE
    for block, its_routes, tolerance in zip(
        blocks, options, routes.tolerances(blocks), strict=True
    ):
        total = _first_total(its_routes, tolerance, run)
        if total is None:
            total = _without_rounding(block, run)
        product = product.times(total)
    return product


def rational(matrix: Entries, run: Run) -> int | Fraction:
    """Return the permanent of an upright matrix's `numbers`."""
    assert matrix.numbers is not None
    if matrix.numbers.dtype == object and Fraction in map(type, matrix.numbers):
        integers, denominator = _without_denominators(matrix)
        return Fraction(rational(integers, run), denominator)

    for route in routes.for_small_square(matrix):
        return route.integer(run)
    owner = structure.full_matching(matrix)
    if owner is None:
        return 0
    if not len(owner):
        return 1
    return _integer([block.matrix for block in bundled_blocks(matrix, owner, run)], run)


def _first_total(candidates: list[Route], tolerance: float, run: Run) -> Wide | None:
    return routes.first_answer(candidates, lambda route: route.total(tolerance, run))


def _integer(blocks: list[Entries], run: Run) -> int:
    """Multiply the permanents of blocks of integers. No route fails on those."""
    options = _routes_within_reach(blocks, methodcaller("integer_seconds"), run)
    return math.prod(its_routes[0].integer(run) for its_routes in options)


def _routes_within_reach(
    blocks: list[Entries], cost: Callable[[Route], float], run: Run
) -> list[list[Route]]:
    """List each block's routes, cheapest first, or refuse if all together take too long."""
    requests = [Request(block, "sum", _SEARCH_SECONDS, aim=REACH_SECONDS) for block in blocks]
    candidates = [routes.find(request, run) for request in requests]
    options = [sorted(routes.fitting(each, run), key=cost) for each in candidates]
    seconds = [cost(each[0]) if each else math.inf for each in options]
    if sum(seconds) <= REACH_SECONDS:
        return [[route for route in each if route.seconds <= REACH_SECONDS] for each in options]

    hardest = int(np.argmax(seconds))
    fastest = min(candidates[hardest], key=cost)
    if not options[hardest] and cost(fastest) <= REACH_SECONDS:
        need = "more memory than is allowed"
    else:
        need = duration(sum(seconds) if options[hardest] else cost(fastest))
    rows, columns = blocks[hardest].shape
    raise TooLargeError(
        f"the exact permanent is out of reach: with a {rows} x {columns} block that does not "
        f"split, it would take {need}; estimate gives an answer with a guarantee"
    )


def _without_denominators(matrix: Entries) -> tuple[Entries, int]:
    """Multiply each column up to integers. Return them, and the product of the multipliers."""
    assert matrix.numbers is not None
    multiplier = np.ones(matrix.shape[1], object)
    for j, number in zip(matrix.column, matrix.numbers, strict=True):
        multiplier[j] = math.lcm(multiplier[j], number.denominator)
    values = np.array(
        [int(number) for number in matrix.numbers * multiplier[matrix.column]], object
    )
    integers = validate.from_values(matrix.shape, (matrix.row, matrix.column, values))
    return replace(integers, forced=matrix.forced), math.prod(multiplier)


def _without_rounding(block: Entries, run: Run) -> Wide:
    """Sum floats as the integers that they are, times a power of two for each column."""
    least_exponent = -largest(block.column, -block.exponent, block.shape[1]).astype(np.int64)
    extra_bits = block.exponent - least_exponent[block.column]
    mantissas = (block.mantissa * 2.0**_MANTISSA_BITS).astype(np.int64)
    numbers = mantissas.astype(object) << extra_bits.astype(object)
    integers = replace(block, exponent=extra_bits + _MANTISSA_BITS, numbers=numbers)

    mantissa, exponent = validate.split_ratio(_integer([integers], run), 1)
    exponent += int((least_exponent - _MANTISSA_BITS).sum())
    return Wide(mantissa, exponent, error=2.0**-52)
