"""Interleaving, scrambling and CRCs, with nothing stored per UE."""

import numpy as np

from ..runtime.jit import inline, routine, stage
from ..runtime.simd import Pointer, scalars

SCRAMBLER_SEED = 2**32  # plus the UE's id
CRC32, CRC24B = 0, 1


def _crc_tables() -> np.ndarray:
    """[CRC, zero bytes that follow, byte]. CRC24B's register has its bytes reversed, to shift as CRC-32's."""
    low, high = np.arange(256), np.arange(256) << 16
    for _ in range(8):
        low = low >> 1 ^ (low & 1) * 0xEDB88320
        high = high << 1 ^ (high >> 23) * 0x1800063
    tables = np.empty((2, 4, 256), np.uint32)
    tables[:, 0] = low, high >> 16 | high & 0xFF00 | (high & 0xFF) << 16
    for table in tables:
        for n in range(1, 4):
            table[n] = table[0, table[n - 1] & 0xFF] ^ table[n - 1] >> 8
    return tables


_CRC = _crc_tables()


@inline
def scrambler_word(seed: int, index: int) -> np.uint64:
    """Output `index` of SplitMix64."""
    z = np.uint64(seed) + np.uint64(index + 1) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ z >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> np.uint64(31)


@inline
def next_place(place: int, stride: int, count: int) -> int:
    return place + (stride - count if place + stride >= count else stride)


@stage
def scramble(coded: np.ndarray, seed: int, stride: int, out: np.ndarray) -> None:
    """out[i * stride mod n] = coded[i] xor scrambler bit i."""
    count, place = len(out), 0
    for first in range(0, count, 64):
        word = scrambler_word(seed, first >> 6)
        for n in range(first, min(first + 64, count)):
            scalars(out)[place] = scalars(coded)[n] ^ np.uint8(word & np.uint64(1))
            word >>= np.uint64(1)
            place = next_place(place, stride, count)


@routine
def crc_register(which: int, register: int, data: Pointer, size: int) -> int:
    """The register after `size` bytes. Its low byte is the first to be sent."""
    table, base = scalars(_CRC), 1024 * which
    for n in range(0, size - 3, 4):
        word = register ^ (data[n] | data[n + 1] << 8 | data[n + 2] << 16 | data[n + 3] << 24)
        register = np.int64(  # type: ignore[assignment]
            table[base + 768 + (word & 255)]
            ^ table[base + 512 + (word >> 8 & 255)]
            ^ table[base + 256 + (word >> 16 & 255)]
            ^ table[base + (word >> 24 & 255)]
        )
    for n in range(size & ~3, size):
        register = np.int64(table[base + ((register ^ data[n]) & 255)]) ^ register >> 8  # type: ignore[assignment]
    return register


@inline
def packet_crc_matches(data: Pointer, size: int, ue_id: int) -> bool:
    """Whether the bytes end in their CRC-32, begun from the id. Such bytes always leave one remainder."""
    return crc_register(np.int64(CRC32), ue_id ^ 0xFFFFFFFF, data, size) == 0xDEBB20E3


@inline
def block_crc(data: Pointer, size: int) -> int:
    """CRC24B of TS 38.212. It is zero for bytes that end in their own."""
    return crc_register(np.int64(CRC24B), np.int64(0), data, size)
