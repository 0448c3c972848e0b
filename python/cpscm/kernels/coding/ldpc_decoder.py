"""A layered offset min-sum decoder for the LDPC codes of TS 38.212, on vectors of 8-bit LLRs.

Lanes run along the lifted dimension. Short blocks of one graph and lifting size Z are decoded G at a time:
bit z of block g lies at z G + g, so a cyclic shift by s is still one rotation, by s G of Z G lanes.
A column is stored twice over, which makes a rotation one unaligned load, and each row leaves it
rotated as that row used it. A block's result does not depend on the blocks that share its vectors.
"""

import numpy as np

from ..runtime.jit import inline, routine, stage
from ..runtime.simd import Pointer, at, scalars
from . import byte_vectors as v
from .base_graphs import COLUMN, CORE_ROWS, FIRST_EDGE, LARGEST_LIFTING, MOST_EDGES, SHIFT
from .bits import block_crc, packet_crc_matches
from .plan import KEEP_POSTERIOR, LDPC, LEAST_ITERATIONS, MOST_ITERATIONS, Plan, User

PITCH = 2 * LARGEST_LIFTING + 2 * v.WIDTH
_OFFSET, _MOST_MESSAGE = 2, 36  # in the steps of ldpc_input
_ENOUGH_LANES = 128
# Min-sum that does not converge grows sure of wrong bits, so a failed block's soft output is an early one.
_SOFT_ITERATION = 3
# The rows of Plan.indices: by edge, by column, by edge of the present row, and by block of the group.
_SHIFTS, _ROTATIONS, _LOADED, _SOURCES, _TARGETS, _OWNERS, _BLOCKS = (n * MOST_EDGES for n in range(7))


@inline
def _lanes_below(count: int) -> int:
    return (1 << min(count, v.WIDTH)) - 1


@inline
def _soft_block(plan: Plan, user: User, block: int) -> Pointer:
    return at(scalars(plan.soft), user.first_soft + block * user.columns * user.lifting)


@routine
def _load(plan: Plan, count: int, group: int) -> None:
    """The group's blocks into plan.posterior. A row whose own parity column was not heard is left out."""
    table, posterior = scalars(plan.indices), scalars(plan.posterior)
    shape = plan.users[table[_OWNERS]]
    z, width, core = shape.lifting, shape.lifting * group, shape.data_columns + CORE_ROWS
    for column in range(shape.columns):
        table[_ROTATIONS + column], table[_LOADED + column] = 0, column < core
    for member in range(count):
        user = plan.users[table[_OWNERS + member]]
        soft = _soft_block(plan, user, table[_BLOCKS + member])
        for n in range(user.block_bits, user.data_columns * z):
            soft[n] = 127  # filler bits are known zeros
        for column in range(core, shape.columns):
            for n in range(0, z, v.WIDTH):
                if ~v.zero_lanes(v.load(soft, column * z + n)) & _lanes_below(z - n):
                    table[_LOADED + column] = 1
                    break
    for column in range(shape.columns):
        if not table[_LOADED + column]:
            continue
        target = at(posterior, column * PITCH)
        for member in range(count):
            soft = _soft_block(plan, plan.users[table[_OWNERS + member]], table[_BLOCKS + member])
            if group == 1:
                for n in range(0, z, v.WIDTH):
                    v.store(target, n, v.load(soft, column * z + n))
            else:
                for n in range(z):
                    target[n * group + member] = soft[column * z + n]
        for n in range((width - 1) & -v.WIDTH, -1, -v.WIDTH):
            v.store(target, width + n, v.load(target, n))
    used = 0
    for row in range(shape.columns - shape.data_columns):
        if table[_LOADED + shape.data_columns + row]:
            for edge in range(FIRST_EDGE[shape.graph, row], FIRST_EDGE[shape.graph, row + 1]):
                table[_SHIFTS + edge] = np.uint32(SHIFT[shape.graph, shape.lifting_set, edge]) % np.uint32(z)
                table[_SHIFTS + edge] *= group
                used += (width + v.WIDTH - 1) & -v.WIDTH
    messages = scalars(plan.messages)
    for n in range(used):
        messages[n] = 0


