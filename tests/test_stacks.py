"""Stacks of matrices, and the short path for one small array of floats."""

import math
import pickle
from fractions import Fraction

import numpy as np
import oracles
import pandas as pd
import pytest
from scipy import sparse

import deepar_lab as dl
from deepar_lab._engine.small import stacked
from deepar_lab._engine.sums import equal_lines

SHAPES = [(1, 1), (3, 3), (6, 6), (2, 5), (7, 3), (2, 20), (0, 0), (0, 3), (2, 0)]


@pytest.fixture
def never_one_by_one(monkeypatch):
    """Fail if a matrix takes the usual road."""
    monkeypatch.setattr("deepar_lab.exact.pose", None)
    monkeypatch.setattr("deepar_lab.probabilities.pose", None)
    monkeypatch.setattr(equal_lines, "total", None)


def random_stack(rng, count, shape, spread=1.0):
    if not all(shape):
        return np.zeros((count, *shape))
    return np.array([oracles.sparse_weights(rng, *shape, spread=spread) for _ in range(count)])


def truth_of(A):
    return oracles.permanent(A) if A.size else 1


@pytest.mark.usefixtures("never_one_by_one")
@pytest.mark.parametrize("shape", SHAPES)
def test_small_floats_agree_with_brute_force(shape, rng):
    stack = random_stack(rng, 21, shape).reshape(3, 7, *shape)
    values, logs, chances = dl.permanent(stack), dl.log_permanent(stack), dl.marginals(stack)
    assert values.shape == logs.shape == (3, 7)
    assert chances.exact
    assert chances.values.shape == stack.shape
    for index in np.ndindex(3, 7):
        A = stack[index]
        assert values[index] == pytest.approx(float(truth_of(A)), rel=1e-13)
        assert logs[index] == pytest.approx(oracles.log(truth_of(A)), abs=1e-13)
        if A.size:
            assert abs(chances.values[index] - oracles.marginals(A)).max() <= chances.error < 1e-11
        if max(shape) < 14:
            assert dl.permanent(A) == pytest.approx(values[index], rel=1e-13)
            assert type(dl.permanent(A)) is type(dl.log_permanent(A)) is float
        assert np.allclose(dl.marginals(A).values, chances.values[index], rtol=0, atol=1e-14)


@pytest.mark.usefixtures("never_one_by_one")
@pytest.mark.parametrize("shape", [(4, 4), (3, 6), (6, 3), (2, 0)])
def test_unmatched_weights_are_broadcast(shape, rng):
    stack = random_stack(rng, 10, shape)
    for unmatched in 0.5, 2, rng.random(shape[0]), rng.random((10, shape[0])):
        weights = np.broadcast_to(unmatched, (10, shape[0]))
        values = dl.permanent(stack, unmatched=unmatched)
        in_logs = dl.log_permanent(stack, unmatched=dl.from_logs(np.log(unmatched)))
        assert np.allclose(np.exp(in_logs), values, rtol=1e-13)
        chances = dl.marginals(stack, unmatched=unmatched).values
        for k, A in enumerate(stack):
            whole = oracles.augmented(A, weights[k])
            truth = pytest.approx(float(oracles.permanent(whole)), rel=1e-13)
            assert values[k] == truth
            assert dl.permanent(A, unmatched=weights[k]) == truth
            assert np.allclose(chances[k], oracles.marginals(whole)[:, : shape[1]], 0, 1e-13)
            assert np.allclose(dl.marginals(A, unmatched=weights[k]).values, chances[k], 0, 1e-13)


@pytest.mark.parametrize("spread", [30, 300, 700])
@pytest.mark.parametrize("shape", [(2, 2), (5, 5), (3, 6), (6, 2)])
def test_no_magnitude_spoils_an_answer(shape, spread, rng):
    stack = random_stack(rng, 40, shape, spread)
    with np.errstate(divide="ignore"):
        given_logs = dl.from_logs(np.log(stack))
    logs, from_logs = dl.log_permanent(stack), dl.log_permanent(given_logs)
    chances = dl.marginals(stack).values
    with_weights = dl.log_permanent(stack, unmatched=1e-100)
    for k, A in enumerate(stack):
        truth = pytest.approx(oracles.log(oracles.permanent(A)), abs=1e-10)
        assert logs[k] == truth
        assert from_logs[k] == truth
        assert dl.log_permanent(A) == truth
        for found in chances[k], dl.marginals(A).values:
            assert np.allclose(found, oracles.marginals(A), rtol=0, atol=1e-10)
        truth = pytest.approx(
            oracles.log(oracles.permanent(oracles.augmented(A, 1e-100))), abs=1e-10
        )
        assert with_weights[k] == truth
        assert dl.log_permanent(A, unmatched=1e-100) == truth


