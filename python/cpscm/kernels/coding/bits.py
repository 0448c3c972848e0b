"""Interleaving, scrambling and CRC, with nothing stored per UE."""

import numpy as np

from ..runtime.jit import inline, kernel
from ..runtime.simd import at, scalars


def _crc_table() -> np.ndarray:
    table = np.arange(256)
    for _ in range(8):
        table = table >> 1 ^ (table & 1) * 0xEDB88320
    return table.astype(np.uint32)


_CRC = _crc_table()


@inline
def _scrambler_word(seed: int, index: int) -> np.uint64:
    """Output `index` of SplitMix64."""
    z = np.uint64(seed) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)


@inline
def _stride(count: int) -> int:
    stride = max(1, count * 382 // 1000)
    while np.gcd(stride, count) != 1:
        stride += 1
    return stride


@kernel
def scramble(coded: np.ndarray, seed: int, out: np.ndarray) -> None:
    """out[i * stride mod n] = coded[i] xor scrambler bit i."""
    count, place = len(out), 0
    stride = _stride(count)
    for first in range(0, count, 64):
        word = _scrambler_word(seed, first >> 6)
        for n in range(first, min(first + 64, count)):
            scalars(out)[place] = scalars(coded)[n] ^ np.uint8(word & np.uint64(1))
            word >>= np.uint64(1)
            place += stride - count if place + stride >= count else stride


@kernel
def unscramble(llrs: np.ndarray, starts: np.ndarray, seeds: np.ndarray, out: np.ndarray) -> None:
    """The inverse of `scramble` for each UE's LLRs, seen as uint32 so that a flip is an xor."""
    for user in range(len(seeds)):
        source, target = at(scalars(llrs), starts[user]), at(scalars(out), starts[user])
        count, place = starts[user + 1] - starts[user], 0
        stride = _stride(count)
        for first in range(0, count, 64):
            word = _scrambler_word(seeds[user], first >> 6)
            for n in range(first, min(first + 64, count)):
                target[n] = source[place] ^ np.uint32(word << np.uint64(31))
                word >>= np.uint64(1)
                place += stride - count if place + stride >= count else stride


@kernel
def crc_matches(data: np.ndarray, sizes: np.ndarray, initial: np.ndarray, out: np.ndarray) -> None:
    """Whether each row's first sizes[k] bytes end in their CRC-32, begun from initial[k]."""
    for row in range(len(sizes)):
        crc, given = np.uint32(~initial[row]), scalars(data[row])
        for n in range(sizes[row]):
            crc = np.uint32(_CRC[np.uint8(crc ^ given[n])] ^ crc >> np.uint32(8))
        # Data followed by its own CRC always leaves this remainder.
        out[row] = sizes[row] > 0 and crc == 0xDEBB20E3
