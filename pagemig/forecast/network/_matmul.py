"""A dense layer for many rows at once, in which no row's result depends on the other rows.

A library's matrix product sums in an order that changes with the number of rows and of threads, so
that a decision could differ between a replay and live use. Here each output is one chain of
multiply-adds over the inputs in rising order, whichever tile computes it.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from pagemig.core._arrays import Array, kernel

_LANES = 16  # outputs in one vector; the compiler splits it into what the processor has
_TALL, _WIDE = 4, 4  # a tile keeps so many vectors of sums in registers: in rows, or side by side


def padded(layer: Array) -> Array:
    """Widen an (inputs + 1, outputs) float32 layer with zeros, to whole vectors."""
    return np.pad(layer, [(0, 0), (0, -layer.shape[1] % _LANES)])


def _tile(rows: int, vectors: int) -> Any:
    """Make a kernel instruction that computes `rows` × `vectors` vectors of a layer's output."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        layer, inputs, x, out = (
            context.make_array(kind)(context, builder, value)
            for kind, value in zip(signature.args[:4], arguments, strict=False)
        )
        first_row, first_column = arguments[4:]
        number, vector = first_row.type, ir.VectorType(ir.FloatType(), _LANES)
        multiply_add = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{_LANES}f32"
        )

        def address(matrix: Any, row: Any, column: Any) -> Any:
            width = builder.extract_value(matrix.shape, 1)
            return builder.gep(matrix.data, [builder.add(builder.mul(row, width), column)])

        def vector_at(matrix: Any, row: Any, v: int) -> Any:
            column = builder.add(first_column, number(v * _LANES))
            return builder.bitcast(address(matrix, row, column), vector.as_pointer())

        def repeated(value: Any) -> Any:
            lane = ir.IntType(32)
            first = builder.insert_element(vector(None), value, lane(0))
            return builder.shuffle_vector(first, first, ir.VectorType(lane, _LANES)(None))

        row_numbers = [builder.add(first_row, number(r)) for r in range(rows)]
        bias_row = builder.sub(builder.extract_value(layer.shape, 0), number(1))
        biases = [builder.load(vector_at(layer, bias_row, v), align=4) for v in range(vectors)]
        sums = [[cgutils.alloca_once_value(builder, bias) for bias in biases] for _ in range(rows)]
        with cgutils.for_range(builder, inputs.nitems) as loop:
            i = builder.load(builder.gep(inputs.data, [loop.index]))
            weights = [builder.load(vector_at(layer, i, v), align=4) for v in range(vectors)]
            for row, row_sums in zip(row_numbers, sums, strict=True):
                value = repeated(builder.load(address(x, row, i)))
                for weight, total in zip(weights, row_sums, strict=True):
                    terms = value, weight, builder.load(total)
                    builder.store(builder.call(multiply_add, terms), total)
        for row, row_sums in zip(row_numbers, sums, strict=True):
            for v, total in enumerate(row_sums):
                builder.store(builder.load(total), vector_at(out, row, v), align=4)

    def declare(context: Any, layer: Any, inputs: Any, x: Any, out: Any, r: Any, c: Any) -> Any:
        matrices = layer, x, out
        if all(m.layout == "C" and m.dtype == types.float32 for m in matrices):
            return types.void(layer, inputs, x, out, types.intp, types.intp), generate
        return None

    return intrinsic(declare)


_tall_tile, _wide_tile, _single_tile = _tile(_TALL, 1), _tile(1, _WIDE), _tile(1, 1)


@kernel
def affine(layer: Array, inputs: Array, x: Array, out: Array, count: int) -> None:
    """Write x · layer + bias for the first `count` rows.

    Args:
        layer: From `padded`. Its last row is the bias.
        inputs: The rising columns of `x` to sum over. Those left out must be 0.
        x: (rows, inputs or more) float32.
        out: (rows, the layer's width) float32.
        count: How many rows to compute.
    """
    width, in_tall_tiles = layer.shape[1], count - count % _TALL
    for column in range(0, width, _LANES):
        for row in range(0, in_tall_tiles, _TALL):
            _tall_tile(layer, inputs, x, out, row, column)
    in_wide_tiles = width - width % (_WIDE * _LANES)
    for row in range(in_tall_tiles, count):
        for column in range(0, in_wide_tiles, _WIDE * _LANES):
            _wide_tile(layer, inputs, x, out, row, column)
        for column in range(in_wide_tiles, width, _LANES):
            _single_tile(layer, inputs, x, out, row, column)
