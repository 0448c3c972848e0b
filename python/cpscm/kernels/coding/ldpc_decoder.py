"""A layered offset min-sum decoder for the LDPC codes of TS 38.212, on vectors of 8-bit LLRs.

Lanes run along the lifted dimension. Short blocks of one graph and lifting size Z are decoded G at a time:
bit z of block g lies at z G + g, so a cyclic shift by s is still one rotation, by s G of Z G lanes.
A column is followed by a copy of its first vector, so any vector of a rotation is one unaligned load.
A row writes each column into another of its three buffers, rotated as that row used it.
A block's result does not depend on the blocks that share its vectors.
"""

import numpy as np

from ..runtime.jit import inline, routine, stage
from ..runtime.simd import Pointer, at, scalars
from . import byte_vectors as v
from .base_graphs import COLUMN, CORE_ROWS, FIRST_EDGE, LARGEST_LIFTING, MOST_COLUMNS, MOST_EDGES, SHIFT
from .bits import block_crc, next_place, packet_crc_matches
from .ldpc_row import update_row
from .plan import KEEP_POSTERIOR, LDPC, LEAST_ITERATIONS, MOST_ITERATIONS, Plan, User

PITCH = LARGEST_LIFTING + 2 * v.WIDTH
BUFFERS = 3 * MOST_COLUMNS  # between iterations, each column is in the first of its three
_ENOUGH_LANES = 128
# Min-sum that does not converge grows sure of wrong bits, so a failed block's soft output is an early one.
_SOFT_ITERATION = 3
# The rows of Plan.indices: by column, by block of the group, what the routes were made for, and by edge.
# The last ones hold, for each row of checks, [vector, edge].
TABLES = 9 + LARGEST_LIFTING // v.WIDTH
_ROTATIONS, _LOADED, _HOMES, _VISITS, _OWNERS, _BLOCKS, _ROUTED, _SHIFTS, _TARGETS, _SOURCES = (
    n * MOST_EDGES for n in range(10)
)


@inline
def _lanes_below(count: int) -> int:
    return (1 << min(count, v.WIDTH)) - 1


@inline
def _soft_block(plan: Plan, user: User, block: int) -> Pointer:
    return at(scalars(plan.soft), user.first_soft + block * user.columns * user.lifting)


@inline
def _turn(table: Pointer, column: int, shift: int, width: int) -> int:
    """The lane of a column's buffer at which a cyclic shift of it begins."""
    turn = shift - table[_ROTATIONS + column]
    return turn + (width & turn >> 63)


@routine
def _route(table: Pointer, shape: User, group: int) -> None:
    """Where each edge reads and writes. An iteration leaves each column's place and rotation as they were."""
    graph, z, rows = shape.graph, shape.lifting, shape.columns - shape.data_columns
    for column in range(shape.columns):
        table[_VISITS + column], table[_HOMES + column] = 0, column * PITCH
    for row in range(rows):
        if table[_LOADED + shape.data_columns + row]:
            for edge in range(FIRST_EDGE[graph, row], FIRST_EDGE[graph, row + 1]):
                shift = np.int64(np.uint32(SHIFT[graph, shape.lifting_set, edge]) % np.uint32(z)) * group
                table[_SHIFTS + edge] = table[_ROTATIONS + COLUMN[graph, edge]] = shift
                table[_VISITS + COLUMN[graph, edge]] += 1
    width, vectors = z * group, (z * group + v.WIDTH - 1) // v.WIDTH
    for row in range(rows):
        if table[_LOADED + shape.data_columns + row]:
            first, end = FIRST_EDGE[graph, row], FIRST_EDGE[graph, row + 1]
            for edge in range(first, end):
                column, sources = COLUMN[graph, edge], at(table, _SOURCES + vectors * first + edge - first)
                home, later = table[_HOMES + column], table[_VISITS + column] - 1
                lane = _turn(table, column, table[_SHIFTS + edge], width)
                for vector in range(vectors):
                    sources[vector * (end - first)], lane = home + lane, next_place(lane, v.WIDTH, width)
                # The last visit writes to the first buffer. A lone one turns nothing, so works in place.
                buffer = 2 if later and later % 2 == 0 and home == column * PITCH else later % 2
                table[_HOMES + column] = table[_TARGETS + edge] = (buffer * MOST_COLUMNS + column) * PITCH
                table[_VISITS + column] = later
                table[_ROTATIONS + column] = table[_SHIFTS + edge]


