"""Compiler settings, array types and the few machine instructions that the kernels share.

A *kernel* is a function that numba compiles and Python calls. An *inlined* function is a named part
of a kernel.

A kernel may take a named tuple, but must return a plain one. Numba makes a named one by calling
Python, and if Ctrl-C lands in that call, the process crashes.
"""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite.ir import DoubleType, IntType, IRBuilder
from numba import float64, int64, njit
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

from .stamps import stamp

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
ShortInts = NDArray[np.int32]  # a vector holds twice as many of these
Words = NDArray[np.uint64]
Flags = NDArray[np.bool_]
Seed = int | np.random.Generator | np.random.SeedSequence | None

_Function = TypeVar("_Function", bound=Callable[..., Any])
# Division by zero gives inf, as in numpy, and a product may be fused with the sum that follows it.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_KERNEL = _OPTIONS | {"nogil": True, "_nrt": True}
# Without numba's runtime, a function counts no references to its arrays, and can't allocate any.
# It must not return an array to a kernel, which would release a reference that was never taken.
_INLINED = _OPTIONS | {"forceinline": True, "_nrt": False}
_ANY_ORDER = {"fastmath": {"contract", "reassoc", "nsz"}}
_CACHE_LINE = 64  # bytes

# Numba tests a signed index for being negative, which stops a loop from vectorising.
# Hot loops therefore index with `unsigned(...)`.
unsigned: Any = np.uint64

inlined: Callable[[_Function], _Function] = register_jitable(**_INLINED)
# Likewise, but sums and products may be taken in any order, so that they vectorise.
inlined_sums: Callable[[_Function], _Function] = register_jitable(**_INLINED | _ANY_ORDER)


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk if any folder is writable."""
    compiled = njit(**_KERNEL)(function)
    if compiled is function:  # NUMBA_DISABLE_JIT is set
        return function
    with contextlib.suppress(RuntimeError, OSError):
        source_stamp = stamp(Path(function.__code__.co_filename))
        compiled.enable_caching()
        _add_to_cache_version(compiled, source_stamp)
    return cast(_Function, compiled)


def _add_to_cache_version(compiled: Any, source_stamp: str) -> None:
    """Make numba discard a kernel's cache whenever the stamp changes.

    Numba itself watches only the kernel's own file. It has no public way to watch more, so this
    extends the private version that it compares before it reads anything else. If a later numba
    keeps that elsewhere, its own check remains, and `tests/_engine/base/test_jit.py` fails.
    """
    with contextlib.suppress(AttributeError, TypeError):
        compiled._cache._cache_file._version += source_stamp


def aligned_zeros(shape: tuple[int, ...], kind: type = float) -> NDArray[Any]:
    """Return zeros that start at a cache line. A vector across two lines takes twice as long."""
    size = math.prod(shape) * np.dtype(kind).itemsize
    room = np.zeros(size + _CACHE_LINE, np.uint8)
    first = -room.ctypes.data % _CACHE_LINE
    return np.ndarray(shape, kind, buffer=room, offset=first)


@kernel
def dot(x: NDArray[Any], y: NDArray[Any]) -> float:
    """The inner product, in one fixed order and without BLAS."""
    total = 0.0
    for k in range(len(x)):
        total += x[k] * y[k]
    return total


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """Return what `intrinsic` expects for one LLVM instruction."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return emit(builder, *arguments)

    return signature, generate


@intrinsic
def _popcount(_typing: Any, _word: Any) -> Any:
    """The number of set bits in an integer."""
    return _instruction(int64(int64), IRBuilder.ctpop)


@intrinsic
def _trailing_zeros(_typing: Any, _word: Any) -> Any:
    """The position of the lowest set bit of an integer, which must not be 0."""
    zero_is_excluded = IntType(1)(True)
    return _instruction(int64(int64), lambda builder, x: builder.cttz(x, zero_is_excluded))


@intrinsic
def _bits_of(_typing: Any, _number: Any) -> Any:
    """The 64 bits of a float, as an integer. Nonnegative floats compare as their bits do."""
    return _instruction(int64(float64), lambda builder, x: builder.bitcast(x, IntType(64)))


@intrinsic
def _float_of(_typing: Any, _bits: Any) -> Any:
    """The float that has these 64 bits."""
    return _instruction(float64(int64), lambda builder, x: builder.bitcast(x, DoubleType()))


@intrinsic
def _fma(_typing: Any, a: Any, b: Any, c: Any) -> Any:
    """The fused multiply-add: a * b + c, rounded only once."""
    return _instruction(float64(a, b, c), IRBuilder.fma)


# A kernel calls them without the first argument.
popcount = cast(Callable[[int], int], _popcount)
trailing_zeros = cast(Callable[[int], int], _trailing_zeros)
bits_of = cast(Callable[[float], int], _bits_of)
float_of = cast(Callable[[int], float], _float_of)
fma = cast(Callable[[float, float, float], float], _fma)
