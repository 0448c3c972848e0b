"""From LLRs in air order to the LDPC decoder's soft buffers of 8-bit values.

The gain does not trust the scale of the LLRs. It is the one at which they would carry just enough
information to decode, so the decoder always works at the scale that suits a packet on the edge.
NaN counts as zero (nothing known), and an infinite LLR as the most certain value.
"""

from typing import Any

import numpy as np

from ..runtime.jit import inline, routine, stage
from ..runtime.simd import Pointer, at, scalars
from . import byte_vectors as v
from .bits import SCRAMBLER_SEED, next_place, scrambler_word
from .ldpc_encoder import block_symbols, next_run
from .plan import Plan

_LOOKS = 1024  # about the most LLRs that are looked at to find a gain
SAMPLE_ROOM = 5 * _LOOKS
LIMIT = 60  # in steps; the decoder's messages must be able to outvote it
_STEPS = 6.0  # for each unit of a true LLR
_GAP = 0.07  # bits of information for each coded bit that the code needs beyond its rate
_RUN = 8  # symbols that are de-interleaved together
_ONE = np.float32(1)


@routine
def find_gain(llrs: Pointer, count: int, data_bits: int, looks: int, sample: Pointer) -> float:
    """Steps for each unit of `llrs`, from `looks` of them."""
    # An odd step that is no multiple of three visits every bit of a symbol.
    step = max(count // looks, 1)
    while step % 2 == 0 or step % 3 == 0:
        step -= 1
    looks, found, heard, exponents = count // step, 0, 0, 0
    for n in range(looks):
        size = abs(llrs[n * step])
        pattern: Any = np.int64(np.float32(size).view(np.int32))
        usable = (pattern > 0) & (pattern < 0x7F800000)
        sample[found] = size
        found, heard, exponents = found + usable, heard + (size > 0), exponents + pattern * usable
    if found == 0:
        return 1.0
    # The mean of the floats' bit patterns is close to their geometric mean.
    typical = np.float32(np.int32(exponents // found).view(np.float32))
    unit: Any = np.float32(np.minimum(1 / np.float64(typical), 1e36))
    for n in range(found):
        sample[n] = min(sample[n] * unit, np.float32(1e4))
    doubt = found * min(max(1 - _GAP - data_bits * looks / (count * heard), 0.06), 0.75)
    gain, factor = 2.0, 4.0
    for _ in range(6):
        weight, total = np.float32(0.18 * gain * gain), np.float32(0)
        for n in range(found):
            # Within 0.03 of the entropy of a bit with this LLR.
            x = weight * sample[n] * sample[n]
            total += _ONE / (_ONE + x + np.float32(0.5) * x * x)
        gain, factor = gain * factor if total > doubt else gain / factor, np.sqrt(factor)
    return min(_STEPS * gain * unit, 1e38)


@routine
def quantise(llrs: Pointer, count: int, gain: float, limit: int, out: Pointer) -> None:
    scale, most = np.float32(gain), np.float32(limit)
    for n in range(0, count & -v.WIDTH, v.WIDTH):
        v.store(out, n, v.rounded(at(llrs, n), scale, most))
    for n in range(count & -v.WIDTH, count):
        value = llrs[n] * scale
        value = value if value == value else np.float32(0)
        out[n] = np.int32(np.rint(min(max(value, -most), most)))


@inline
def _split_planes(symbols: Pointer, count: int, depth: int, out: Pointer) -> None:
    """Undo the standard's bit interleaver."""
    if depth == 2:  # a known depth lets the compiler use vectors
        for n in range(count):
            out[n], out[count + n] = symbols[2 * n], symbols[2 * n + 1]
    else:
        for bit in range(depth):
            for n in range(count):
                out[bit * count + n] = symbols[n * depth + bit]


@inline
def _gather(air: Pointer, count: int, depth: int, stride: int, offsets: Pointer, out: Pointer) -> None:
    """Undo the symbol interleaver, from two copies of the LLRs."""
    leap = place = 0
    for n in range(_RUN):
        offsets[n], leap = leap, next_place(leap, stride * depth, count)
    held = 0, offsets[1], offsets[2], offsets[3], offsets[4], offsets[5], offsets[6], offsets[7]
    for first in range(0, count, _RUN * depth):
        source, target = at(air, place), at(out, first)
        for n in range(_RUN):
            if depth == 2:
                v.copy_two(at(source, held[n]), at(target, 2 * n))
            else:
                v.copy_eight(at(source, held[n]), at(target, n * depth))
        place = next_place(place, leap, count)


@routine
def fill_soft_buffer(plan: Plan, index: int, llrs: Pointer) -> None:
    """One UE's LLRs, sent as redundancy version 0, into its part of plan.soft."""
    user = plan.users[index]
    count, depth, length = user.coded_bits, user.bits_per_symbol, user.columns * user.lifting
    air = scalars(plan.staging)
    ordered, offsets = at(air, 2 * plan.staging.shape[1]), scalars(plan.offsets)
    looks = min(max(count // 32, 192), _LOOKS)
    gain = find_gain(llrs, count, user.blocks * user.block_bits, looks, scalars(plan.sample))
    plan.gains[index] = gain
    quantise(llrs, count, gain, np.int64(LIMIT), air)
    for first in range(0, count, 64):
        word = scrambler_word(SCRAMBLER_SEED + user.id, first >> 6)
        v.store(air, first, v.negate_lanes(v.load(air, first), word))
        v.store(air, first + 32, v.negate_lanes(v.load(air, first + 32), word >> np.uint64(32)))
    # With a second copy, a run of symbols needs no modulo.
    for n in range((count - 1) & -v.WIDTH, -1, -v.WIDTH):
        v.store(air, count + n, v.load(air, n))
    if depth == 2:  # with a known depth, the places of a run stay in registers
        _gather(air, count, 2, user.stride, offsets, ordered)
    else:
        _gather(air, count, depth, user.stride, offsets, ordered)
    for block in range(user.blocks):
        soft = at(scalars(plan.soft), user.first_soft + block * length)
        for n in range(length):
            soft[n] = 0
        symbols = block_symbols(user, block)
        _split_planes(ordered, symbols, depth, air)
        ordered = at(ordered, symbols * depth)
        position, done = 2 * user.lifting, 0
        while done < symbols * depth:
            position, run = next_run(user, position)
            run = min(run, symbols * depth - done)
            source, target = at(air, done), at(soft, position)
            whole = run & -v.WIDTH
            for n in range(0, whole, v.WIDTH):
                total = v.add(v.load(target, n), v.load(source, n))
                v.store(target, n, v.times_sign(v.smaller(v.magnitude(total), v.filled(LIMIT)), total))
            for n in range(whole, run):
                target[n] = min(max(target[n] + source[n], -LIMIT), LIMIT)
            position, done = position + run, done + run


@stage
def add_llrs(llrs: np.ndarray, places: np.ndarray, flips: np.ndarray, total: np.ndarray) -> None:
    """Add unscrambled LLRs to their places in the codewords. Opposite infinities give NaN: nothing known."""
    for n in range(len(llrs)):
        value = llrs[n] * np.float32(1 - 2 * np.int64(flips[n]))
        scalars(total)[places[n]] += value if value == value else np.float32(0)


@stage
def to_soft_buffer(total: np.ndarray, data_bits: int, sample: np.ndarray, out: np.ndarray) -> float:
    """Quantise the LLRs of whole codewords, and return the gain."""
    gain = find_gain(scalars(total), len(total), data_bits, np.int64(_LOOKS), scalars(sample))
    quantise(scalars(total), len(total), gain, np.int64(LIMIT), scalars(out))
    return gain


@stage
def extrinsic_llrs(
    plan: Plan, index: int, llrs: np.ndarray, places: np.ndarray, flips: np.ndarray, out: np.ndarray
) -> None:
    """One UE's final LLRs, which the decoder kept in plan.soft, less those that it was given."""
    user, gain, given = plan.users[index], np.float64(plan.gains[index]), scalars(plan.staging)
    quantise(at(scalars(llrs), user.first_llr), user.coded_bits, gain, np.int64(LIMIT), given)
    final, target = at(scalars(plan.soft), user.first_soft), at(scalars(out), user.first_llr)
    step = min(1 / gain, 1e36)
    for n in range(user.coded_bits):
        target[n] = (final[places[n]] * (1 - 2 * np.int64(flips[n])) - given[n]) * step
