"""The particle filter: unbiased runs, an honest error, and a proved lower end."""

import math

import numpy as np
import oracles
import pytest
from scipy import sparse, stats

import deepar_lab as dl
from benchmarks import instances
from deepar_lab import matrices
from deepar_lab._engine.base import validate
from deepar_lab._engine.base.run import Run
from deepar_lab._engine.planning import filtering, layouts
from deepar_lab._engine.trials import particles
from deepar_lab._engine.trials.sampler import Trials


@pytest.mark.parametrize("seed", range(6))
def test_resampling_copies_each_particle_its_weight_on_average(seed):
    """The copies change only where the point crosses a running sum, so all cases can be listed."""
    rng = np.random.default_rng(seed)
    weight = rng.lognormal(0, 2, 512) * (rng.random(512) < 0.5)
    weight /= weight.mean()
    cuts, expected = np.unique([0, 1, *np.cumsum(weight) % 1]), np.zeros(512)
    for point, chance in zip((cuts[1:] + cuts[:-1]) / 2, np.diff(cuts), strict=True):
        free, parent = np.arange(512).reshape(2, 1, 256), np.zeros(512, int)
        people = particles._Population(free, weight.copy(), parent, parent)
        particles._resample(people, parent, point, np.zeros(512, int))
        assert weight[parent].all()
        assert np.array_equal(free.ravel(), parent)
        expected += chance * np.bincount(parent, minlength=512)
    assert np.allclose(expected, weight, atol=1e-9)


@pytest.mark.parametrize("shape", [(14, 14), (16, 11)])
def test_runs_are_unbiased_even_when_some_die(shape, rng):
    A = oracles.sparse_weights(rng, *shape, density=0.2, spread=4)
    trials = Trials(layouts.shallow(validate.entries(A), np.arange(shape[1])), Run())
    runs = (particles.run_filter(trials, (1, k), 256, Run(), 0) for k in range(4000))
    logs = np.array([run.log_estimate for run in runs])
    ratios = np.exp(logs - oracles.log(oracles.permanent(A)))
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.2
    assert abs(np.mean(logs) - oracles.log(oracles.permanent(A))) > 4 * stats.sem(
        ratios
    )  # the control


KNOWN = {
    "grid": lambda: matrices.grid(16, 16),
    "sparse": lambda: matrices.bernoulli(44, 0.09, 0, positive=True),
    "uneven": lambda: np.random.default_rng(0).lognormal(0, 6, (22, 22)),
    "band": lambda: instances.matrix("Band(6)-150"),
    "likelihoods": lambda: instances.gaussian(24, 0.3),
    "tall": lambda: matrices.uniform(40, 0)[:, :14] ** 8,
}


@pytest.mark.parametrize("name", KNOWN)
def test_the_truth_is_within_two_errors_and_inside_the_interval(name):
    A = KNOWN[name]()
    truth = dl.log_permanent(A)
    results = [dl.estimate(A, 0.2, method="smc", rng=seed, workers=1) for seed in range(60)]
    assert not any(r.certified or r.exact for r in results)
    assert all(2 * r.log_error <= math.log(1.2) for r in results)

    def plausible(missed, rate):
        return stats.binomtest(sum(missed), 60, rate, "greater").pvalue > 0.01

    assert plausible([abs(r.log_value - truth) > 2 * r.log_error for r in results], 0.07)
    assert not plausible([abs(r.log_value - truth) > r.log_error / 4 for r in results], 0.07)
    assert plausible([not r.log_interval[0] <= truth <= r.log_interval[1] for r in results], 0.05)
    assert all(truth - r.log_interval[0] < 0.6 for r in results)


@pytest.mark.parametrize("spread", [0.1, 1, 3])
@pytest.mark.parametrize("bias", [0, 1])
def test_the_lower_end_holds_at_every_look_unless_the_runs_are_biased(spread, bias, rng):
    running, failures = filtering.Filter(None, 0.1, Run()), 0
    for _ in range(40):
        logs = list(rng.normal(bias * (1 + spread**2) - spread**2 / 2, spread, 64))
        looks = [[logs[:4]], [logs[:8], logs[8:24]], [logs[:8], logs[8:]]]
        failures += any(
            running.__dict__.update(_stages=s) or running.log_lower(0.2) > 0 for s in looks
        )
    assert (stats.binomtest(failures, 40, 0.2, "greater").pvalue > oracles.LEVEL) == (not bias)


def test_a_filter_that_dies_says_so():
    rng, n = np.random.default_rng(0), 1500
    A = sum(sparse.eye_array(n, format="csr")[rng.permutation(n)] for _ in range(3))
    with pytest.warns(RuntimeWarning, match="degenerated or died"):
        result = dl.estimate(A, method="smc", rng=0, memory_limit=2e6)
    assert result.log_error == math.inf
    assert "a guess" in str(result)
    # Schrijver's lower bound for three permutations, which is nearly tight at this order.
    assert result.log_value == pytest.approx(n * math.log(4 / 3), rel=0.02)
    assert result.log_interval[0] <= result.log_value <= result.log_interval[1] < math.inf


def test_a_long_sparse_matrix(rng):
    n = 3000
    A = sparse.diags_array([1.0] * 11, offsets=range(-5, 6), shape=(n, n)).tocsr()
    result = dl.estimate(oracles.shuffled(A, rng), 0.5, method="smc", rng=0)
    assert abs(result.log_value - dl.log_permanent(A)) < 4 * result.log_error < 1


def test_the_filter_takes_no_options_of_the_trials_and_draws_no_samples():
    with pytest.raises(ValueError, match="takes no depth"):
        dl.estimate([[1]], method="smc", depth=1)
    with pytest.raises(ValueError, match="estimates only"):
        dl.sample([[1]], 1, method="smc")
    zero, one = (dl.estimate(A, method="smc") for A in ([[0]], [[3]]))
    assert (zero.value, zero.certified, one.value, one.certified) == (
        0,
        False,
        pytest.approx(3),
        False,
    )
