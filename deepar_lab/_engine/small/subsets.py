"""The permanent by dynamic programming over the sets of columns: what its two kernels share.

Let g(S) be the permanent of the first |S| rows on the columns S. Expanding it along its last row i
gives g(S) = sum over j in S of a_ij g(S without j). For a square of order n that takes n 2^(n-1)
products, as Glynn's formula does. But nothing cancels. So the relative error stays below 2^-38, and
a sum of integers is exact while it is below 2^53.

A set is a number, with a bit for each column. The sets of one size don't depend on each other, so
taking them together lets the processor work on several at once. `in_lanes` fills its vectors with
eight matrices, and `alone` with eight sets.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..base import Floats, inlined, unsigned
from ..base.jit import bits_of, trailing_zeros
from ..base.vectors import WIDTH, load, multiply_add, zeros_for
from ..table.cells import exponent_of, power_of_two
from ..table.layers import lowest_bit

LONGEST_SIDE = 16  # past this, the usual road is as fast

_SIDE_BITS = 4  # a cell has at most 2^4 terms
_RANGE_BITS = 1000  # a float holds every number from 2^-1000 to 2^1000
_SAFE_BITS = 900  # leaves 2^100 for the number of operations and for the relative error
_BITS_OF_INFINITY = 0x7FF << 52
_ALL_BITS = 2**64 - 1

_signed: Any = np.int64


@inlined
def expansion(row: NDArray[Any], table: NDArray[Any], subset: int) -> Any:
    """Sum the terms of a set, given a vector for each column and one for each smaller set."""
    total = zeros_for(table)
    rest = subset
    while rest:
        j = trailing_zeros(rest)
        rest &= rest - 1
        smaller = subset ^ (1 << j)
        total = multiply_add(load(row, WIDTH * j), load(table, WIDTH * smaller), total)
    return total


@inlined
def next_of_its_size(subset: int) -> int:
    """Return the next larger number with as many bits set (Gosper's method)."""
    carried = subset + lowest_bit(subset)
    return carried | (subset ^ carried) >> 2 >> trailing_zeros(subset)


@inlined
def extremes_of(entries: Floats) -> tuple[int, int]:
    """Return the bits of the least positive entry less one, and the largest bits of any entry.

    As unsigned integers, the bits of a negative number or of NaN are above those of infinity.
    """
    least = unsigned(_ALL_BITS)
    most = unsigned(0)
    for e in range(unsigned(len(entries))):
        bits = unsigned(bits_of(entries[e] + 0.0))  # the sum turns -0.0 into 0.0
        least = min(least, bits - unsigned(1))  # a zero wraps around
        most = max(most, bits)
    return least, most


@inlined
def is_settled(value: float, rows: int, extremes: tuple[int, int]) -> bool:
    """Tell whether a permanent can be trusted, given the `extremes_of` the entries."""
    least, most = extremes
    if most >= unsigned(_BITS_OF_INFINITY):
        return False
    growth_bits = rows * (max(exponent_of(_signed(most)), 0) + _SIDE_BITS)
    if growth_bits > _RANGE_BITS:
        return False
    # Either the value dwarfs what underflow can have lost, or no product has underflowed.
    if value > power_of_two(growth_bits - _SAFE_BITS):
        return True
    least_exponent = exponent_of(_signed(min(least, most))) - 1
    return bool(most == 0 or rows * least_exponent > -_RANGE_BITS)
