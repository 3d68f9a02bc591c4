"""The recurrence of `subsets` for a stack, with one matrix in each lane of a vector."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import Floats, costs, inlined, kernel, unsigned
from ..base.jit import aligned_zeros
from ..base.vectors import WIDTH, load, multiply_add, store, zeros_for
from .subsets import expansion, extremes_of, is_settled, next_of_its_size


def totals(stack: Floats) -> Floats:
    """Return the permanent of each matrix in a stack, or NaN for one that is unsettled."""
    stack = _wide(stack)
    values = _unchecked_totals(stack)
    count, rows, columns = stack.shape
    _mark_unsettled(stack.reshape(count, rows * columns), rows, values)
    return values


def wrapped_totals(stack: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the permanent of each matrix of integers, modulo 2^64."""
    return _unchecked_totals(_wide(stack))


def seconds(rows: int, columns: int) -> float:
    """Forecast `totals` for one matrix."""
    shorter, longer = sorted((rows, columns))
    terms = sum(size * math.comb(longer, size) for size in range(1, shorter + 1))
    return costs.matrix_in_lane(entries=rows * columns, terms=terms)


def _wide(stack: NDArray[Any]) -> NDArray[Any]:
    _, rows, columns = stack.shape
    wide = stack.swapaxes(1, 2) if rows > columns else stack
    return np.require(wide, requirements=["C", "A", "W"])  # any other kind would be compiled anew


def _unchecked_totals(stack: NDArray[Any]) -> NDArray[Any]:
    count, rows, columns = stack.shape
    entries = aligned_zeros((WIDTH * rows * columns,), stack.dtype.type)
    table = aligned_zeros((WIDTH << columns,), stack.dtype.type)
    table[:WIDTH] = 1
    values = np.empty(count + WIDTH, stack.dtype)
    _sum_all(stack.reshape(count, rows * columns), rows, columns, entries, table, values)
    return values[:count]


@kernel
def _sum_all(
    stack: NDArray[Any],
    rows: int,
    columns: int,
    entries: NDArray[Any],
    table: NDArray[Any],
    values: NDArray[Any],
) -> None:
    """Sum flattened matrices `WIDTH` at a time. `entries` and `table` are scratch."""
    last = len(stack) - 1
    for first in range(0, len(stack), WIDTH):
        for e in range(unsigned(rows * columns)):
            for lane in range(WIDTH):  # spare lanes repeat the last matrix
                matrix = unsigned(min(first + lane, last))
                entries[unsigned(WIDTH) * e + unsigned(lane)] = stack[matrix, e]
        store(values, first, _sum_side_by_side(entries, rows, columns, table))


@inlined
def _sum_side_by_side(entries: NDArray[Any], rows: int, columns: int, table: NDArray[Any]) -> Any:
    """Return a vector of permanents. The `table` starts with the ones of the empty set."""
    ones = load(table, 0)
    of_this_size = ones
    for i in range(rows):
        row = entries[WIDTH * columns * i :]
        of_this_size = zeros_for(table)
        subset = (2 << i) - 1
        while subset < 1 << columns:
            cell = expansion(row, table, subset)
            store(table, WIDTH * subset, cell)
            of_this_size = multiply_add(ones, cell, of_this_size)
            subset = next_of_its_size(subset)
    return of_this_size


@kernel
def _mark_unsettled(stack: Floats, rows: int, values: Floats) -> None:
    """Put NaN for the unsettled ones among flattened matrices."""
    of_all = extremes_of(stack.ravel())  # these settle most matrices, and are quick to find
    for k in range(len(stack)):
        if not is_settled(values[k], rows, of_all):
            if not is_settled(values[k], rows, extremes_of(stack[k])):
                values[k] = math.nan
