"""Compiler settings, array types and the few machine instructions that the kernels share."""

import contextlib
import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite.ir import DoubleType, IntType, IRBuilder
from numba import float64, int64, njit
from numba.extending import intrinsic, register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Words = NDArray[np.uint64]
Flags = NDArray[np.bool_]
Seed = int | np.random.Generator | np.random.SeedSequence | None

_Function = TypeVar("_Function", bound=Callable[..., Any])
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_STEP, _REORDERED = _OPTIONS | {"forceinline": True, "_nrt": False}, {"contract", "reassoc", "nsz"}

# Numba tests a signed index for being negative, which stops a loop from vectorising.
# Hot loops therefore index with `unsigned(...)`.
unsigned: Any = np.uint64


def kernel(function: _Function) -> _Function:
    """Compile on first use, release the GIL, and cache on disk if any folder is writable."""
    compiled = njit(nogil=True, **_OPTIONS | {"_nrt": True})(function)
    with contextlib.suppress(RuntimeError, OSError):
        stamp = _stamp(Path(function.__code__.co_filename).parents[1])
        compiled.enable_caching()
        # Numba's own stamp is of one file, and is read only after types that may be gone by now.
        with contextlib.suppress(AttributeError):
            compiled._cache._cache_file._version += stamp
    return cast(_Function, compiled)


# A step is a named part of a kernel. It is inlined, counts no references, and can't allocate.
step: Callable[[_Function], _Function] = register_jitable(**_STEP)
# In a summing step, sums and products may be taken in any order, so that they vectorise.
summing: Callable[[_Function], _Function] = register_jitable(**_STEP | {"fastmath": _REORDERED})


@cache
def _stamp(engine: Path) -> str:
    """Hash the source of all stages."""
    files = sorted(file for stage in engine.iterdir() for file in stage.glob("*.py"))
    return hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()


@kernel
def dot(x: NDArray[Any], y: NDArray[Any]) -> float:
    """The inner product, in one fixed order and without BLAS."""
    total = 0.0
    for k in range(len(x)):
        total += x[k] * y[k]
    return total


def _instruction(signature: Any, emit: Callable[..., Any]) -> Any:
    """Return what `intrinsic` expects for one LLVM instruction."""
    return signature, lambda _context, builder, _signature, values: emit(builder, *values)


def _unary(signature: Any, emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _typing, _x: _instruction(signature, emit))


popcount: Callable[[int], int] = _unary(int64(int64), IRBuilder.ctpop)
bits_of: Callable[[float], int] = _unary(int64(float64), lambda ir, x: ir.bitcast(x, IntType(64)))
float_of: Callable[[int], float] = _unary(float64(int64), lambda ir, x: ir.bitcast(x, DoubleType()))
_fma: Any = intrinsic(lambda _typing, a, b, c: _instruction(float64(a, b, c), IRBuilder.fma))
fma: Callable[[float, float, float], float] = _fma