@pytest.mark.usefixtures("never_one_by_one")
def test_scaled_rows_and_zero_permanents_stay_on_the_short_path(rng):
    stack = rng.random((50, 4, 4))
    stack[::2, :2, 1:] = -0.0
    logs = dl.log_permanent(stack)
    assert (logs[::2] == -math.inf).all()
    assert np.allclose(dl.log_permanent(stack * 1e300), logs + 1200 * math.log(10), rtol=1e-14)
    huge = np.array([[[1e10, 1e10], [-1e10 + 1, -1e10 + 1]]])
    assert dl.log_permanent(dl.from_logs(huge)) == pytest.approx([1 + math.log(2)], abs=1e-9)
    assert dl.permanent(stack[0]) == 0


@pytest.mark.parametrize(("n", "bits"), [(3, 1), (6, 8), (6, 10), (9, 8), (12, 4), (4, 62)])
def test_integers_stay_exact(n, bits, rng):
    stack = rng.integers(2**bits, size=(9, n, n))
    truth = [oracles.permanent(A) for A in stack]
    values = dl.permanent(stack)
    assert values.tolist() == truth
    assert values.dtype == (np.int64 if max(truth) < 2**63 else object)
    if n < 9:
        truth = [oracles.permanent(oracles.augmented(A, 3)) for A in stack]
        assert dl.permanent(stack, unmatched=3).tolist() == truth


def test_other_kinds_of_numbers(rng):
    stack = rng.integers(1, 9, (5, 3, 3))
    truth = dl.permanent(stack)
    for kind in np.uint8, np.float32, np.longdouble, complex, object, ">f8":
        assert dl.permanent(stack.astype(kind)).tolist() == truth.tolist()
        assert dl.permanent(stack[0].astype(kind)) == truth[0]
    assert dl.permanent(stack.astype(object)).dtype == np.int64
    assert dl.permanent(stack > 0).tolist() == [6] * 5
    assert dl.permanent(stack.tolist()).tolist() == dl.permanent(list(stack)).tolist()
    assert dl.permanent(stack * Fraction(1, 2)).tolist() == [Fraction(int(t), 8) for t in truth]
    assert dl.permanent([[[2**64 - 1]], [[1]]]).tolist() == [2**64 - 1, 1]
    assert dl.permanent(np.zeros((0, 3, 3))).shape == (0,)
    assert dl.marginals(np.zeros((2, 0, 3, 3))).values.shape == (2, 0, 3, 3)


def test_any_layout_is_read_and_left_alone(rng):
    stack = rng.random((6, 8, 8))
    for view in stack[::2, ::2, ::-2], stack.T[:, :6], np.broadcast_to(stack[0, 0], (3, 8, 8)):
        view.flags.writeable = False
        truth = [float(oracles.permanent(A)) for A in view]
        assert np.allclose(dl.permanent(view), truth, rtol=1e-13)
        assert np.allclose([dl.permanent(A) for A in view], truth, rtol=1e-13)
        assert np.allclose(dl.marginals(view[0]).values, oracles.marginals(view[0]))


def test_chunks_and_threads_keep_the_order(monkeypatch, rng):
    stack = rng.random((1001, 4, 4)) * 10.0 ** rng.choice([0, 200], (1001, 1, 1))
    logs, chances = dl.log_permanent(stack), dl.marginals(stack).values
    monkeypatch.setattr(stacked, "_CHUNK_SECONDS", 1e-6)
    assert np.array_equal(dl.log_permanent(stack), logs)
    assert np.array_equal(dl.marginals(stack, workers=3).values, chances)
    assert np.allclose(logs, [dl.log_permanent(A) for A in stack], rtol=1e-13)


