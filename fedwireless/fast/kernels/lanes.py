"""SIMD operations for the kernels, on a vector of 16 floats that stays in registers. Each float is a *lane*.

LLVM maps the vector to whatever SIMD instructions the processor has.

Numba vectorises a sum only if it may choose the order, and cannot keep several running sums in registers across a
loop nest, which is where a convolution gets its speed. Loads and stores take a C-contiguous array and a flat index,
and check no bounds.

Each operation is a Numba intrinsic, which only a kernel can call. It is called during compilation with the types of
its arguments, and returns its signature and a function that emits LLVM code. Callers leave out the argument ``typing``.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

WIDTH = 16

_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    """The Numba type of a vector of ``WIDTH`` numbers of ``dtype``."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(f"fedwireless.lanes({dtype})")
        self.dtype = dtype


@extending.register_model(_Lanes)
class _LanesModel(extending.models.PrimitiveModel):
    """Tells Numba to store a :class:`_Lanes` as an LLVM vector."""

    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH))


def _contiguous(array: Any) -> Any:
    """Return the C-contiguous form of an array type. In a signature, it makes Numba refuse any other layout."""
    return array.copy(layout="C")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the address of array[index], where the array and the index are the first two arguments."""
    array = context.make_array(signature.args[0])(context, builder, values[0])
    return builder.gep(array.data, [values[1]])


def _vector_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the address of array[index] as a pointer to a whole vector."""
    address = _address(context, builder, signature, values)
    vector_type = context.get_value_type(_Lanes(signature.args[0].dtype))
    return builder.bitcast(address, vector_type.as_pointer())


def _picked(builder: Any, vector: Any, lanes: Any) -> Any:
    """Emit a vector of those lanes of ``vector`` whose numbers are in ``lanes``."""
    return builder.shuffle_vector(vector, vector, ir.VectorType(_INDEX, len(lanes))(list(lanes)))


def _repeated(builder: Any, number: Any) -> Any:
    """Emit a vector with ``number`` in every lane."""
    first = builder.insert_element(ir.VectorType(number.type, WIDTH)(None), number, _INDEX(0))
    return _picked(builder, first, [0] * WIDTH)


Typed = tuple[Any, Callable[..., Any]]  # A signature, and the function that emits the code.
intrinsic: Callable[[Callable[..., Typed]], Callable[..., Any]] = extending.intrinsic


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Typed:
    """Return array[index : index + WIDTH] as a vector."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_vector_address(context, builder, signature, values), align=4)

    return _Lanes(array.dtype)(_contiguous(array), types.intp), emit


@intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Typed:
    """Write the vector ``lanes`` to array[index : index + WIDTH]."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _vector_address(context, builder, signature, values), 4)
        return context.get_dummy_value()

    return types.none(_contiguous(array), types.intp, _Lanes(array.dtype)), emit


@intrinsic
def spread(typing: Any, array: Any, index: Any) -> Typed:
    """Return a vector with array[index] in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeated(builder, builder.load(_address(context, builder, signature, values)))

    return _Lanes(array.dtype)(_contiguous(array), types.intp), emit


@intrinsic
def spread_from(typing: Any, array: Any, first: Any, index: Any) -> Typed:
    """Return a vector with array[first + index] in every lane.

    In a loop over ``index``, the address of array[first] stays in a register.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first_address = _address(context, builder, signature, values)
        address = builder.gep(first_address, [values[2]])
        return _repeated(builder, builder.load(address))

    return _Lanes(array.dtype)(_contiguous(array), types.intp, types.intp), emit


@intrinsic
def plus(typing: Any, a: Any, b: Any) -> Typed:
    """Return a + b, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fadd(*values)

    return a(a, a), emit


@intrinsic
def constant(typing: Any, like: Any, number: Any) -> Typed:
    """Return a vector with ``number`` in every lane, at the precision of the array ``like``."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _repeated(builder, values[1])

    return _Lanes(like.dtype)(like, like.dtype), emit


@intrinsic
def multiply_add(typing: Any, a: Any, b: Any, c: Any) -> Typed:
    """Return a·b + c, lane by lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector_type = values[0].type
        function_type = ir.FunctionType(vector_type, [vector_type] * 3)
        name = f"llvm.fmuladd.v{WIDTH}f{a.dtype.bitwidth}"
        return builder.call(cgutils.get_or_insert_function(builder.module, function_type, name), values)

    return a(a, a, a), emit


@intrinsic
def lane_sum(typing: Any, lanes: Any) -> Typed:
    """Return the sum of the lanes. It adds the two halves of the vector until one lane is left."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = values[0]
        while vector.type.count > 1:
            half = vector.type.count // 2
            lower = _picked(builder, vector, range(half))
            upper = _picked(builder, vector, range(half, 2 * half))
            vector = builder.fadd(lower, upper)
        return builder.extract_element(vector, _INDEX(0))

    return lanes.dtype(lanes), emit


@intrinsic
def if_greater(typing: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Typed:
    """Return ``then`` in the lanes where a > b, and ``otherwise`` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        is_greater = builder.fcmp_ordered(">", values[0], values[1])
        return builder.select(is_greater, values[2], values[3])

    return a(a, a, a, a), emit
