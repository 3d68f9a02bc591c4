"""The short path for one small array of floats, on which every tenth of a microsecond counts."""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from ..base import Chances, Floats
from . import alone, frontier
from .entry_points import entry_point
from .subsets import LONGEST_SIDE

_FLOAT = np.dtype(np.float64)
_MOST_ENTRIES = LONGEST_SIDE**2  # a call on a larger matrix need not compile this kernel
_NO_WEIGHTS = np.zeros((1, 0))
_NO_CHANCES = np.zeros((1, 0, 0))


def total(A: Any, unmatched: Any) -> float:
    """Return the permanent, or NaN if it is not settled here."""
    if type(A) is not np.ndarray or A.ndim != 2:
        return math.nan
    if A.dtype == _FLOAT and unmatched is None:
        return _compiled_total()(A) if A.size <= _MOST_ENTRIES else math.nan
    if not _is_small_and_float(A):
        return math.nan
    if unmatched is None:
        return total(A.astype(_FLOAT), None)
    value, _ = _by_frontier(A, unmatched, _NO_CHANCES)
    return value


def chances(A: Any, unmatched: Any) -> Chances | None:
    """Return the chances in the shape of the matrix, or None if they are not settled here."""
    if type(A) is not np.ndarray or A.ndim != 2 or not _is_small_and_float(A):
        return None
    values = np.zeros(A.shape)
    value, error = _by_frontier(A, unmatched, values[np.newaxis])
    return None if math.isnan(value) else Chances(values, error)


def _is_small_and_float(A: Floats) -> bool:
    fits_a_double = A.dtype.kind == "f" and A.itemsize <= _FLOAT.itemsize
    return fits_a_double and max(A.shape) <= frontier.LONGEST_SIDE


def _by_frontier(A: Floats, unmatched: Any, values: Floats) -> tuple[float, float]:
    """Answer for a stack of one. Return the permanent and the bound on the errors."""
    weights = _plain_weights(unmatched, len(A))
    if weights is None:
        return math.nan, 0.0
    value = np.empty(1)
    error = frontier.answers(A.astype(_FLOAT)[np.newaxis], weights, values, value)
    return value.item(), error


def _plain_weights(unmatched: Any, rows: int) -> Floats | None:
    """Return the weights for a stack of one, if they need no converting or aligning."""
    if unmatched is None:
        return _NO_WEIGHTS
    if isinstance(unmatched, float) or (type(unmatched) is int and abs(unmatched) < 2**53):
        return np.full((1, rows), unmatched, float)
    if type(unmatched) is np.ndarray and unmatched.shape == (rows,):
        if np.can_cast(unmatched.dtype, _FLOAT):
            return unmatched.astype(_FLOAT)[np.newaxis]
    return None


@cache
def _compiled_total() -> Callable[[Floats], float]:
    return entry_point(alone.total, read=(2,))
