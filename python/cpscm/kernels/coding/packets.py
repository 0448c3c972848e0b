"""From a slot's LLRs to checked packets, for either code, in one call."""

import numpy as np

from ..runtime.jit import routine, stage
from ..runtime.simd import Pointer, at, scalars
from . import viterbi
from .bits import SCRAMBLER_SEED, next_place, packet_crc_matches, scrambler_word
from .clean_words import decode_if_clean
from .ldpc_decoder import decode_soft_buffers
from .ldpc_input import fill_soft_buffer
from .plan import CONVOLUTIONAL, LDPC, UNCODED, Plan, User


@routine
def _restore_order(plan: Plan, user: User, llrs: Pointer, out: Pointer) -> None:
    """Quantise, de-interleave and unscramble. `out` is written in whole runs of 64."""
    count, offsets = user.coded_bits, scalars(plan.offsets)
    air = at(scalars(plan.words), 3 * plan.words.shape[1])
    if user.kind == UNCODED:  # only the sign counts, however small the value
        for n in range(count):
            air[n] = np.int16(llrs[n] > 0) - np.int16(llrs[n] < 0)
    else:
        for n in range(count):
            air[n] = viterbi.quantise(llrs[n])
    # With a second copy, which runs on into the next row, a run of 64 places needs no modulo.
    for n in range(count):
        air[count + n] = air[n]
    leap = place = 0
    for n in range(64):
        offsets[n], leap = leap, next_place(leap, user.stride, count)
    for first in range(0, count, 64):
        source, target = at(air, place), at(out, first)
        for n in range(64):
            target[n] = source[offsets[n]]
        place = next_place(place, leap, count)
    for first in range(0, count, 64):
        viterbi.negate_words(at(out, first), scrambler_word(SCRAMBLER_SEED + user.id, first >> 6))


@routine
def _decode_pair(plan: Plan, llrs: np.ndarray, pair: tuple[int, int], data: np.ndarray) -> None:
    """Two convolutional codewords, the longer first. They may be the same."""
    words, pitch = scalars(plan.words), plan.words.shape[1]
    sizes = plan.users[pair[0]].size, plan.users[pair[1]].size
    for side in range(1 + (pair[0] != pair[1])):
        user, row = plan.users[pair[side]], at(words, side * pitch)
        sent = row if user.pattern == viterbi.UNPUNCTURED else at(words, 2 * pitch)
        _restore_order(plan, user, at(scalars(llrs), user.first_llr), sent)
        viterbi.depuncture(sent, user.pattern, user.size, sizes[0], row)
    rows = words, at(words, pitch * (pair[0] != pair[1]))
    out = at(scalars(data), pair[0] * data.shape[1]), at(scalars(data), pair[1] * data.shape[1])
    viterbi.decode_pair(rows, sizes, scalars(plan.metrics), scalars(plan.decisions), out)


@stage
def decode_packets(
    plan: Plan, llrs: np.ndarray, wanted: np.ndarray, data: np.ndarray, passed: np.ndarray
) -> None:
    """Decode the UEs that `wanted` [K] marks, from all UEs' float32 LLRs in air order.

    Row k of `data` (uint8 [K, longest packet]) gets UE k's bytes, and passed[k] whether their CRC holds.
    """
    waiting, hopeful = -1, True
    for index in plan.order:
        user = plan.users[index]
        passed[index] = wanted[index]
        if not wanted[index]:
            continue
        given = at(scalars(llrs), user.first_llr)
        if user.kind == LDPC:
            fill_soft_buffer(plan, index, given)
        elif user.kind == CONVOLUTIONAL:
            if hopeful and user.pattern == viterbi.UNPUNCTURED:
                _restore_order(plan, user, given, scalars(plan.words))
                if decode_if_clean(scalars(plan.words), user.size, at(scalars(data), index * data.shape[1])):
                    continue
                hopeful = False  # the others are unlikely to be cleaner
            if waiting >= 0:
                _decode_pair(plan, llrs, (waiting, index), data)
            waiting = -1 if waiting >= 0 else index
        else:
            signs = scalars(plan.words)
            _restore_order(plan, user, given, signs)
            for n in range(user.size):
                byte = 0
                for bit in range(8):
                    byte = 2 * byte + (signs[8 * n + bit] < 0)
                data[index, n] = byte
    if waiting >= 0:
        _decode_pair(plan, llrs, (waiting, waiting), data)
    decode_soft_buffers(plan, data, passed)
    for index in range(len(passed)):
        user = plan.users[index]
        if passed[index] and user.kind != LDPC:
            passed[index] = packet_crc_matches(at(scalars(data), index * data.shape[1]), user.size, user.id)
