import math
import pickle

import numpy as np
import oracles
import pytest
from scipy import linalg, sparse, stats

import deepar_lab as dl
from deepar_lab import matrices
from deepar_lab._engine.trials import sampler

TABLE_1 = [
    "ENZYMES_g192.edges",
    "ENZYMES_g230.edges",
    "ENZYMES_g479.edges",
    "cage5.mtx",
    "bcspwr01.mtx",
]


def plausible_failures(A, truth, runs=200, epsilon=0.2, delta=0.1, **options):
    """Say whether the misses over many seeds are compatible with a failure rate of delta."""
    results = [dl.estimate(A, epsilon, delta, rng=seed, **options) for seed in range(runs)]
    assert all(result.certified and not result.exact for result in results)
    misses = sum(
        abs(r.log_value - truth) > math.log1p(epsilon)
        or not r.log_interval[0] <= truth <= r.log_interval[1]
        for r in results
    )
    return stats.binomtest(misses, runs, delta, "greater").pvalue > oracles.LEVEL


@pytest.mark.parametrize("method", ["huber-law", "adapart", "extended-huber", "importance"])
@pytest.mark.parametrize("stopping", ["gbas", "dagum", "sequential"])
def test_the_failure_rate_is_within_delta(method, stopping, rng):
    A = oracles.sparse_weights(rng, 8)
    assert plausible_failures(A, dl.log_permanent(A), method=method, stopping=stopping, depth=2)


def test_the_failure_test_fails_on_a_biased_sampler(rng, monkeypatch):
    honest = sampler.Trials.run

    def biased(*arguments):
        out = honest(*arguments)
        return out._replace(weights=0.8 * out.weights)

    monkeypatch.setattr(sampler.Trials, "run", biased)
    A = oracles.sparse_weights(rng, 8)
    assert not plausible_failures(A, dl.log_permanent(A), method="importance")


def test_mass_that_hides_in_rare_heavy_weights():
    A = np.random.default_rng(4).lognormal(0, 3, (9, 9))
    weights = dl.plan.prepare(A, "importance", preprocess="none").weights(200_000, 0)
    assert np.sort(weights)[-2000:].sum() > 0.3 * weights.sum()  # the heaviest 1%
    assert plausible_failures(A, dl.log_permanent(A), 100, method="importance", preprocess="none")


@pytest.mark.usefixtures("never_exact")
def test_blocks_share_the_guarantee(rng):
    blocks = [oracles.sparse_weights(rng, 5, density=0.9) for _ in range(12)]
    A = oracles.shuffled(linalg.block_diag(*blocks), rng)
    assert plausible_failures(A, sum(oracles.log(oracles.permanent(b)) for b in blocks), 40)
    low, high = dl.estimate(A, rng=0).log_interval
    assert high - low <= 2 * math.log(1.1)


@pytest.mark.parametrize("shape", [(26, 26), (12, 40), (200, 10)])
def test_planned_runs(shape, rng, request):
    A = oracles.sparse_weights(rng, *shape, density=0.15, spread=2)
    truth = dl.log_upper_bound(A, depth=26) if shape[0] == 26 else oracles.log(oracles.permanent(A))
    request.getfixturevalue("never_exact")
    assert plausible_failures(A, truth, 15, epsilon=0.02)


@pytest.mark.parametrize("name", TABLE_1)
def test_real_matrices_are_exact_in_any_order(name, reference, rng):
    A, truth, _ = reference(name)
    for _ in range(5):
        result = dl.estimate(oracles.shuffled(A, rng), rng=rng)
        assert result.exact
        assert result.log_value == pytest.approx(truth, abs=1e-9)
    for method in "huber-law", "adapart":
        result = dl.estimate(A, 0.1, 1e-4, method=method, depth=20, preprocess="ds", rng=rng)
        assert abs(result.log_value - truth) < math.log(1.1)


@pytest.mark.parametrize("name", ["bernoulli-60.mtx", "permutations-50.mtx", "tracking-60.mtx"])
def test_hard_matrices_agree_with_their_references(name, reference):
    A, truth, error = reference(name)
    assert abs(dl.estimate(A, 0.05, rng=0).log_value - truth) < math.log(1.05) + 3 * error


def test_staircases_and_grids_are_exact_in_any_order(rng):
    known = [(matrices.staircase(n), 2 ** (n - 1)) for n in (30, 45)]
    for A, truth in 3 * [*known, (matrices.grid(18, 18), oracles.kasteleyn(18, 18))]:
        result = dl.estimate(oracles.shuffled(A, rng), rng=rng)
        assert result.exact
        assert result.log_value == pytest.approx(math.log(truth), abs=1e-9)


@pytest.mark.parametrize("method", ["auto", "huber-law", "adapart", "extended-huber", "importance"])
def test_zero_empty_full_depth_and_rectangular(method, rng):
    zero = dl.estimate([[1, 1, 1], [1, 0, 0], [1, 0, 0]], method=method)
    assert (zero.value, zero.exact, zero.certified, zero.trials) == (0, True, True, 0)
    assert dl.estimate(np.ones((0, 4)), method=method).value == 1
    full = dl.estimate([[1, 2], [3, 4]], method=method, depth=7)
    assert (full.exact, full.depth, full.value) == (True, 2, pytest.approx(10))
    for shape in (4, 7), (7, 4):
        A = oracles.sparse_weights(rng, *shape)
        result = dl.estimate(A, 0.05, 1e-4, method=method, rng=rng)
        assert abs(result.log_value - dl.log_permanent(A)) < math.log(1.05)


def test_extreme_entries(rng):
    A, rows, columns = (
        matrices.uniform(24, rng),
        rng.integers(0, 150, (24, 1)),
        rng.integers(-150, 150, 24),
    )
    truth = dl.log_permanent(A) + math.log(10) * (rows.sum() + columns.sum())
    for options in (
        {},
        {"method": "importance"},
        {"method": "adapart", "preprocess": "ds", "depth": 5},
    ):
        result = dl.estimate(A * 10.0**rows * 10.0**columns, 0.1, 1e-4, rng=rng, **options)
        assert abs(result.log_value - truth) < math.log(1.1)
        assert result.value == math.inf
        assert "inf" not in repr(result)


def test_many_small_blocks_in_a_sparse_matrix(rng):
    blocks = [rng.random((5, 5)) for _ in range(1000)]
    result = dl.estimate(oracles.shuffled(sparse.block_diag(blocks, "csr"), rng))
    assert result.exact
    assert result.log_value == pytest.approx(sum(map(dl.log_permanent, blocks)), abs=1e-8)


def test_an_estimate_pickles_prints_and_is_frozen():
    result = dl.estimate(matrices.uniform(9, 0), method="huber-law", rng=0)
    assert pickle.loads(pickle.dumps(result)) == result
    assert "\n" not in str(result)
    assert f"{result.value:.4g}" in str(result)
    assert f"{result.value:.4g}" in result._repr_html_()
    with pytest.raises(AttributeError):
        result.trials = 0
