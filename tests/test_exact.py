import math
from fractions import Fraction

import numpy as np
import oracles
import pytest
from scipy import sparse

import deepar_lab as dl
from deepar_lab import matrices
from deepar_lab._engine.base import validate
from deepar_lab._engine.base.run import Run
from deepar_lab._engine.planning import exact


def test_the_cases_on_which_plain_glynn_fails():
    assert dl.permanent(np.triu(np.ones((24, 24)))) == pytest.approx(1, rel=1e-9)
    assert dl.permanent(matrices.staircase(26).astype(float)) == pytest.approx(2**25, rel=1e-9)
    assert dl.permanent(np.ones((22, 22), int)) == math.factorial(22)
    nearly = np.triu(np.ones((16, 16))) + 1e-40 * np.tril(np.ones((16, 16)))
    assert dl.permanent(nearly) == pytest.approx(1, rel=1e-9)


def test_floats_fall_back_on_exact_integers(rng):
    A = oracles.sparse_weights(rng, 9, spread=30)
    value = exact._without_rounding(validate.entries(A), Run())
    assert value.log == pytest.approx(oracles.log(oracles.permanent(A)), abs=1e-12)


def test_a_long_table_keeps_what_rounding_would_drop():
    """Each small entry alone is lost when it is added to 1, but together they are not."""
    rows, small = 10**6, 1.1e-16
    A = np.full((rows, 10), small)
    np.fill_diagonal(A, 1)
    assert dl.permanent(A) - 1 == pytest.approx(10 * (rows - 10) * small, rel=1e-6)


def test_the_rounding_of_many_blocks_does_not_add_up():
    pairs = 6000
    A = sparse.diags_array([3.3e300, 1 / 3.3e300 * (1 + 2.0**-44)] * pairs)
    truth = pairs * math.log1p(Fraction(A.data[0, 0]) * Fraction(A.data[0, 1]) - 1)
    assert dl.estimate(A).log_value == pytest.approx(truth, abs=1e-11)


def test_no_call_needs_ldexp_for_long_exponents(monkeypatch, rng):
    """On Windows, numpy 1 has it for 32-bit exponents only."""
    ldexp = np.ldexp
    monkeypatch.setattr(np, "ldexp", lambda x, n: ldexp(x, n.astype(np.intc, casting="safe")))
    A = oracles.sparse_weights(rng, 24, density=0.2)
    assert dl.estimate(A, depth=5, rng=0).value == pytest.approx(dl.permanent(A), rel=0.1)
    assert np.array_equal(validate.dense(A), A)


@pytest.mark.parametrize(("rows", "columns"), [(2, 2), (3, 4), (8, 8), (7, 30), (18, 18)])
def test_grids_in_any_order_match_kasteleyn(rows, columns, rng):
    A = oracles.shuffled(matrices.grid(rows, columns), rng)
    assert dl.permanent(A) == oracles.kasteleyn(rows, columns)


def test_result_types():
    assert type(dl.permanent([[True, False], [True, True]])) is int
    assert type(dl.permanent([[1.0]])) is float
    assert dl.permanent([[Fraction(1, 3), 1], [2, Fraction(3, 7)]]) == Fraction(15, 7)
    assert dl.permanent([[1, 1], [0, 0]]) == 0
    assert dl.log_permanent([[1, 1], [0, 0]]) == -math.inf
    for shape in (0, 0), (0, 3), (3, 0):
        assert dl.permanent(np.ones(shape)) == 1


def test_out_of_range_and_out_of_reach():
    for entry in 1e300, 1e-300:
        with pytest.raises(OverflowError, match="log_permanent"):
            dl.permanent(np.full((3, 3), entry))
    for dtype in int, float:
        with pytest.raises(dl.TooLargeError, match="estimate"):
            dl.permanent(1 + np.eye(50, dtype=dtype))


def test_a_long_band_in_any_order(rng):
    n = 5000
    A = oracles.shuffled(
        sparse.diags_array([1, 1, 1], offsets=[-1, 0, 1], shape=(n, n), dtype=int).tocsr(), rng
    )
    previous, fibonacci = 1, 1
    for _ in range(n - 1):
        previous, fibonacci = fibonacci, previous + fibonacci
    assert dl.permanent(A) == fibonacci
    assert dl.log_permanent(A) == pytest.approx(math.log(fibonacci), abs=1e-9)
