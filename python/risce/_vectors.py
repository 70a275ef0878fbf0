"""Sixteen complex numbers as one value in compiled code.

Numba vectorises a loop only when it is long, and a surface's matrices are short. These intrinsics state
the vectors outright; LLVM maps them onto whatever the processor has. They work on planar matrices, of
shape (rows, 2, width): real parts in [:, 0], imaginary parts in [:, 1], width a multiple of `WIDTH`.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba.core import cgutils, imputils, types
from numba.extending import intrinsic, models, register_model
from numba.np.arrayobj import populate_array

# Sixteen single-precision values fill a cache line, and the widest vector that processors have.
WIDTH = 16
# The running sums that the registers hold beside their terms. More go to memory, which takes three times as long.
SUMS_IN_REGISTERS = 4 if binding.get_host_cpu_features().get("avx512f") else 2
_INDEX = ir.IntType(32)
_Pair = tuple[ir.Value, ir.Value]


class _Lanes(types.Type):
    """The type of `WIDTH` complex numbers, each in a lane of the processor's vectors."""

    def __init__(self, dtype: types.Float) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    """In LLVM they are a vector of real parts and a vector of imaginary parts."""

    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        vector = ir.VectorType(manager.lookup(lanes.dtype).get_value_type(), WIDTH)
        super().__init__(manager, lanes, ir.LiteralStructType([vector, vector]))


def _split(builder: ir.IRBuilder, lanes: ir.Value) -> _Pair:
    return builder.extract_value(lanes, 0), builder.extract_value(lanes, 1)


def _join(builder: ir.IRBuilder, parts: Any) -> ir.Value:
    return cgutils.make_anonymous_struct(builder, list(parts))


def _repeat(builder: ir.IRBuilder, scalar: ir.Value) -> ir.Value:
    first = builder.insert_element(ir.VectorType(scalar.type, WIDTH)(ir.Undefined), scalar, _INDEX(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INDEX, WIDTH)(None))


def _call(builder: ir.IRBuilder, name: str, *vectors: ir.Value) -> ir.Value:
    kind = vectors[0].type
    bits = 32 if kind.element == ir.FloatType() else 64
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{WIDTH}f{bits}")
    return builder.call(function, vectors)


def _addresses(context: Any, builder: ir.IRBuilder, kind: types.Array, args: Any) -> list[ir.Value]:
    """Where the real and the imaginary parts lie, for the `args` (matrix, row, column)."""
    matrix = context.make_array(kind)(context, builder, args[0])
    row, column = args[1:3]
    pointers = [
        cgutils.get_item_pointer(context, builder, kind, matrix, [row, row.type(part), column]) for part in (0, 1)
    ]
    vector = ir.VectorType(context.get_value_type(kind.dtype), WIDTH)
    return [builder.bitcast(pointer, vector.as_pointer()) for pointer in pointers]


