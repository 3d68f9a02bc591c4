"""The recurrence of `subsets` for one matrix, with eight sets in the lanes of a vector.

The first three columns are *low*, and the others *high*. An *octet* has the cells of the eight sets
with the same high columns. Their terms for one high column come from one other octet, so they are
a single product of vectors. The terms for the low columns stay within the octet.
"""

import math

import numpy as np

from ..base import Floats, inlined, kernel, unsigned
from ..base.jit import popcount
from ..base.vectors import WIDTH, store
from .subsets import LONGEST_SIDE, expansion, extremes_of, is_settled, next_of_its_size

_LOW = 3  # columns, whose sets fill a vector


@kernel
def total(matrix: Floats) -> float:
    """Return the permanent of a matrix in any layout, or NaN if it is too large or unsettled."""
    rows = min(matrix.shape)
    columns = max(matrix.shape[0], matrix.shape[1], _LOW)
    if columns > LONGEST_SIDE:
        return math.nan
    room = (rows + _LOW) * columns + WIDTH * (columns + 1) + (1 << columns)
    return _total_in(np.empty(room), matrix, rows, columns)


@inlined
def _total_in(room: Floats, matrix: Floats, rows: int, columns: int) -> float:
    """Share out the scratch space, copy the matrix so that it is wide, and sum it."""
    aligned = room[-(room.ctypes.data >> 3) % WIDTH :]  # it starts at a cache line
    table = aligned[: 1 << columns]
    high_entries = aligned[len(table) : len(table) + WIDTH * columns]
    entries = aligned[len(table) + len(high_entries) :]
    entries[:] = 0  # the sets with too many columns read the rows past the last
    row_step, column_step = (1, columns) if matrix.shape[0] > matrix.shape[1] else (columns, 1)
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            entries[unsigned(i * row_step + j * column_step)] = matrix[i, j]
    value = _sum_octets(entries, rows, columns, high_entries, table)
    return value if is_settled(value, rows, extremes_of(entries[: rows * columns])) else math.nan


@inlined
def _sum_octets(
    entries: Floats, rows: int, columns: int, high_entries: Floats, table: Floats
) -> float:
    """Fill the octets, in the order of their number of high columns, and return the permanent."""
    high = columns - _LOW
    table[:WIDTH] = 0
    table[0] = 1
    _add_low_terms(table, entries, columns)
    permanent = _sum_of_size(table, rows)
    for size in range(1, min(rows, high) + 1):
        for lane in range(WIDTH):
            last_row = size + popcount(lane) - 1
            for j in range(high):
                entry = entries[unsigned(last_row * columns + _LOW + j)]
                high_entries[unsigned(WIDTH * j + lane)] = entry
        later_rows = entries[size * columns :]
        subset = (1 << size) - 1
        while subset < 1 << high:
            octet = table[unsigned(WIDTH * subset) :]
            store(octet, 0, expansion(high_entries, table, subset))
            _add_low_terms(octet, later_rows, columns)
            if size + _LOW >= rows:
                permanent += _sum_of_size(octet, rows - size)
            subset = next_of_its_size(subset)
    return permanent


@inlined
def _add_low_terms(g: Floats, entries: Floats, columns: int) -> None:
    """Complete an octet g. The `entries` begin with the row of the sets with one low column."""
    a0, a1, a2 = _low_entries(entries, 0)
    b0, b1, b2 = _low_entries(entries, columns)
    c0, c1, c2 = _low_entries(entries, 2 * columns)
    g[0b001] += a0 * g[0]
    g[0b010] += a1 * g[0]
    g[0b100] += a2 * g[0]
    g[0b011] += b0 * g[0b010] + b1 * g[0b001]
    g[0b101] += b0 * g[0b100] + b2 * g[0b001]
    g[0b110] += b1 * g[0b100] + b2 * g[0b010]
    g[0b111] += c0 * g[0b110] + c1 * g[0b101] + c2 * g[0b011]


@inlined
def _low_entries(entries: Floats, first: int) -> tuple[float, float, float]:
    return entries[unsigned(first)], entries[unsigned(first + 1)], entries[unsigned(first + 2)]


@inlined
def _sum_of_size(octet: Floats, low_columns: int) -> float:
    """Add up an octet's cells with so many low columns."""
    total = 0.0
    for lane in range(WIDTH):
        if popcount(lane) == low_columns:
            total += octet[lane]
    return total
