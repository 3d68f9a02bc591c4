"""The permanent, the chances and the draws of a matrix whose lines fall into a few types.

Each item picks a type or stays unmatched, as in a `CountTable`. If k items pick a type, then k of
its lines are used, in any of k! orders. So the type's end weight is k! e(k), where e(k) sums over
all sets of k lines the product of their multipliers and of the other lines' skip weights. That sum
is again a count table, in which the optional lines are the items.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ..base import Flags, Floats, Ints, Run, Wide, wide
from ..base.wide import Wides
from .counts import CountTable, Grid
from .gray_code import UNIT
from .repeats import Repeats

_NEGLIGIBLE_CHANCE = 1e-25  # of a type's count; all such together stay below a rounding
_BATCH_NUMBERS = 2**20  # lines and items of all draws that get their lines at once
_USED = 0  # the first of an optional line's two options


class LineType:
    """The lines of one type, of which a matching uses from `least` to `most`."""

    def __init__(self, repeats: Repeats, number: int) -> None:
        self.lines = np.flatnonzero(repeats.type_of == number)
        self._multiplier = repeats.multiplier.at(self.lines)
        self._skip = repeats.skip.at(self.lines)
        self._is_optional = self._skip.mantissa > 0
        self.optional_lines = int(np.count_nonzero(self._is_optional))
        self.least = len(self.lines) - self.optional_lines
        takers = int(np.count_nonzero(repeats.weights.mantissa[:, number]))
        self.most = max(self.least, min(len(self.lines), takers))
        self.grid = Grid(self.optional_lines, [self.most - self.least, self.optional_lines])

    @property
    def is_even(self) -> bool:
        """Whether all its lines are as likely to be used."""
        if not self.optional_lines:
            return True
        return all((values == values[0]).all() for values in (*self._multiplier, *self._skip))

    def end_weights(self, run: Run) -> Wides:
        """Return k! e(k), for k from 0 to `most`."""
        ends = Wides.zeros(self.most + 1)
        forced = wide.product(*self._multiplier.at(~self._is_optional))
        ends.mantissa[self.least :] = forced.mantissa
        ends.exponent[self.least :] = forced.exponent
        if self.optional_lines:
            # From a cell c of the first layer, `most` - c lines are used in all.
            sums = self._table(self.most, run).first_layer()
            ends.mantissa[self.least :] *= sums.mantissa[self.most - self.least :: -1]
            ends.exponent[self.least :] += sums.exponent[self.most - self.least :: -1]
        return ends.times(wide.factorials(self.most))

    def chances_of_use(self, count: int, run: Run) -> Floats:
        """Return the probability that each line is used, given that `count` are."""
        chances = np.ones(len(self.lines))
        chances[self._is_optional] = self._table(count, run).chances()[:, _USED]
        return chances

    def draw_used(self, counts: Ints, run: Run) -> Flags:
        """Draw which lines are used, once for each of these counts."""
        is_used = np.ones((len(counts), len(self.lines)), bool)
        if self.optional_lines:
            picks = self._table(self.most, run).draw(self.most - counts)
            is_used[:, self._is_optional] = picks == _USED
        return is_used

    def _table(self, count: int, run: Run) -> CountTable:
        """Return the table in which each optional line is used or not, and `count` lines are."""
        parts = zip(self._multiplier, self._skip, strict=True)
        weights = Wides(*(np.column_stack(pair)[self._is_optional] for pair in parts))
        used = count - self.least
        ends = [Wides.ones(used + 1).only(used), Wides.ones(self.optional_lines + 1)]
        return CountTable(weights, ends, run)


class TypeSums:
    """The answers for one `Repeats`, and their forecasts."""

    def __init__(self, repeats: Repeats) -> None:
        self.repeats = repeats
        items, options = repeats.weights.mantissa.shape
        self.types = [LineType(repeats, number) for number in range(options - 1)]
        left_over = items - sum(each.least for each in self.types)
        optional_items = int(np.count_nonzero(repeats.weights.mantissa[:, -1]))
        most_skips = max(0, min(left_over, optional_items))
        self.grid = Grid(items, [*(each.most for each in self.types), most_skips])

    @property
    def seconds(self) -> float:
        """The forecast for `total`."""
        return self.grid.seconds + sum(each.grid.seconds for each in self.types)

    @property
    def seconds_of_uneven_types(self) -> float:
        """The forecast for the passes that `chances` takes besides, in the same unit."""
        uneven = (each for each in self.types if not each.is_even)
        return sum(each.grid.cells * (self.grid.seconds + each.grid.seconds) for each in uneven)

    def memory(self, *, forwards: bool) -> float:
        """Return the bytes of the largest table."""
        grids = [self.grid, *(each.grid for each in self.types)]
        return max(grid.memory(forwards=forwards) for grid in grids)

    @property
    def error(self) -> float:
        """A bound on the relative error of the total, and of the weight of any one matching."""
        of_types = (each.grid.rounding + 1.01 * UNIT * (2 * each.most + 2) for each in self.types)
        return self.repeats.error + self.grid.rounding + sum(of_types)

    def total(self, run: Run) -> Wide:
        """Return the permanent."""
        table = CountTable(self.repeats.weights, self._ends(run), run)
        return table.total()._replace(error=self.error)

    def chances(self, line: Ints, item: Ints, run: Run) -> Floats:
        """Return the probability that these lines are matched with these items, pair by pair."""
        ends = self._ends(run)
        of_option = CountTable(self.repeats.weights, ends, run).chances()
        type_of = self.repeats.type_of[line]
        chances = of_option[item, type_of] / np.bincount(self.repeats.type_of)[type_of]
        for number, line_type in enumerate(self.types):
            if not line_type.is_even:
                its = type_of == number
                position = line_type.lines.searchsorted(line[its])
                chances[its] = self._uneven_chances(number, ends, run)[item[its], position]
        return chances

    def draw(self, size: int, run: Run) -> Ints:
        """Return `size` matchings, as the line of each item, or -1."""
        table = CountTable(self.repeats.weights, self._ends(run), run)
        picks = table.draw(np.zeros(size, np.int64))
        line = np.full(picks.shape, -1)
        batch = max(1, _BATCH_NUMBERS // (self.grid.items + len(self.repeats.type_of)))
        for first in range(0, size, batch):
            some = slice(first, first + batch)
            for number in range(len(self.types)):
                run.check()
                self._hand_out(number, picks[some], line[some], run)
        return line

    def _ends(self, run: Run) -> list[Wides]:
        run.begin("counting types")
        return [*(each.end_weights(run) for each in self.types), Wides.ones(self.grid.caps[-1] + 1)]

    def _uneven_chances(self, number: int, ends: list[Wides], run: Run) -> Floats:
        """Return the chance of each item with each line of a type, by a pass for each count.

        Given the count, which items pick the type is independent of which lines are used.
        """
        line_type = self.types[number]
        total = CountTable(self.repeats.weights, ends, run).total()
        of_items = [np.zeros(self.grid.items)]
        of_lines = [np.zeros(len(line_type.lines))]
        for count in range(max(1, line_type.least), line_type.most + 1):
            given_count = [*ends[:number], ends[number].only(count), *ends[number + 1 :]]
            table = CountTable(self.repeats.weights, given_count, run)
            part = table.total()
            chance = math.ldexp(
                part.mantissa / total.mantissa, min(part.exponent - total.exponent, 1)
            )
            if chance > _NEGLIGIBLE_CHANCE:
                of_items.append(chance * table.chances()[:, number])
                of_lines.append(line_type.chances_of_use(count, run) / count)
        return np.asarray(np.einsum("ki,kj->ij", of_items, of_lines))

    def _hand_out(self, number: int, picks: NDArray[np.int8], line: Ints, run: Run) -> None:
        """Give the items that have picked a type its used lines, in a random order."""
        line_type = self.types[number]
        has_picked = picks == number
        counts = has_picked.sum(axis=1)
        is_used = line_type.draw_used(counts, run)
        order = run.rng.permuted(
            np.broadcast_to(np.arange(is_used.shape[1]), is_used.shape), axis=1
        )
        # Both masks go draw by draw, and mark equally many in each.
        line[has_picked] = line_type.lines[order[np.take_along_axis(is_used, order, axis=1)]]
