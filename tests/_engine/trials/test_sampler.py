"""Trials and the filter on tall matrices with forced rows, and the room that a batch takes."""

import math
import tracemalloc
from dataclasses import replace

import numpy as np
import oracles
import pytest
from scipy import sparse, stats

from deepar_lab._engine.base import Run, validate
from deepar_lab._engine.planning import layouts
from deepar_lab._engine.trials import particles
from deepar_lab._engine.trials.columns import Roulette
from deepar_lab._engine.trials.sampler import Trials

FORCED = [0, 3, 4]


@pytest.fixture
def A(rng):
    A = oracles.sparse_weights(rng, 7, 4, density=0.8)
    A[FORCED, [0, 1, 2]] = 0.5
    A[0, 1:] = 0  # so this row has no shallow entry once column 0 is deep
    return A


def forced_law(A):
    law = oracles.law(A)
    return {key: weight for key, weight in law.items() if all(key[row] >= 0 for row in FORCED)}


def forced_trials(A, deep_columns=(), **changes):
    matrix = replace(validate.entries(A), forced=np.isin(np.arange(7), FORCED))
    deep = np.isin(np.arange(4), deep_columns)
    row_order = np.flatnonzero(A[:, deep].any(axis=1))
    recipe = layouts.depth_zero(matrix, np.arange(4))
    return Trials(recipe._replace(deep=deep, row_order=row_order, **changes), Run())


def test_each_matching_that_has_the_forced_rows_gets_its_weight(A):
    trials = forced_trials(A)
    masses, largest_ratio = oracles.follow_all_paths(trials)
    assert largest_ratio <= 1 + 1e-12
    weights = {key: mass * math.exp(trials.log_bound) for key, mass in masses.items()}
    assert weights == pytest.approx({key: float(w) for key, w in forced_law(A).items()})


@pytest.mark.parametrize("deep_columns", [(), (0, 2), (0, 1, 2, 3)])
def test_trials_match_the_forced_rows(A, deep_columns):
    trials = forced_trials(A, deep_columns, roulette=Roulette(1.0))
    out = trials.run((1, 0), 200_000, 10_000)
    drawn = np.full((len(out.accepted), 7), -1)
    np.put_along_axis(drawn, out.accepted, np.arange(4), axis=1)
    assert oracles.fit(drawn, forced_law(A)) > oracles.LEVEL
    assert oracles.fit(drawn, oracles.law(A)) < oracles.LEVEL  # the control
    rate = float(sum(forced_law(A).values())) / math.exp(trials.log_bound)
    assert stats.binomtest(int(out.weights.sum()), 200_000, rate).pvalue > oracles.LEVEL


@pytest.mark.parametrize("rejection_columns", [1, 2, 3])
def test_after_columns_of_rejection_each_matching_still_gets_its_weight(A, rejection_columns):
    trials = forced_trials(A, roulette=Roulette(0.05, rejection_columns))
    out = trials.run((1, 0), 200_000, 200_000)
    weights = out.weights[out.weights > 0]
    drawn = np.full((len(weights), 7), -1)
    np.put_along_axis(drawn, out.accepted, np.arange(4), axis=1)
    kept = np.random.default_rng(0).random(len(weights)) < weights
    assert oracles.fit(drawn[kept], forced_law(A)) > oracles.LEVEL
    assert oracles.fit(drawn, forced_law(A)) < oracles.LEVEL  # the control ignores the weights
    rate = float(sum(forced_law(A).values())) / math.exp(trials.log_bound)
    assert stats.binomtest(int(kept.sum()), 200_000, rate).pvalue > oracles.LEVEL


def test_the_filter_matches_the_forced_rows(A):
    trials = forced_trials(A)
    outcomes = [particles.run_filter(trials, (1, k), 256, Run(), 1) for k in range(400)]
    values = np.exp([outcome.log_estimate for outcome in outcomes])
    assert abs(values.mean() - float(sum(forced_law(A).values()))) < 4 * stats.sem(values)
    assert abs(values.mean() - float(oracles.permanent(A))) > 4 * stats.sem(values)  # the control
    assert np.allclose(np.bincount(trials.shallow.row, outcomes[0].chance)[FORCED], 1)


def test_a_small_batch_on_many_columns_takes_little_room():
    n = 20_000
    matrix = validate.entries(sparse.eye_array(n, format="csr"))
    trials = Trials(layouts.depth_zero(matrix, np.arange(n)), Run())
    trials.run((1, 0), 4, 4)  # compiles the kernels
    tracemalloc.start()
    accepted = trials.run((1, 0), 4, 4).accepted
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (accepted == np.arange(n)).all()
    assert peak < 256 * 8 * n / 8  # an eighth of a matching for every lane
