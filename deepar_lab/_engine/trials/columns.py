"""The rest of a trial: give each shallow column in turn one of its free rows.

Let f_i be row i's factor before a column and f'_i after it. Over the column's free rows i,

    (sum of the children's bounds) / (the node's bound) = prod(shrink_i) * sum(odds_i),

with shrink_i = f'_i / f_i and odds_i = a_ij / f'_i. A trial multiplies its weight by this ratio,
and takes a row in proportion to its odds. It stops with weight 0 once the weight is below a
uniform number times the floor, and at the end it reports at least the floor. So floor 1 is
rejection, and the mean is per / U for every floor. A trial may also take its first columns by
rejection, and start its weight afresh if it survives them. The chapter "Importance weights" has the
proofs.

Trials run side by side, one in each lane. Those that are still alive fill the first lanes.
"""

from typing import NamedTuple

import numpy as np

from ..base import LANES, Entries, Floats, Ints, Run, fill_uniform, inlined, kernel, unsigned
from ..base.entries import stable_order, starts
from ..base.jit import ShortInts, inlined_sums
from ..prepare.cutting import Light
from ..table.filling import Table
from ..table.walk import Lanes, bit_of, walk, word_of

# A row that must be matched now has shrink 0. This value keeps its odds finite, but so large that
# it is chosen. With two such rows, the weight falls below every threshold, as it would with 0.
_LEAST_SHRINK = 1e-100
PLAIN = 1e-60  # as a floor: no roulette to speak of
_LANE_GROUP = 16  # loops run over whole groups of lanes, which leaves no slow scalar remainder
# Adding this changes no float, whereas adding 0.0 changes -0.0. So the compiler may turn a choice
# between a term and this into one masked addition.
_NOTHING = -0.0


class Output(NamedTuple):
    """What a batch fills in. `weights` and `profile` are 0 on entry."""

    weights: Floats
    accepted: Ints  # for the first trials of positive weight: the row of each column
    profile: Floats  # the sum of the weights before each shallow column, if the floor is `PLAIN`


class Roulette(NamedTuple):
    """When a trial is given up."""

    floor: float  # below this weight, it plays roulette
    rejection_columns: int = 0  # in so many shallow columns at the start, the floor is 1


class Columns(NamedTuple):
    """The columns outside the table, in the order in which a trial takes them.

    The one at position p is ``column[p]``, and has the entries ``start[p]:start[p + 1]``.
    """

    column: Ints
    start: Ints
    row: Ints
    odds: Floats
    shrink: Floats
    light: Light


class _Entry(NamedTuple):
    """An entry of the current column. Its row is taken in lane k if ``words[k] & mask``."""

    words: ShortInts
    mask: int
    odds: float
    shrink: float


def columns_of(
    matrix: Entries, column_order: Ints, suffix: Floats, light: Light, run: Run
) -> Columns:
    """Arrange a matrix column by column, with each entry's odds and shrink.

    Parameters
    ----------
    matrix
        The entries outside the table. Each row's are in `column_order`.
    column_order
        The shallow columns.
    suffix
        For each entry, the log factor of its row from that entry on.
    light
        The entries that were cut out of the matrix, if any.
    run
        Is given chances to stop.
    """
    with np.errstate(under="ignore"):
        shrink = np.exp(_log_factors_after(matrix, suffix) - suffix)
        shrink = np.maximum(shrink, _LEAST_SHRINK)
        odds = np.exp(matrix.logs - suffix) / shrink
    run.check()

    position_of_column = np.zeros(matrix.shape[1], np.int64)
    position_of_column[column_order] = np.arange(len(column_order))
    position = position_of_column[matrix.column]
    by_position = stable_order(position, len(column_order))
    start = starts(position[by_position], len(column_order))
    run.check()

    return Columns(
        column=column_order,
        start=start,
        row=matrix.row[by_position],
        odds=odds[by_position],
        shrink=shrink[by_position],
        light=light,
    )


def _log_factors_after(matrix: Entries, suffix: Floats) -> Floats:
    """Return, for each entry, the log factor of its row once that entry's column has passed."""
    after = np.empty(len(suffix))
    after[:-1] = suffix[1:]
    ends_its_row = np.diff(matrix.row, append=-1) != 0
    after[ends_its_row] = matrix.log_skips[matrix.row[ends_its_row]]
    return after


