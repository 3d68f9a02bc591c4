import numpy as np
import oracles
import pytest

from deepar_lab import matrices
from deepar_lab._engine.base import validate
from deepar_lab._engine.base.run import Run
from deepar_lab._engine.table import deep_columns, layers, row_order


@pytest.mark.parametrize("side", [6, 10, 14])
def test_a_shuffled_grid_gets_a_narrow_order(side, rng):
    matrix = validate.entries(oracles.shuffled(matrices.grid(side, side), rng))
    order = row_order.row_order(matrix, 0.05, Run())
    assert sorted(order) == list(range(side**2 // 2))
    assert layers.profile(matrix, order).width.max() <= side + 1


@pytest.mark.parametrize("seed", range(5))
def test_the_chosen_columns_fit_and_beat_the_first_ones(seed):
    matrix = validate.entries(matrices.bernoulli(60, 0.1, seed, positive=True))
    start = np.zeros(60, bool), np.arange(60)
    deep, order = deep_columns.deepen(matrix, np.ones(60), start, 60 * 2.0**12, 0.01, Run())
    assert sorted(order) == list(range(60))
    assert layers.profile(matrix.subset(deep[matrix.column]), order).cells <= 60 * 2**12 + 1
    assert deep.sum() > 20
