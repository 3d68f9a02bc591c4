"""The planner's move that makes columns deep. It is repeated, with ever larger tables.

Its forecasts take the bound to fall as a power of the table's size: U ~ cells^-slope. The slope is
guessed for the first table, and after that it is measured on the last one.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..base import Floats, Run, costs
from ..prepare import factors
from ..table import deep_columns
from ..trials.sampler import Recipe
from . import layouts
from .moves import FIRST_EFFORT
from .plans import Offer, Plan, after_trying

_FIRST_CELLS = 2e6  # the most that the first table has; it takes about 10 ms
_MOST_GROWTH = 16  # from one table to the next; the measured slope holds no further
_LEAST_GROWTH = 1.5  # less would not show a slope
_SIZES = 24  # that are compared
_MUST_SAVE = 0.2  # of the forecast for the trials, after the table is paid for
_TEST_SHARE = 1 / 50  # of the time at stake, for a first table that is not expected to pay
_TIME_SHARE = 1 / 8  # of the block's time, for filling one table
_SEARCH_SHARE = 1 / 200  # of the trials' time, for choosing the columns even of a small table
_LONG_SEARCH = 0.25  # seconds; by then the choice for a small table has stopped improving
_POLISHING_SHARE = 1 / 4  # of the move's time, for fitting the shallow columns to the deep ones
_HOPED_SLOPE = 1.5  # times the measured one: larger tables tend to gain more
_LEAST_SLOPE = 0.01  # a guess of 0 would never be put to the test
_NOTABLE_SLOPE = 0.25  # with this, 16 times the memory would halve the trials
_OUT_OF_REACH = 300  # times the block's time; forecasts have been that far too long
_LEAST_LOSS = 1e-6  # in the log bound; keeps the gains positive
_LONGEST_FORECAST = 1e200  # keeps the arithmetic finite


class _LastTable(NamedTuple):
    choice: deep_columns.Choice
    cells: float
    slope: float


def deepen(plan: Plan, run: Run, last: _LastTable | None = None) -> Offer | None:
    """Offer the size of table for which the table and the trials together take the least time."""
    if plan.recipe.deep.all() or plan.best.seconds < costs.SAMPLER_CALL:
        return None
    gain = _gains(plan.recipe, plan.best.mean)
    cells_now = last.cells if last else float(plan.setting.matrix.shape[0])
    slope = last.slope if last else _first_slope(gain)

    cells_by_memory = (run.memory - plan.best.trials.bytes) / costs.STORED_CELL_BYTES
    cells_by_time = _TIME_SHARE * plan.setting.horizon / costs.STORED_CELL
    most_cells = min(cells_by_memory, cells_by_time)
    if cells_by_memory < min(cells_by_time, _LEAST_GROWTH * cells_now) and slope > _NOTABLE_SLOPE:
        run.note_lack_of_memory("a larger table for the trials")
    if last and _stays_out_of_reach(plan, last, most_cells):
        return None
    largest = min(max(_MOST_GROWTH * cells_now, _FIRST_CELLS), most_cells)
    cells = np.geomspace(cells_now, max(largest, cells_now), _SIZES)
    table_seconds = _table_seconds(plan, cells)
    total_seconds = table_seconds + _trials_seconds(plan, cells / cells_now, cells, slope)

    best = int(total_seconds.argmin())
    if total_seconds[best] > (1 - _MUST_SAVE) * plan.best.seconds:
        # The first slope is only a guess, and on a mesh it is far too low.
        at_stake = min(plan.best.seconds, plan.setting.horizon)
        if last or table_seconds[-1] > _TEST_SHARE * at_stake:
            return None
        best = _SIZES - 1
    if cells[best] < _LEAST_GROWTH * cells_now:
        return None
    seconds = float(table_seconds[best])
    return Offer(seconds, partial(_deepened, plan, gain, last, float(cells[best]), seconds, run))


def _deepened(
    plan: Plan, gain: Floats, last: _LastTable | None, cells: float, seconds: float, run: Run
) -> Plan:
    matrix = plan.recipe.matrix
    at_stake = min(plan.best.seconds, plan.setting.horizon)
    worth_searching = min(_SEARCH_SHARE * at_stake, _LONG_SEARCH)
    search_seconds = max(costs.STORED_CELL * cells, worth_searching)
    start = last.choice if last else None
    choice = deep_columns.deepen(matrix, gain, start, cells, search_seconds, run)

    deep, row_order = choice
    has_deep_entry = np.bincount(matrix.row, deep[matrix.column], matrix.shape[0]) > 0
    recipe = plan.recipe._replace(deep=deep, row_order=row_order[has_deep_entry[row_order]])
    if plan.setting.sharpen:
        recipe = layouts.polished(recipe, _POLISHING_SHARE * seconds, run)
    tight = layouts.tightened(recipe, plan.effort, run) if plan.effort else recipe
    deeper = replace(after_trying(plan, tight, run), recipe=recipe)

    cells_before = last.cells if last else plan.setting.matrix.shape[0]
    slope = (plan.log_bound - deeper.log_bound) / math.log(cells / cells_before)
    return deeper.followed_by(partial(deepen, last=_LastTable(choice, cells, slope)))


def _stays_out_of_reach(plan: Plan, last: _LastTable, most_cells: float) -> bool:
    """Tell whether even the largest table, on a hopeful view, would leave the trials too long."""
    growth = max(1.0, most_cells / last.cells)
    hoped_seconds = plan.best.seconds * growth ** (-_HOPED_SLOPE * last.slope)
    return bool(hoped_seconds > _OUT_OF_REACH * plan.setting.horizon)


def _table_seconds(plan: Plan, cells: Floats) -> Floats:
    """Forecast the move itself, for tables of these sizes."""
    matrix = plan.recipe.matrix
    seconds = costs.deepening(cells, len(matrix.row))
    if plan.effort:  # with fewer shallow columns, any effort costs about what the first did
        seconds += costs.tightening(matrix.shape[1], len(matrix.row), *FIRST_EFFORT)
    return np.asarray(seconds)


def _trials_seconds(plan: Plan, growth: Floats, cells: Floats, slope: float) -> Floats:
    """Forecast the trials with tables of `cells` cells, which is `growth` times the present one.

    There are fewer trials, but each has a longer walk.
    """
    best = plan.best
    goal = plan.setting.goal
    matrix = best.trials.recipe.matrix
    needed = min(goal.trials_needed(best.mean, best.variance), _LONGEST_FORECAST)

    deep_columns_then = best.trials.depth + np.log2(growth)
    deep_entries = deep_columns_then * len(matrix.row) / matrix.shape[1]
    rows = np.minimum(deep_entries, matrix.shape[0])
    terms = rows + deep_entries
    misses = terms * costs.uncached(costs.STORED_CELL_BYTES * cells)
    longer_walk = (costs.walk(rows, terms, misses) - best.trials.walk_seconds).clip(0)
    seconds = min(best.seconds, _LONGEST_FORECAST) + needed * longer_walk
    return np.asarray(seconds * growth**-slope)


def _gains(recipe: Recipe, mean_weight: float) -> Floats:
    """Guess how far the log bound falls if a column is made deep.

    A bound loses at a column where rows have sizeable shares without being sure of it. The guesses
    for the shallow columns are scaled so that they add up to the whole gap.
    """
    matrix = recipe.matrix
    share = factors.relaxed_bound(matrix, recipe.deep, np.zeros(matrix.shape[1])).share
    loss = np.bincount(matrix.column, share**2 * (1 - share)) + _LEAST_LOSS
    gap = max(-math.log(mean_weight), _LEAST_LOSS)
    return np.asarray(loss * gap / loss[~recipe.deep].sum(), float)


def _first_slope(gain: Floats) -> float:
    """Guess the slope, as if each deep column doubled the table and had the average gain."""
    return float(np.clip(gain.mean() / math.log(2), _LEAST_SLOPE, 1))
