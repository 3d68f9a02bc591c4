"""Glynn's formula for a dense square matrix, in floats with an error bound or modulo an integer.

    per A = 2^(1-n) sum over signs d with d_0 = 1 of (prod_i d_i) prod_j c_j,   c_j = sum_i d_i a_ij

The chapter "The permanent" proves the formula, and `gray_code` gives the order of its terms.

The terms cancel, so a sum in floats needs a bound on its error. That has two parts.

1. The *gap*. The matrix is scaled, and its entries are rounded up to a grid on which every signed
   sum c_j is exact (see `grid`). `grid.relative_gap` bounds what that adds to the permanent.
2. The rounding of the products and of their sum, which `rounding_error` bounds through the sum of
   the terms' absolute values.

The first is known beforehand, and the second can be forecast. Where together they would pass the
tolerance, the sum goes to `compensated` instead, which shrinks both.
"""

import math
from collections.abc import Iterator
from functools import cache

import numpy as np

from ..base import Entries, Floats, Run, Wide, inlined, kernel, unsigned
from . import compensated, grid
from .gray_code import (
    GROUP,
    UNDERFLOW,
    UNIT,
    Sum,
    add_without_loss,
    as_two_floats,
    count_turns,
    flip,
    group_sums,
    in_pieces,
    signed_sums,
    start_terms,
)
from .integers import times_modulo

MAX_MODULUS = 2**44  # a signed sum of 64 residues then stays below `_MAX_FACTOR`
_MAX_FACTOR = 2**49  # up to which `integers.times_modulo` is exact
LANE_BITS = 7
LANES = 1 << LANE_BITS
_SLACK = 1.01  # covers the rounding of a small bound itself, and its division by an inexact value
_SHARED_TURNS = 2**12  # about a millisecond; a shorter sum is not worth waking threads for
_PIECE_TURNS = 2**15  # about 10 ms
# Scaling by powers of two leaves the rows uneven, which makes the terms larger than those of a
# matrix of ones. A forecast of their size is raised by this factor.
_UNEVEN = 1.5
_BUDGET_SHARE = 0.75  # of the tolerance; the rest is for a rough permanent that is too high


def total(matrix: Entries, tolerance: float, run: Run, *, supported: bool = False) -> Wide | None:
    """Return the permanent, or None if its relative error can't be bounded by `tolerance`.

    `supported` promises that every entry is on a perfect matching. Without that, a plain pass that
    fails is not followed by a compensated one: the terms of such a matrix may cancel to nothing,
    and the caller has a cheaper way on by splitting it.
    """
    n = matrix.shape[0]
    scaled, shift = grid.balanced(matrix, run, supported=supported)
    exponent = shift + 1 - n
    gap = grid.relative_gap(scaled)
    if gap + _forecast_error(n) < tolerance:
        result = _if_within(_plain_sum(scaled, gap, run), exponent, tolerance)
        if result is not None or not supported:
            return result
    relative_budget = _BUDGET_SHARE * tolerance - UNIT  # the result itself is rounded too
    if relative_budget <= 0:
        return None
    rough_sum = grid.rough_permanent(scaled / grid.GRID) * 2.0 ** (n - 1)
    summed = compensated.total(scaled, relative_budget * rough_sum, run)
    return _if_within(summed, exponent, tolerance)


def _if_within(summed: Sum, exponent: int, tolerance: float) -> Wide | None:
    """Return the sum times ``2**exponent``, or None if its error may pass the tolerance."""
    error = _SLACK * summed.error
    if not error < tolerance * summed.value:
        return None
    return Wide(summed.value, exponent, error / summed.value)


@cache
def _forecast_error(n: int) -> float:
    """Forecast the relative rounding error of a plain pass, from the matrix of ones of order n.

    With k negative signs, a term of that matrix is (n - 2k)^n in size, and their mean is n!.
    """
    absolute = sum(math.comb(n, k) * abs(n - 2 * k) ** n for k in range(n + 1))
    cancellation = absolute / (2**n * math.factorial(n))
    return rounding_error(n + 1, _UNEVEN * cancellation)


def rounding_error(roundings: int, absolute: float) -> float:
    """Bound the error of a sum whose terms are each rounded at most so many times.

    A rounding changes a term by at most `UNIT` of its size. So to first order the sum errs by
    ``roundings * UNIT`` times `absolute`, the sum of the terms' absolute values. One more rounding
    is counted for all that is of second order: the roundings' effect on each other, the error of
    `absolute` itself, and that of `add_without_loss`, which is 2^-76 in the longest piece.
    """
    return (roundings + 1) * UNIT * absolute + UNDERFLOW


