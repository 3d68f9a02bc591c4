"""The route over counts of types, for a matrix whose rows or columns repeat."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base import LN2, Chances, Ints, Run, Wide, costs
from ..base.entries import partners
from . import counts, integers, repeats
from .gray_code import UNIT
from .repeats import Side
from .route import Request, Route
from .type_sums import LineType, TypeSums

_Numbers = NDArray[Any]  # of Python's integers
_LEAST_SEARCH = 50 * costs.US  # what looking for types takes, if there are none


def offer(request: Request, run: Run) -> list[Route]:
    """List this route for each side whose lines fall into a few types."""
    if request.search_seconds < _LEAST_SEARCH:
        return []
    routes: list[Route] = []
    for side in repeats.sides(request.matrix):
        found = repeats.find(side)
        if found is None:
            continue
        sums = TypeSums(found)
        seconds = sums.seconds
        if request.use == "chances":
            seconds += sums.seconds_of_uneven_types
        memory = sums.memory(forwards=request.use != "sum")
        routes.append(TypeRoute(request.matrix, seconds, memory, side=side, sums=sums))
    return routes


class _Whole(NamedTuple):
    """The fields of `Repeats` in integers. Each type's column of weights has no common factor."""

    weights: _Numbers
    multiplier: _Numbers
    skip: _Numbers


@dataclass(frozen=True, eq=False)
class TypeRoute(Route):
    """Answers by `sums`, and turns its lines and items back into rows and columns."""

    side: Side
    sums: TypeSums

    def total(self, tolerance: float, run: Run) -> Wide | None:
        """Fill the table, and read its first cell."""
        return self.sums.total(run) if self.sums.error <= tolerance else None

    def chances(self, run: Run) -> Chances:
        """A private entry gets what the other entries of its column leave."""
        side = self.side
        column = self.matrix.column
        values = np.zeros(len(column))
        shared = side.is_shared
        values[shared] = self.sums.chances(side.line[shared], side.item[shared], run)
        left_over = 1 - np.bincount(column, values)
        values[~shared] = np.maximum(left_over[column[~shared]], 0)
        # A chance is a ratio of weights, and its flow is rounded some more times in each layer.
        roundings = self.sums.grid.cells + 8 * sum(self.matrix.shape)
        return Chances(values, error=4 * self.sums.error + roundings * UNIT)

    def draw(self, size: int, run: Run) -> Ints:
        """A column that gets no other row takes its private one."""
        partner = self.sums.draw(size, run)
        if self.side.lines_are_rows:
            owner = partner
        else:
            columns = self.matrix.shape[1]
            with_unmatched = partners(partner, columns + 1)  # those rows land in the last place
            owner = with_unmatched[:, :columns]
        return np.where(owner >= 0, owner, self.matrix.row[self.side.private])

    def integer_seconds(self) -> float:
        """One pass for each residue, and the end weights in Python's integers."""
        if self._whole is None:
            return math.inf
        bits = integers.log2_upper_bound(self.matrix)
        residues = 1 + bits / math.log2(counts.MAX_MODULUS)
        terms = sum(each.grid.items * each.grid.cells for each in self.sums.types)
        return residues * self.sums.grid.seconds + costs.long_integers(terms, bits)

    def integer(self, run: Run) -> int:
        """Take the common factors out of the end weights, and find the rest from residues."""
        whole = self._whole
        assert whole is not None
        ends = [_end_weights(each, whole, run) for each in self.sums.types]
        ends.append(np.ones(self.sums.grid.caps[-1] + 1, object))
        factors = [math.gcd(*end) for end in ends]
        ends = [end // factor for end, factor in zip(ends, factors, strict=True)]

        def residue(modulus: int) -> int:
            weights, *its_ends = (
                (each % modulus).astype(np.int64) for each in (whole.weights, *ends)
            )
            return counts.residue(self.sums.grid, weights, its_ends, modulus, run)

        factor = math.prod(factors)
        rough_bits = self.sums.total(run).log / LN2 - math.log2(factor)
        near = 2 ** max(0, math.ceil(rough_bits))  # what is left lies between 0 and twice this
        return factor * integers.from_residues(near, near, residue, counts.MAX_MODULUS)

    @cached_property
    def _whole(self) -> _Whole | None:
        """The integer entries, or None if their lines are multiples only up to rounding."""
        side = self.side
        numbers = self.matrix.numbers
        assert numbers is not None
        type_of = self.sums.repeats.type_of
        shared = side.is_shared
        multiplier = np.zeros(len(type_of), numbers.dtype)
        np.gcd.at(multiplier, side.line[shared], numbers[shared])
        multiplier[multiplier == 0] = 1
        reduced = numbers // multiplier[side.line]
        line_skips, item_skips = side.skips(numbers, one=1)
        weights = side.by_type(type_of, reduced, item_skips)
        if (weights[side.item, type_of[side.line]] != reduced)[shared].any():
            return None
        return _Whole(weights.astype(object), multiplier.astype(object), line_skips.astype(object))


def _end_weights(line_type: LineType, whole: _Whole, run: Run) -> _Numbers:
    """Do what `LineType.end_weights` does, in integers."""
    forced = 1
    sums = np.zeros(line_type.most - line_type.least + 1, object)
    sums[0] = 1
    for line in line_type.lines:
        run.check()
        if whole.skip[line]:
            with_this_line = whole.multiplier[line] * sums[:-1]
            sums *= whole.skip[line]
            sums[1:] += with_this_line
        else:
            forced *= whole.multiplier[line]
    ends = np.zeros(line_type.most + 1, object)
    ends[line_type.least :] = [
        math.factorial(count) * forced * value for count, value in enumerate(sums, line_type.least)
    ]
    return ends
