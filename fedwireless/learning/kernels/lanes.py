"""A vector of 16 float32 numbers that stays in registers. LLVM maps it to whatever SIMD the processor has.

Numba vectorises loops by itself, but cannot keep several running sums in registers across a loop nest,
which is where a convolution gets its speed. Loads and stores take flat arrays and check no bounds: an array
needs ``WIDTH`` spare entries past the last index used.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

WIDTH = 16

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_FLAT = types.Array(types.float32, 1, "C")


class _LanesType(types.Type):
    pass


_LANES = _LanesType("fedwireless.lanes")


@extending.register_model(_LanesType)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _address(context: Any, builder: Any, array: Any, index: Any) -> Any:
    return builder.gep(context.make_array(_FLAT)(context, builder, array).data, [index])


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), WIDTH)(None))


Typed = tuple[Any, Callable[..., Any]]
intrinsic: Callable[[Callable[..., Typed]], Callable[..., Any]] = extending.intrinsic


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Typed:
    """array[index : index + WIDTH]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(builder.bitcast(_address(context, builder, *values), _VECTOR.as_pointer()), align=4)

    return _LANES(_FLAT, types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Typed:
    """array[index : index + WIDTH] = lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], builder.bitcast(_address(context, builder, *values[:2]), _VECTOR.as_pointer()), 4)
        return context.get_dummy_value()

    return types.none(_FLAT, types.intp, _LANES), emit


@intrinsic
def spread(typing: Any, array: Any, index: Any) -> Typed:
    """array[index] in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeated(builder, builder.load(_address(context, builder, *values)))

    return _LANES(_FLAT, types.intp), emit


@intrinsic
def constant(typing: Any, number: Any) -> Typed:
    """``number`` in every lane."""
    return _LANES(types.float32), lambda context, builder, signature, values: _repeated(builder, values[0])


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Typed:
    """a·b + c."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{WIDTH}f32"), values)

    return _LANES(_LANES, _LANES, _LANES), emit


@intrinsic
def if_greater(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Typed:
    """``then`` where a > b, else ``otherwise``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), emit
