"""Numbers of any magnitude, as a mantissa times a power of two, and sums of their logarithms."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .jit import Floats, Ints, kernel

LN2 = math.log(2)
# ln 2 as a sum of three floats (Cody and Waite). The first two have at most 18 bits, so their
# products with any exponent below 2^35 are exact.
_LN2_PARTS = (181704 / 2**18, 98173 / 2**36, 1.6465949582897082e-12)
_BEYOND_FLOATS = 5000  # an exponent this large takes any float out of range
_SAFE_FACTORS = 512  # mantissas of about 1/2 or more, whose product can't underflow
_NEGLIGIBLE_LOG = -100  # far below the rounding of a sum of at least 1, and far above underflow


class Wide(NamedTuple):
    """The number ``mantissa * 2**exponent``, with a bound on its relative error."""

    mantissa: float
    exponent: int
    error: float = 0.0

    @property
    def log(self) -> float:
        """The natural logarithm."""
        if not self.mantissa:
            return -math.inf
        fits_a_float = abs(self.exponent) < 500 and 1e-100 < self.mantissa < 1e100
        if fits_a_float:  # this way is more accurate near 1
            return math.log(math.ldexp(self.mantissa, self.exponent))
        return math.log(self.mantissa) + self.exponent * LN2

    def times(self, other: "Wide") -> "Wide":
        """Multiply, without leaving the range of a float."""
        left, left_shift = math.frexp(self.mantissa)
        right, right_shift = math.frexp(other.mantissa)
        exponent = self.exponent + other.exponent + left_shift + right_shift
        return Wide(left * right, exponent, self.error + other.error)


ZERO = Wide(0.0, 0)
ONE = Wide(1.0, 0)


class Wides(NamedTuple):
    """An array of the numbers ``mantissa * 2**exponent``."""

    mantissa: Floats
    exponent: Ints

    @classmethod
    def zeros(cls, count: int) -> "Wides":
        """Return so many zeros."""
        return cls(np.zeros(count), np.zeros(count, np.int64))

    @classmethod
    def ones(cls, count: int) -> "Wides":
        """Return so many ones."""
        return cls(np.ones(count), np.zeros(count, np.int64))

    def at(self, index: Any) -> "Wides":
        """Take the numbers at an index."""
        return Wides(self.mantissa[index], self.exponent[index])

    def only(self, index: int) -> "Wides":
        """Make all numbers zero but one."""
        return Wides(self.mantissa * (np.arange(len(self.mantissa)) == index), self.exponent)

    def normalised(self) -> "Wides":
        """Bring the mantissas into [1/2, 1)."""
        mantissa, shift = np.frexp(self.mantissa)
        return Wides(mantissa, self.exponent + shift)

    def times(self, other: "Wides") -> "Wides":
        """Multiply number by number."""
        return Wides(self.mantissa * other.mantissa, self.exponent + other.exponent).normalised()


def factorials(last: int) -> Wides:
    """Return 0!, 1! and so on, up to the factorial of `last`."""
    numbers = Wides.ones(last + 1)
    _fill_factorials(numbers)
    return numbers


@kernel
def _fill_factorials(numbers: Wides) -> None:
    for k in range(1, len(numbers.mantissa)):
        numbers.mantissa[k], shift = math.frexp(k * numbers.mantissa[k - 1])
        numbers.exponent[k] = numbers.exponent[k - 1] + shift


def product(mantissa: Floats, exponent: Ints) -> Wide:
    """Multiply any number of factors ``mantissa * 2**exponent``."""
    total_exponent = int(exponent.sum())
    while len(mantissa) > 1:
        firsts = np.arange(0, len(mantissa), _SAFE_FACTORS)
        mantissa, shift = np.frexp(np.multiply.reduceat(mantissa, firsts))
        total_exponent += int(shift.sum())
    return Wide(float(mantissa.prod()), total_exponent)


def times_power(values: Floats, exponent: Any) -> Floats:
    """Return ``values * 2**exponent``, which may overflow or vanish."""
    clipped = np.minimum(np.maximum(exponent, -_BEYOND_FLOATS), _BEYOND_FLOATS)
    with np.errstate(over="ignore", under="ignore"):
        # On Windows, numpy 1 has no ldexp for 64-bit exponents.
        return np.asarray(np.ldexp(values, clipped.astype(np.intc)))


def split_logs(logs: Floats) -> tuple[Floats, Ints]:
    """Write ``exp(logs)`` as mantissas and exponents. A logarithm of -inf has the mantissa 0.

    No digit is lost, however large the logarithm is.
    """
    exponent = np.floor(np.where(np.isfinite(logs), logs, 0) / LN2) + 1
    remainder = logs
    for part in _LN2_PARTS:
        remainder = remainder - part * exponent
    return np.exp(remainder), exponent.astype(np.int64)


def largest(group: Ints, values: NDArray[Any], groups: int) -> Floats:
    """Return the largest value of each group, or -inf for an empty one."""
    result = np.full(groups, -np.inf)
    np.maximum.at(result, group, values.astype(np.float64, copy=False))
    return result


def log_sums(group: Ints, logs: Floats, groups: int) -> Floats:
    """Return the logarithm of each group's sum of ``exp(logs)``. No group may be empty."""
    top = largest(group, logs, groups)
    terms = np.exp(np.maximum(logs - top[group], _NEGLIGIBLE_LOG))
    return np.asarray(top + np.log(np.bincount(group, terms)))
