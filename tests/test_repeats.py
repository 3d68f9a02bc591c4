"""Matrices with repeated rows or columns, through the route over counts of types."""

import math
from fractions import Fraction

import numpy as np
import oracles
import pytest
from scipy import sparse, special

import deepar_lab as dl
from deepar_lab._engine.base import Run, pose
from deepar_lab._engine.sums import counts, glynn_route, routes, row_routes, type_route
from deepar_lab._engine.sums.route import Request


def repeated(rng, rows, columns, *, multiples, bits=3):
    """Return integers with up to three types of rows, or of columns, and a positive permanent."""
    if rng.random() < 0.5:
        return repeated_rows(rng, columns, rows, multiples, bits).T
    return repeated_rows(rng, rows, columns, multiples, bits)


def repeated_rows(rng, rows, columns, multiples, bits):
    while True:
        types = rng.integers(1, 2**bits, (min(rng.integers(1, 4), rows - 1), columns))
        types *= rng.random(types.shape) < 0.8
        A = types[rng.integers(len(types), size=rows)]
        A = A * rng.integers(1, 6 if multiples else 2, (rows, 1))
        if oracles.permanent(A):
            return A


def case(seed, longest=8):
    """Return a matrix, its unmatched weights or None, and the matrix that stands for both."""
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(2, longest, 2).tolist()
    A = repeated(rng, rows, rows if seed % 5 == 0 else columns, multiples=seed % 2)
    if seed % 3:
        return A, None, A
    unmatched = rng.integers(0, 4, rows) if seed % 4 else np.full(rows, 2)
    whole = oracles.augmented(A, unmatched)
    return (A, unmatched, whole) if oracles.permanent(whole) else (A, None, A)


def routes_through(A, use="sum"):
    matrix = pose(A, None).matrix.upright()
    return type_route.offer(Request(matrix, use, 0.01, math.inf), Run())


@pytest.fixture
def only_types(monkeypatch, never_exact):
    """Leave only this route, on one side, wherever it is offered."""

    def choose(side):
        def find(request, run):
            offered = type_route.offer(request, run)
            taken.extend(offered)
            if offered:
                return [offered[side]]
            return glynn_route.offer(request, run) + row_routes.offer(request, run)

        taken = []
        monkeypatch.setattr(routes, "find", find)
        return taken

    return choose


@pytest.mark.parametrize("side", [0, -1])
def test_all_exact_calls_agree_with_brute_force(only_types, side):
    taken = only_types(side)
    for seed in range(150):
        A, unmatched, whole = case(seed)
        truth = oracles.permanent(whole)
        assert dl.permanent(A, unmatched=unmatched) == truth
        assert dl.permanent(A / 1, unmatched=unmatched) == pytest.approx(truth, rel=1e-12)
        result = dl.estimate(A, unmatched=unmatched)
        assert result.exact
        assert result.value == pytest.approx(truth, rel=1e-12)
        chances = dl.marginals(A, unmatched=unmatched)
        assert chances.exact
        miss = abs(chances.values - oracles.marginals(whole)[:, : A.shape[1]]).max()
        assert miss <= chances.error + 1e-15 < 1e-11
    assert len(taken) > 400
    assert any(not each.is_even for route in taken for each in route.sums.types)
    assert any((route.side.private >= 0).any() for route in taken)


@pytest.mark.parametrize("side", [0, -1])
@pytest.mark.parametrize("seed", range(24))
def test_draws_have_the_right_law(only_types, side, seed):
    only_types(side)
    A, unmatched, whole = case(seed, longest=6)
    drawn = dl.sample(A, 20_000, unmatched=unmatched, rng=seed)
    if unmatched is not None:
        drawn = np.where(drawn < 0, A.shape[1] + np.arange(len(A)), drawn)
    assert oracles.fit(drawn, oracles.law(whole)) > oracles.LEVEL


def test_the_test_of_draws_notices_ignored_multipliers():
    A = np.outer([4, 4, 5, 5, 6], [1, 2])
    (route,) = [each for each in routes_through(A, "draw") if each.side.lines_are_rows]
    owner = route.draw(20_000, Run(rng=0))
    assert oracles.fit(owner, oracles.law(A.T)) > oracles.LEVEL
    assert oracles.fit(owner, oracles.law(np.ones((2, 5)))) < oracles.LEVEL


@pytest.mark.parametrize("seed", range(30))
def test_the_total_is_within_its_error_bound_at_any_magnitude(seed):
    rng = np.random.default_rng(seed)
    types = oracles.sparse_weights(rng, 3, 9, density=1, spread=rng.choice([1, 300]))
    A = types[rng.integers(3, size=rng.integers(5, 12))]
    A = A * np.exp(rng.uniform(-300, 300, (len(A), 1)))
    truth = oracles.permanent(A)
    (route,) = routes_through(A)
    value = route.total(1e-9, Run())
    exactly = Fraction(value.mantissa) * Fraction(2) ** value.exponent
    assert abs(exactly / truth - 1) <= value.error < 1e-12
    assert route.total(1e-17, Run()) is None


