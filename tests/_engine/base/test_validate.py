import copy
import pickle
from decimal import Decimal
from fractions import Fraction

import mpmath
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import sympy
from scipy import sparse

import deepar_lab as dl
from deepar_lab._engine.base import validate

ROWS = [[1, 2, 0], [3, 4, 5], [0, 6, 7]]
CALLS = [dl.estimate, dl.permanent, dl.log_permanent, dl.log_upper_bound, lambda A: dl.sample(A, 1)]
READ_ONLY = np.array(ROWS, float)
READ_ONLY.flags.writeable = False
FORMS = [
    ROWS,
    tuple(map(tuple, ROWS)),
    READ_ONLY,
    *(np.array(ROWS, dtype) for dtype in ("i1", "u8", ">i4", "f2", "f4", ">f8", "g", object)),
    np.asfortranarray(ROWS),
    np.kron(ROWS, np.ones((2, 2)))[::-2, ::2],
    *(
        sparse.coo_array(np.array(ROWS)).asformat(f)
        for f in ("coo", "csr", "csc", "lil", "dok", "dia", "bsr")
    ),
    sparse.csr_matrix(np.array(ROWS)),
    pd.DataFrame(ROWS, list("abc")),
    pd.DataFrame(ROWS).convert_dtypes(),
    sympy.Matrix(ROWS),
    np.array(ROWS, complex),
    np.array(ROWS, complex).astype(object),
    sparse.csr_array(np.array(ROWS, complex)),
    [[Fraction(x) for x in row] for row in ROWS],
    [[Decimal(x) for x in row] for row in ROWS],
]


@pytest.mark.parametrize("A", FORMS, ids=lambda A: type(A).__name__)
def test_every_form_gives_the_same_answer_and_is_left_alone(A):
    before = copy.deepcopy(A)
    assert dl.permanent(A) == pytest.approx(100, rel=1e-12)
    assert dl.estimate(A, method="huber-law", preprocess="ds", rng=0).value == pytest.approx(
        100, rel=0.1
    )
    assert dl.sample(A, 2).shape == (2, 3)
    assert np.array_equal(
        *(x.toarray() if sparse.issparse(x) else np.array(x) for x in (A, before))
    )


def test_repeated_and_stored_zero_entries_of_a_sparse_matrix():
    data = np.array([100, 100, 0, 1], np.int8)
    assert dl.permanent(sparse.coo_array((data, ([0, 0, 0, 1], [0, 0, 1, 1])))) == 200


@pytest.mark.parametrize(
    ("value", "dtype"), [(2**62, np.int64), (2**63, np.uint64), (2.0**127, np.float32)]
)
@pytest.mark.parametrize("compressed", [False, True])
def test_repeated_entries_add_up_past_the_range_of_their_type(value, dtype, compressed):
    data, zeros = np.full(4, value, dtype), [0] * 4
    A = (
        sparse.csr_array((data, zeros, [0, 4]))
        if compressed
        else sparse.coo_array((data, [zeros] * 2))
    )
    assert dl.permanent(A) == 4 * value
    assert A.nnz == 4


def test_a_graph_is_its_weighted_adjacency_matrix():
    assert dl.permanent(nx.grid_2d_graph(2, 3)) == 9
    edges = [("a", "b", 2), ("b", "a", Fraction(1, 3)), ("a", "a", 5), ("b", "b", 10**30)]
    for kind, truth in (
        (nx.DiGraph, 5 * 10**30 + Fraction(2, 3)),
        (nx.MultiGraph, 5 * 10**30 + Fraction(7, 3) ** 2),
    ):
        graph = kind()
        graph.add_weighted_edges_from(edges)
        assert dl.permanent(graph) == truth
    karate = nx.karate_club_graph()
    assert dl.log_upper_bound(karate) == dl.log_upper_bound(nx.to_numpy_array(karate))
    assert dl.permanent(nx.Graph()) == 1


def test_an_empty_list_is_the_empty_matrix():
    assert dl.permanent([]) == dl.estimate(()).value == 1
    assert dl.sample([], 2).shape == (2, 0)


def test_a_matrix_of_mpmath():
    assert dl.permanent(mpmath.matrix(ROWS)) == pytest.approx(100, rel=1e-12)
    wide = mpmath.matrix([[mpmath.mpf("1e-400"), mpmath.mpc(0, 0)], [1, mpmath.mpc("3e400", 0)]])
    assert dl.permanent(wide) == pytest.approx(3, rel=1e-12)


