"""The K = 7 convolutional code with generators 133 and 171 (octal), punctured.

The decoder works on two codewords at once, with 16-bit path metrics. Each has one half of every
vector, so no shuffle crosses the halves, and words are paired by length to waste few steps.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..runtime.jit import inline, kernel, routine, stage
from ..runtime.simd import Pointer, at, intrinsic, scalars, shuffle, spread

TAIL = 6
PATTERN = 12  # coded bits in which every puncturing pattern repeats
UNPUNCTURED = 2**PATTERN - 1
# The generators with the newest bit lowest, as the register here shifts left.
GENERATORS = _A, _B = 0b1101101, 0b1001111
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


def _butterflies(builder: Any, low: Any, high: Any, branch: Any, negated: bool) -> tuple[list[Any], Any]:
    """Add, compare and select for eight pairs of states of both words: the new metrics, and 32 decisions."""
    operations = [(builder.add, builder.sub), (builder.sub, builder.add)]
    survivors, crossings = [], []
    for one, other in operations[::-1] if negated else operations:
        stay, cross = one(low, branch), other(high, branch)
        crossed = builder.icmp_signed(">", cross, stay)
        survivors.append(builder.select(crossed, cross, stay))
        crossings.append(builder.sext(crossed, low.type))
    orders = [[n // 8 * 8 + 4 * half + n % 8 // 2 + 16 * (n % 2) for n in range(16)] for half in (0, 1)]
    both = shuffle(
        builder, crossings[0], crossings[1], [n // 16 * 8 + n % 8 + 16 * (n // 8 % 2) for n in range(32)]
    )
    packed = builder.trunc(both, ir.VectorType(ir.IntType(8), 32))
    decisions = builder.bitcast(
        builder.icmp_signed("<", packed, ir.Constant(packed.type, None)), ir.IntType(32)
    )
    return [shuffle(builder, survivors[0], survivors[1], order) for order in orders], decisions


@intrinsic
def _advance(typing: Any, metrics: Any, first: Any, second: Any, count: Any, decisions: Any) -> Any:
    """`count` steps on two words' soft bits. Vector v of `metrics` holds states 8v to 8v + 7 of each.

    A step gives two int64. Bit 32h + 16 word + 8b + i of number g says that state 2j + b, for
    j = 16h + 8g + i, came from j + 32.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes, index = ir.VectorType(ir.IntType(16), 16), ir.IntType(32)
        signs = [
            ir.Constant(lanes, [1 - 2 * int(_PARITY[2 * (i % 8) & g]) for i in range(16)]) for g in (_A, _B)
        ]
        stored = [builder.gep(builder.bitcast(values[0], lanes.as_pointer()), [index(v)]) for v in range(8)]
        loaded = [builder.load(place, align=2) for place in stored]
        origin = shuffle(builder, loaded[0], loaded[0], [0] * 8 + [8] * 8)
        state = [cgutils.alloca_once_value(builder, builder.sub(part, origin)) for part in loaded]
        with cgutils.for_range(builder, values[3]) as loop:
            places = [
                builder.gep(builder.bitcast(soft, index.as_pointer()), [loop.index]) for soft in values[1:3]
            ]
            pairs = [spread(builder, builder.load(place, align=2), 8) for place in places]
            soft = builder.bitcast(shuffle(builder, pairs[0], pairs[1], [0, 1, 2, 3, 12, 13, 14, 15]), lanes)
            a, b = (
                builder.mul(shuffle(builder, soft, soft, [n] * 8 + [8 + n] * 8), signs[n]) for n in (0, 1)
            )
            alike, unlike = builder.add(a, b), builder.sub(a, b)
            old = [builder.load(part) for part in state]
            out = builder.gep(values[4], [builder.add(loop.index, loop.index)])
            out = builder.bitcast(out, index.as_pointer())
            for group in range(4):
                flip_a, flip_b = (bool(_PARITY[16 * group & g]) for g in (_A, _B))
                branch = alike if flip_a == flip_b else unlike
                new, crossed = _butterflies(builder, old[group], old[group + 4], branch, flip_a)
                builder.store(crossed, builder.gep(out, [index(group % 2 * 2 + group // 2)]))
                for half in (0, 1):
                    builder.store(new[half], state[2 * group + half])
        for place, part in zip(stored, state, strict=True):
            builder.store(builder.load(part), place, align=2)

    return types.void(metrics, first, second, types.intp, decisions), generate


@intrinsic
def negate_words(typing: Any, soft: Any, mask: Any) -> Any:
    """Negate soft[n], for n below 64, where bit n of the mask is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        place = builder.bitcast(values[0], ir.VectorType(ir.IntType(16), 64).as_pointer())
        words, flags = builder.load(place, align=2), ir.VectorType(ir.IntType(1), 64)
        ones = builder.sext(builder.bitcast(values[1], flags), words.type)
        builder.store(builder.sub(builder.xor(words, ones), ones), place, align=2)

    return types.void(soft, types.uint64), generate


@inline
def quantise(llr: float) -> np.int16:
    """NaN counts as zero."""
    value = llr * _SCALE if llr == llr else np.float32(0)
    return np.int16(np.int32(np.rint(min(max(value, -_LIMIT), _LIMIT))))


@routine
def depuncture(sent: Pointer, pattern: int, size: int, longest: int, out: Pointer) -> None:
    """Put zeros for the bits that were not sent, and from `size` bytes on to `longest`.

    Bit n of `pattern` is set if bit n of A0 B0 A1 B1 ... is sent. If all are, `sent` must be `out`.
    """
    length = 2 * (8 * size + TAIL)
    if pattern != UNPUNCTURED:
        kept = taken = 0
        for n in range(PATTERN):
            kept += pattern >> n & 1
        for n in range(PATTERN):
            present = pattern >> n & 1
            for period in range((length - n + PATTERN - 1) // PATTERN):
                out[period * PATTERN + n] = sent[period * kept + taken] if present else 0
            taken += present
    for n in range(length, 2 * (8 * longest + TAIL)):
        out[n] = 0


@inline
def _step_back(decisions: Pointer, word: int, top: int, rest: int) -> tuple[int, int]:
    """The state before, as its top bit and the other five: the load then need not wait for the top one.

    That bit is the decision, and the bit that went in TAIL steps earlier.
    """
    options = decisions[rest >> 4] >> 16 * word + (rest & 1) * 8 + (rest >> 1 & 7)
    return options >> 32 * top & 1, top << 4 | rest >> 1


@inline
def _trace_back(decisions: Pointer, sizes: tuple, first: Pointer, second: Pointer) -> None:
    """Both words from the zero state, together so that neither waits. The first is the longer."""
    one = other = (0, 0)
    for n in range(sizes[0] - 1, -1, -1):
        byte = twin = 0
        if n >= sizes[1] - 1:
            other = (0, 0)
        for shift in range(8):
            here = at(decisions, 2 * (8 * n + 7 - shift))
            one, other = _step_back(here, 0, one[0], one[1]), _step_back(here, 1, other[0], other[1])
            byte, twin = byte | one[0] << shift, twin | other[0] << shift
        first[n] = byte
        if n < sizes[1]:
            second[n] = twin


@routine
def decode_pair(soft: tuple, sizes: tuple, metrics: Pointer, decisions: Pointer, out: tuple) -> None:
    """Two depunctured words into sizes[0] and sizes[1] bytes. The first is the longer."""
    steps = 8 * sizes[0] + TAIL
    for n in range(128):
        metrics[n] = -8000
    metrics[0] = metrics[8] = 0
    for step in range(0, steps, _RUN):
        first, second = at(soft[0], 2 * step), at(soft[1], 2 * step)
        _advance(metrics, first, second, min(_RUN, steps - step), at(decisions, 2 * step))
    _trace_back(at(decisions, 2 * TAIL), sizes, out[0], out[1])


@stage
def decode(
    llrs: np.ndarray, pattern: int, soft: np.ndarray, metrics: np.ndarray, paths: np.ndarray, out: np.ndarray
) -> None:
    """One bare codeword, neither scrambled nor interleaved, into the bytes of `out`."""
    size, row = len(out), scalars(soft)
    sent = row if pattern == UNPUNCTURED else at(row, soft.shape[1])
    for n in range(len(llrs)):
        sent[n] = quantise(llrs[n])
    depuncture(sent, pattern, size, size, row)
    decode_pair((row, row), (size, size), scalars(metrics), scalars(paths), (scalars(out), scalars(out)))
