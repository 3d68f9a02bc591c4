"""Every move of the planner keeps the trials exact. Each is forced here on small matrices."""

import math

import numpy as np
import oracles
import pytest

from deepar_lab._engine.base import validate
from deepar_lab._engine.base.run import Run
from deepar_lab._engine.planning import layouts
from deepar_lab._engine.prepare import balancing, cutting, structure
from deepar_lab._engine.prepare.tightening import Effort
from deepar_lab._engine.trials.columns import Roulette
from deepar_lab._engine.trials.sampler import Trials


@pytest.fixture
def forced(monkeypatch):
    """Return a function that makes a recipe with a searched order, and a cut or tight factors."""
    monkeypatch.setattr(cutting, "_MOST_KEPT", 9)
    monkeypatch.setattr(cutting, "lightest", lambda share, mass: (share < 0.15) & (mass > 0))

    def recipe(A, *, transposed=False, leak=0, heavy=0, deep=()):
        monkeypatch.setattr(layouts, "_LEAK", leak)
        monkeypatch.setattr(layouts, "_MOST_LEAK", 3 * leak)
        matrix, run = validate.entries(A), Run()
        matrix = structure.supported(matrix)
        side = layouts.Side(matrix, balancing.balance(matrix, run), 0, transposed=transposed)
        layout = side.laid_out(side.searched_order(math.inf, run), 10, run)
        made = layout.full_recipe(run) if leak else layout.core_recipe()
        flags = np.isin(np.arange(matrix.shape[1]), deep)
        made = made._replace(
            deep=flags, row_order=np.unique(made.matrix.row[flags[made.matrix.column]])
        )
        return layouts.tightened(made, Effort(heavy, 15), run) if heavy else made

    return recipe


def case(seed):
    rng = np.random.default_rng(seed)
    columns = 6 if seed % 3 else 4
    return oracles.sparse_weights(rng, 6, columns, rng.uniform(0.3, 1), rng.choice([0, 1, 4, 30]))


@pytest.mark.parametrize(("leak", "heavy"), [(0, 0), (0, 2), (0, 9), (4, 0), (4, 3)])
@pytest.mark.parametrize("seed", range(16))
def test_all_subsets_nest_and_each_matching_gets_its_weight(forced, leak, heavy, seed):
    A = case(seed)
    trials = Trials(forced(A, transposed=seed % 3 == 1, leak=leak, heavy=heavy), Run())
    law, worst = oracles.follow_all_paths(trials)
    assert worst <= 1 + 1e-12
    truth, total = oracles.law(A), oracles.permanent(A)
    assert law.keys() <= truth.keys()
    scale = math.exp(trials.log_bound - oracles.log(total))
    for matching, weight in truth.items():
        assert law[matching] * scale == pytest.approx(float(weight / total), rel=1e-9, abs=1e-14)


def test_the_cases_above_do_cut_and_do_tighten(forced):
    cut = [len(forced(case(seed), leak=4).light.row) for seed in range(16)]
    bounds = [
        [Trials(forced(case(s), heavy=k), Run()).log_bound for k in (0, 9)] for s in range(16)
    ]
    assert np.count_nonzero(cut) > 8
    assert np.median(-np.diff(bounds)) > 0.02


def test_factors_that_are_a_little_too_small_do_not_nest(forced):
    recipe = forced(case(1), heavy=9)
    assert oracles.follow_all_paths(Trials(recipe, Run()))[1] == pytest.approx(1)
    assert (
        oracles.follow_all_paths(Trials(recipe._replace(suffix=recipe.suffix - 0.01), Run()))[1]
        > 1.005
    )


@pytest.mark.parametrize("deep", [(), (0, 3)])
@pytest.mark.parametrize(
    ("shape", "transposed"), [((5, 5), False), ((5, 5), True), ((6, 4), False)]
)
def test_the_kernel_draws_the_right_law_and_mean(forced, shape, transposed, deep, rng):
    A = oracles.sparse_weights(rng, *shape, density=0.9, spread=2)
    recipe = forced(A, transposed=transposed, leak=3, heavy=3, deep=deep)
    assert len(recipe.light.row) > 3

    def fit(recipe):
        owner = (
            Trials(recipe._replace(roulette=Roulette(1.0)), Run())
            .run((1, 0), 300_000, 20_000)
            .accepted
        )
        drawn = np.full((len(owner), shape[0]), -1)
        np.put_along_axis(drawn, owner, np.arange(shape[1]), axis=1)
        return oracles.fit(drawn, oracles.law(A))

    assert fit(recipe) > oracles.LEVEL
    assert (
        fit(recipe._replace(light=recipe.light._replace(ends=0 * recipe.light.ends + 1)))
        < oracles.LEVEL
    )
    trials = Trials(recipe._replace(roulette=Roulette(0.05, rejection_columns=2)), Run())
    weights = trials.run((2, 0), 400_000).weights
    truth = math.exp(oracles.log(oracles.permanent(A)) - trials.log_bound)
    assert abs(weights.mean() - truth) < 4 * weights.std() / math.sqrt(len(weights)) < 0.1 * truth


def test_the_search_puts_a_rows_heavy_columns_first(rng):
    matrix, run = validate.entries(rng.lognormal(0, 3, (60, 60))), Run()
    side = layouts.sides(matrix, balancing.balance(matrix, run))[0]
    order = side.searched_order(math.inf, run)
    assert sorted(order) == list(range(60))
    searched, as_given = (side.laid_out(each, 30, run) for each in (order, np.arange(60)))
    assert searched.log_bound < as_given.log_bound - 2
