"""The K = 7 convolutional code with generators 133 and 171 (octal), punctured.

The decoder works on two codewords at once, with 16-bit path metrics. Each has one half of every
vector, so no shuffle crosses the halves, and words are paired by length to waste few steps.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from ..runtime.jit import inline, kernel
from ..runtime.simd import Pointer, at, intrinsic, scalars, shuffle, spread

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


@kernel
def decode(
    llrs: np.ndarray,
    starts: np.ndarray,
    sizes: np.ndarray,
    patterns: np.ndarray,
    order: np.ndarray,
    soft: np.ndarray,
    decisions: np.ndarray,
    out: np.ndarray,
) -> None:
    """Codeword k, from llrs[starts[k]:], into the first sizes[k] bytes of out[k]. `order` sorts them by size.

    An all-zero pattern means no code. `decisions` and the three rows of `soft` fit the longest codeword.
    """
    metrics, coded, count = np.empty((8, 2, 8), np.int16), np.empty(len(order), np.int64), 0
    for word in order[::-1]:
        if patterns[word, 0]:
            coded[count], count = word, count + (sizes[word] > 0)
            continue
        given = at(scalars(llrs), starts[word])
        for n in range(sizes[word]):
            byte = 0
            for bit in range(8):
                byte = 2 * byte + (given[8 * n + bit] < 0)
            out[word, n] = byte
    rows, paths = (scalars(soft[0]), scalars(soft[1])), scalars(decisions)
    for pair in range(0, count, 2):
        words = coded[pair], coded[min(pair + 1, count - 1)]
        steps = 8 * sizes[words[0]] + TAIL
        for side, word in enumerate(words):
            length = 2 * (8 * sizes[word] + TAIL)
            _depuncture(at(scalars(llrs), starts[word]), patterns[word], length, scalars(soft[2]), rows[side])
            soft[side, length : 2 * steps] = 0
        metrics[:] = -8000
        metrics[0, :, 0] = 0
        for step in range(0, steps, _RUN):
            first, second = at(rows[0], 2 * step), at(rows[1], 2 * step)
            _advance(scalars(metrics), first, second, min(_RUN, steps - step), at(paths, 2 * step))
        _trace_back(
            at(paths, 2 * TAIL),
            (sizes[words[0]], sizes[words[1]]),
            scalars(out[words[0]]),
            scalars(out[words[1]]),
        )
