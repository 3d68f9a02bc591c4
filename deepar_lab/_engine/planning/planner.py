"""The default method's choice for one block: an exact route, or the best trials that it can find.

The planner starts from the tailored bound, and has four kinds of moves that lower it: arrange the
columns, tighten the row factors, deepen the table, and turn the block over. Each move says what it
would cost, and is passed over unless that is small beside the forecast for the trials. Before each
move the planner asks whether an exact route has become the better buy. The chapter "The default
method" has more.

Choices come from operation counts and seeded pilots: with no time limit, a seed gives one result.
"""

import math
from dataclasses import replace
from typing import NamedTuple

from ..base import Entries, Run, costs
from ..sums.route import Route
from . import moves, plans
from .deepening import deepen
from .exact_search import ExactSearch
from .pilots import Goal
from .plans import Move, Plan

_PLANNING_SHARE = 0.4  # of the block's time, after which no move is begun
_EXACT_PREMIUM = 1.5  # times the forecast for the trials: an exact answer may cost a little more
_OVER_MOVES = 3  # times the moves so far
_NO_WAIT = 100 * costs.US  # what any call takes
_SHORT_WAIT = 0.3  # seconds; a person hardly notices that


class Decision(NamedTuple):
    """The best trials, and the exact routes to try before them, if any are the better buy."""

    plan: Plan
    routes: list[Route]


def _moves_for(preprocess: str) -> tuple[Move, ...]:
    """List the moves in order. Only sharpening may change the columns' order and the factors."""
    if preprocess == "sharpen":
        return moves.arrange, moves.tighten, deepen, moves.turn_over
    return (deepen,)


def decide(matrix: Entries, goal: Goal, preprocess: str, search: ExactSearch, run: Run) -> Decision:
    """Make the moves that pay, until none is left or an exact route wins."""
    run.begin("planning")
    block_ends = run.seconds + run.time_left
    planning_ends = run.seconds + _PLANNING_SHARE * run.time_left
    plan = plans.first_plan(matrix, goal, preprocess, run)
    plan = replace(plan, moves=_moves_for(preprocess))

    def worth(plan: Plan, spent: float) -> float:
        return min(_worth_of_exact(plan, spent), search.longest_route(block_ends - run.seconds))

    spent = 0.0  # on moves, by their forecasts, including the one on offer
    with run.until(planning_ends - run.seconds):
        while plan.moves:
            move, *later_moves = plan.moves
            plan = replace(plan, moves=tuple(later_moves))
            offer = move(plan, run)
            if offer is None:
                continue
            spent += offer.seconds
            search.search_on(worth(plan, spent))
            if search.has_route_within(worth(plan, spent)):
                return Decision(plan, search.routes_within(math.inf))
            plan = offer.make()
            run.begin("planning")  # a move may have named a phase of its own
        # No move is left, so an exact route has only the trials to beat.
        search.search_on(worth(plan, math.inf))
    return Decision(plan, search.routes_within(worth(plan, math.inf)))


def _worth_of_exact(plan: Plan, spent: float) -> float:
    """Return the seconds of an exact route that is a better buy than going on.

    Going on means the trials, or more moves after `spent` seconds of them. Moves may never bring
    the trials into reach, so they stop once they have cost a fair part of the exact route.
    """
    trials_seconds = plan.best.seconds
    worth = min(_EXACT_PREMIUM * trials_seconds, _OVER_MOVES * spent)
    # A short wait is always worth an exact answer, and the more so the longer the trials look.
    short_wait = min(math.sqrt(_NO_WAIT * trials_seconds), _SHORT_WAIT)
    return min(max(worth, short_wait), plan.setting.horizon)
