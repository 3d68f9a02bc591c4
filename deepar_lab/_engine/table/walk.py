"""DSample: the first part of a deep trial, which gives each deep column a row.

The walk starts at the table's last cell and goes back one row at a time. At a cell it draws a point
below the cell's value, and subtracts the row's terms until the point is passed. That term gives
the column that the row takes, and the next cell, in the layer before. A cell is a little more than
the sum of its terms, by its rounding and its guard. A point in that *slack* rejects the trial.

The chapter "Deep bounds" derives it. Many trials run side by side, one in each lane, so that the
loops over lanes vectorise.
"""

from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from ..base import Floats, Ints, inlined, kernel, unsigned
from ..base.jit import ShortInts, Words, aligned_zeros
from ..base.streams import LANES, fill_uniform, streams
from .cells import power_of_two, unpack
from .filling import Table
from .layers import Layers, insert_bit, lowest_bit

_WORD_SHIFT = 5
_WORD_BITS = 1 << _WORD_SHIFT


class Lanes(NamedTuple):
    """The trials that run side by side. The last index is the lane, except in `owner`."""

    random: Words
    taken: ShortInts  # a bit for each row that has its column, in words of 32
    weight: Floats
    threshold: Floats  # a trial stops once its weight is below this
    trial: Ints  # which one is in the lane, since a lane is handed on when its trial stops
    owner: Ints  # per trial: the row of each column; empty if it is not needed
    point: Floats  # scratch: a random point
    choice: ShortInts  # scratch: the term or entry that the point falls in
    total: Floats  # scratch for the shallow columns
    product: Floats  # likewise

    @classmethod
    def of(cls, seed: tuple[int, int], shape: tuple[int, int], *, matchings: bool) -> Self:
        """Make room for the trials of one batch, on a matrix of this shape.

        The `seed` is the run's key and the batch's index. Only with `matchings` are owners kept.
        """
        key, batch = seed
        rows, columns = shape
        words = (rows + _WORD_BITS - 1) // _WORD_BITS
        kept_trials = LANES if matchings else 0
        weight, threshold, point, total, product = aligned_zeros((5, LANES))
        return cls(
            random=streams(key % 2**63, batch),
            taken=aligned_zeros((words, LANES), np.int32),
            weight=weight,
            threshold=threshold,
            trial=np.zeros(LANES, np.int64),
            owner=np.full((kept_trials, columns), -1, np.int64),
            point=point,
            choice=aligned_zeros((LANES,), np.int32),
            total=total,
            product=product,
        )


@kernel
def walk(table: Table, lanes: Lanes, count: int) -> None:
    """Start `count` trials. Each gets the weight 1, or 0 if it falls into the slack."""
    index = np.zeros(count, np.int64)
    limit = np.empty(count, np.int64)
    lanes.weight[:count] = 1
    lanes.taken[:] = 0
    for t in range(len(table.layers.row) - 1, -1, -1):
        choose_terms(table, t, lanes, index, limit)
        take_terms(table.layers, t, lanes.choice, index, lanes.weight)
        _mark_matched(table.layers, t, lanes, count)
        note_owners(table.layers, t, lanes.choice[:count], lanes.owner)


@inlined
def choose_terms(table: Table, t: int, lanes: Lanes, index: Ints, limit: Ints) -> None:
    """Set each lane's choice to a random term of row t, or to the one after its last for the slack.

    `index` has each lane's cell in layer t + 1, and gets back the bits that row t closes.
    `limit` is scratch of the same length.
    """
    count = len(index)
    fill_uniform(lanes.random, lanes.point, count)
    target = table.offset[t + 1]
    for k in range(unsigned(count)):
        lanes.point[k] *= unpack(table.cells[unsigned(target + index[k])])
    closing = table.layers.closing[t]
    while closing:  # `reopen`, in all lanes at once
        bit = lowest_bit(closing)
        closing ^= bit
        for k in range(unsigned(count)):
            index[k] = insert_bit(index[k], bit)
    _subtract_terms(table, t, lanes, index, limit)


@inlined
def _subtract_terms(table: Table, t: int, lanes: Lanes, index: Ints, limit: Ints) -> None:
    """Count how many of the row's terms each lane's point passes."""
    layers = table.layers
    point = lanes.point
    choice = lanes.choice
    source = table.offset[t]
    size = 1 << layers.width[t]
    skip = layers.start[t]
    unshift = power_of_two(-table.shift[t])
    # A term applies if flipping its bit does not raise the index, so that the bit was set, and
    # leads into the old layer, so that no other new column's bit is. One comparison tests both.
    for k in range(unsigned(len(index))):
        limit[k] = min(index[k] + 1, size)
        choice[k] = skip
    for term in range(skip, layers.start[t + 1]):
        bit = layers.bit[term]
        value = unshift * table.factor[term]
        for k in range(unsigned(len(index))):  # counted bools keep this loop branch-free
            before = index[k] ^ bit
            applies = before < limit[k]
            cell = unpack(table.cells[unsigned(source + before * applies)])
            point[k] -= (value * applies) * cell
            choice[k] += point[k] >= 0


@inlined
def take_terms(layers: Layers, t: int, choice: NDArray[Any], index: Ints, weight: Floats) -> None:
    """Move each lane's `index` to layer t. A rejected lane gets the weight 0, and goes on idly."""
    skip = layers.start[t]
    slack = layers.start[t + 1]
    for k in range(unsigned(len(index))):
        if choice[k] == slack:
            weight[k] = 0
            index[k] = 0
            choice[k] = skip
        index[k] ^= layers.bit[unsigned(choice[k])]


@inlined
def _mark_matched(layers: Layers, t: int, lanes: Lanes, count: int) -> None:
    """Set the row's bit in `taken`, in the lanes where it took a column."""
    skip = layers.start[t]
    word = word_of(layers.row[t])
    mask = bit_of(layers.row[t])
    for k in range(unsigned(count)):  # a counted bool keeps this loop branch-free
        lanes.taken[word, k] |= mask * (lanes.choice[k] != skip)


@inlined
def word_of(row: int) -> int:
    """Return which word of `Lanes.taken` has a row's bit."""
    return unsigned(row >> _WORD_SHIFT)  # type: ignore[no-any-return]


@inlined
def bit_of(row: int) -> int:
    """Return the mask of a row's bit within its word."""
    return np.int32(1 << (row & (_WORD_BITS - 1)))  # type: ignore[return-value]


@inlined
def note_owners(layers: Layers, t: int, choice: NDArray[Any], owner: Ints) -> None:
    """Make the row the owner of each lane's chosen column, as far as `owner` has room."""
    skip = layers.start[t]
    row = layers.row[t]
    for k in range(min(len(choice), len(owner))):
        if choice[k] != skip:
            owner[k, layers.column[choice[k]]] = row