@kernel
def run_batch(table: Table, shallow: Columns, lanes: Lanes, roulette: Roulette, out: Output) -> int:
    """Run a trial for each of the weights in `out`. Return how many matchings were kept."""
    floor = roulette.floor
    kept = 0
    for first in range(0, len(out.weights), LANES):
        count = min(LANES, len(out.weights) - first)
        walk(table, lanes, count)
        for lane in range(count):
            lanes.trial[lane] = lane

        alive = _match_columns(shallow, lanes, count, roulette, out.profile)
        if alive > 0:
            _trade_extra_rows(shallow.light, lanes, alive)
            _weigh_unmatched_rows(shallow.light, lanes, alive)

        for lane in range(alive):
            weight = lanes.weight[lane]
            if weight >= lanes.threshold[lane]:
                out.weights[first + lanes.trial[lane]] = min(max(weight, floor), 1.0)
        for trial in range(count):
            if kept < len(out.accepted) and out.weights[first + trial] > 0:
                for column in range(out.accepted.shape[1]):
                    out.accepted[kept, column] = lanes.owner[trial, column]
                kept += 1
    return kept


@inlined
def _match_columns(
    shallow: Columns, lanes: Lanes, alive: int, roulette: Roulette, profile: Floats
) -> int:
    """Take the first `alive` lanes through all shallow columns. Return how many survive."""
    floor = roulette.floor
    rejection_columns = min(roulette.rejection_columns, len(shallow.column))
    _draw_thresholds(lanes, 1.0 if rejection_columns else floor, alive)
    for position in range(len(shallow.column)):
        if floor == PLAIN:
            profile[position] += _total_weight(lanes, alive)
        weigh(shallow, position, lanes, lanes.taken, lanes.weight, alive)
        alive = _drop_stopped(lanes, alive)
        if alive == 0:
            break
        _take_choices(shallow, position, lanes, alive)
        if position + 1 == rejection_columns:
            lanes.weight[:alive] = 1  # the chance to survive has stood in for the weight so far
            _draw_thresholds(lanes, floor, alive)
    return alive


@inlined_sums
def _total_weight(lanes: Lanes, alive: int) -> float:
    total = 0.0
    for lane in range(unsigned(alive)):
        total += lanes.weight[lane]
    return total


@inlined
def _draw_thresholds(lanes: Lanes, floor: float, alive: int) -> None:
    """Give each lane a uniform number below the floor."""
    fill_uniform(lanes.random, lanes.threshold, alive)
    for lane in range(unsigned(alive)):
        lanes.threshold[lane] *= floor


@inlined
def weigh(
    shallow: Columns, position: int, lanes: Lanes, taken: ShortInts, weight: Floats, alive: int
) -> None:
    """Multiply each lane's weight by a column's ratio, and choose one of the column's entries.

    The entries go four at a time, and the odds are added up twice: both spare the memory.

    Parameters
    ----------
    shallow, position
        The columns, and the place of the current one among them.
    lanes
        Gives random numbers and scratch space. The chosen entries are left in ``lanes.choice``.
    taken, weight
        The taken rows and the weight of each lane, laid out as in `Lanes`.
    alive
        The number of lanes in use.
    """
    first = shallow.start[position]
    end = shallow.start[position + 1]
    width = _in_whole_groups(alive)
    _add_up_column(shallow, first, end, lanes, taken, width)
    fill_uniform(lanes.random, lanes.point, alive)
    for lane in range(unsigned(alive)):
        weight[lane] *= lanes.product[lane] * lanes.total[lane]
        lanes.point[lane] *= lanes.total[lane]
    _find_points(shallow, first, end, lanes, taken, width)


@inlined
def _add_up_column(
    shallow: Columns, first: int, end: int, lanes: Lanes, taken: ShortInts, width: int
) -> None:
    """Set each lane's `total` of the odds and `product` of the shrinks, over its free rows."""
    total = lanes.total
    product = lanes.product
    for lane in range(unsigned(width)):
        total[lane] = 0
        product[lane] = 1
    for e in range(first, end, 4):
        four = _four_entries(shallow, taken, e, end)
        for lane in range(unsigned(width)):
            odds_sum = total[lane]
            shrinks = product[lane]
            for entry in four:
                row_is_free = _has_free_row(entry, lane)
                odds_sum += entry.odds if row_is_free else _NOTHING
                shrinks *= entry.shrink if row_is_free else 1.0
            total[lane] = odds_sum
            product[lane] = shrinks


@inlined
def _find_points(
    shallow: Columns, first: int, end: int, lanes: Lanes, taken: ShortInts, width: int
) -> None:
    """Add up the odds again, and choose the entry at which a lane's total reaches its point."""
    total = lanes.total
    point = lanes.point
    choice = lanes.choice
    for lane in range(unsigned(width)):
        total[lane] = 0
        choice[lane] = first
    for e in range(first, end - 1, 4):  # no point lies beyond the last entry
        four = _four_entries(shallow, taken, e, end)
        for lane in range(unsigned(width)):
            odds_sum = total[lane]
            chosen = choice[lane]
            for entry in four:
                row_is_free = _has_free_row(entry, lane)
                odds_sum += entry.odds if row_is_free else _NOTHING
                chosen += odds_sum < point[lane]  # a counted bool needs no branch
            total[lane] = odds_sum
            choice[lane] = chosen


