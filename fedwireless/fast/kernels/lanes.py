"""A vector of 16 floats that stays in registers. LLVM maps it to whatever SIMD the processor has.

Numba vectorises a sum only if it may choose the order, and cannot keep several running sums in registers across a
loop nest, which is where a convolution gets its speed. Loads and stores take a C-contiguous array and a flat index,
and check no bounds.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

WIDTH = 16

_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        super().__init__(f"fedwireless.lanes({dtype})")
        self.dtype = dtype


@extending.register_model(_Lanes)
class _LanesModel(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def _contiguous(array: Any) -> Any:
    """As an argument's type, it makes Numba refuse any other layout."""
    return array.copy(layout="C")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.gep(context.make_array(signature.args[0])(context, builder, values[0]).data, [values[1]])


def _vector_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address = _address(context, builder, signature, values)
    return builder.bitcast(address, context.get_value_type(_Lanes(signature.args[0].dtype)).as_pointer())


def _picked(builder: Any, vector: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _repeated(builder: Any, number: Any) -> Any:
    first = builder.insert_element(ir.VectorType(number.type, WIDTH)(None), number, _INDEX(0))
    return _picked(builder, first, [0] * WIDTH)


Typed = tuple[Any, Callable[..., Any]]
intrinsic: Callable[[Callable[..., Typed]], Callable[..., Any]] = extending.intrinsic


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Typed:
    """array[index : index + WIDTH]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_vector_address(context, builder, signature, values), align=4)

    return _Lanes(array.dtype)(_contiguous(array), types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Typed:
    """array[index : index + WIDTH] = lanes."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _vector_address(context, builder, signature, values), 4)
        return context.get_dummy_value()

    return types.none(_contiguous(array), types.intp, _Lanes(array.dtype)), emit


@intrinsic
def spread(typing: Any, array: Any, index: Any) -> Typed:
    """array[index] in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeated(builder, builder.load(_address(context, builder, signature, values)))

    return _Lanes(array.dtype)(_contiguous(array), types.intp), emit


@intrinsic
def spread_from(typing: Any, array: Any, first: Any, index: Any) -> Typed:
    """array[first + index] in every lane. In a loop over ``index``, the address of ``first`` stays in a register."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeated(builder, builder.load(builder.gep(_address(context, builder, signature, values), [values[2]])))

    return _Lanes(array.dtype)(_contiguous(array), types.intp, types.intp), emit


@intrinsic
def plus(typing: Any, a: Any, b: Any) -> Typed:
    return a(a, a), lambda context, builder, signature, values: builder.fadd(*values)


@intrinsic
def constant(typing: Any, like: Any, number: Any) -> Typed:
    """``number`` in every lane, at the precision of the array ``like``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeated(builder, values[1])

    return _Lanes(like.dtype)(like, like.dtype), emit


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Typed:
    """a·b + c."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, name = ir.FunctionType(values[0].type, [values[0].type] * 3), f"llvm.fmuladd.v{WIDTH}f{a.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    return a(a, a, a), emit


@intrinsic
def lane_sum(typing: Any, lanes: Any) -> Typed:
    """The sum of the lanes, by halves."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while half := vector.type.count // 2:
            vector = builder.fadd(*(_picked(builder, vector, range(first, first + half)) for first in (0, half)))
        return builder.extract_element(vector, _INDEX(0))

    return lanes.dtype(lanes), emit


@intrinsic
def if_greater(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Typed:
    """``then`` where a > b, else ``otherwise``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return a(a, a, a, a), emit
