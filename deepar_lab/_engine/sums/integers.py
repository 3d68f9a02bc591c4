"""Exact permanents of integers: floats give the leading digits, and residues give the rest."""

import math
from fractions import Fraction

import numpy as np

from ..base import LN2, Entries, Run, Wide, costs, log_sums
from ..table import tables
from . import glynn, routes, states
from .routes import Route

_FLOAT_BITS = 36


def seconds(route: Route) -> float:
    """Forecast `permanent` on a route, from operation counts."""
    if route.kind == "states":
        return route.seconds
    # The permanent is about e^-n of the bound, and the pass in floats gives its leading bits.
    bits = _bits_above(route.matrix) - 1.4 * route.matrix.shape[1] - _FLOAT_BITS
    passes = max(0, math.ceil(bits / math.log2(_largest_modulus(route))))
    small = route.matrix.exponent.max() < 7
    slower = costs.SMALL_RESIDUE_PASSES if small else costs.LARGE_RESIDUE_PASSES
    return route.seconds * (1 + (1.0 if route.kind == "table" else slower) * passes)


def permanent(route: Route, run: Run, rough: Wide | None = None) -> int:
    """Return the permanent of a block whose `numbers` are integers; `rough` may save a pass."""
    matrix = route.matrix.padded() if route.kind == "glynn" else route.matrix
    assert matrix.numbers is not None
    if route.kind == "states":
        return states.integer(matrix, matrix.numbers.tolist(), route.order, run)
    rough = rough or routes.follow(route, 1.0, run)
    centre, radius = 0, Fraction(2) ** math.ceil(_bits_above(matrix) + 1)
    filling = math.factorial(route.matrix.spare - matrix.spare)
    if rough is not None:
        centre = round(Fraction(rough.mantissa) * Fraction(2) ** rough.exponent * filling)
        radius = _radius(matrix, rough) * filling
        if radius < 0.5:
            return centre // filling
    offset, product = 0, 1  # the permanent is centre + offset, modulo product
    odd = iter(range((_largest_modulus(route) - 2) | 1, 2, -2))
    while product <= 2 * radius + 2:
        modulus = next(each for each in odd if math.gcd(each, product) == 1)
        values = (matrix.numbers % modulus).astype(np.float64)
        if route.kind == "table":
            residue = tables.residue(matrix, values, route.order, modulus, run)
        else:
            square = np.zeros(matrix.shape)
            square[matrix.row, matrix.column] = values
            residue = glynn.residue(square, modulus, run)
        offset += product * ((residue - centre - offset) * pow(product, -1, modulus) % modulus)
        product *= modulus
    return (centre + offset - product * (2 * offset > product)) // filling


def _radius(matrix: Entries, rough: Wide) -> Fraction:
    """Bound the distance to the truth, with the rounding of large entries to floats."""
    error = rough.error + (matrix.shape[0] * 2.0**-52 if matrix.exponent.max() > 53 else 0)
    return Fraction(rough.mantissa * 1.01 * error) * Fraction(2) ** rough.exponent


def _bits_above(matrix: Entries) -> float:
    """Return the base-2 logarithm of the product of the column sums."""
    return float(log_sums(matrix.column, matrix.logs, matrix.shape[1]).sum() / LN2)


def _largest_modulus(route: Route) -> int:
    if route.kind == "glynn":
        return glynn.MAX_MODULUS
    terms = int(np.diff(route.matrix.start).max()) + 1
    bits = int(route.matrix.exponent.max())
    return max(2**52 // terms >> bits, math.isqrt(2**52 // terms))
