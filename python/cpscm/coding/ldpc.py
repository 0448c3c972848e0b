"""The LDPC code of 3GPP TS 38.212: the sizes of a packet's blocks, and its encoder."""

from fractions import Fraction

import numpy as np

from ..kernels.coding import ldpc_encoder
from ..kernels.coding.plan import LDPC, Coding
from .code import interleaver_stride

# Table 5.3.2-1: each lifting size, in rising order, and its set.
LIFTING_SETS = dict(
    sorted(
        (base << power, number)
        for number, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
        for power in range(8)
        if base << power <= 384
    )
)
REDUNDANCY_VERSIONS = 4
_BLOCK_BYTES = (8448 // 8, 3840 // 8)  # the most in one block, by graph
_BLOCK_CRC_BYTES = 3


def _segment(room: int, graph: int) -> tuple[int, int]:
    """The largest packet that splits into equal blocks of whole bytes in `room`: its size and blocks."""
    most = _BLOCK_BYTES[graph]
    best, needed = (min(room, most), 1), -(-room // most)
    for blocks in range(max(2, needed - 1), needed + 1):
        size = blocks * (min(room // blocks, most) - _BLOCK_CRC_BYTES)
        if size > best[0]:
            best = size, blocks
    return best


def on_graph(graph: int, room: int, coded_bits: int, bits_per_symbol: int) -> Coding:
    """Section 5.2.2 on base graph `graph` + 1, for at most `room` bytes with the blocks' CRCs."""
    size, blocks = _segment(room, graph)
    block_bits = 8 * (size // blocks + _BLOCK_CRC_BYTES * (blocks > 1))
    bits = 8 * size
    filled_columns = 22 if graph == 0 else 10 if bits > 640 else 9 if bits > 560 else 8 if bits > 192 else 6
    lifting = next(z for z in LIFTING_SETS if filled_columns * z >= block_bits)
    return Coding(
        kind=LDPC,
        size=size,
        coded_bits=coded_bits,
        stride=interleaver_stride(coded_bits // bits_per_symbol),
        bits_per_symbol=bits_per_symbol,
        graph=graph,
        lifting=lifting,
        lifting_set=LIFTING_SETS[lifting],
        blocks=blocks,
        block_bits=block_bits,
        data_columns=(22, 10)[graph],
        columns=(68, 52)[graph],
    )


def coding(rate: str, coded_bits: int, bits_per_symbol: int, most_bytes: int) -> Coding:
    """How the largest packet that fits `coded_bits` at this rate is coded."""
    ratio = Fraction(rate)
    room = min(coded_bits * ratio // 8, most_bytes)
    if 8 * room <= 292 or (8 * room <= 3824 and ratio <= 0.67) or ratio <= 0.25:  # section 6.2.2
        second = on_graph(1, room, coded_bits, bits_per_symbol)
        # Unless all its core parity is sent, graph 2 can fail even without noise.
        if coded_bits // second.blocks - second.block_bits >= 2 * second.lifting:
            return second
    return on_graph(0, room, coded_bits, bits_per_symbol)


def soft_size(coding: Coding) -> int:
    """The bits in a packet's whole codewords."""
    return coding.blocks * coding.columns * coding.lifting


def codewords(user: np.ndarray, data: np.ndarray) -> np.ndarray:
    """[blocks, columns x Z] unpacked bits, with zeros as filler. `user` is [1] of `plan.USER`."""
    shape = user[0]
    out = np.zeros((shape["blocks"], shape["columns"] * shape["lifting"]), np.uint8)
    ldpc_encoder.encode_blocks(user, data, out)
    return out


def air_order(user: np.ndarray, redundancy: int) -> tuple[np.ndarray, np.ndarray]:
    """For each bit that is sent: its place in the flattened codewords, and its scrambler bit."""
    count = user[0]["coded_bits"]
    places, flips = np.empty(count, np.int64), np.empty(count, np.uint8)
    ldpc_encoder.air_order(user, redundancy, places, flips)
    return places, flips
