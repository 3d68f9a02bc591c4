"""Short runs of trials, and the forecasts that come from them. Nothing here is certified."""

import math
from collections.abc import Callable
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from ..base import Run, costs
from ..prepare import balancing, bethe, structure
from ..trials.columns import Columns, Output, Roulette
from ..trials.sampler import Trials

_PILOT_SHARE = 0.01  # of the forecast for the trials
_SHORTEST_PILOT = 200 * costs.US
_LONGEST_PILOT = 40 * costs.MS
_FEWEST_TRIALS = 32  # fewer would say nothing about a variance
_MOST_FIRST_TRIALS = 512  # before there is any forecast
_MOST_TRIALS = 4096  # more would hardly improve a choice between two plans
# With a longer forecast, the guess of the permanent decides whether the planner goes on at all.
_HIGH_STAKES = 60.0  # seconds
_MOST_AT_HIGH_STAKES = 2**18
_MOST_BATCHES = 8  # binds only if one trial takes milliseconds
_LEAST_LOG_MEAN = -600  # a smaller mean would underflow; either is hopeless
_LATE_FLOOR = 1 / 4  # of the goal's floor; a low floor costs little if few trials get to it
# The columns of rejection may end where these shares of the trials are left.
_SURVIVING_SHARES = (0.5, 0.2, 0.08, 0.03)


class Goal(NamedTuple):
    """What the trials on one block must reach.

    Attributes
    ----------
    trials_needed : callable
        Forecasts their number, from the mean and the variance of a weight.
    floor : float
        The weight below which a trial plays roulette. With 1, it is a rejection trial.
    """

    trials_needed: Callable[[float, float], float]
    floor: float


class Candidate(NamedTuple):
    """Trials that are ready to run, with their pilot and what it forecasts."""

    trials: Trials
    pilot: Output
    roulette: Roulette
    mean: float  # of a weight
    variance: float
    seconds: float  # to reach the goal, on one core


def run_pilot(trials: Trials, seconds_at_stake: float, run: Run) -> Output:
    """Run a few trials with no roulette, which say more about a small mean than rejection does.

    `seconds_at_stake` is the forecast for all the trials, or 0 if there is none yet.
    """
    seconds = np.clip(_PILOT_SHARE * seconds_at_stake, _SHORTEST_PILOT, _LONGEST_PILOT)
    most = _MOST_TRIALS if seconds_at_stake else _MOST_FIRST_TRIALS
    if seconds_at_stake > _HIGH_STAKES:
        most = _MOST_AT_HIGH_STAKES
    count = int(np.clip(seconds / trials.seconds, _FEWEST_TRIALS, most))
    count = min(count, _MOST_BATCHES * max(2, trials.longest_batch))
    return trials.many(run.new_key(), count, run)


def judge(trials: Trials, pilot: Output, log_guess: float, goal: Goal) -> Candidate:
    """Choose the fastest roulette for a permanent of about ``exp(log_guess)``, and forecast it.

    The pilot gives the shape of the weights' law, and the guess its mean, which a short pilot
    tends to miss.
    """
    mean = mean_weight(log_guess, trials)
    survival = pilot.profile / len(pilot.weights)  # of a rejection trial, before each column
    roulettes = [Roulette(goal.floor)]
    for share in _SURVIVING_SHARES:
        length = np.count_nonzero(survival[1:] >= share)
        # The survivors' weights must stay small, or rejection adds more variance than it saves.
        if length > 0 and mean < share * goal.floor and goal.floor < 1:
            roulettes.append(Roulette(_LATE_FLOOR * goal.floor, int(length)))
    candidates = [_forecast(trials, pilot, mean, each, goal) for each in roulettes]
    return min(candidates, key=attrgetter("seconds"))


def _forecast(
    trials: Trials, pilot: Output, mean: float, roulette: Roulette, goal: Goal
) -> Candidate:
    """Forecast trials of this mean weight under one roulette."""
    assert isinstance(trials.shallow, Columns)
    floor, rejection_columns = roulette
    survival = pilot.profile / len(pilot.weights)
    survivors = float(survival[rejection_columns]) if rejection_columns else 1.0

    # Rejection raises a weight W to about V = W / survivors. So the mean square of the reported
    # weight is the mean of W * max(V, floor).
    relative = pilot.weights / (pilot.weights.mean() or 1)
    reported = np.clip(mean * relative / survivors, floor, 1)
    square_over_mean = max(float(np.mean(relative * reported)), floor)
    variance = max(0.0, mean * (square_over_mean - mean))

    # Under a floor, a trial of weight W is still running with probability min(1, W / floor).
    running = np.minimum(survival / floor, survivors)
    running[:rejection_columns] = survival[:rejection_columns]
    column_lengths = np.diff(trials.shallow.start)
    seconds_each = trials.walk_seconds + costs.thinning_steps(column_lengths, running)
    return Candidate(
        trials=trials,
        pilot=pilot,
        roulette=roulette,
        mean=mean,
        variance=variance,
        seconds=goal.trials_needed(mean, variance) * seconds_each,
    )


def mean_weight(log_permanent: float, trials: Trials) -> float:
    """Return per / U, the mean weight of a trial."""
    return math.exp(min(max(log_permanent - trials.log_bound, _LEAST_LOG_MEAN), 0))


def guess_by_bethe(trials: Trials, run: Run) -> float:
    """Guess the log permanent, for the forecast of a run in which no trial has had weight yet."""
    matrix = structure.supported(trials.recipe.matrix)
    return bethe.bethe(matrix, balancing.balance(matrix, run), run) + trials.recipe.log_scale
