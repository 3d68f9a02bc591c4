"""Eight numbers in the processor's vector registers, for loops that the compiler can't vectorise.

They are floats or 64-bit integers. On a processor with narrower registers, the compiler splits a
vector into several.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

WIDTH = 8
_NUMBER_BYTES = 8


class _Vector(types.Type):
    """Numba's type for `WIDTH` numbers of one `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    """Tells numba to keep a `_Vector` in one LLVM value."""

    def __init__(self, manager: Any, vector: _Vector) -> None:
        number = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(number, WIDTH))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    first = context.make_array(array_type)(context, builder, array).data
    vector = context.get_value_type(_Vector(array_type.dtype))
    return builder.bitcast(builder.gep(first, [index]), vector.as_pointer())


@intrinsic
def _load(_typing: Any, array: Any, _index: Any) -> Any:
    """Read the vector that begins at an index of a contiguous array."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, array, *arguments), align=_NUMBER_BYTES)

    return _Vector(array.dtype)(array, types.int64), generate


@intrinsic
def _store(_typing: Any, array: Any, _index: Any, _vector: Any) -> Any:
    """Write a vector into a contiguous array, from an index on."""

    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> None:
        *place, vector = arguments
        builder.store(vector, _address(context, builder, array, *place), align=_NUMBER_BYTES)

    return types.void(array, types.int64, _Vector(array.dtype)), generate


@intrinsic
def _zeros_for(_typing: Any, array: Any) -> Any:
    """Return a vector of zeros of an array's type."""

    def generate(context: Any, _builder: Any, signature: Any, _arguments: Any) -> Any:
        return ir.Constant(context.get_value_type(signature.return_type), None)

    return _Vector(array.dtype)(array), generate


@intrinsic
def _multiply_add(_typing: Any, vector: Any, _b: Any, _c: Any) -> Any:
    """Return a * b + c, number by number. Integers wrap around."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        a, b, c = arguments
        if isinstance(vector.dtype, types.Integer):
            return builder.add(builder.mul(a, b), c)
        return builder.fadd(builder.fmul(a, b, flags=["contract"]), c, flags=["contract"])

    return vector(vector, vector, vector), generate


# A kernel calls them without the first argument.
load = cast(Callable[[Any, int], Any], _load)
store = cast(Callable[[Any, int, Any], None], _store)
zeros_for = cast(Callable[[Any], Any], _zeros_for)
multiply_add = cast(Callable[[Any, Any, Any], Any], _multiply_add)
