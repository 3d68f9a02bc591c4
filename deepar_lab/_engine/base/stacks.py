"""Many matrices of one shape, given as one array of shape (..., rows, columns)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from . import containers, validate
from .jit import Floats, Ints
from .problem import pose
from .validate import Logs
from .wide import Wides, split_logs, times_power

_LEAST_EXPONENT = -1000  # a scaled entry is raised to this, so that it stays positive
_NO_ENTRY = -(2**60)  # below the exponent of any entry

_Answer = TypeVar("_Answer")


class _Array(NamedTuple):
    """Unchecked numbers, or checked logarithms, with one matrix for each first index."""

    values: NDArray[Any]
    in_logs: bool

    def as_given(self, k: int) -> Any:
        return Logs(self.values[k], None) if self.in_logs else self.values[k]

    def split(self, index: Any) -> Wides:
        if self.in_logs:
            return Wides(*split_logs(self.values[index]))
        at_least_double = np.promote_types(self.values.dtype, np.float64)
        mantissa, exponent = np.frexp(self.values[index].astype(at_least_double))
        return Wides(mantissa.astype(float), exponent.astype(np.int64))

    def is_of(self, kinds: str) -> bool:
        return not self.in_logs and self.values.dtype.kind in kinds


class Scaled(NamedTuple):
    """Some matrices of a stack in floats. Each permanent has been divided by ``2**exponent``."""

    matrices: Floats
    unmatched: Floats
    exponent: Ints


@dataclass(frozen=True)
class Stack:
    """The matrices are numbered from 0, in the order of their indices in `leading_shape`."""

    leading_shape: tuple[int, ...]
    matrices: _Array
    unmatched: _Array | None

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of matrices, of rows and of columns."""
        return self.matrices.values.shape

    @property
    def _arrays(self) -> list[_Array]:
        return [self.matrices] if self.unmatched is None else [self.matrices, self.unmatched]

    @property
    def is_whole(self) -> bool:
        """Whether all numbers are of numpy's integer or boolean types."""
        return all(array.is_of("biu") for array in self._arrays)

    @property
    def is_real(self) -> bool:
        """Whether all numbers are of numpy's real types, so that `scaled` can take them."""
        return all(array.in_logs or array.is_of("biuf") for array in self._arrays)

    @property
    def fits_floats(self) -> bool:
        """Whether every number is in the range of a float, so that `unscaled` can take them."""
        return all(array.is_of("biuf") and array.values.itemsize <= 8 for array in self._arrays)

    def unscaled(self, index: Any) -> Scaled:
        """Return some matrices as they are."""
        matrices = self.matrices.values[index].astype(float, copy=False)
        unmatched = np.zeros((len(matrices), 0))
        if self.unmatched is not None:
            unmatched = self.unmatched.values[index].astype(float)
        return Scaled(matrices, unmatched, np.zeros(1, np.int64))

    def scaled(self, index: Any) -> Scaled:
        """Return some matrices with the largest number of each matched line near 1."""
        _, rows, columns = self.shape
        numbers = self.matrices.split(index)
        if self.unmatched is not None:
            weights = self.unmatched.split(index)  # they go along as one more column
            mantissa = np.dstack([numbers.mantissa, weights.mantissa])
            numbers = Wides(mantissa, np.dstack([numbers.exponent, weights.exponent]))
        along = 1 if rows > columns and self.unmatched is None else 2
        is_entry = numbers.mantissa != 0
        top = numbers.exponent.max(axis=along, keepdims=True, where=is_entry, initial=_NO_ENTRY)
        top[top == _NO_ENTRY] = 0
        values = times_power(numbers.mantissa, np.maximum(numbers.exponent - top, _LEAST_EXPONENT))
        unmatched = np.zeros((len(values), 0)) if self.unmatched is None else values[:, :, columns]
        return Scaled(values[:, :, :columns], unmatched, top.sum(axis=(1, 2)))

    def check_entries(self, numbers: Ints) -> None:
        """Raise the error for the first of these matrices with a negative or unbounded number."""
        is_bad = np.zeros(len(numbers), bool)
        for array in self._arrays:
            if array.is_of("if") and len(numbers):
                values = array.values[numbers]
                is_valid = (values >= 0) & (values < math.inf)
                is_bad |= ~is_valid.all(axis=tuple(range(1, values.ndim)))
        if is_bad.any():
            self.answer(numbers[is_bad.argmax()], pose)

    def each(self, numbers: Ints, call: Callable[[Any, Any], _Answer]) -> list[_Answer]:
        """Check these matrices, and then answer for them one by one."""
        self.check_entries(numbers)
        return [self.answer(number, call) for number in numbers]

    def answer(self, k: int, call: Callable[[Any, Any], _Answer]) -> _Answer:
        """Pass one matrix and its `unmatched` weights to a call. An error names the matrix."""
        unmatched = None if self.unmatched is None else self.unmatched.as_given(k)
        try:
            return call(self.matrices.as_given(k), unmatched)
        except (ValueError, TypeError, OverflowError) as error:
            raise type(error)(
                f"in {validate.stack_place(k, self.leading_shape)}, {error}"
            ) from None