def _arithmetic(rule: Callable[..., _Pair], *kinds: _Lanes) -> Any:
    """An intrinsic's signature and code, from a `rule` that takes and returns (real, imaginary) pairs."""

    def build(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return _join(builder, rule(builder, *(_split(builder, arg) for arg in args)))

    return kinds[0](*kinds), build


@intrinsic
def load(typing: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + WIDTH]."""

    def build(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        addresses = _addresses(context, builder, matrix, args)
        return _join(builder, (builder.load(address, align=4) for address in addresses))

    return _Lanes(matrix.dtype)(matrix, types.intp, types.intp), build


@intrinsic
def store(typing: Any, matrix: Any, row: Any, column: Any, lanes: Any) -> Any:
    """matrix[row, column : column + WIDTH] = lanes."""

    def build(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        values = _split(builder, args[3])
        addresses = _addresses(context, builder, matrix, args)
        for value, address in zip(values, addresses, strict=True):
            builder.store(value, address, align=4)
        return context.get_dummy_value()

    return types.void(matrix, types.intp, types.intp, lanes), build


@intrinsic
def spread(typing: Any, like: Any, real: Any, imaginary: Any) -> Any:
    """real + j imaginary in every lane, in the precision of the matrix `like`."""

    def build(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        return _join(builder, (_repeat(builder, part) for part in args[1:]))

    return _Lanes(like.dtype)(like, like.dtype, like.dtype), build


@intrinsic
def multiply_add(typing: Any, base: Any, left: Any, right: Any) -> Any:
    """base + left * right."""

    def rule(builder: ir.IRBuilder, base: _Pair, left: _Pair, right: _Pair) -> _Pair:
        real = _call(builder, "fmuladd", left[0], right[0], base[0])
        imaginary = _call(builder, "fmuladd", left[0], right[1], base[1])
        return (
            _call(builder, "fmuladd", builder.fneg(left[1]), right[1], real),
            _call(builder, "fmuladd", left[1], right[0], imaginary),
        )

    return _arithmetic(rule, base, left, right)


@intrinsic
def add_by_parts(typing: Any, base: Any, left: Any, right: Any) -> Any:
    """base + left.real * right.real + j left.imag * right.imag, for lanes that hold twice as many real numbers."""

    def rule(builder: ir.IRBuilder, base: _Pair, left: _Pair, right: _Pair) -> _Pair:
        real, imaginary = (_call(builder, "fmuladd", *parts) for parts in zip(left, right, base, strict=True))
        return real, imaginary

    return _arithmetic(rule, base, left, right)


@intrinsic
def conjugate(typing: Any, lanes: Any) -> Any:
    return _arithmetic(lambda builder, x: (x[0], builder.fneg(x[1])), lanes)


@intrinsic
def minus(typing: Any, left: Any, right: Any) -> Any:
    return _arithmetic(lambda builder, x, y: (builder.fsub(x[0], y[0]), builder.fsub(x[1], y[1])), left, right)


@intrinsic
def times(typing: Any, lanes: Any, factor: Any) -> Any:
    """lanes * factor.real."""
    return _arithmetic(lambda builder, x, y: (builder.fmul(x[0], y[0]), builder.fmul(x[1], y[0])), lanes, factor)


@intrinsic
def over(typing: Any, lanes: Any, divisor: Any) -> Any:
    """lanes / divisor.real."""
    return _arithmetic(lambda builder, x, y: (builder.fdiv(x[0], y[0]), builder.fdiv(x[1], y[0])), lanes, divisor)


@intrinsic
def root(typing: Any, lanes: Any) -> Any:
    """sqrt(lanes.real)."""
    return _arithmetic(lambda builder, x: (_call(builder, "sqrt", x[0]), x[0].type(None)), lanes)


@intrinsic
def where_larger(typing: Any, left: Any, right: Any, if_so: Any, otherwise: Any) -> Any:
    """where(left.real > right.real, if_so, otherwise)."""

    def rule(builder: ir.IRBuilder, left: _Pair, right: _Pair, if_so: _Pair, otherwise: _Pair) -> _Pair:
        larger = builder.fcmp_ordered(">", left[0], right[0])
        return builder.select(larger, if_so[0], otherwise[0]), builder.select(larger, if_so[1], otherwise[1])

    return _arithmetic(rule, left, right, if_so, otherwise)


@intrinsic
def total(typing: Any, lanes: Any) -> Any:
    """sum(lanes.real)."""

    def build(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        vector = builder.extract_value(args[0], 0)
        # Each round adds partners half as far apart, until every lane holds the sum.
        for shift in (8, 4, 2, 1):
            swap = ir.VectorType(_INDEX, WIDTH)([lane ^ shift for lane in range(WIDTH)])
            vector = builder.fadd(vector, builder.shuffle_vector(vector, vector, swap))
        return context.cast(builder, builder.extract_element(vector, _INDEX(0)), lanes.dtype, types.float64)

    return types.float64(lanes), build


@intrinsic
def flat_parts(typing: Any, values: Any) -> Any:
    """values.reshape(-1).view(real), for C-contiguous complex `values`. Numba's own view is slow to compile."""
    given = values.type if isinstance(values, types.Optional) else values
    flat = types.Array(given.dtype.underlying_float, 1, "C")

    def build(context: Any, builder: ir.IRBuilder, signature: Any, args: Any) -> ir.Value:
        source = context.make_array(given)(context, builder, args[0])
        view = context.make_array(flat)(context, builder)
        count = builder.add(source.nitems, source.nitems)
        itemsize = count.type(flat.dtype.bitwidth // 8)
        data = builder.bitcast(source.data, view.data.type)
        populate_array(view, data, [count], [itemsize], itemsize, source.meminfo)
        return imputils.impl_ret_borrowed(context, builder, flat, view._getvalue())

    return flat(given), build
