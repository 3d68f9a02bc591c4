"""Compile a kernel once for arrays of floats in any layout, and call it without a dispatcher."""

from collections.abc import Callable
from typing import Any

from numba import types

from ..base import Run


def entry_point(
    kernel: Any, read: tuple[int, ...], written: tuple[int, ...] = ()
) -> Callable[..., Any]:
    """Return the compiled function. It does not check its arguments, so its caller must.

    `read` and `written` have the dimensions of the arguments, of which the written ones come last.
    """
    arguments = [types.Array(types.float64, ndim, "A", readonly=True) for ndim in read]
    arguments += [types.Array(types.float64, ndim, "A") for ndim in written]
    with Run():  # holds Ctrl-C back while the compiler runs
        return kernel.compile(tuple(arguments))  # type: ignore[no-any-return]