def pose_stack(A: Any, unmatched: Any) -> Stack | None:
    """Return the stack that `A` is, or None if it has fewer than three dimensions."""
    if not _is_stack(A):
        return None
    in_logs = isinstance(A, Logs)
    if isinstance(A, list | tuple):
        _require_one_shape(A)
    array = A.values if in_logs else containers.matrix_array(A)
    *leading_shape, rows, columns = array.shape
    count = math.prod(leading_shape)
    return Stack(
        leading_shape=tuple(leading_shape),
        matrices=_Array(array.reshape(count, rows, columns), in_logs),
        unmatched=None if unmatched is None else _row_weights(unmatched, array.shape[:-1]),
    )


def _is_stack(A: Any) -> bool:
    """Count the dimensions along the first elements, which spares converting a single matrix."""
    first = A.values if isinstance(A, Logs) else A
    dimensions = 0
    while isinstance(first, list | tuple) and dimensions < 3:
        first = first[0] if first else None
        dimensions += 1
    if sparse.issparse(first):
        if first is not A:
            raise TypeError("expected one matrix or a dense stack, not a list of sparse matrices")
        return False
    return bool(dimensions + getattr(first, "ndim", 0) >= 3)


def _require_one_shape(matrices: Sequence[Any]) -> None:
    """Name the first array in a list whose shape differs. Nested lists are left to numpy."""
    first_shape = getattr(matrices[0], "shape", None)
    if first_shape is None:
        return
    for k, matrix in enumerate(matrices):
        shape = getattr(matrix, "shape", first_shape)
        if shape != first_shape:
            raise ValueError(
                f"the stack is ragged: matrix [{k}] has the shape {shape}, "
                f"but matrix [0] has {first_shape}"
            )


def _row_weights(unmatched: Any, shape: tuple[int, ...]) -> _Array:
    """Broadcast the weights to one for each row of each matrix."""
    if validate.labels(unmatched) is not None or containers.series_index(unmatched) is not None:
        raise TypeError(
            "a stack has no labels by which to align unmatched; "
            "put the weights in the order of the rows, and pass them as an array"
        )
    in_logs = isinstance(unmatched, Logs)
    given = unmatched.values if in_logs else containers.weights_array(unmatched)
    try:
        weights = np.broadcast_to(given, shape)
    except ValueError:
        raise ValueError(
            f"unmatched must broadcast to the shape {shape}, with a weight for each row of each "
            f"matrix, but its shape is {given.shape}"
        ) from None
    return _Array(weights.reshape(math.prod(shape[:-1]), shape[-1]), in_logs)