@inline
def _find_row(table: Pointer, graph: int, row: int, width: int, rotate: bool) -> int:
    """Note where each edge of a row reads and writes, and return their number."""
    first = np.int64(FIRST_EDGE[graph, row])
    degree, columns = FIRST_EDGE[graph, row + 1] - first, at(scalars(COLUMN), graph * MOST_EDGES + first)
    for edge in range(degree):
        column, shift = columns[edge], table[_SHIFTS + first + edge]
        turn = shift - table[_ROTATIONS + column]
        table[_SOURCES + edge] = column * PITCH + turn + (width & turn >> 63)
        if rotate:
            table[_TARGETS + edge], table[_ROTATIONS + column] = column * PITCH, shift
    return degree


@routine
def _iterate(plan: Plan, shape: User, width: int) -> None:
    table, posterior = scalars(plan.indices), scalars(plan.posterior)
    messages, minima = scalars(plan.messages), scalars(plan.minima)
    vectors, offset = (width + v.WIDTH - 1) // v.WIDTH, v.filled(_OFFSET)
    keep = plan.options[KEEP_POSTERIOR]
    for row in range(shape.columns - shape.data_columns):
        if not table[_LOADED + shape.data_columns + row]:
            continue
        degree = _find_row(table, shape.graph, row, width, True)
        # A row's own parity column, its last edge, tells it the same each time, and no other row listens.
        own_parity = row >= CORE_ROWS and not keep
        degree -= own_parity
        # Each message is replaced by what its variable knows without it.
        for vector in range(vectors):
            source, own = at(posterior, vector * v.WIDTH), at(messages, vector * degree * v.WIDTH)
            least = second = v.filled(_MOST_MESSAGE + _OFFSET)
            sign = v.filled(0)
            if own_parity:
                sign = v.load(source, table[_SOURCES + degree])
                least = v.smaller(least, v.magnitude(sign))
            for edge in range(degree):
                value = v.subtract(v.load(source, table[_SOURCES + edge]), v.load(own, edge * v.WIDTH))
                v.store(own, edge * v.WIDTH, value)
                size = v.magnitude(value)
                second = v.smaller(second, v.larger(least, size))
                least, sign = v.smaller(least, size), v.xor(sign, value)
            v.store(minima, 3 * vector * v.WIDTH, least)
            v.store(minima, (3 * vector + 1) * v.WIDTH, second)
            v.store(minima, (3 * vector + 2) * v.WIDTH, sign)
        # Backwards, so that the second copy overwrites what the last vector spills past the first.
        for vector in range(vectors - 1, -1, -1):
            target, own = at(posterior, vector * v.WIDTH), at(messages, vector * degree * v.WIDTH)
            least, sign = v.load(minima, 3 * vector * v.WIDTH), v.load(minima, (3 * vector + 2) * v.WIDTH)
            usual = v.times_sign(v.reduce_by(least, offset), sign)
            for_least = v.times_sign(v.reduce_by(v.load(minima, (3 * vector + 1) * v.WIDTH), offset), sign)
            for edge in range(degree):
                value, place = v.load(own, edge * v.WIDTH), table[_TARGETS + edge]
                message = v.times_sign(v.if_equal(v.magnitude(value), least, for_least, usual), value)
                v.store(own, edge * v.WIDTH, message)
                value = v.add(value, message)
                v.store(target, place, value)
                v.store(target, place + width, value)
        messages = at(messages, vectors * degree * v.WIDTH)


@routine
def _settled(plan: Plan, shape: User, group: int, pending: int) -> int:
    """The mask of those pending blocks whose core checks hold, with no bit undecided."""
    table, posterior, width = scalars(plan.indices), scalars(plan.posterior), shape.lifting * group
    for row in range(CORE_ROWS):
        degree, failed = _find_row(table, shape.graph, row, width, False), 0
        for first in range(0, width, v.WIDTH):
            sign, least = v.filled(0), v.filled(-1)
            for edge in range(degree):
                value = v.load(posterior, table[_SOURCES + edge] + first)
                sign, least = v.xor(sign, value), v.smaller(least, value)
            failed |= (v.negative_lanes(sign) | v.zero_lanes(least)) & _lanes_below(width - first)
        half = v.WIDTH // 2
        while half >= group:
            failed, half = failed | failed >> half, half // 2
        pending &= ~failed
        if not pending:
            break
    return pending


