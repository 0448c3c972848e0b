"""Reordering samples across lanes, for the passes over a radio's stream."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from .simd import LANES, intrinsic, shuffle

TILE_ROWS, TILE_COLUMNS = 8, 4


@intrinsic
def unzip(typing: Any, first: Any, second: Any) -> Any:
    """Two vectors of consecutive samples as their even samples and their odd ones."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        halves = []
        for parity in (0, 1):
            planes = [[builder.extract_value(value, part) for value in values] for part in (0, 1)]
            picked = [shuffle(builder, x, y, range(parity, 2 * LANES, 2)) for x, y in planes]
            halves.append(cgutils.make_anonymous_struct(builder, picked, values[0].type))
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(first, 2)(first, second), generate


@intrinsic
def transpose_tile(typing: Any, source: Any, source_pitch: Any, target: Any, target_pitch: Any) -> Any:
    """target[column * target_pitch + row] = source[row * source_pitch + column], for a tile of integers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def vector_at(pointer: Any, pitch: Any, line: int, length: int) -> Any:
            kind = ir.VectorType(context.get_value_type(source.dtype), length)
            return builder.bitcast(
                builder.gep(pointer, [builder.mul(pitch, pitch.type(line))]), kind.as_pointer()
            )

        rows = [builder.load(vector_at(values[0], values[1], row, 4), align=1) for row in range(TILE_ROWS)]
        # Rows four apart share a vector, so that the rest is two 4 x 4 transposes side by side.
        a, b, c, d = (shuffle(builder, rows[row], rows[row + 4], range(8)) for row in range(4))
        for pair, order in enumerate(([0, 8, 1, 9, 4, 12, 5, 13], [2, 10, 3, 11, 6, 14, 7, 15])):
            upper, lower = shuffle(builder, a, b, order), shuffle(builder, c, d, order)
            for half, picks in enumerate(([0, 1, 8, 9, 4, 5, 12, 13], [2, 3, 10, 11, 6, 7, 14, 15])):
                place = vector_at(values[2], values[3], 2 * pair + half, TILE_ROWS)
                builder.store(shuffle(builder, upper, lower, picks), place, align=1)

    return types.void(source, types.intp, target, types.intp), generate
