"""Choose the deep columns and the order of the rows together, by simulated annealing.

Each column has a `gain`, a guess of how far the log bound falls if it is deep. We want the largest
total gain whose table has at most `cells` cells. A step adds a column if the table fits, or drops
one if it does not, and then moves that column's rows to their best places. A choice that fits is
kept or undone by Metropolis's rule. The chapter "Tighter bounds" explains the table's size.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base import Entries, Flags, Floats, Ints, Run, costs, dot, kernel, step
from ..base.streams import noise
from .layers import profile
from .row_order import PIECE_SECONDS, POWERS, WIDEST, Arrangement, row_order, sift

_OWN_ROWS, _OTHER_ROWS = 12, 3  # how many rows a step moves, of the column's own and at random


class Choice(NamedTuple):
    """Which columns are deep, and an order of all rows."""

    deep: Flags
    order: Ints


class _Schedule(NamedTuple):
    """One piece of the search. The heat falls from `hot` to `cold`, on a scale of 1 to 0."""

    cells: float
    steps: int
    hot: float
    cold: float


def first_choice(matrix: Entries, gain: Floats, cells: float, seconds: float, run: Run) -> Choice:
    """Start with no deep column or, on a mesh that nearly fits, with all but the worst."""
    order, deep = row_order(matrix, seconds, run, aim=seconds), np.ones(len(gain), bool)
    if profile(matrix, order).widest > cells**3:
        return Choice(~deep, np.arange(matrix.shape[0]))
    order = np.append(order, np.flatnonzero(np.diff(matrix.start) == 0))
    now, span = Arrangement.of(matrix, order), np.zeros(len(gain))
    while _measure(now, deep, span) > cells and deep.any():
        run.check()
        deep[np.argmax(deep * (span + 1) / gain)] = False
    return Choice(deep, order)


def deepen(
    matrix: Entries, gain: Floats, start: Choice, cells: float, seconds: float, run: Run
) -> Choice:
    """Improve a choice for about `seconds`, counted in operations."""
    (rows, columns), entries = matrix.shape, len(matrix.row)
    degree = entries / columns
    one = costs.sift(rows=rows, entries=degree * min(columns, 40))
    one = (min(degree, _OWN_ROWS) + _OTHER_ROWS) * one + costs.spans(entries=entries)
    steps = max(min(columns, 40), int(seconds / one))
    best, deep = Choice(start.deep.copy(), start.order.copy()), start.deep.copy()
    now = Arrangement.of(matrix, start.order)
    pieces = math.ceil(steps * one / PIECE_SECONDS)
    for piece in range(pieces):
        run.check()
        now.random[0], hot, cold = piece, 1 - piece / pieces, 1 - (piece + 1) / pieces
        schedule = _Schedule(cells=cells, steps=steps // pieces + 1, hot=hot, cold=cold)
        _anneal(now, deep, gain, schedule, best)
    return best


@kernel
def _anneal(now: Arrangement, deep: Flags, gain: Floats, plan: _Schedule, best: Choice) -> None:
    current, kept = Choice(deep, now.order), Choice(deep.copy(), now.order.copy())
    span, chosen = np.zeros(len(deep)), np.zeros(len(deep), np.int64)
    typical, record, kept_score, toggled = gain.mean(), dot(gain, best.deep), -np.inf, -1
    for done in range(plan.steps):
        size, worth = _measure(now, deep, span), dot(gain, deep)
        if size <= plan.cells:
            if worth > record:
                record = worth
                _copy(current, best)
            # Halving the table makes room for one more column.
            score = worth - typical * math.log2(max(size, plan.cells / 4))
            heat = 0.1 * typical * (plan.hot + (plan.cold - plan.hot) * done / plan.steps)
            if size < plan.cells / 4 or score > kept_score + heat * math.log(noise(now.random)):
                kept_score = score
                _copy(current, kept)
            else:
                _copy(kept, current)
                for place, i in enumerate(now.order):
                    now.place[i] = place
                size = _measure(now, deep, span)
        span += 0.05 * size  # no column is quite free
        choice = _next_column(gain, span, deep, size > plan.cells, toggled, now.random)
        if choice < 0 and (toggled < 0 or size <= plan.cells):
            return
        toggled = choice if choice >= 0 else toggled
        deep[toggled] = not deep[toggled]
        _move_rows(now, deep, toggled, chosen)


@kernel
def _measure(now: Arrangement, deep: Flags, span: Floats) -> float:
    """Count the table's cells; `span` gets those between each column's first and last row."""
    rows = len(now.place)
    change, below = np.zeros(rows + 1, np.int64), np.zeros(rows + 1)
    first, last = np.zeros(len(deep), np.int64), np.zeros(len(deep), np.int64)
    for j in range(len(deep)):
        first[j] = rows
        for e in range(now.start[j], now.start[j + 1]):
            place = now.place[now.row[e]]
            first[j], last[j] = min(first[j], place), max(last[j], place)
        change[first[j]] += deep[j]
        change[last[j]] -= deep[j]
    width = 0
    for place in range(rows):
        width += change[place]
        below[place + 1] = below[place] + POWERS[min(width, WIDEST)]
    for j in range(len(deep)):
        span[j] = below[last[j]] - below[first[j]]
    return float(below[-1])


@step
def _next_column(
    gain: Floats, span: Floats, deep: Flags, drop: bool, barred: int, random: Ints
) -> int:
    """Pick the column to add with the most gain for its cells, or to drop with the least; or -1."""
    choice, most = -1, -np.inf
    for j in range(len(deep)):
        if deep[j] == drop and j != barred:
            merit = (-1 if drop else 1) * gain[j] / span[j] * (1 + noise(random))
            if merit > most:
                choice, most = j, merit
    return choice


@step
def _move_rows(now: Arrangement, deep: Flags, column: int, chosen: Ints) -> None:
    depth, first = 0, now.start[column]
    for j in range(len(deep)):
        chosen[depth] = j
        depth += deep[j]
    own = now.start[column + 1] - first
    for k in range(min(own, _OWN_ROWS) + _OTHER_ROWS):
        moved = now.row[first + k] if k < own else int(noise(now.random) * len(now.order))
        sift(now, chosen[:depth], moved, 0.02)


@step
def _copy(source: Choice, target: Choice) -> None:
    for j in range(len(source.deep)):
        target.deep[j] = source.deep[j]
    for place in range(len(source.order)):
        target.order[place] = source.order[place]