@routine
def _unload(plan: Plan, shape: User, group: int, member: int, columns: int) -> None:
    """A block's first columns into plan.block, in their natural order."""
    table, z = scalars(plan.indices), shape.lifting
    for column in range(columns):
        source = at(scalars(plan.posterior), column * PITCH + z * group - table[_ROTATIONS + column] + member)
        target = at(scalars(plan.block), column * z)
        if group == 1:
            for n in range(0, z, v.WIDTH):
                v.store(target, n, v.load(source, n))
        else:
            for n in range(z):
                target[n] = source[n * group]


@routine
def _deliver(plan: Plan, user: User, block: int, out: Pointer) -> bool:
    """Decide the bits in plan.block, put them in their place in the packet, and check their CRC."""
    packed, size = scalars(plan.packed), user.size // user.blocks
    for n in range(0, user.block_bits // 8, 4):
        word = v.negative_lanes(v.reverse_eights(v.load(scalars(plan.block), 8 * n)))
        for byte in range(4):
            packed[n + byte] = word >> 8 * byte
    target = at(out, block * size)
    for n in range(size):
        target[n] = packed[n]
    if user.blocks == 1:
        return packet_crc_matches(packed, size, user.id)
    return block_crc(packed, size + 3) == 0


@routine
def _keep_posterior(plan: Plan, user: User, block: int) -> None:
    soft, final, z = _soft_block(plan, user, block), scalars(plan.block), user.lifting
    for column in range(user.columns):
        if scalars(plan.indices)[_LOADED + column]:
            for n in range(column * z, (column + 1) * z):
                soft[n] = final[n]


@routine
def _decode_group(plan: Plan, count: int, data: np.ndarray, passed: np.ndarray) -> None:
    """Iterate until each block's core checks and CRC hold. The other rows' parity bits do not matter."""
    table, most, keep = scalars(plan.indices), plan.options[MOST_ITERATIONS], plan.options[KEEP_POSTERIOR]
    shape, group, pending = plan.users[table[_OWNERS]], np.int64(1), (1 << count) - 1
    while group < count:
        group *= 2
    _load(plan, count, group)
    for iteration in range(1, most + 1):
        _iterate(plan, shape, shape.lifting * group)
        if keep and iteration == min(_SOFT_ITERATION, most):
            for member in range(count):
                if pending >> member & 1:
                    _unload(plan, shape, group, member, shape.columns)
                    _keep_posterior(plan, plan.users[table[_OWNERS + member]], table[_BLOCKS + member])
        if iteration < plan.options[LEAST_ITERATIONS]:
            continue
        ready = pending if iteration == most else _settled(plan, shape, group, pending)
        for member in range(count):
            if not ready >> member & 1:
                continue
            index, block = table[_OWNERS + member], table[_BLOCKS + member]
            user = plan.users[index]
            _unload(plan, shape, group, member, shape.columns if keep else shape.data_columns)
            right = _deliver(plan, user, block, at(scalars(data), index * data.shape[1]))
            if right or iteration == most:
                pending ^= 1 << member
                passed[index] &= right
                if keep and right:
                    _keep_posterior(plan, user, block)
        if not pending:
            break


@stage
def decode_soft_buffers(plan: Plan, data: np.ndarray, passed: np.ndarray) -> None:
    """Decode the LDPC packets that `passed` marks into the rows of `data`, and unmark those that fail."""
    if len(passed) == 0:
        return
    table, count, shape = scalars(plan.indices), np.int64(0), plan.users[0]
    for index in plan.order:
        user = plan.users[index]
        if user.kind != LDPC or not passed[index]:
            continue
        for block in range(user.blocks):
            full = count == v.WIDTH or (count & count - 1 == 0 and count * shape.lifting >= _ENOUGH_LANES)
            if count and (full or user.graph != shape.graph or user.lifting != shape.lifting):
                _decode_group(plan, count, data, passed)
                count = np.int64(0)
            if not passed[index] and not plan.options[KEEP_POSTERIOR]:
                break  # one lost block loses the packet
            table[_OWNERS + count], table[_BLOCKS + count] = index, block
            count, shape = count + 1, user
    if count:
        _decode_group(plan, count, data, passed)
    for index in range(len(passed)):
        user = plan.users[index]
        if passed[index] and user.blocks > 1:
            passed[index] = packet_crc_matches(at(scalars(data), index * data.shape[1]), user.size, user.id)
