"""A plan for one block's trials, which is a value, and what it means to try a recipe on it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

from ..base import Entries, Floats, Run
from ..base.progress import DAY
from ..prepare import balancing, bethe
from ..prepare.tightening import Effort
from ..trials.columns import Output
from ..trials.sampler import Recipe, Trials
from . import layouts, pilots
from .pilots import Candidate, Goal

LONGEST_RUN = 30 * DAY  # of one core; with no time limit, the default method starts nothing longer
_PILOT_NOISE = 0.2  # in the logarithm of a forecast


class Offer(NamedTuple):
    """What a move would cost, and the function that makes it."""

    seconds: float
    make: Callable[[], "Plan"]


Move = Callable[["Plan", Run], Offer | None]  # None if it would not pay


@dataclass(frozen=True)
class Setting:
    """What stays the same while a block is planned.

    Attributes
    ----------
    matrix : Entries
        The block.
    goal : Goal
    sharpen : bool
        Whether the plan may scale and reorder the columns for the bound.
    scale : ndarray
        The log column scales that balance the block.
    log_bethe : float
        Bethe's approximation. It tends to be low, so no guess goes below it.
    horizon : float
        The seconds that the block has in all.
    """

    matrix: Entries
    goal: Goal
    sharpen: bool
    scale: Floats
    log_bethe: float
    horizon: float


@dataclass(frozen=True)
class Plan:
    """The best trials that are known so far, and where to go on from.

    Attributes
    ----------
    setting : Setting
    best : Candidate
        The trials with the shortest forecast.
    recipe : Recipe
        What the next move starts from. It may have a lower bound than `best`, but slower trials.
    log_bound : float
        The least bound of any recipe so far.
    log_guess : float
        The best guess of the log permanent.
    effort : Effort, optional
        The greatest with which tightening has gained. Later recipes are tightened likewise.
    moves : tuple
        The moves that are left, in order. A move may put others in front.
    """

    setting: Setting
    best: Candidate
    recipe: Recipe
    log_bound: float
    log_guess: float
    effort: Effort | None = None
    moves: tuple[Move, ...] = ()

    def followed_by(self, move: Move) -> "Plan":
        """Make a move the next one."""
        return replace(self, moves=(move, *self.moves))


def first_plan(matrix: Entries, goal: Goal, preprocess: str, run: Run) -> Plan:
    """Try the block as it is given, under the tailored bound."""
    horizon = LONGEST_RUN if run.has_no_time_limit else run.time_left
    scale = balancing.balance(matrix, run)
    setting = Setting(
        matrix=matrix,
        goal=goal,
        sharpen=preprocess == "sharpen",
        scale=scale,
        log_bethe=bethe.bethe(matrix, scale, run),
        horizon=horizon,
    )
    recipe = layouts.as_given(matrix, scale, preprocess, run)
    trials = Trials(recipe, run)
    pilot = pilots.run_pilot(trials, 0, run)
    log_guess = _guess_from_pilot(trials, pilot.weights, setting, otherwise=setting.log_bethe)
    return Plan(
        setting=setting,
        best=_ready(trials, pilot, log_guess, goal),
        recipe=recipe,
        log_bound=trials.log_bound,
        log_guess=log_guess,
    )


def after_trying(plan: Plan, recipe: Recipe, run: Run) -> Plan:
    """Build a recipe and run its pilot. Keep it as the best if its forecast is the shortest."""
    goal = plan.setting.goal
    trials = Trials(recipe, run)
    gain = max(0.0, plan.log_bound - trials.log_bound)
    pilot = pilots.run_pilot(trials, plan.best.seconds * math.exp(-gain), run)

    log_guess = _guess_from_pilot(trials, pilot.weights, plan.setting, otherwise=plan.log_guess)

    # The old candidate is judged again, so that both forecasts rest on the same guess.
    new = _ready(trials, pilot, log_guess, goal)
    old = _ready(plan.best.trials, plan.best.pilot, log_guess, goal)
    # The bounds are certain and the pilots are noisy, so a close call goes to the lower bound.
    margin = math.exp(min(gain, _PILOT_NOISE))
    return replace(
        plan,
        best=new if new.seconds <= margin * old.seconds else old,
        recipe=recipe,
        log_bound=min(plan.log_bound, trials.log_bound),
        log_guess=log_guess,
    )


def _guess_from_pilot(trials: Trials, weights: Floats, setting: Setting, otherwise: float) -> float:
    if not weights.any():
        return otherwise
    return max(setting.log_bethe, trials.log_bound + math.log(weights.mean()))


def _ready(trials: Trials, pilot: Output, log_guess: float, goal: Goal) -> Candidate:
    """Judge trials, whose pilot has run without roulette, and give them the best one."""
    candidate = pilots.judge(trials, pilot, log_guess, goal)
    trials.recipe = trials.recipe._replace(roulette=candidate.roulette)
    return candidate
