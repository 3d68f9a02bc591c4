"""The planner's moves on the shallow columns: arrange, polish, tighten the factors, and turn over.

A move is a function that looks at a plan and returns an `Offer`, or None if it would not pay.
"""

from dataclasses import replace
from functools import partial
from operator import attrgetter

import numpy as np

from ..base import Run, costs
from ..prepare import factors
from ..prepare.tightening import Effort
from ..trials.sampler import Recipe
from . import layouts
from .layouts import Layout, Side
from .plans import Offer, Plan, after_trying

# A move is made if the trials are forecast to take this many times as long as it does. Arranging
# nearly always gains much, whereas the others often gain little.
_ARRANGING_PAYS = 1.3
_POLISHING_PAYS = 8
_TIGHTENING_PAYS = 4
_TURNING_PAYS = 12

_HOPELESS_GAP = 500  # polishing and tightening never take off nearly all of such a gap
_MOVE_SHARE = 1 / 4  # of the time left: the most that a search within one move may take
_LONGEST_SEARCH = 10.0  # seconds, for the order of one side; it binds from order 50,000 or so
_THREADS_PAY = 4 * costs.THREAD_WAKING  # with a longer search, each side gets a thread
_SHARPENING_ITERATIONS = 12  # enough to tell which side is better
_SHARPENING_SHARE = 1 / 20  # of the forecast for the trials, for the scales of a polished order

FIRST_EFFORT = Effort(enumerated=6, iterations=10)  # cheap, and shows whether there is a gain
_FULL_EFFORT = Effort(enumerated=12, iterations=60)
_LEAST_GAIN = 0.15  # in the log bound, for tightening to count as useful on this block


def arrange(plan: Plan, run: Run) -> Offer | None:
    """Offer to search for an order of the columns on both sides, and to keep the better side."""
    affordable = plan.best.seconds / _ARRANGING_PAYS
    seconds = costs.arranging(entries=len(plan.recipe.matrix.row))
    if seconds > affordable:  # this spares making the sides
        return None
    sides = layouts.sides(plan.setting.matrix, plan.setting.scale)
    seconds += sum(min(side.search_seconds, _LONGEST_SEARCH) for side in sides)
    if seconds > affordable:
        return None
    return Offer(seconds, partial(_arranged, plan, sides, seconds, run))


def _arranged(plan: Plan, sides: list[Side], seconds: float, run: Run) -> Plan:
    parallel = any(side.search_seconds > _THREADS_PAY for side in sides)
    laid_out = run.map(partial(_laid_out, run=run), sides, parallel=parallel)
    layout = min(laid_out, key=attrgetter("log_bound"))
    arranged = after_trying(plan, layout.full_recipe(run), run)
    if layout.side.search_seconds > _LONGEST_SEARCH:  # a second search would be too long as well
        return arranged
    return arranged.followed_by(partial(polish, seconds=seconds))


def _laid_out(side: Side, run: Run) -> Layout:
    column_order = side.searched_order(min(_MOVE_SHARE * run.time_left, _LONGEST_SEARCH), run)
    return side.laid_out(column_order, _SHARPENING_ITERATIONS, run)


def polish(plan: Plan, run: Run, seconds: float) -> Offer | None:
    """Offer to search on from the arranged order. That takes about as many `seconds` again."""
    if seconds > plan.best.seconds / _POLISHING_PAYS or _is_far_out(plan):
        return None
    return Offer(seconds, partial(_polished, plan, run))


def _is_far_out(plan: Plan) -> bool:
    return plan.log_bound - plan.log_guess > _HOPELESS_GAP


def _polished(plan: Plan, run: Run) -> Plan:
    recipe = layouts.polished(plan.recipe, _sharpening_seconds(plan, run), run)
    return after_trying(plan, recipe, run)


def _sharpening_seconds(plan: Plan, run: Run) -> float:
    return min(_SHARPENING_SHARE * plan.best.seconds, _MOVE_SHARE * run.time_left)


def tighten(plan: Plan, run: Run, effort: Effort = FIRST_EFFORT) -> Offer | None:
    """Offer row factors with exact nesting constants. If they gain, the full effort follows."""
    if _is_far_out(plan):
        return None
    matrix = plan.recipe.matrix
    seconds = costs.tightening(matrix.shape[1], len(matrix.row), *effort)
    if seconds > min(plan.best.seconds / _TIGHTENING_PAYS, _MOVE_SHARE * run.time_left):
        return None
    if _sizeable_entries(plan.recipe) > effort.enumerated:  # the others would lose what these gain
        return None
    return Offer(seconds, partial(_tightened, plan, effort, run))


def _sizeable_entries(recipe: Recipe) -> float:
    """Return how many equal entries would share a column out as evenly as the recipe's do."""
    columns = recipe.matrix.shape[1]
    share = factors.relaxed_bound(recipe.matrix, recipe.deep, np.zeros(columns)).share
    return columns / float(np.square(share).sum())


def _tightened(plan: Plan, effort: Effort, run: Run) -> Plan:
    tighter = after_trying(plan, layouts.tightened(plan.recipe, effort, run), run)
    # Tight factors hold for one order and one set of deep columns, so later moves start without.
    tighter = replace(tighter, recipe=plan.recipe)
    if plan.log_bound - tighter.log_bound <= _LEAST_GAIN:
        return tighter
    tighter = replace(tighter, effort=effort)
    if effort == _FULL_EFFORT:
        return tighter
    return tighter.followed_by(partial(tighten, effort=_FULL_EFFORT))


def turn_over(plan: Plan, run: Run) -> Offer | None:
    """Offer the other side, if tightening has gained. The side was chosen before that."""
    setting = plan.setting
    if plan.effort is None or setting.matrix.spare or plan.best.trials.depth:
        return None
    if plan.best.seconds > setting.horizon:  # no side would bring the trials into reach
        return None
    sides = layouts.sides(setting.matrix, setting.scale)
    (other,) = (side for side in sides if side.transposed != plan.best.trials.recipe.transposed)
    entries = len(plan.recipe.matrix.row)
    seconds = costs.arranging(entries) + 2 * other.search_seconds
    seconds += costs.tightening(setting.matrix.shape[1], entries, *plan.effort)
    if seconds > min(plan.best.seconds / _TURNING_PAYS, _MOVE_SHARE * run.time_left):
        return None
    return Offer(seconds, partial(_turned_over, plan, other, plan.effort, run))


def _turned_over(plan: Plan, side: Side, effort: Effort, run: Run) -> Plan:
    recipe = _laid_out(side, run).full_recipe(run)
    recipe = layouts.polished(recipe, _sharpening_seconds(plan, run), run)
    return after_trying(plan, layouts.tightened(recipe, effort, run), run)
