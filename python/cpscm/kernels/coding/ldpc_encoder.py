"""LDPC encoding and rate matching, as in 3GPP TS 38.212 sections 5.2.2, 5.3.2 and 5.4.2."""

import numpy as np

from ..runtime.jit import inline, routine, stage
from ..runtime.simd import Pointer, at, scalars
from . import byte_vectors as v
from .base_graphs import COLUMN, CORE_ROWS, FIRST_EDGE, SHIFT
from .bits import SCRAMBLER_SEED, block_crc, next_place, scrambler_word
from .plan import User

_FIRST_COLUMN = np.array([[0, 17, 33, 56], [0, 13, 25, 43]])  # k0 / Z, [graph, redundancy version]


@inline
def block_symbols(user: User, block: int) -> int:
    """E / Qm. The last blocks take the symbols that are left over."""
    symbols = user.coded_bits // user.bits_per_symbol
    return symbols // user.blocks + (block >= user.blocks - symbols % user.blocks)


@inline
def next_run(user: User, position: int) -> tuple[int, int]:
    """Where the circular buffer goes on from `position`, and for how many bits without a jump."""
    parity, end = user.data_columns * user.lifting, user.columns * user.lifting
    if position == end:
        position = 2 * user.lifting
    if user.block_bits <= position < parity:
        position = parity
    return position, (user.block_bits if position < parity else end) - position


@routine
def _add_shifted(source: Pointer, shift: int, size: int, target: Pointer) -> None:
    """target[n] ^= source[(n + shift) mod size]."""
    for first, count, start in ((0, size - shift, shift), (size - shift, shift, 0)):
        whole = count & -v.WIDTH
        for n in range(0, whole, v.WIDTH):
            v.store(target, first + n, v.xor(v.load(target, first + n), v.load(source, start + n)))
        for n in range(whole, count):
            target[first + n] ^= source[start + n]


@routine
def _add_row(user: User, row: int, columns: tuple[int, int], word: Pointer, target: Pointer) -> None:
    """Add to `target` what a range of columns gives to a row's checks."""
    for edge in range(FIRST_EDGE[user.graph, row], FIRST_EDGE[user.graph, row + 1]):
        column, shift = COLUMN[user.graph, edge], SHIFT[user.graph, user.lifting_set, edge]
        if columns[0] <= column < columns[1]:
            _add_shifted(at(word, column * user.lifting), shift % user.lifting, user.lifting, target)


@stage
def encode_blocks(users: np.ndarray, data: np.ndarray, out: np.ndarray) -> None:
    """The bytes of users[0] to unpacked codewords, in zeros of shape [blocks, columns x Z]."""
    user = users[0]
    z, first, size = user.lifting, user.data_columns, user.size // user.blocks
    # In the sum of the core rows all parity cancels, but for the first column at one shift.
    shift = 0
    for edge in range(FIRST_EDGE[user.graph, CORE_ROWS]):
        if COLUMN[user.graph, edge] == first:
            shift ^= SHIFT[user.graph, user.lifting_set, edge] % z
    for block in range(user.blocks):
        given, word = at(scalars(data), block * size), at(scalars(out), block * out.shape[1])
        crc = block_crc(given, size)
        for n in range(user.block_bits // 8):
            byte = np.int64(given[n]) if n < size else crc >> 8 * (n - size)
            for bit in range(8):
                word[8 * n + bit] = byte >> 7 - bit & 1
        total = at(word, (first + 1) * z)  # borrowed from the second parity column
        for row in range(CORE_ROWS):
            _add_row(user, row, (0, first), word, total)
        _add_shifted(total, (z - shift) % z, z, at(word, first * z))
        for n in range(z):
            total[n] = 0
        for row in range(user.columns - first):
            column = first + row + (row < CORE_ROWS)
            if row != CORE_ROWS - 1:
                _add_row(user, row, (0, column), word, at(word, column * z))


@stage
def air_order(users: np.ndarray, redundancy: int, places: np.ndarray, flips: np.ndarray) -> None:
    """For each bit that users[0] sends: its place in the codewords, and its scrambler bit."""
    user = users[0]
    depth, out = user.bits_per_symbol, scalars(places)
    symbols, first_symbol = user.coded_bits // depth, 0
    for block in range(user.blocks):
        position, left = (2 + _FIRST_COLUMN[user.graph, redundancy]) * user.lifting, 0
        base, symbol = block * user.columns * user.lifting, first_symbol
        for bit in range(depth):
            symbol = first_symbol
            for _ in range(block_symbols(user, block)):
                if left == 0:
                    position, left = next_run(user, position)
                out[symbol * depth + bit] = base + position
                position, left, symbol = position + 1, left - 1, next_place(symbol, user.stride, symbols)
        first_symbol = symbol
    for first in range(0, user.coded_bits, 64):
        word = scrambler_word(SCRAMBLER_SEED + user.id, first >> 6)
        for n in range(min(64, user.coded_bits - first)):
            scalars(flips)[first + n] = word >> np.uint64(n) & np.uint64(1)
