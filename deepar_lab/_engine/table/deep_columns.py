"""Choose the deep columns and the order of the rows together, by a local search.

Each column has a `gain`, a guess of how far the log bound falls if it is deep. We want the largest
total gain whose table has at most `cells` cells. A step adds a column if the table fits, or drops
one if it does not, and then moves that column's rows to their best places. So the search wanders
along the limit, and keeps the best choice below it. The chapter "Tighter bounds" explains the size.
"""

import numpy as np

from ..base import Entries, Flags, Floats, Ints, Run, costs, dot
from .row_order import WIDEST, Arrangement, row_order, sift

Choice = tuple[Flags, Ints]  # which columns are deep, and an order of all rows
_OWN_ROWS, _OTHER_ROWS = 12, 3  # how many rows a step moves, of the column's own and at random
_LEAST_SPAN = 0.05  # of the table, added to each column's: none is quite free


def deepen(
    matrix: Entries, gain: Floats, start: Choice | None, cells: float, seconds: float, run: Run
) -> Choice:
    """Improve a choice, or make one, for about `seconds` as counted in operations."""
    if start is None:  # no column is deep, and the rows are ordered as if all were
        order, empty = row_order(matrix, seconds / 8, run, seconds / 8), np.diff(matrix.start) == 0
        start = np.zeros(len(gain), bool), np.append(order, np.flatnonzero(empty))
    (rows, columns), degree = matrix.shape, len(matrix.row) / matrix.shape[1]
    one = costs.sift(rows=rows, entries=degree * min(columns, 40))
    one = (min(degree, _OWN_ROWS) + _OTHER_ROWS) * one + costs.choosing(entries=len(matrix.row))
    now, deep = Arrangement.of(matrix, start[1]), start[0].copy()
    best, latest, rng = start, 0, np.random.default_rng(0)
    for _ in range(max(min(columns, 40), int(seconds / one))):
        run.check()
        size, span = _measure(now, deep)
        if size <= cells and dot(gain, deep) > dot(gain, best[0]):
            best = deep.copy(), now.order.copy()
            if deep.all():
                break
        merit = gain / (span + _LEAST_SPAN * size) * (1 + rng.random(columns))
        urge = merit * ~deep if size <= cells else deep / merit
        urge[latest] *= 1e-9  # the last step is undone only if there is no other
        latest = int(urge.argmax())
        deep[latest] = not deep[latest]
        own = now.row[now.start[latest] : now.start[latest + 1]][:_OWN_ROWS]
        others = (rows * rng.random(_OTHER_ROWS)).astype(np.int64)
        sift(now, deep.nonzero()[0], np.concatenate([own, others]), 0.02)
    return best


def _measure(now: Arrangement, deep: Flags) -> tuple[float, Floats]:
    """Count the table's cells, and those between each column's first and last row."""
    places, rows = now.place[now.row], len(now.place)
    first, last = (end.reduceat(places, now.start[:-1]) for end in (np.minimum, np.maximum))
    width = (np.bincount(first, deep, rows) - np.bincount(last, deep, rows)).cumsum()
    cells = np.exp2(np.minimum(width, WIDEST))
    below = cells.cumsum() - cells
    return below[-1] + 1, below[last] - below[first]