@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize(
    ("A", "cause"),
    [
        ([[1, -1], [1, 1]], "row 0, column 1 is negative"),
        ([[1, 1], [np.nan, 1]], "row 1, column 0 is NaN"),
        ([[np.inf]], "infinite"),
        ([[1, 1j]], "row 0, column 1 is complex"),
        ([[complex(1, np.nan)]], "complex"),
        (mpmath.matrix([[1j]]), "complex"),
        (nx.path_graph(3).edges, "not EdgeView"),
        (nx.grid_2d_graph(2, 3).nodes, "not NodeView"),
        (nx.path_graph(3).degree, "not DegreeView"),
        ({0: [1, 2], 1: [3, 4]}, "not dict"),
        (sympy.Matrix([[sympy.I]]), "complex"),
        (sympy.Matrix([[sympy.Symbol("x")]]), "not a real number"),
        (sparse.csr_array([[-1.0]]), "negative"),
        (pd.DataFrame([[1, None], [1, 1]]).convert_dtypes(), "not a real number"),
        ([1, 2], "2-D"),
        (np.ones(()), "2-D"),
        ([[1, 2], [3]], "ragged"),
        ([["a"]], "real numbers"),
        ("matrix.csv", "read_matrix"),
        (None, "2-D"),
    ],
)
def test_bad_matrices(call, A, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call(A)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("epsilon", x) for x in (0, -1, 2, np.nan, "0.1")),
        *(("delta", x) for x in (0, 1, None)),
        *(("depth", x) for x in (-1, 1.5, True)),
        ("method", "fast"),
        ("preprocess", "DS"),
        ("stopping", "never"),
        ("rng", "seed"),
        ("workers", 0),
        ("executor", 4),
        ("time_limit", -1),
        ("memory_limit", "2GB"),
        ("progress", "yes"),
    ],
)
def test_bad_options_are_named(name, value):
    with pytest.raises((ValueError, TypeError), match=name):
        dl.estimate(ROWS, **{name: value})


COLUMN = pd.DataFrame([[1.0], [5.0]], ["a", "b"])
AS_GIVEN_OR_AS_LOGS = pytest.mark.parametrize(
    "form", [lambda u: u, lambda u: dl.from_logs(np.log(u))], ids=["plain", "logs"]
)


@AS_GIVEN_OR_AS_LOGS
@pytest.mark.parametrize(
    ("rows", "index", "truth"),
    [
        (["a", "b"], ["b", "a"], 205),
        (["a", "b"], ["a", "b"], 601),
        (["a", "a"], ["a", "a"], 601),
        ([1, 0], [0, 1], 205),
        (*(pd.MultiIndex.from_product([["a"], pair]) for pair in ([1, 2], [2, 1])), 205),
    ],
)
def test_a_series_of_weights_is_aligned_with_the_rows(form, rows, index, truth):
    weights = form(pd.Series([100.0, 1.0], index))
    # With the weights u and v of the two rows, the permanent is u v + 1 v + 5 u.
    for given in weights, pickle.loads(pickle.dumps(weights)):
        assert dl.permanent(COLUMN.set_axis(rows), unmatched=given) == pytest.approx(truth)


@AS_GIVEN_OR_AS_LOGS
@pytest.mark.parametrize(
    ("rows", "index"), [("ab", "ac"), ("ab", "a"), ("ab", "abc"), ("ab", "abb"), ("aa", "a")]
)
def test_a_series_with_other_labels_is_refused(form, rows, index):
    with pytest.raises(ValueError, match="labels are not those of the rows"):
        dl.permanent(COLUMN.set_axis(list(rows)), unmatched=form(pd.Series(1.0, list(index))))


@AS_GIVEN_OR_AS_LOGS
@pytest.mark.filterwarnings("error")
def test_a_series_beside_a_plain_array_goes_by_position(form):
    def permanent(index):
        return dl.permanent(COLUMN.to_numpy(), unmatched=form(pd.Series([100.0, 1.0], index)))

    for index in ["b", "a"], [0, 1], [7, 3]:
        assert permanent(index) == pytest.approx(601)
    with pytest.warns(RuntimeWarning, match="by position") as caught:
        assert permanent([1, 0]) == pytest.approx(601)
    assert caught[0].filename == __file__


@pytest.mark.parametrize("large", [2**63 + 1, 2**60 + 1, 3])
@pytest.mark.parametrize(
    "form",
    [
        lambda x: [x, 1],
        lambda x: (np.uint64(x), np.int64(1)),
        lambda x: np.array([x, 1], np.uint64),
        lambda x: pd.Series([1, x], ["b", "a"], "UInt64"),
        lambda x: pd.Series([1, x], ["b", "a"], object),
    ],
)
def test_integer_weights_stay_exact(form, large):
    result = dl.permanent(COLUMN.astype(int), unmatched=form(large))
    assert type(result) is int
    assert result == 6 * large + 1


