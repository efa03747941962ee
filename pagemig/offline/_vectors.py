"""Short vectors for kernels: a fixed count of numbers, the lanes, that are worked on at once.

LLVM can vectorise a plain loop, but over a few dozen hosts the loop's set-up costs more than its
work. These are LLVM's generic vectors, which it maps to whatever registers the processor has.

Vectors have `+`, `-`, `*`, `<`, `<=` and `==`. A scalar on either side is converted to the vector's
type and repeated. A width is given as `lanes = tuple(range(width))`, since numba knows the length
of a tuple when it compiles. Nothing here checks bounds, and nothing can be called outside a kernel.

No instruction of one processor is named, so the same code compiles for x86 and for Arm. Only `bits`
assumes something: that the machine is little-endian, as both are.

Each operation is a numba intrinsic. It is given the types of its arguments, and returns a signature
and a function that emits the instructions. Callers leave out its first argument, `typing`.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Lanes = tuple[int, ...]
_INT32 = ir.IntType(32)


class Vector(types.Type):
    """The numba type of `count` lanes of `dtype`. A vector of booleans is called a mask."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        lane = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(lane, vector.count))


def _operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    """Make an intrinsic, and hide its parameters from mypy, which would miss `typing` in calls."""
    return intrinsic(definition)


@_operation
def load(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Read a vector from a contiguous array, from `index` on: a number, or (row, column)."""
    vector = Vector(array.dtype, len(lanes))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, vector)
        return builder.load(address, align=1)

    return (vector(array, index, lanes), emit) if array.layout == "C" else None


@_operation
def load_row(typing: Any, array: Any, row: Any, lanes: Any) -> Any:
    """Read a whole row of a contiguous matrix. The lanes past the end of the row are 0."""
    vector = Vector(array.dtype, len(lanes))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, vector)
        shape = context.make_array(array)(context, builder, arguments[0]).shape
        numbers = Vector(types.int64, vector.count)
        length = _as_vector(context, builder, builder.extract_value(shape, 1), types.intp, numbers)
        inside = builder.icmp_signed("<", length.type(list(range(vector.count))), length)
        zeros = context.get_value_type(vector)(None)
        operands = [address, _INT32(1), inside, zeros]
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(zeros.type, [operand.type for operand in operands]),
            f"llvm.masked.load.v{vector.count}{zeros.type.element.intrinsic_name}.p0",
        )
        return builder.call(function, operands)

    return (vector(array, row, lanes), emit) if array.layout == "C" else None


@_operation
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Write a vector from `index` on. Into an array of integers it goes as `astype` would."""
    stored = Vector(array.dtype, vector.count)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments, stored)
        builder.store(_as_vector(context, builder, arguments[2], vector, stored), address, align=1)

    return (types.void(array, index, vector), emit) if array.layout == "C" else None


@_operation
def lane_numbers(typing: Any, lanes: Any) -> Any:
    """Make the vector 0, 1, 2, … of int64."""
    vector = Vector(types.int64, len(lanes))

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return context.get_value_type(vector)(list(range(vector.count)))

    return vector(lanes), emit


@_operation
def where(typing: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Take `chosen`, which may be a scalar, in the lanes of `mask`, and `otherwise` in the rest."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        condition, if_true, if_false = arguments
        if_true = _as_vector(context, builder, if_true, chosen, otherwise)
        return builder.select(condition, if_true, if_false)

    return otherwise(mask, chosen, otherwise), emit


@_operation
def minimum(typing: Any, left: Any, right: Any) -> Any:
    """Take the lesser of two vectors in each lane."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _lesser(builder, *arguments)

    return (left(left, right), emit) if left == right else None


@_operation
def least(typing: Any, vector: Any) -> Any:
    """Find the least number in a vector."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (rest,) = arguments
        while (count := rest.type.count) > 1:
            half = (count + 1) // 2
            indices = ir.VectorType(_INT32, half)
            lower = builder.shuffle_vector(rest, rest, indices(list(range(half))))
            upper = builder.shuffle_vector(rest, rest, indices(list(range(count - half, count))))
            rest = _lesser(builder, lower, upper)
        return builder.extract_element(rest, _INT32(0))

    return vector.dtype(vector), emit


@_operation
def bits(typing: Any, mask: Any) -> Any:
    """Turn a mask of at most 64 lanes into an integer, whose bit i is set if lane i is true."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), emit


@_operation
def lowest_bit(typing: Any, number: Any) -> Any:
    """Find the position of the lowest bit that is set. `number &= number - 1` clears that bit."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.int64), emit


def _address(context: Any, builder: Any, signature: Any, arguments: Any, vector: Vector) -> Any:
    """Point at array[index], the first two arguments. A matrix's column is 0 if not given."""
    (array_type, index_type, _), (array, index, _) = signature.args, arguments
    if isinstance(index_type, types.Tuple | types.UniTuple):
        given = list(zip(cgutils.unpack_tuple(builder, index), index_type.types, strict=True))
    else:
        given = [(index, index_type)]
    indices = [context.cast(builder, number, kind, types.intp) for number, kind in given]
    indices += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(indices))
    array = context.make_array(array_type)(context, builder, array)
    first = cgutils.get_item_pointer(context, builder, array_type, array, indices)
    return builder.bitcast(first, context.get_value_type(vector).as_pointer())


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: Vector) -> Any:
    """Repeat a scalar in each lane, or convert a vector to integers of at most 32 bits."""
    result = context.get_value_type(wanted)
    if given == wanted:
        return value
    if not isinstance(given, Vector):
        scalar = context.cast(builder, value, given, wanted.dtype)
        first = builder.insert_element(result(None), scalar, _INT32(0))
        return builder.shuffle_vector(first, first, ir.VectorType(_INT32, wanted.count)(None))
    if isinstance(given.dtype, types.Float):
        value = builder.fptosi(value, ir.VectorType(_INT32, wanted.count))
    return builder.trunc(value, result)


def _compare(builder: Any, symbol: str, left: Any, right: Any) -> Any:
    whole = isinstance(left.type.element, ir.IntType)
    return (builder.icmp_signed if whole else builder.fcmp_ordered)(symbol, left, right)


def _lesser(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(_compare(builder, "<", left, right), left, right)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    """Give vectors an operator. `instruction` is LLVM's name for it, or a comparison's symbol."""
    compares = not instruction.isalpha()

    @type_callable(function)
    def result_type(typing: Any) -> Any:
        def of(left: Any, right: Any) -> Vector | None:
            vectors = {side for side in (left, right) if isinstance(side, Vector)}
            if len(vectors) != 1:
                return None
            vector = vectors.pop()
            return Vector(types.boolean, vector.count) if compares else vector

        return of

    @lower_builtin(function, Vector, Vector)
    @lower_builtin(function, Vector, types.Number)
    @lower_builtin(function, types.Number, Vector)
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector = next(side for side in signature.args if isinstance(side, Vector))
        sides = zip(arguments, signature.args, strict=True)
        left, right = (_as_vector(context, builder, value, kind, vector) for value, kind in sides)
        if compares:
            return _compare(builder, instruction, left, right)
        if isinstance(vector.dtype, types.Float):
            # numba adds its fastmath flags only where there are none, so this harmless flag (no
            # signed zeros) makes vectors round alike in every kernel.
            return getattr(builder, "f" + instruction)(left, right, flags=["nsz"])
        return getattr(builder, instruction)(left, right)


_define_operator(operator.add, "add")
_define_operator(operator.sub, "sub")
_define_operator(operator.mul, "mul")
_define_operator(operator.lt, "<")
_define_operator(operator.le, "<=")
_define_operator(operator.eq, "==")
