"""Find the rows, or the columns, that are multiples of each other.

The side that is searched has *lines*, and the other side has *items*. Lines that are multiples of
each other have one *type*. A line or an item that stays unmatched has its *skip weight*, which is 0
if it must be matched.

An optional row with a single entry is *private* to its column, as `unmatched` makes them. It would
set that column apart from all others. So its entry becomes the column's skip weight instead.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..base import Entries, Flags, Floats, Ints, inlined, kernel
from ..base.wide import Wides
from ..table.cells import power_of_two
from .gray_code import UNIT

MOST_TYPES = 24  # each at least doubles the table
# A product of floats is rounded, so lines count as multiples if their entries are this close to it,
# relatively. Each matched line adds the deviation that was found to the error of the answer.
_MOST_DEVIATION = 1e-12
_ALL_DEVIATIONS = 2e-10
_DEVIATION_ROUNDINGS = 3  # in measuring it
_NONE = -1


class Repeats(NamedTuple):
    """A matrix whose entry for item i and line j is ``weights[i, type_of[j]] * multiplier[j]``.

    Attributes
    ----------
    weights : Wides
        The first line of each type, as a column. One more column has the items' skip weights.
    type_of, multiplier, skip
        For each line.
    error : float
        A bound on the relative difference between the weight of a matching here and in the matrix.
    """

    weights: Wides
    type_of: Ints
    multiplier: Wides
    skip: Wides
    error: float


class Side(NamedTuple):
    """The rows or the columns of an upright matrix, as lines."""

    matrix: Entries
    lines_are_rows: bool
    private: Ints  # for each column: the entry of its private row, or -1
    is_shared: Flags  # for each entry: whether it is not one of those

    @property
    def line(self) -> Ints:
        """The line of each entry."""
        return self.matrix.row if self.lines_are_rows else self.matrix.column

    @property
    def item(self) -> Ints:
        """The item of each entry."""
        return self.matrix.column if self.lines_are_rows else self.matrix.row

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of lines and of items."""
        rows, columns = self.matrix.shape
        return (rows, columns) if self.lines_are_rows else (columns, rows)

    def skips(self, values: NDArray[Any], one: float) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the skip weights of the lines and of the items, given the entries and a 1."""
        of_rows = np.zeros(self.matrix.shape[0], values.dtype)
        of_rows[np.isfinite(self.matrix.log_skips)] = one
        of_columns = np.zeros(self.matrix.shape[1], values.dtype)
        has_private = self.private != _NONE
        of_columns[has_private] = values[self.private[has_private]]
        return (of_rows, of_columns) if self.lines_are_rows else (of_columns, of_rows)

    def by_type(
        self, type_of: Ints, values: NDArray[Any], item_skips: NDArray[Any]
    ) -> NDArray[Any]:
        """Arrange the values of the entries as in `Repeats.weights`."""
        _, first_line = np.unique(type_of, return_index=True)
        is_first = np.zeros(len(type_of), bool)
        is_first[first_line] = True
        entries = np.flatnonzero(is_first[self.line] & self.is_shared)
        table = np.zeros((len(item_skips), len(first_line) + 1), values.dtype)
        table[self.item[entries], type_of[self.line[entries]]] = values[entries]
        table[:, -1] = item_skips
        return table


def sides(matrix: Entries) -> list[Side]:
    """Return both sides of an upright matrix."""
    private = np.full(matrix.shape[1], _NONE)
    is_shared = np.ones(len(matrix.row), bool)
    if matrix.spare:
        has_one_entry = np.diff(matrix.start) == 1
        entries = matrix.start[:-1][has_one_entry & np.isfinite(matrix.log_skips)]
        private[matrix.column[entries]] = entries  # of several in a column, one is enough
        is_shared[private[private != _NONE]] = False
    return [Side(matrix, lines_are_rows, private, is_shared) for lines_are_rows in (False, True)]


def find(side: Side) -> Repeats | None:
    """Sort a side's lines into types. Return None if there are many types, or no repeats."""
    matrix = side.matrix
    lines, items = side.shape
    tolerance = min(_MOST_DEVIATION, _ALL_DEVIATIONS / matrix.shape[1])
    type_of = np.empty(lines, np.int64)
    multiplier = Wides.ones(lines)
    listed = _Listed(side.line, side.item, matrix.mantissa, matrix.exponent, side.is_shared)
    # The top rows have no more types than all rows. Most matrices are ruled out by them alone.
    top_entries = matrix.start[min(MOST_TYPES + 1, matrix.shape[0])]
    for entries in top_entries, len(matrix.row):
        types, deviation = _classify(listed, entries, items, tolerance, type_of, multiplier)
        if types > MOST_TYPES:
            return None
    if types == lines:
        return None

    line_mantissa, item_mantissa = side.skips(matrix.mantissa, one=0.5)
    line_exponent, item_exponent = side.skips(matrix.exponent, one=1)
    return Repeats(
        weights=Wides(
            side.by_type(type_of, matrix.mantissa, item_mantissa),
            side.by_type(type_of, matrix.exponent, item_exponent),
        ),
        type_of=type_of,
        multiplier=multiplier.normalised(),
        skip=Wides(line_mantissa, line_exponent),
        error=1.01 * matrix.shape[1] * (deviation + _DEVIATION_ROUNDINGS * UNIT),
    )


