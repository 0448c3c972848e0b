"""The K = 7 convolutional code with generators 133 and 171 (octal), punctured.

The decoder keeps all 64 path metrics across the lanes as 16-bit integers, so packets of unequal
length cost no more than their bits.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .jit import inline, kernel
from .simd import Pointer, at, intrinsic, scalars, shuffle, spread

TAIL = 6
PATTERN = 12  # coded bits in which every puncturing pattern repeats
# The generators with the newest bit lowest, as the register here shifts left.
_A, _B = 0b1101101, 0b1001111
_PARITY = np.array([bin(n).count("1") & 1 for n in range(128)], np.uint8)
# LLRs go to steps of 1/8, up to 32. The metrics then stay in 16 bits for _RUN steps.
_SCALE, _LIMIT, _RUN = np.float32(8), np.float32(255), 32


@kernel
def encode(data: np.ndarray, pattern: np.ndarray, out: np.ndarray) -> None:
    """Bytes, high bit first, then the tail. `pattern` marks the bits kept of A0 B0 A1 B1 ..."""
    register = place = written = 0
    for step in range(8 * len(data) + TAIL):
        bit = data[step >> 3] >> (7 - (step & 7)) & 1 if step < 8 * len(data) else 0
        register = (register << 1 | bit) & 127
        for generator in (_A, _B):
            if pattern[place]:
                out[written] = _PARITY[register & generator]
                written += 1
            place += 1
        if place == len(pattern):
            place = 0


@intrinsic
def _advance(typing: Any, metrics: Any, soft: Any, count: Any, decisions: Any) -> Any:
    """`count` add-compare-select steps. Decision bit 32b + j says that state 2j + b came from j + 32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        half, word = ir.VectorType(ir.IntType(16), 32), ir.IntType(32)
        signs = [ir.Constant(half, [1 - 2 * int(_PARITY[2 * j & g]) for j in range(32)]) for g in (_A, _B)]
        stored = [builder.gep(builder.bitcast(values[0], half.as_pointer()), [word(n)]) for n in (0, 1)]
        loaded = [builder.load(place, align=2) for place in stored]
        origin = shuffle(builder, loaded[0], loaded[0], [0] * 32)
        state = [cgutils.alloca_once_value(builder, builder.sub(part, origin)) for part in loaded]
        words = builder.bitcast(values[3], word.as_pointer())
        with cgutils.for_range(builder, values[2]) as loop:
            pair = [builder.add(builder.add(loop.index, loop.index), loop.index.type(n)) for n in (0, 1)]
            a, b = (spread(builder, builder.load(builder.gep(values[1], [index])), 32) for index in pair)
            branch = builder.add(builder.mul(a, signs[0]), builder.mul(b, signs[1]))
            low, high = (builder.load(part) for part in state)
            survivors = []
            for index, (one, other) in zip(
                pair, [(builder.add, builder.sub), (builder.sub, builder.add)], strict=True
            ):
                stay, cross = one(low, branch), other(high, branch)
                crossed = builder.icmp_signed(">", cross, stay)
                survivors.append(builder.select(crossed, cross, stay))
                builder.store(builder.bitcast(crossed, word), builder.gep(words, [index]))
            for n, part in enumerate(state):
                order = [16 * n + j // 2 + 32 * (j % 2) for j in range(32)]
                builder.store(shuffle(builder, survivors[0], survivors[1], order), part)
        for place, part in zip(stored, state, strict=True):
            builder.store(builder.load(part), place, align=2)

    return types.void(metrics, soft, types.intp, decisions), generate


@inline
def _quantise(llr: float) -> np.int16:
    return np.int16(np.int32(np.rint(min(max(llr * _SCALE, -_LIMIT), _LIMIT))))


@inline
def _depuncture(llrs: Pointer, pattern: np.ndarray, count: int, spare: Pointer, out: Pointer) -> None:
    """`count` values, rounded up to whole patterns, with zeros for the bits that were not sent."""
    places, kept = np.zeros(PATTERN, np.int64), 0
    for n in range(PATTERN):
        places[n], kept = kept, kept + pattern[n]
    target = out if kept == PATTERN else spare
    for n in range(count // PATTERN * kept + places[count % PATTERN]):
        target[n] = _quantise(llrs[n])
    for period in range(0 if kept == PATTERN else -(-count // PATTERN)):
        for n in range(PATTERN):
            out[period * PATTERN + n] = spare[period * kept + scalars(places)[n]] * scalars(pattern)[n]


@inline
def _trace_back(decisions: Pointer, size: int, out: Pointer) -> None:
    """From the zero state. A step's decision is the bit that went in TAIL steps before."""
    one, place = np.uint64(1), np.uint64(0)  # `place` is the state rotated right by one
    for n in range(size - 1, -1, -1):
        byte = np.uint64(0)
        for shift in range(8):
            bit = decisions[8 * n + 7 - shift] >> place & one
            place = ((place & one) << np.uint64(5) | (place & np.uint64(31)) >> one) | bit << np.uint64(4)
            byte |= bit << np.uint64(shift)
        out[n] = byte


@kernel
def decode(
    llrs: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    patterns: np.ndarray,
    soft: np.ndarray,
    decisions: np.ndarray,
    out: np.ndarray,
) -> None:
    """Codeword k, from llrs[starts[k]:], into the first sizes[k] bytes of out[k].

    An all-zero pattern means no code. `decisions` and the two rows of `soft` fit the longest codeword.
    """
    metrics = np.empty(64, np.int16)
    for word in range(len(sizes)):
        given, target = at(scalars(llrs), starts[word]), scalars(out[word])
        if not patterns[word].any():
            for n in range(sizes[word]):
                byte = 0
                for bit in range(8):
                    byte = 2 * byte + (given[8 * n + bit] < 0)
                target[n] = byte
            continue
        if sizes[word] == 0:
            continue
        steps = 8 * sizes[word] + TAIL
        _depuncture(given, patterns[word], 2 * steps, scalars(soft[1]), scalars(soft[0]))
        metrics[:] = -8000
        metrics[0] = 0
        for step in range(0, steps, _RUN):
            _advance(
                scalars(metrics),
                at(scalars(soft), 2 * step),
                min(_RUN, steps - step),
                at(scalars(decisions), step),
            )
        _trace_back(at(scalars(decisions), TAIL), sizes[word], target)
