"""The kernels' trials, against enumeration and against the plain-Python scheme."""

import math

import numpy as np
import oracles
import pytest
from scipy import linalg, stats

from deepar_lab import matrices, plan, tree
from deepar_lab._engine.base import streams, validate
from deepar_lab._engine.base.run import Run
from deepar_lab._engine.planning import layouts
from deepar_lab._engine.trials import sampler
from deepar_lab._engine.trials.columns import Roulette


@pytest.mark.parametrize("method", ["huber-law", "extended-huber", "importance"])
@pytest.mark.parametrize("seed", range(25))
def test_every_node_nests_and_the_weights_are_unbiased(method, seed):
    rng = np.random.default_rng(seed)
    A = oracles.sparse_weights(rng, 7, density=rng.uniform(0.2, 1), spread=rng.choice([0, 1, 6]))
    built = plan.prepare(A, method, preprocess=["none", "ds", "sharpen"][seed % 3])
    law, worst = oracles.follow_all_paths(built._trials)
    mean = sum(law.values())
    assert worst <= 1 + 1e-12
    assert math.log(mean) + built.log_bound == pytest.approx(oracles.log(oracles.permanent(A)))


@pytest.mark.parametrize("roulette", [(1e-60, 0), (0.05, 0), (0.5, 0), (1.0, 0), (0.05, 2)])
@pytest.mark.parametrize("shape", [(12, 12), (14, 9), (70, 5)])
def test_any_deep_columns_scales_and_roulette_keep_the_mean(roulette, shape, rng):
    floor, _ = roulette
    A = oracles.sparse_weights(rng, *shape, density=0.4)
    scale, deep = rng.normal(size=shape[1]) / 3, rng.random(shape[1]) < 0.4
    scale -= np.log(A.sum(axis=0)) * (shape[0] > 64)
    matrix, steps, order = validate.entries(A), rng.permutation(shape[1]), rng.permutation(shape[0])
    recipe = layouts.scaled(
        layouts.depth_zero(matrix.subset(matrix.by_row_and(steps)), steps), scale
    )
    recipe = recipe._replace(deep=deep, row_order=order[A[order][:, deep].any(axis=1)])
    recipe = recipe._replace(roulette=Roulette(*roulette))
    built = sampler.Sampler(recipe, Run())
    weights = built.weights(400_000, rng)
    assert ((weights == 0) | (weights >= floor) & (weights <= 1)).all()
    truth = math.exp(oracles.log(oracles.permanent(A)) - built.log_bound)
    error = weights.std() / math.sqrt(len(weights))
    assert abs(weights.mean() - truth) < 4 * error < 0.2 * truth


@pytest.mark.parametrize("depth", [0, 1, 3])
def test_acceptance_rates_match_the_reference_scheme(depth, rng):
    C = matrices.counterexample()
    for A in C, linalg.block_diag([[1, 1], [1, 1]], C), oracles.sparse_weights(rng, 6):
        trees = {"huber-law": tree.ColumnTree(A), "adapart": tree.AdaPartTree(A, fixed=depth)}
        for method, reference in trees.items():
            rate = sum(tree.Sampler(reference, depth).law().values())
            accepted = int(plan.prepare(A, method, depth).weights(200_000, rng).sum())
            assert stats.binomtest(accepted, 200_000, min(rate, 1 - 1e-5)).pvalue > oracles.LEVEL


def test_adapart_refines_on_c(rng):
    """Without refinement the rate would be 8 / 9.80922, which these many trials tell apart."""
    count = 12_000_000
    accepted = int(plan.prepare(matrices.counterexample(), "adapart").weights(count, rng).sum())
    assert stats.binomtest(accepted, count, 8 / (4 * math.sqrt(6))).pvalue > oracles.LEVEL
    assert stats.binomtest(accepted, count, 8 / 9.80922).pvalue < oracles.LEVEL


def test_the_streams_are_uniform_and_unrelated():
    draws = np.empty((40, 20, streams.LANES))
    for batch in range(40):
        state = streams.streams(7, batch)
        for step in range(20):
            streams.fill_uniform(state, draws[batch, step], streams.LANES)
    assert len(np.unique(draws)) == draws.size
    assert stats.kstest(draws.ravel(), "uniform").pvalue > oracles.LEVEL
    for axis in range(3):
        assert stats.pearsonr(draws.ravel(), np.roll(draws, 1, axis).ravel()).pvalue > oracles.LEVEL