def residue(values: Floats, modulus: int, run: Run) -> int:
    """Return the permanent modulo an odd number, for integer entries from 0 to `MAX_MODULUS`."""
    centred = np.where(values > modulus // 2, values - modulus, values)
    largest_sum = float(np.abs(centred).sum(axis=0).max())
    exact_groups = largest_sum**GROUP < _MAX_FACTOR
    result = 0
    for sums, _ in _pieces(centred, modulus, exact_groups, run):
        result += sum(map(int, as_two_floats(sums)))
    return result * pow(2, 1 - len(values), modulus) % modulus


def _plain_sum(scaled: Floats, gap: float, run: Run) -> Sum:
    """Sum the terms in plain floats, after rounding up to the grid with this relative gap."""
    parts: list[float] = []
    all_absolute = 0.0
    for sums, absolute in _pieces(np.ceil(scaled) / grid.GRID, 0, False, run):
        parts += as_two_floats(sums)
        all_absolute += absolute
    value = math.fsum(parts)
    # A product has n - 1 roundings. Of the sum, only the pieces' remainders and the result round.
    error = rounding_error(len(scaled) + 1, all_absolute)
    return Sum(value, error + gap * (value + error))


def _pieces(
    values: Floats, modulus: int, exact_groups: bool, run: Run
) -> Iterator[tuple[Floats, float]]:
    """Yield what `_sum` returns, for all turns, piece by piece."""

    def piece(first: int, stop: int) -> tuple[Floats, float]:
        return _sum(values, first, stop, float(modulus), exact_groups)

    turns = count_turns(len(values), LANE_BITS)
    return in_pieces(piece, turns, _SHARED_TURNS, _PIECE_TURNS, run)


@kernel
def _sum(
    values: Floats, first: int, stop: int, modulus: float, exact_groups: bool
) -> tuple[Floats, float]:
    """Sum the terms of some turns.

    Parameters
    ----------
    values : array
        A square matrix whose signed sums are exact in floats.
    first, stop : int
        The first turn, and the one after the last.
    modulus : float
        The terms are integers, and are summed modulo this. With 0, they are summed as they are.
    exact_groups : bool
        Whether a product of `GROUP` signed sums is small enough to need no reducing by the modulus.

    Returns
    -------
    sums : array
        Numbers that add up to the sum.
    absolute : float
        The sum of the terms' absolute values, if there is no modulus.
    """
    base, offsets, lane_signs = signed_sums(values, first, LANE_BITS)
    terms = np.zeros(LANES)
    sums = np.zeros(2 * LANES)
    absolute = np.zeros(LANES)
    for turn in range(first, stop):
        start_terms(terms, lane_signs, turn, LANES)
        if modulus and not exact_groups:
            _multiply_by_columns(terms, base, offsets, modulus)
        else:
            _multiply_by_groups(terms, base, offsets, modulus)
        if modulus:
            _add_modulo(sums, terms, modulus)
        else:
            add_without_loss(sums, absolute, terms)
        flip(values, base, turn, LANE_BITS)
    return sums, absolute.sum()


@inlined
def _multiply_by_groups(terms: Floats, base: Floats, offsets: Floats, modulus: float) -> None:
    """Multiply each lane's term by its signed sums, four at a time. A modulus of 0 is none."""
    lanes = unsigned(LANES)
    inverse = 1 / modulus
    for j in range(0, len(base), GROUP):
        a, b, c, d = group_sums(base, j)
        start = unsigned(j * LANES)
        for k in range(lanes):
            at = start + k
            left = (a + offsets[at]) * (b + offsets[at + lanes])
            right = (c + offsets[at + lanes + lanes]) * (d + offsets[at + lanes + lanes + lanes])
            group = left * right
            if modulus:  # the compiler moves this test out of the loop
                terms[k] = times_modulo(terms[k], group, modulus, inverse)
            else:
                terms[k] *= group


@inlined
def _multiply_by_columns(terms: Floats, base: Floats, offsets: Floats, modulus: float) -> None:
    """Multiply each lane's term by its signed sums, and reduce it after every one."""
    inverse = 1 / modulus
    for j in range(len(base)):
        common = base[j]
        start = unsigned(j * LANES)
        for k in range(unsigned(LANES)):
            terms[k] = times_modulo(terms[k], common + offsets[start + k], modulus, inverse)


@inlined
def _add_modulo(sums: Floats, terms: Floats, modulus: float) -> None:
    """Add each lane's term to its sum, and subtract the nearest multiple of the modulus."""
    inverse = 1 / modulus
    for k in range(unsigned(LANES)):
        value = sums[k] + terms[k]
        sums[k] = value - modulus * np.rint(value * inverse)