class _Listed(NamedTuple):
    """The entries of a side, for the kernel."""

    line: Ints
    item: Ints
    mantissa: Floats
    exponent: Ints
    is_shared: Flags


@kernel
def _classify(
    listed: _Listed, entries: int, items: int, tolerance: float, type_of: Ints, multiplier: Wides
) -> tuple[int, float]:
    """Fill in each line's type and multiplier, as far as the first `entries` show them.

    Returns the number of types, and the largest deviation. Stops if there are too many types.
    """
    start, members = _by_line(listed, entries, len(type_of))
    first_line = np.empty(MOST_TYPES, np.int64)
    entry_of_item = np.full(items, _NONE)  # in the current line, or else in an earlier one
    types = 0
    largest_deviation = 0.0
    for line in range(len(type_of)):
        for e in members[start[line] : start[line + 1]]:
            entry_of_item[listed.item[e]] = e
        length = start[line + 1] - start[line]
        for known in range(types):
            model = members[start[first_line[known]] : start[first_line[known] + 1]]
            if len(model) != length:
                continue
            deviation = _compare(listed, model, line, entry_of_item, tolerance, multiplier)
            if deviation <= tolerance:
                type_of[line] = known
                largest_deviation = max(largest_deviation, deviation)
                break
        else:
            if types == MOST_TYPES:
                return types + 1, 0.0
            first_line[types] = line
            type_of[line] = types
            multiplier.mantissa[line] = 1
            multiplier.exponent[line] = 0
            types += 1
    return types, largest_deviation


@kernel
def _by_line(listed: _Listed, entries: int, lines: int) -> tuple[Ints, Ints]:
    """Sort the shared entries by line. Return where each line starts, and the entries' numbers."""
    start = np.zeros(lines + 2, np.int64)
    for e in range(entries):
        start[listed.line[e] + 2] += listed.is_shared[e]
    for line in range(lines):
        start[line + 2] += start[line + 1]
    members = np.empty(entries, np.int64)
    for e in range(entries):
        if listed.is_shared[e]:
            following = listed.line[e] + 1  # its start moves up as this line is filled
            members[start[following]] = e
            start[following] += 1
    return start, members


@inlined
def _compare(
    listed: _Listed,
    model: Ints,
    line: int,
    entry_of_item: Ints,
    tolerance: float,
    multiplier: Wides,
) -> float:
    """Return how far a line is from a multiple of the entries `model`, and note the multiplier."""
    deviation = 0.0
    for position, theirs in enumerate(model):
        ours = entry_of_item[listed.item[theirs]]
        if ours == _NONE or listed.line[ours] != line:
            return np.inf
        ratio = listed.mantissa[ours] / listed.mantissa[theirs]
        shift = listed.exponent[ours] - listed.exponent[theirs]
        if position == 0:
            multiplier.mantissa[line] = ratio
            multiplier.exponent[line] = shift
        shift -= multiplier.exponent[line]
        if abs(shift) > 3:  # more than the mantissas can make up for
            return np.inf
        deviation = max(deviation, abs(ratio / multiplier.mantissa[line] * power_of_two(shift) - 1))
        if deviation > tolerance:
            break
    return deviation
