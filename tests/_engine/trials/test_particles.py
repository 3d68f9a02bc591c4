"""One run of the particle filter: its resampling, and its chances to stop."""

import numpy as np
import oracles
import pytest

from deepar_lab._engine.base import Run, validate
from deepar_lab._engine.planning import layouts
from deepar_lab._engine.trials import particles
from deepar_lab._engine.trials.sampler import Trials


@pytest.mark.parametrize("seed", range(6))
def test_resampling_copies_each_particle_its_weight_on_average(seed):
    """The copies change only where the point crosses a running sum, so all cases can be listed."""
    rng = np.random.default_rng(seed)
    weight = rng.lognormal(0, 2, 512) * (rng.random(512) < 0.5)
    weight /= weight.mean()
    cuts = np.unique([0, 1, *np.cumsum(weight) % 1])
    expected = np.zeros(512)
    for point, chance in zip((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts), strict=True):
        taken = np.arange(512).reshape(2, 1, 256)
        parent = np.zeros(512, int)
        population = particles._Population(
            taken=taken, weight=weight.copy(), parent=parent, entry=parent
        )
        particles._resample(population, parent, point, np.zeros(512, int))
        assert weight[parent].all()
        assert np.array_equal(taken.ravel(), parent)
        expected += chance * np.bincount(parent, minlength=512)
    assert np.allclose(expected, weight, atol=1e-9)


@pytest.fixture
def trials(rng):
    A = oracles.sparse_weights(rng, 30, spread=12)
    return Trials(layouts.depth_zero(validate.entries(A), np.arange(30)), Run())


@pytest.fixture
def checks(trials, monkeypatch):
    """List the chances to stop, from when the trials are built."""
    calls = []
    monkeypatch.setattr(Run, "check", lambda _: calls.append(1))
    return calls


def test_where_a_run_pauses_changes_no_result(trials, checks, monkeypatch):
    whole = particles.run_filter(trials, (1, 0), 512, Run(), 1)
    assert len(checks) == 1
    monkeypatch.setattr(particles, "PIECE_SECONDS", 1e-12)
    paused = particles.run_filter(trials, (1, 0), 512, Run(), 1)
    assert len(checks) == 1 + 30 + 29
    assert paused.log_estimate == whole.log_estimate
    assert np.array_equal(paused.chance, whole.chance)


@pytest.mark.parametrize(("rows", "pauses"), [(30, False), (100_000, True)])
def test_resampling_counts_towards_a_pause(rows, pauses, checks, rng, monkeypatch):
    """With many rows, copying the particles costs far more than taking a column."""
    A = np.zeros((rows, 30))
    A[:30] = oracles.sparse_weights(rng, 30, spread=12)
    trials = Trials(layouts.depth_zero(validate.entries(A), np.arange(30)), Run())
    checks.clear()
    monkeypatch.setattr(particles, "PIECE_SECONDS", 1e-3)
    particles.run_filter(trials, (1, 0), 512, Run(), 0)
    assert (len(checks) > 1) == pauses
