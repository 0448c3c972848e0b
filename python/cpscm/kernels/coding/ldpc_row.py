"""One row of checks of the LDPC decoder, written out for each degree so that its values stay in registers."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..runtime.simd import intrinsic
from .base_graphs import CORE_ROWS, FIRST_EDGE
from .byte_vectors import BYTES, WIDTH, emit_call, emit_magnitude, emit_times_sign

_OFFSET, _MOST_MESSAGE = 2, 36  # in the steps of ldpc_input
_ROW_DEGREES = np.diff(FIRST_EDGE.astype(np.int64))
# With and without a row's own parity column.
_DEGREES = sorted({int(n) for n in (*_ROW_DEGREES.flat, *(_ROW_DEGREES[:, CORE_ROWS:] - 1).flat) if n > 0})
_HELD = 9  # the edges of a row whose values wait in registers; reading again is faster than spilling


def _update_vector(
    builder: Any, degree: int, first: Any, sources: Any, messages: Any, arguments: Any
) -> None:
    """Offset min-sum on the checks from lane `first` on."""
    posterior, targets, _, fresh, _, own_parity, _, _ = arguments
    lanes = builder.gep(posterior, [first])

    def entry(table: Any, edge: int) -> Any:
        return builder.load(builder.gep(table, [first.type(edge)]))

    def vector(base: Any, offset: Any) -> Any:
        return builder.bitcast(builder.gep(base, [offset]), BYTES.as_pointer())

    def column(edge: int) -> Any:
        return builder.load(vector(posterior, entry(sources, edge)), align=1)

    def without_message(edge: int) -> Any:
        return emit_call(builder, "ssub.sat", column(edge), builder.load(old[edge], align=1))

    zeros = cgutils.global_constant(
        builder.module, f"no_messages_{degree}", ir.Constant(ir.ArrayType(BYTES, degree), None)
    )
    before = builder.select(fresh, builder.bitcast(zeros, messages.type), messages)
    old, own = (
        [vector(base, first.type(edge * WIDTH)) for edge in range(degree)] for base in (before, messages)
    )
    second = ir.Constant(BYTES, [_MOST_MESSAGE + _OFFSET] * WIDTH)
    parity = cgutils.alloca_once_value(builder, second)
    with builder.if_then(own_parity):
        builder.store(column(degree), parity)
    sign = builder.load(parity)
    least = emit_call(builder, "umin", second, emit_magnitude(builder, sign))
    known = []  # by each variable, without this row's last message
    for edge in range(degree):
        value = without_message(edge)
        size = emit_magnitude(builder, value)
        second = emit_call(builder, "umin", second, emit_call(builder, "umax", least, size))
        least, sign = emit_call(builder, "umin", least, size), builder.xor(sign, value)
        known.append(value)
    offset = ir.Constant(BYTES, [_OFFSET] * WIDTH)
    usual, for_least = (
        emit_times_sign(builder, emit_call(builder, "usub.sat", size, offset), sign)
        for size in (least, second)
    )
    for edge in reversed(range(degree)):
        value = known[edge] if edge >= degree - _HELD else without_message(edge)
        size = emit_magnitude(builder, value)
        message = builder.select(builder.icmp_signed("==", size, least), for_least, usual)
        message = emit_times_sign(builder, message, value)
        builder.store(message, own[edge], align=1)
        value = emit_call(builder, "sadd.sat", value, message)
        builder.store(value, vector(lanes, entry(targets, edge)), align=1)


@intrinsic
def update_row(
    typing: Any,
    posterior: Any,
    targets: Any,
    messages: Any,
    fresh: Any,
    degree: Any,
    own: Any,
    width: Any,
    sources: Any,
) -> Any:
    """Each edge reads `width` lanes of `posterior` at sources[vector, edge], and writes at targets[edge].

    With `own`, one more edge is only read. With `fresh`, the old messages count as zero.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        number, done = values[6].type, builder.append_basic_block()
        pitch = builder.add(values[4], builder.zext(values[5], number))
        cases = builder.switch(values[4], done)
        for count in _DEGREES:
            case = builder.append_basic_block()
            cases.add_case(number(count), case)
            builder.position_at_end(case)
            with cgutils.for_range_slice(builder, number(0), values[6], number(WIDTH)) as (lanes, index):
                own_messages = builder.gep(values[2], [builder.mul(lanes, number(count))])
                places = builder.gep(values[7], [builder.mul(index, pitch)])
                _update_vector(builder, count, lanes, places, own_messages, values)
            for edge in range(count):
                target = builder.load(builder.gep(values[1], [number(edge)]))
                start = builder.gep(values[0], [target])
                copy = builder.load(builder.bitcast(start, BYTES.as_pointer()), align=1)
                builder.store(
                    copy, builder.bitcast(builder.gep(start, [values[6]]), BYTES.as_pointer()), align=1
                )
            builder.branch(done)
        builder.position_at_end(done)

    return types.void(
        posterior, targets, messages, types.boolean, types.intp, types.boolean, types.intp, sources
    ), generate