@inlined
def _four_entries(shallow: Columns, taken: ShortInts, e: int, end: int) -> tuple[_Entry, ...]:
    """Return the entries from e on as a tuple, whose loop the compiler unrolls."""
    return (
        _entry(shallow, taken, e, end),
        _entry(shallow, taken, e + 1, end),
        _entry(shallow, taken, e + 2, end),
        _entry(shallow, taken, e + 3, end),
    )


@inlined
def _entry(shallow: Columns, taken: ShortInts, e: int, end: int) -> _Entry:
    """Return entry e. From the column's `end` on, return one that changes no sum or product."""
    at = unsigned(min(e, end - 1))
    row = shallow.row[at]
    return _Entry(
        words=taken[word_of(row)],
        mask=bit_of(row),
        odds=shallow.odds[at] if e < end else 0.0,
        shrink=shallow.shrink[at] if e < end else 1.0,
    )


@inlined
def _has_free_row(entry: _Entry, lane: int) -> bool:
    """Test the row's bit. Numba would widen the words to 64 bits, which takes twice as long."""
    return bool(np.int32(entry.words[lane] & entry.mask) == 0)


@inlined
def _drop_stopped(lanes: Lanes, alive: int) -> int:
    """Give up the trials whose weight is below their threshold. Return how many go on."""
    stopped = 0
    for lane in range(unsigned(alive)):
        stopped += lanes.weight[lane] < lanes.threshold[lane]
    going_on = alive - stopped
    # Going backwards, the trial that fills a gap is known to go on.
    signed_lane = alive
    while alive > going_on:
        signed_lane -= 1
        lane = unsigned(signed_lane)
        if lanes.weight[lane] < lanes.threshold[lane]:
            alive -= 1
            _move_trial(lanes, unsigned(alive), lane)
    return alive


@inlined
def _take_choices(shallow: Columns, position: int, lanes: Lanes, alive: int) -> None:
    """Give the column its chosen row in each lane."""
    for lane in range(unsigned(alive)):
        take_row(lanes.taken, shallow.row[unsigned(lanes.choice[lane])], lane)
    if len(lanes.owner) > 0:
        column = shallow.column[position]
        for lane in range(alive):
            lanes.owner[lanes.trial[lane], column] = shallow.row[lanes.choice[lane]]


@inlined
def _move_trial(lanes: Lanes, source: int, target: int) -> None:
    """Move a trial to another lane, in place of one that has stopped."""
    lanes.weight[target] = lanes.weight[source]
    lanes.threshold[target] = lanes.threshold[source]
    lanes.choice[target] = lanes.choice[source]
    lanes.trial[target] = lanes.trial[source]
    for word in range(unsigned(len(lanes.taken))):
        lanes.taken[word, target] = lanes.taken[word, source]


@inlined
def _trade_extra_rows(light: Light, lanes: Lanes, alive: int) -> None:
    """Draw a light row for each column that took its extra row, as `cutting` lays down.

    A trial that draws a row which is taken gets the weight 0.
    """
    true_rows = len(light.unmatched)
    for column in range(len(light.start) - 1):
        extra_row = true_rows + column
        fill_uniform(lanes.random, lanes.point, alive)
        for lane in range(alive):
            if _is_free(lanes.taken, extra_row, lane):
                continue
            row = _light_row(light, column, lanes.point[lane])
            if not _is_free(lanes.taken, row, lane):
                lanes.weight[lane] = 0
            take_row(lanes.taken, row, lane)
            if len(lanes.owner) > 0:
                lanes.owner[lanes.trial[lane], column] = row


@inlined
def _light_row(light: Light, column: int, point: float) -> int:
    """Return the light row of a column on which a uniform `point` falls."""
    e = light.start[column]
    last = light.start[column + 1] - 1
    while e < last and light.ends[e] < point:
        e += 1
    return light.row[e]  # type: ignore[no-any-return]


@inlined
def _weigh_unmatched_rows(light: Light, lanes: Lanes, alive: int) -> None:
    """Replace the weight that the cut lent to each row that is still free by its true one."""
    for row in range(len(light.unmatched)):
        for lane in range(alive):
            # A select keeps the loop over the lanes free of branches.
            lanes.weight[lane] *= light.unmatched[row] if _is_free(lanes.taken, row, lane) else 1.0


@inlined
def _in_whole_groups(lanes: int) -> int:
    """Round a number of lanes up to a multiple of `_LANE_GROUP`, which is a power of two."""
    return (lanes + _LANE_GROUP - 1) & -_LANE_GROUP


@inlined
def _is_free(taken: ShortInts, row: int, lane: int) -> bool:
    """Tell whether a row has no column yet in a lane."""
    return taken[word_of(row), lane] & bit_of(row) == 0  # type: ignore[no-any-return]


@inlined
def take_row(taken: ShortInts, row: int, lane: int) -> None:
    """Mark a row as matched in a lane."""
    taken[word_of(row), lane] |= bit_of(row)