@inline
def _copy_turned(source: Pointer, turn: int, width: int, target: Pointer) -> None:
    for n in range(0, width, v.WIDTH):
        v.store(target, n, v.load(source, turn))
        turn = next_place(turn, v.WIDTH, width)


@routine
def _load(plan: Plan, count: int, group: int) -> None:
    """The group's blocks into plan.posterior. A row whose own parity column was not heard is left out."""
    table, posterior = scalars(plan.indices), scalars(plan.posterior)
    shape = plan.users[table[_OWNERS]]
    z, width, core = shape.lifting, shape.lifting * group, shape.data_columns + CORE_ROWS
    for column in range(shape.columns):
        table[_LOADED + column] = column < core
    heard = 0
    for member in range(count):
        user = plan.users[table[_OWNERS + member]]
        soft = _soft_block(plan, user, table[_BLOCKS + member])
        for n in range(user.block_bits, user.data_columns * z):
            soft[n] = 127  # filler bits are known zeros
        for column in range(core, shape.columns):
            for n in range(0, z, v.WIDTH):
                if ~v.zero_lanes(v.load(soft, column * z + n)) & _lanes_below(z - n):
                    table[_LOADED + column], heard = 1, heard | 1 << column - core
                    break
    code = (z * 2 + shape.graph) * 2 * v.WIDTH + group
    if table[_ROUTED] != code or table[_ROUTED + 1] != heard:
        table[_ROUTED], table[_ROUTED + 1] = code, heard
        _route(table, shape, group)
    for column in range(shape.columns):
        if not table[_LOADED + column]:
            continue
        home, turn = at(posterior, column * PITCH), table[_ROTATIONS + column]
        target = at(home, MOST_COLUMNS * PITCH if turn else 0)
        for member in range(count):
            soft = _soft_block(plan, plan.users[table[_OWNERS + member]], table[_BLOCKS + member])
            if group == 1:
                for n in range(0, z, v.WIDTH):
                    v.store(target, n, v.load(soft, column * z + n))
            else:
                for n in range(z):
                    target[n * group + member] = soft[column * z + n]
        v.store(target, width, v.load(target, 0))
        if turn:
            _copy_turned(target, turn, width, home)
            v.store(home, width, v.load(home, 0))


@routine
def _iterate(plan: Plan, shape: User, width: int, fresh: bool) -> None:
    table, posterior, messages = scalars(plan.indices), scalars(plan.posterior), scalars(plan.messages)
    keep, lanes = plan.options[KEEP_POSTERIOR], (width + v.WIDTH - 1) & -v.WIDTH
    for row in range(shape.columns - shape.data_columns):
        if table[_LOADED + shape.data_columns + row]:
            # A row's own parity column, its last edge, tells it the same each time, and no other row listens.
            first, own_parity = FIRST_EDGE[shape.graph, row], row >= CORE_ROWS and not keep
            degree = FIRST_EDGE[shape.graph, row + 1] - first - own_parity
            targets, sources = at(table, _TARGETS + first), at(table, _SOURCES + lanes // v.WIDTH * first)
            update_row(posterior, targets, messages, fresh, degree, own_parity, width, sources)
            messages = at(messages, lanes * degree)


@routine
def _settled(plan: Plan, shape: User, group: int, pending: int) -> int:
    """The mask of those pending blocks whose core checks hold, with no bit undecided."""
    table, posterior, width = scalars(plan.indices), scalars(plan.posterior), shape.lifting * group
    for row in range(CORE_ROWS):
        failed = 0
        for first in range(0, width, v.WIDTH):
            sign, least = v.filled(0), v.filled(-1)
            for edge in range(FIRST_EDGE[shape.graph, row], FIRST_EDGE[shape.graph, row + 1]):
                column = scalars(COLUMN)[shape.graph * MOST_EDGES + edge]
                lane = next_place(_turn(table, column, table[_SHIFTS + edge], width), first, width)
                value = v.load(posterior, column * PITCH + lane)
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
        if not table[_LOADED + column]:
            continue
        source, target = at(scalars(plan.posterior), column * PITCH), at(scalars(plan.block), column * z)
        place = _turn(table, column, 0, z * group) + member
        if group == 1:
            _copy_turned(source, place, z, target)
        else:
            for n in range(z):
                target[n], place = source[place], next_place(place, group, z * group)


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
        _iterate(plan, shape, shape.lifting * group, iteration == 1)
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
    table[_ROUTED] = 0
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
