"""The exact permanent."""

import math
import sys
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._engine.base import Floats, Problem, Run, Wide, pose
from ._engine.base.stacks import Stack, pose_stack
from ._engine.base.validate import Logs
from ._engine.planning import exact
from ._engine.small import single, stacked
from ._engine.sums import equal_lines

__all__ = ["log_permanent", "permanent"]


def permanent(A: Any, *, unmatched: Any = None) -> Any:
    """Return the permanent, with no sampling.

    Parameters
    ----------
    A : array_like or sparse matrix
        Nonnegative. If it is rectangular, the sum is over injections from the shorter side.
        An array of shape (..., m, n) is a stack of matrices, as in `numpy.linalg.det`. For many
        small matrices, a stack is far faster than a loop.
    unmatched : float or array_like, optional
        As in `estimate`: the weight for leaving a row without a column. For a stack, the
        weights are broadcast to the shape (..., m).

    Returns
    -------
    int, Fraction, float or ndarray
        An exact int for integer or boolean entries, and an exact Fraction for fractions.
        Otherwise a float with a relative error below 1e-9. A stack gives an array of shape (...).
        Its integers are of the type int64 if all fit that, and else Python's own.

    Raises
    ------
    TooLargeError
        At once, if the forecast is over 15 minutes of one core. Dense matrices reach order 39;
        sparse ones go much further, and so do those with few distinct rows or columns.
        `estimate` has no such limit. In a stack, each matrix is judged when its turn comes.
    OverflowError
        If a float can't hold the result. `log_permanent` can.

    Examples
    --------
    >>> permanent([[1, 2], [3, 4]])
    10
    >>> permanent([[0.5, 0.25, 1.0]])
    1.75
    >>> permanent([[6], [3]], unmatched=1)  # the column goes to one row, the other, or neither
    10
    >>> permanent([[[1, 2], [3, 4]], [[1, 1], [1, 1]]]).tolist()
    [10, 2]
    """
    value = single.total(A, unmatched)
    if not math.isnan(value):
        return value
    stack = pose_stack(A, unmatched)
    if stack is None:
        return _permanent(A, unmatched)
    return _permanents(stack).reshape(stack.leading_shape)


def log_permanent(A: Any, *, unmatched: Any = None) -> Any:
    """Return the natural logarithm of the permanent, at any magnitude; -inf if it is zero.

    Its arguments and limits are those of `permanent`. It errs by under 1e-9, plus its own rounding.

    Examples
    --------
    >>> round(log_permanent([[1e300, 0], [0, 1e300]]), 3)
    1381.551
    """
    value = single.total(A, unmatched)
    if not math.isnan(value):
        return math.log(value) if value else -math.inf
    stack = pose_stack(A, unmatched)
    if stack is None:
        return _log_permanent(A, unmatched)
    return _log_permanents(stack).reshape(stack.leading_shape)


def _permanent(A: Any, unmatched: Any) -> int | Fraction | float:
    has_floats = isinstance(A, Logs) or (type(A) is np.ndarray and A.dtype.kind == "f")
    if has_floats:
        return _as_float(_real(A, unmatched))
    problem = pose(A, unmatched, rational=True)
    if problem.matrix.numbers is None:
        return _as_float(_total(problem))
    with Run() as run:
        total = problem.exact_constant * exact.rational(problem.matrix.upright(), run)
    return Fraction(total) if problem.fractions else int(total)


def _log_permanent(A: Any, unmatched: Any) -> float:
    return _real(A, unmatched).log


def _real(A: Any, unmatched: Any) -> Wide:
    total = equal_lines.total(A) if unmatched is None else None
    return _total(pose(A, unmatched)) if total is None else total


def _total(problem: Problem) -> Wide:
    with Run() as run:
        return exact.real(problem.matrix.upright(), run).times(problem.constant)


def _permanents(stack: Stack) -> NDArray[Any]:
    """Sum small matrices together, and then those that are left one by one."""
    with Run() as run:
        if stack.is_whole:
            values, is_settled = stacked.integers(stack, run)
        else:
            values, is_settled = stacked.floats(stack, run)
    left = np.flatnonzero(~is_settled)
    others = stack.each(left, _permanent)
    if values.dtype != object and all(type(other) is float for other in others):
        values[left] = others
        return values
    values = values.astype(object)
    values[left] = others
    fit_int64 = all(type(value) is int and value < 2**63 for value in values)
    return values.astype(np.int64) if fit_int64 else values


def _log_permanents(stack: Stack) -> Floats:
    with Run() as run:
        values = stacked.logs(stack, run)
    left = np.flatnonzero(np.isnan(values))
    values[left] = stack.each(left, _log_permanent)
    return values


def _as_float(value: Wide) -> float:
    mantissa, exponent = math.frexp(value.mantissa)
    exponent += value.exponent
    if mantissa and not sys.float_info.min_exp <= exponent <= sys.float_info.max_exp:
        raise OverflowError(
            f"the permanent is about 1e{value.log / math.log(10):.0f}, outside the range of a "
            "float; log_permanent returns its logarithm"
        )
    return math.ldexp(mantissa, exponent)