def test_segments_and_pieces_change_nothing(monkeypatch, rng):
    A = rng.random((3, 70))[rng.integers(3, size=60)]
    whole = dl.marginals(A).values
    monkeypatch.setattr(counts, "_SEGMENT_BYTES", 0)
    monkeypatch.setattr(counts, "_PIECE_SECONDS", 0)
    assert np.array_equal(dl.marginals(A).values, whole)
    assert abs(whole.sum(axis=1) - 1).max() < 1e-12
    drawn = dl.sample(A, 4000, rng=0)
    seen = (drawn[:, :, None] == np.arange(70)).mean(axis=0)
    assert abs(seen - whole).max() < 0.02


def test_matrices_of_ones():
    assert dl.permanent(np.ones((50, 50), int)) == math.factorial(50)
    assert dl.permanent(np.ones((50, 50))) == pytest.approx(math.factorial(50), rel=1e-12)
    assert dl.permanent(np.ones((90, 60), bool)) == math.perm(90, 60)
    assert dl.log_permanent(np.ones((700, 300))) == pytest.approx(oracles.log(math.perm(700, 300)))
    assert dl.permanent(np.full((45, 45), Fraction(1, 3))) == Fraction(math.factorial(45), 3**45)
    partial = sum(math.comb(60, k) * math.perm(70, k) * 2 ** (60 - k) for k in range(61))
    assert dl.permanent(np.ones((60, 70), int), unmatched=2) == partial


@pytest.mark.parametrize("spread", [1, 400, 1e6])
def test_a_conditional_logit_likelihood_in_every_form(rng, spread):
    scores = spread * rng.normal(size=120)
    log_sums = np.r_[0, np.full(50, -np.inf)]
    for score in scores:
        log_sums[1:] = np.logaddexp(log_sums[1:], score + log_sums[:-1])
    truth = pytest.approx(log_sums[-1] + special.gammaln(51), rel=1e-13)
    L = np.tile(scores, (50, 1))
    for given in dl.from_logs(L), dl.from_logs(L.T):
        assert dl.log_permanent(given) == truth
        assert dl.estimate(given).log_value == truth
        assert dl.marginals(given).values.sum() == pytest.approx(50)
    if spread == 1:
        assert dl.log_permanent(np.exp(L)) == truth
        assert dl.log_permanent(sparse.csr_array(np.exp(L))) == truth
        offsets = rng.normal(size=(50, 1))
        assert dl.log_permanent(dl.from_logs(L + offsets)) - offsets.sum() == truth


def test_equal_lines_keep_their_checks_and_their_zeros():
    line = np.r_[np.ones(40), np.zeros(10)]
    assert dl.permanent(np.tile(line, (41, 1))) == 0
    assert dl.log_permanent(np.tile(line, (60, 1)).T) == -math.inf
    line[7] = -1
    with pytest.raises(ValueError, match="row 0, column 7 is negative"):
        dl.permanent(np.tile(line, (30, 1)))
    with pytest.raises(ValueError, match="row 7, column 0 is negative"):
        dl.log_permanent(np.tile(line, (30, 1)).T)


def test_a_deal_in_which_one_hand_has_no_spades(rng):
    may_hold = np.ones((4, 52), int)
    may_hold[0, :13] = 0
    A = oracles.shuffled(may_hold.repeat(13, axis=0), rng)
    assert dl.permanent(A) == math.perm(39, 13) * math.factorial(39)
    assert np.unique(dl.marginals(A).values.round(12)) == pytest.approx([0, 2 / 117, 1 / 39])
    assert A[np.arange(52), dl.sample(A, 100, rng=0)].all()


def test_three_types_of_100_as_floats_and_as_integers(rng):
    A = oracles.shuffled(rng.integers(1, 100, (3, 300)).repeat(100, axis=0), rng)
    assert oracles.log(dl.permanent(A)) == pytest.approx(dl.log_permanent(A.T), abs=1e-9)


def test_a_tall_matrix_takes_residues_only_for_the_digits_that_it_has(monkeypatch, rng):
    moduli, residue = [], counts.residue
    monkeypatch.setattr(counts, "residue", lambda *args: moduli.append(args[3]) or residue(*args))
    A = rng.integers(1, 100, (5000, 2)).repeat(15, axis=1)
    value = dl.permanent(A)
    assert oracles.log(value) == pytest.approx(dl.log_permanent(A), abs=1e-9)
    assert 0 < len(moduli) <= value.bit_length() / 30


def test_lines_that_nearly_repeat_are_told_apart():
    A = np.ones((30, 30))
    A[3, 4] += 1e-6
    truth = math.factorial(30) * (1 + (A[3, 4] - 1) / 30)
    assert dl.permanent(A) == pytest.approx(truth, rel=1e-12)
    large = np.full((20, 20), 10**17)
    large[3, 4] += 1
    assert dl.permanent(large) == 10 ** (17 * 19) * math.factorial(19) * (20 * 10**17 + 1)


def test_nothing_is_offered_without_repeats(rng):
    for shape in (8, 8), (200, 5), (60, 60):
        assert not routes_through(rng.random(shape))
