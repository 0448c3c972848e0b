"""A short cut past the Viterbi decoder, for rate 1/2 words that arrived without a single error.

Hard decisions that form a codeword are the most likely codeword. Checking that and undoing the code
takes a few shifts of 64 bits at a time.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types

from ..runtime.jit import inline, routine
from ..runtime.simd import Pointer, at, intrinsic, shuffle
from .viterbi import GENERATORS, TAIL

_A, _B = GENERATORS  # bit i is the coefficient of D^i
_REVERSED = np.array([int(f"{byte:08b}"[::-1], 2) for byte in range(256)], np.uint8)


def _times(x: int, y: int) -> int:
    product = 0
    for power in range(y.bit_length()):
        product ^= (x << power) * (y >> power & 1)
    return product


# Bezout's identity over GF(2): these two times the generators add up to 1.
_UNDO_A, _UNDO_B = next((a, b) for a in range(64) for b in range(64) if _times(_A, a) ^ _times(_B, b) == 1)


@intrinsic
def _signs(typing: Any, words: Any) -> Any:
    """Of 32 int16, the sign bits of the even ones and of the odd ones."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.VectorType(ir.IntType(16), 32)
        loaded, halves = builder.load(builder.bitcast(values[0], kind.as_pointer()), align=2), []
        for parity in (0, 1):
            picked = shuffle(builder, loaded, loaded, range(parity, 32, 2))
            negative = builder.icmp_signed("<", picked, ir.Constant(picked.type, None))
            halves.append(builder.zext(builder.bitcast(negative, ir.IntType(16)), ir.IntType(64)))
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.uint64, 2)(words), generate


@inline
def _filtered(bits: np.uint64, earlier: np.uint64, polynomial: int) -> np.uint64:
    """64 bits of a sequence times a polynomial, given the 64 before them."""
    out = bits if polynomial & 1 else np.uint64(0)
    for power in range(1, TAIL + 1):
        if polynomial >> power & 1:
            out ^= bits << np.uint64(power) | earlier >> np.uint64(64 - power)
    return out


@routine
def decode_if_clean(soft: Pointer, size: int, out: Pointer) -> bool:
    """`size` bytes from soft bits A0 B0 A1 B1 ..., if they are a codeword. It reads whole runs of 32."""
    steps = 8 * size + TAIL
    last_a = last_b = np.uint64(0)
    for first in range(0, steps + TAIL, 64):
        a = b = np.uint64(0)
        for step in range(first, min(first + 64, steps), 16):
            even, odd = _signs(at(soft, 2 * step))
            sent = np.uint64((1 << min(16, steps - step)) - 1)
            a, b = a | (even & sent) << np.uint64(step - first), b | (odd & sent) << np.uint64(step - first)
        if _filtered(a, last_a, _B) != _filtered(b, last_b, _A):
            return False
        data = _filtered(a, last_a, _UNDO_A) ^ _filtered(b, last_b, _UNDO_B)
        for byte in range(min(8, size - first // 8)):
            out[first // 8 + byte] = _REVERSED[data >> np.uint64(8 * byte) & np.uint64(255)]
        last_a, last_b = a, b
    return True
