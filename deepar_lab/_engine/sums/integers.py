"""Exact permanents of integers: floats give the leading digits, and residues give the rest.

A pass in floats confines the permanent to an interval. Each further pass finds it modulo one
number. Once the product of those moduli is longer than the interval, only one integer is left
(the Chinese remainder theorem).
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from ..base import LN2, Entries, Floats, Wide, inlined, log_sums
from ..base.jit import fma

ANY_ERROR = 1.0  # as a tolerance for the pass in floats: every digit that it proves helps
_FLOAT_BITS = 36  # about how many leading bits that pass proves
_MANTISSA_BITS = 53


def residues(matrix: Entries, largest_modulus: int) -> int:
    """Forecast how many residues `reconstruct` will ask for."""
    # The permanent is about e^-n times the product of the column sums.
    bits = log2_upper_bound(matrix) - matrix.shape[1] / LN2
    return max(0, math.ceil((bits - _FLOAT_BITS) / math.log2(largest_modulus)))


def reconstruct(
    matrix: Entries,
    rough: Wide | None,
    residue: Callable[[Floats, int], int],
    largest_modulus: int,
) -> int:
    """Return the permanent of a matrix whose `numbers` are integers.

    Parameters
    ----------
    matrix : Entries
    rough : Wide, optional
        The permanent in floats, with its error bound.
    residue : callable
        Takes the entries modulo an odd number, and that number. Returns the permanent modulo it.
    largest_modulus : int
        The largest number that `residue` can take.
    """
    numbers = matrix.numbers
    assert numbers is not None
    centre, radius = _interval(matrix, rough)
    if radius < 0.5:
        return centre

    def of_the_entries(modulus: int) -> int:
        return residue((numbers % modulus).astype(np.float64), modulus)

    return from_residues(centre, radius, of_the_entries, largest_modulus)


def from_residues(
    centre: int, radius: Fraction | int, residue: Callable[[int], int], largest_modulus: int
) -> int:
    """Return the integer within `radius` of the `centre` that has these residues."""
    offset = 0  # the permanent is centre + offset, modulo `known_modulo`
    known_modulo = 1
    for modulus in _coprime_moduli(largest_modulus):
        remainder = residue(modulus)
        # Adding a multiple of `known_modulo` keeps the earlier residues, and mends this one.
        missing = remainder - centre - offset
        inverse = pow(known_modulo, -1, modulus)
        multiple = missing * inverse % modulus
        offset += multiple * known_modulo
        known_modulo *= modulus
        if known_modulo > 2 * radius + 2:
            break
    else:
        raise OverflowError("the permanent has more digits than all moduli together can hold")
    if 2 * offset > known_modulo:  # the permanent lies below the centre
        offset -= known_modulo
    return centre + offset


def _interval(matrix: Entries, rough: Wide | None) -> tuple[int, Fraction]:
    """Return an integer near the permanent, and a bound on the distance before it was rounded."""
    if rough is None:
        return 0, Fraction(2) ** math.ceil(log2_upper_bound(matrix) + 1)
    error = rough.error
    if matrix.exponent.max() > _MANTISSA_BITS:  # the entries were rounded to floats
        error += matrix.shape[0] * 2.0**-52
    power = Fraction(2) ** rough.exponent
    radius = Fraction(1.01 * error * rough.mantissa) * power  # 1.01 covers this line's rounding
    return round(Fraction(rough.mantissa) * power), radius


def _coprime_moduli(limit: int) -> Iterator[int]:
    """Yield odd numbers below `limit`, from the top, of which no two have a common factor."""
    product = 1
    largest_odd = (limit - 2) | 1
    for candidate in range(largest_odd, 2, -2):
        if math.gcd(candidate, product) == 1:
            product *= candidate
            yield candidate


def log2_upper_bound(matrix: Entries) -> float:
    """Return the base-2 logarithm of the product of the column sums."""
    if not np.bincount(matrix.column, minlength=matrix.shape[1]).all():
        return 0.0  # the permanent is 0
    return float(log_sums(matrix.column, matrix.logs, matrix.shape[1]).sum() / LN2)


@inlined
def times_modulo(x: float, y: float, modulus: float, inverse: float) -> float:
    """Return x y minus a near multiple of the modulus, with no rounding.

    A fused multiply-add rounds only its result, and both results here are integers below 2^53.
    """
    product = x * y
    rounded_away = fma(x, y, -product)
    quotient = np.rint(product * inverse)
    return fma(-quotient, modulus, product) + rounded_away
