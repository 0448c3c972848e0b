"""A codeword of the downlink: any number of bytes and their CRC, in a given number of symbols."""

import zlib
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...cell import MODULATIONS
from ...coding import ldpc
from ...coding.plan import build_plan
from ...kernels.coding.packets import decode_packets
from ...kernels.coding.plan import USER, Coding
from ...kernels.detect import soft
from ...kernels.runtime.buffers import Workspace
from ...phy.waveform.constellation import map_bits

CRC_BYTES = 4
_BLOCK_BYTES, _BLOCK_CRC_BYTES = 1056, 3  # of a code block on base graph 1
_TWO_THIRDS = Fraction(2, 3)


class Word(NamedTuple):
    length: int  # bytes, without the CRC
    modulation: str
    rate: Fraction  # nominal: it picks the base graph
    symbols: int
    key: int  # seeds the CRC and the scrambler, as a UE's id does in the uplink


def coded_bytes(length: int) -> int:
    """What goes into the code for `length` bytes: their CRC too, and any padding and code blocks' CRCs."""
    size = length + CRC_BYTES
    if size <= _BLOCK_BYTES:
        return size
    blocks = -(-size // (_BLOCK_BYTES - _BLOCK_CRC_BYTES))
    return blocks * (-(-size // blocks) + _BLOCK_CRC_BYTES)


@lru_cache(256)
def _coding(word: Word) -> Coding:
    room, depth = coded_bytes(word.length), MODULATIONS[word.modulation]
    second_graph = room <= 36 or (room <= 478 and word.rate <= _TWO_THIRDS)
    return ldpc.on_graph(int(second_graph), room, word.symbols * depth, depth)


@lru_cache(16)
def _order(word: Word) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    user = np.array([*_coding(word), word.key, 0, 0], np.int64).view(USER)
    return user, *ldpc.air_order(user, 0)


def encode(word: Word, content: bytes) -> np.ndarray:
    """complex64 [word.symbols]"""
    user, places, flips = _order(word)
    body = content.ljust(_coding(word).size - CRC_BYTES, b"\0")
    data = np.frombuffer(body + zlib.crc32(body, word.key).to_bytes(CRC_BYTES, "little"), np.uint8)
    return map_bits(ldpc.codewords(user, data).take(places) ^ flips, word.modulation)


def decode(word: Word, symbols: np.ndarray, variance: float, memory: Workspace) -> bytes | None:
    """The bytes in contiguous complex64 `symbols`, or None if their CRC fails."""
    plan, first, depth, llrs, data = memory.bundle(_decoder, word)
    soft.llrs(symbols.reshape(1, 1, word.symbols), first, depth, np.array([variance]), llrs)
    passed = np.zeros(1, bool)
    decode_packets(plan, llrs, np.ones(1, bool), data, passed)
    return data[0, : word.length].tobytes() if passed[0] else None


def _decoder(memory: Workspace, word: Word) -> tuple:
    coding = _coding(word)
    return (
        build_plan(memory, [coding], [word.key]),
        np.arange(2),
        np.array([coding.bits_per_symbol]),
        memory.array("word llrs", (coding.coded_bits,), np.float32),
        memory.array("word data", (1, coding.size), np.uint8),
    )