def test_large_matrices_go_one_by_one_and_share_the_guarantee(rng):
    stack = rng.random((2, 18, 18))
    assert np.allclose(dl.permanent(stack), [dl.permanent(A) for A in stack], rtol=1e-12)
    result = dl.marginals(rng.random((2, 50, 50)), 0.05, rng=0)
    assert result.certified
    assert not result.exact
    assert np.allclose(result.values.sum(axis=2), 1)
    for shape in (2, 50, 50), (9, 3, 3):
        with pytest.warns(RuntimeWarning, match="time limit"):
            guess = dl.marginals(rng.random(shape), time_limit=1e-9)
        assert (guess.certified, guess.error) == (False, 1)
        assert np.allclose(guess.values.sum(axis=2), 1)
    assert not dl.marginals(stack, 0.1, method="mcmc", rng=0).certified


@pytest.mark.parametrize("call", [dl.permanent, dl.log_permanent, dl.marginals])
@pytest.mark.parametrize(
    ("value", "fault"), [(-1, "negative"), (np.nan, "NaN"), (np.inf, "infinite")]
)
def test_an_error_names_the_matrix_and_the_entry(call, value, fault):
    stack = np.ones((3, 4, 3, 3))
    stack[2, 1, :, 0] = 0  # the bad entry lies in no matching
    stack[2, 1, 0, 2] = value
    with pytest.raises(ValueError, match=rf"matrix \[2, 1\].*row 0, column 2 is {fault}"):
        call(stack)
    with pytest.raises(ValueError, match=f"^the entry in row 0, column 2 is {fault}"):
        call(stack[2, 1])
    with pytest.raises(ValueError, match=rf"matrix \[1\].*unmatched for row 0 is {fault}"):
        call(stack[0], unmatched=[[1], [value], [1], [1]])
    with pytest.raises(ValueError, match=f"^unmatched for row 0 is {fault}"):
        call(stack[0, 0], unmatched=value)


def test_other_errors_name_the_matrix_too():
    stack = np.ones((3, 2, 2))
    stack[1] = 1e200
    stack[2, 0] = 0
    with pytest.raises(OverflowError, match=r"matrix \[1\].*log_permanent"):
        dl.permanent(stack)
    with pytest.raises(OverflowError, match=r"matrix \[0\]"):
        dl.permanent(stack * 1e-200)
    with pytest.raises(ValueError, match=r"matrix \[2\].*permanent is zero"):
        dl.marginals(stack)
    with pytest.raises(ValueError, match=r"matrix \[1\].*row 0, column 0 is \+1e\+200"):
        dl.from_logs(stack)
    with pytest.raises(ValueError, match=r"matrix \[1\].*negative"):
        dl.permanent([[[1]], [[-1]]])
    with pytest.raises(TypeError, match=r"matrix \[1\].*not a real number"):
        dl.permanent([[[1]], [[None]]])
    with pytest.raises(ValueError, match=r"broadcast to the shape \(3, 2\)"):
        dl.permanent(stack, unmatched=[1, 2, 3])
    with pytest.raises(ValueError, match=r"ragged: matrix \[1\] has the shape \(3, 3\)"):
        dl.permanent([np.ones((2, 2)), np.ones((3, 3))])
    with pytest.raises(TypeError, match="dense stack"):
        dl.permanent([sparse.eye_array(2)] * 2)
    with pytest.raises(ValueError, match="2-D"):
        dl.estimate(stack)


def test_labelled_weights_are_not_taken_by_position():
    frame = pd.DataFrame([[1.0, 2], [3, 4]], index=["a", "b"])
    weights = pd.Series({"b": 1.0, "a": 5.0})
    for unmatched in weights, dl.from_logs(weights), pd.DataFrame([weights] * 2):
        with pytest.raises(TypeError, match="no labels"):
            dl.permanent([frame, frame], unmatched=unmatched)
    assert dl.permanent([frame, frame], unmatched=[5, 1]).tolist() == [53, 53]


@pytest.mark.usefixtures("never_one_by_one")
def test_other_floats_take_the_short_path_too():
    for kind in np.float16, np.float32, ">f8":
        A = np.array([[1, 2], [3, 4]], kind)
        assert dl.permanent(A) == 10
        assert dl.permanent(A, unmatched=[5, 1] * np.ones(2)) == 53
        assert np.allclose(dl.marginals(A).values, [[0.4, 0.6], [0.6, 0.4]])


def test_the_marginals_of_a_stack_are_shown_and_pickled():
    result = pickle.loads(pickle.dumps(dl.marginals(np.ones((1200, 2, 3)))))
    assert "1,200 x 2 x 3; exact" in repr(result)
    assert "1,200 x 2 x 3" in result._repr_html_()
    assert np.allclose(np.asarray(result), 1 / 3)
