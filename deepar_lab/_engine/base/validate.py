"""Turn what a user passes into checked values, or say what is wrong with it.

Matrices and the weights of their rows are checked here. `containers` gets their values out of the
many types that hold them, and `scalars` reads each value. The checks of options are handed on from
`option_checks`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ...errors import TooLargeError
from . import containers, scalars
from .entries import Entries
from .jit import Floats
from .option_checks import accuracy, choice, generator, positive, whole
from .progress import warn
from .scalars import split_ratio
from .wide import split_logs

__all__ = [
    "MAX_DIMENSION",
    "Labels",
    "Logs",
    "accuracy",
    "choice",
    "dense",
    "entries",
    "from_values",
    "generator",
    "labels",
    "logs",
    "name",
    "positive",
    "row_weights",
    "split_ratio",
    "stack_place",
    "whole",
]

MAX_DIMENSION = 1_000_000  # rows, or columns
_MAX_LOG = 1e10  # a float that large holds a weight to six digits
_BY_POSITION = (
    "unmatched is a Series whose index holds the row numbers out of order, but the matrix has no "
    "labels, so the weights go by position; sort the Series by its index first to go by those "
    "numbers, or pass its to_numpy() to keep the positions"
)

Labels = tuple[Any, Any] | None  # a DataFrame's index and columns
_Place = Callable[[int, int], str]  # names the entry in a row and a column, for an error


# Users' pickles name this class by its module, and hold these two fields.
@dataclass(frozen=True)
class Logs:
    """The weights ``exp(values)``, as `deepar_lab.from_logs` returns them.

    The labels of a Series are its index, with None for the columns.
    """

    values: Floats
    labels: Labels


def labels(matrix: Any) -> Labels:
    """Return the names of the rows and the columns, if the matrix has any."""
    if isinstance(matrix, Logs):
        return matrix.labels
    if containers.is_frame(matrix):
        return matrix.index, matrix.columns
    return None


def name(names: Any, at: int) -> str:
    """Write one label as Python would, and not as a numpy scalar."""
    (label,) = names[at : at + 1].tolist()
    return repr(label)


def _place(row: int, column: int, names: Labels = None) -> str:
    if names is None:
        return f"the entry in row {row}, column {column}"
    row_names, column_names = names
    return f"the entry in row {name(row_names, row)}, column {name(column_names, column)}"


def stack_place(number: int, leading_shape: tuple[int, ...]) -> str:
    """Name a matrix of a stack by its index, given its place in the flattened stack."""
    index = [int(each) for each in np.unravel_index(number, leading_shape)]
    return f"matrix {index} of the stack"


def entries(matrix: Any, *, square: bool = False) -> Entries:
    """Check a matrix of any supported type and list its positive entries."""
    if isinstance(matrix, Logs):
        shape = _shape(matrix.values.shape, square)
        row, column = np.array(np.nonzero(matrix.values > -np.inf), np.int64)
        mantissa, exponent = split_logs(matrix.values[row, column])
        return Entries(shape=shape, row=row, column=column, mantissa=mantissa, exponent=exponent)
    if sparse.issparse(matrix):
        shape = _shape(matrix.shape, square)
        listed = containers.sparse_entries(matrix)
    elif containers.is_graph(matrix):
        shape = _shape((len(matrix), len(matrix)), square)
        listed = containers.graph_entries(matrix)
    else:
        array = containers.matrix_array(matrix)
        shape = _shape(array.shape, square)
        listed = containers.array_entries(array)
    return from_values(shape, listed, partial(_place, names=labels(matrix)))


def from_values(
    shape: tuple[int, int], listed: containers.Listed, place: _Place = _place
) -> Entries:
    """Check values whose places are sorted by row, and drop the zeros."""
    row, column, values = listed
    mantissa, exponent, exact = scalars.split(values, lambda at: place(row[at], column[at]))
    result = Entries(
        shape=shape,
        row=np.ascontiguousarray(row, np.int64),
        column=np.ascontiguousarray(column, np.int64),
        mantissa=mantissa,
        exponent=exponent,
        numbers=exact,
    )
    if ((mantissa > 0) & (mantissa <= 1)).all():
        return result
    faulty = ~np.isfinite(mantissa) | (mantissa < 0)
    if faulty.any():
        at = faulty.argmax()
        raise scalars.refusal(place(row[at], column[at]), mantissa[at])
    return result.subset(mantissa > 0)


def dense(matrix: Any, *, square: bool = False) -> Floats:
    """Check a matrix and return a new float array."""
    checked = entries(matrix, square=square)
    array = checked.dense()
    if np.count_nonzero(array) < len(checked.row) or np.isinf(array).any():
        raise ValueError("this function needs entries within the range of a float")
    return array


def _shape(shape: tuple[int, ...], square: bool) -> tuple[int, int]:
    if len(shape) != 2:
        raise ValueError(f"a matrix must be 2-D (two-dimensional), but the shape is {shape}")
    rows, columns = shape
    if square and rows != columns:
        raise ValueError(f"this function needs a square matrix, not one of shape {shape}")
    if max(shape) > MAX_DIMENSION:
        raise TooLargeError(f"the shape {shape} is past the limit of {MAX_DIMENSION:,} on a side")
    return int(rows), int(columns)


def logs(given: Any) -> Logs:
    """Check and copy the logarithms of a matrix, or of the weights for `unmatched`."""
    if sparse.issparse(given):
        raise TypeError("logarithms can't be sparse, since a missing one could mean 0 or -inf")
    array = containers.matrix_array(given)
    if array.dtype.kind == "c":
        raise TypeError("the logarithms are complex; they must be real")
    index = containers.series_index(given)
    names = labels(given) if index is None else (index, None)
    values = _log_floats(array, names)
    allowed = (abs(values) <= _MAX_LOG) | (values == -np.inf)
    if not allowed.all():
        at = int(allowed.argmin())
        value = values.flat[at]
        fault = "NaN" if np.isnan(value) else f"{value:+g}"
        rule = f"a logarithm must be within ±{_MAX_LOG:g}, or -inf for a zero"
        raise ValueError(f"{_log_place(at, values.shape, names)} is {fault}; {rule}")
    values.flags.writeable = False
    return Logs(values, names)


def _log_floats(array: NDArray[Any], names: Labels) -> Floats:
    """Copy logarithms into floats. Objects are checked first, as numpy would read text too."""
    if array.dtype == object:
        for at, value in enumerate(array.flat):
            if not isinstance(value, float | int):
                scalars.check_real(value, _log_place(at, array.shape, names))
    return array.astype(np.float64)


def _log_place(at: int, shape: tuple[int, ...], names: Labels) -> str:
    """Name a logarithm by its index in the flattened array."""
    if len(shape) > 2:
        matrix, within = divmod(at, shape[-2] * shape[-1])
        return f"in {stack_place(matrix, shape[:-2])}, {_log_place(within, shape[-2:], names)}"
    if len(shape) == 2:
        row, column = divmod(at, shape[1])
        return _place(row, column, names)
    if len(shape) == 1:
        return f"the entry in row {_row_name(at, names)}"
    return "a logarithm"


def _row_name(row: int, names: Labels) -> str:
    if names is None:
        return str(row)
    row_names, _ = names
    return name(row_names, row)


def row_weights(unmatched: Any, matrix: Any, rows: int) -> Entries:
    """Check the weights of leaving each row unmatched, and return them as a diagonal matrix.

    Parameters
    ----------
    unmatched
        One weight for all rows, or one for each, or the `Logs` of either.
    matrix
        As the user gave it. A Series is aligned with its labels, or with the nodes of a graph if
        its index names those. All other weights go by position.
    rows : int
        How many rows it has.
    """
    names = labels(matrix)
    if isinstance(unmatched, Logs):
        values = unmatched.values
        index = None
        if unmatched.labels is not None and values.ndim == 1:
            index, _ = unmatched.labels
    else:
        values = containers.weights_array(unmatched)
        index = containers.series_index(unmatched)
    if index is not None:
        values = _aligned(values, index, matrix)
    if values.shape not in ((), (rows,)):
        raise ValueError(
            f"unmatched must be one weight, or one for each of the {rows} rows, "
            f"but its shape is {values.shape}"
        )
    if values.ndim == 0:
        values = values.repeat(rows)
    shape = (rows, rows)
    diagonal = np.arange(rows)
    if isinstance(unmatched, Logs):
        mantissa, exponent = split_logs(values)
        weights = Entries(
            shape=shape, row=diagonal, column=diagonal, mantissa=mantissa, exponent=exponent
        )
        return weights.subset(values > -np.inf)

    def place(row: int, _column: int) -> str:
        return f"unmatched for row {_row_name(row, names)}"

    return from_values(shape, (diagonal, diagonal, values), place)


def _aligned(values: NDArray[Any], index: Any, matrix: Any) -> NDArray[Any]:
    """Put the values of a Series with this index into the order of the matrix's rows."""
    names = labels(matrix)
    if names is not None:
        row_names, _ = names
        if index.equals(row_names):
            return values
        if not (row_names.is_unique and index.is_unique) or set(index) != set(row_names):
            raise ValueError("unmatched is a Series whose labels are not those of the rows")
    elif containers.is_graph(matrix) and index.is_unique and set(index) == set(matrix):
        row_names = list(matrix)
    else:
        if _is_shuffled_range(index):
            warn(_BY_POSITION)
        return values
    position = {label: at for at, label in enumerate(index)}
    return values[[position[label] for label in row_names]]


def _is_shuffled_range(index: Any) -> bool:
    """Return whether an index holds 0, 1, 2, ... out of order, so that it may mean row numbers."""
    if index.dtype.kind not in "iu" or index.is_monotonic_increasing:
        return False
    return set(index) == set(range(len(index)))