@pytest.mark.parametrize("large", [2**63 + 1, 2**60 + 1, 3])
@pytest.mark.parametrize(
    "form",
    [
        lambda x: [[np.uint64(x), np.int64(2)]],
        lambda x: [np.array([x], np.uint64), np.array([2])],
        lambda x: pd.DataFrame({"x": np.array([x], np.uint64), "y": [2]}),
        lambda x: pd.DataFrame({"x": pd.array([x], "UInt64"), "y": pd.array([2], "Int64")}),
        lambda x: pd.DataFrame({"x": np.array([x], np.uint64), "y": pd.array([2], "Int64")}),
    ],
)
def test_a_matrix_of_mixed_integer_types_stays_exact(form, large):
    result = dl.permanent(form(large))
    assert type(result) is int
    assert result == large + 2


@pytest.mark.parametrize(
    "A", [[[1, 2.0]], [[1.0, 2]], [[np.uint64(1), 2.0]], pd.DataFrame({"x": [1], "y": [2.0]})]
)
def test_one_float_makes_the_result_a_float(A):
    assert type(dl.permanent(A)) is float


def test_other_forms_of_weights():
    A = [[1], [5]]
    assert dl.permanent(A, unmatched=10**30) == 10**60 + 6 * 10**30
    assert dl.permanent(A, unmatched=np.ma.array([100, 1])) == 601
    assert dl.permanent(A, unmatched=pd.Index([100, 1])) == 601
    assert dl.permanent(A, unmatched=pd.Series([100, 1], dtype="Float64")) == pytest.approx(601)
    assert dl.permanent(A, unmatched=dl.from_logs(Fraction(0))) == pytest.approx(7)


MASKED = np.ma.array([1.0, 2.0], mask=[False, True])


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        (MASKED, "masked"),
        (np.ma.masked, "masked"),
        ([1, np.ma.masked], "masked"),
        (pd.Series([1, None], dtype="Int64"), "row 1 is (NaN|not a real number)"),
        ([2**63 + 1, -1], "row 1 is negative"),
        ({0: 1, 1: 2}, "not dict"),
        ({1, 2}, "not set"),
        (nx.path_graph(2), "not Graph"),
        (sparse.coo_array(np.ones(2)), "sparse"),
        (sparse.csr_array([[2.0]]), "sparse"),
        (pd.DataFrame([1, 2]), r"shape is \(2, 1\)"),
        (dl.from_logs(pd.DataFrame([1, 2])), r"shape is \(2, 1\)"),
        ([1, [2]], "ragged"),
        (np.array([1, 2], "m8[ns]"), "not a real number"),
        (np.array([1, 2], "M8[ns]"), "not a real number"),
    ],
)
def test_bad_weights(weights, cause):
    with pytest.raises((ValueError, TypeError), match=f"unmatched.*{cause}"):
        dl.permanent([[1], [5]], unmatched=weights)


@pytest.mark.parametrize("call", [dl.permanent, dl.from_logs])
@pytest.mark.parametrize("A", [MASKED[None], [MASKED, MASKED]])
def test_a_masked_matrix_is_refused(call, A):
    with pytest.raises(ValueError, match="masked"):
        call(A)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (MASKED, "masked"),
        (np.ma.masked, "masked"),
        (pd.Series([0, np.nan], ["a", "b"]), "row 'b' is NaN"),
        (pd.Series([0, "1"], ["a", "b"]), "row 'b' is not a real number"),
        (pd.DataFrame([[0, None], [1, 1]]).convert_dtypes(), "row 0, column 1 is not a real"),
        (np.array([0, np.complex128(1j)], object), "row 1 is complex"),
        ({0: 1.0}, "not dict"),
    ],
)
def test_bad_logarithms(given, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        dl.from_logs(given)


def test_logarithms_keep_the_name_and_the_fields_that_pickles_hold():
    given = dl.from_logs(COLUMN)
    assert (type(given).__module__, type(given).__name__) == (validate.__name__, "Logs")
    assert validate.__name__ == "deepar_lab._engine.base.validate"
    assert list(vars(given)) == ["values", "labels"]


def test_a_series_that_names_a_graphs_nodes_is_aligned_with_them():
    graph = nx.DiGraph([("a", "b", {"weight": 5})])
    weights = pd.Series({"b": 100, "a": 1})
    assert dl.permanent(graph, unmatched=weights) == 1 * 100 + 5 * 100
    assert dl.permanent(graph, unmatched=weights.to_numpy()) == 100 * 1 + 5 * 1
