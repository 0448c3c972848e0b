"""One packet a slot for each UE: header, CRC, code, interleaving and scrambling."""

import struct
import zlib
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate

import numpy as np

from ..cell import Cell, Ue
from ..errors import InputError
from ..kernels.coding import bits, ldpc_input
from ..kernels.coding.ldpc_decoder import decode_soft_buffers
from ..kernels.coding.packets import decode_packets
from ..kernels.coding.plan import LDPC, USER, Coding, Plan
from ..kernels.runtime.buffers import Workspace, borrowed
from . import ldpc
from .code import CODE
from .plan import build_plan, options

# Flags. A message longer than a packet runs from one with FIRST to one with LAST.
# RESTART marks a transmitter's first packet, and MORE promises another in the next slot.
FIRST, LAST, RESTART, MORE = 0x80, 0x40, 0x20, 0x10
OPEN = 0x08  # the sender's input has not ended, so it may send again after a pause
SEQUENCES = 2**16
_HEADER = struct.Struct(">IH")  # flags << 24 | length, sequence
OVERHEAD = _HEADER.size + 4
MAX_PAYLOAD = 2**24 - 1
_FAILED_WEIGHT = 0.4  # min-sum overstates what it knows of a packet that it cannot decode
_GAIN_BYTES = 4  # a soft buffer ends with its gain, as a float32


@dataclass(frozen=True)
class Packet:
    payload: bytes
    sequence: int
    flags: int = FIRST | LAST


def coded_bits(cell: Cell, ue: Ue) -> int:
    """The bits that a UE sends in a slot."""
    return cell.data_frames * ue.streams * cell.stream_length * ue.bits_per_symbol


def payload_size(cell: Cell, ue: Ue) -> int:
    """The most payload bytes in one of the UE's packets."""
    return _coding(cell, ue).size - OVERHEAD


def _coding(cell: Cell, ue: Ue) -> Coding:
    return _largest_packet(cell.code, ue.code_rate, coded_bits(cell, ue), ue.bits_per_symbol)


@lru_cache(1024)
def _largest_packet(code: str, rate: str, count: int, bits_per_symbol: int) -> Coding:
    if code == "ldpc" and rate != "none":
        coding = ldpc.coding(rate, count, bits_per_symbol, MAX_PAYLOAD + OVERHEAD)
    else:
        coding = CODE.coding(rate, count, MAX_PAYLOAD + OVERHEAD)
    if coding.size <= OVERHEAD:
        raise InputError(
            f"a UE's {count} bits a slot hold {coding.size} bytes at rate {rate}, and header and CRC take "
            f"{OVERHEAD}; raise data_frames, or its streams, modulation or code rate"
        )
    return coding


def _user(coding: Coding, ue: Ue) -> np.ndarray:
    """One UE as the kernels take it."""
    return np.array([*coding, ue.id, 0, 0], np.int64).view(USER)


def _check_redundancy(coding: Coding, redundancy: int) -> None:
    if redundancy not in range(ldpc.REDUNDANCY_VERSIONS if coding.kind == LDPC else 1):
        raise InputError(f"there is no redundancy version {redundancy}; use 0, or with the LDPC code 0 to 3")


def encode(cell: Cell, ue: Ue, packet: Packet, redundancy: int = 0) -> np.ndarray:
    """The slot's bits, unpacked, in the order that they are mapped."""
    coding = _coding(cell, ue)
    _check_redundancy(coding, redundancy)
    room = coding.size - OVERHEAD
    if len(packet.payload) > room:
        raise InputError(f"the payload has {len(packet.payload)} bytes; UE {ue.id}'s packets hold {room}")
    body = _HEADER.pack(packet.flags << 24 | len(packet.payload), packet.sequence % SEQUENCES)
    body += packet.payload.ljust(room, b"\0")
    data = np.frombuffer(body + zlib.crc32(body, ue.id).to_bytes(4, "little"), np.uint8)
    if coding.kind == LDPC:
        user = _user(coding, ue)
        places, flips = ldpc.air_order(user, redundancy)
        return ldpc.codewords(user, data).take(places) ^ flips
    coded = CODE.encode(ue.code_rate, data, coding.coded_bits)
    out = np.empty_like(coded)
    bits.scramble(coded, bits.SCRAMBLER_SEED + ue.id, coding.stride, out)
    return out


def make_plan(memory: Workspace, cell: Cell) -> Plan:
    """What `decode_packets` needs for this cell. It is valid until `memory` makes a plan for another."""
    return memory.bundle(_decoder, cell.code, cell.data_frames * cell.stream_length, cell.ues)[0]


def make_outputs(memory: Workspace, cell: Cell) -> tuple[np.ndarray, np.ndarray]:
    """The `data` and `passed` that `decode_packets` fills."""
    return memory.bundle(_decoder, cell.code, cell.data_frames * cell.stream_length, cell.ues)[1:]


def _decoder(
    memory: Workspace, code: str, stream_symbols: int, ues: tuple[Ue, ...]
) -> tuple[Plan, np.ndarray, np.ndarray]:
    codings = [
        _largest_packet(
            code, ue.code_rate, stream_symbols * ue.streams * ue.bits_per_symbol, ue.bits_per_symbol
        )
        for ue in ues
    ]
    longest = max((coding.size for coding in codings), default=0)
    return (
        build_plan(memory, codings, [ue.id for ue in ues]),
        memory.array("packets data", (len(ues), longest), np.uint8),
        memory.array("packets passed", (len(ues),), bool),
    )


def parse_passed(plan: Plan, data: np.ndarray, passed: np.ndarray) -> dict[int, Packet]:
    """The packets that `decode_packets` found, by UE index."""
    sizes = plan.users["size"].tolist()
    parsed = {index: parse(data[index, : sizes[index]].tobytes()) for index in passed.nonzero()[0].tolist()}
    return {index: packet for index, packet in parsed.items() if packet is not None}


def _checked(cell: Cell, llrs: np.ndarray) -> np.ndarray:
    if llrs.shape != (slot_bits(cell),):
        raise ValueError(f"{llrs.shape} LLRs for a slot of {slot_bits(cell)} bits")
    return np.ascontiguousarray(llrs, np.float32)


def _decode(
    memory: Workspace, plan: Plan, cell: Cell, llrs: np.ndarray, wanted: np.ndarray
) -> dict[int, Packet]:
    data, passed = make_outputs(memory, cell)
    if np.shape(wanted) != passed.shape:
        raise ValueError(f"{np.shape(wanted)} choices for {len(passed)} UEs")
    decode_packets(plan, _checked(cell, llrs), np.ascontiguousarray(wanted, bool), data, passed)
    return parse_passed(plan, data, passed)


def decode(cell: Cell, llrs: np.ndarray, wanted: np.ndarray) -> dict[int, Packet]:
    """The packets that pass their CRC, by UE index, from all UEs' LLRs. `wanted` [K] picks UEs.

    An LLR of zero or NaN says nothing of its bit, and an infinite one is as certain as any can be.
    """
    with borrowed() as memory:
        return _decode(memory, make_plan(memory, cell), cell, llrs, wanted)


def decode_with_extrinsic(
    cell: Cell, llrs: np.ndarray, wanted: np.ndarray
) -> tuple[dict[int, Packet], np.ndarray]:
    """As `decode`, and what the code adds to each LLR: finite float32, in the order and scale of `llrs`.

    That is zero for UEs that are not wanted, and for any code but LDPC.
    """
    llrs = _checked(cell, llrs)
    extrinsic = np.zeros(len(llrs), np.float32)
    with borrowed() as memory:
        plan = make_plan(memory, cell)._replace(options=options(keep_posterior=True))
        packets = _decode(memory, plan, cell, llrs, wanted)
        for index in np.flatnonzero(np.logical_and(wanted, plan.users["kind"] == LDPC)).tolist():
            places, flips = ldpc.air_order(plan.users[index : index + 1], 0)
            ldpc_input.extrinsic_llrs(plan, index, llrs, places, flips, extrinsic)
            if index not in packets:
                extrinsic[slice(*_first_llrs(cell)[index : index + 2])] *= _FAILED_WEIGHT
    return packets, extrinsic


def _ldpc_coding(cell: Cell, ue: Ue, buffer: np.ndarray | None) -> Coding:
    coding = _coding(cell, ue)
    if coding.kind != LDPC:
        raise InputError('only LDPC packets have soft buffers; set code = "ldpc" and give the UE a code rate')
    if buffer is not None and (buffer.dtype, buffer.shape) != (
        np.int8,
        (ldpc.soft_size(coding) + _GAIN_BYTES,),
    ):
        raise InputError(
            f"this soft buffer does not fit UE {ue.id}'s packets; "
            "a retry needs the streams, modulation and code rate of its first try"
        )
    return coding


def soft_buffer(
    cell: Cell, index: int, llrs: np.ndarray, redundancy: int, earlier: np.ndarray | None = None
) -> np.ndarray:
    """A new int8 buffer: `earlier`, plus the share of the slot's LLRs that belongs to cell.ues[index].

    It holds the LLRs of the whole codewords, then their gain, so that tries add with their true weights.
    """
    ue = cell.ues[index]
    coding = _ldpc_coding(cell, ue, earlier)
    _check_redundancy(coding, redundancy)
    total: np.ndarray
    if earlier is None:
        total = np.zeros(ldpc.soft_size(coding), np.float32)
    else:
        with np.errstate(over="ignore"):
            total = earlier[:-_GAIN_BYTES] / np.frombuffer(earlier[-_GAIN_BYTES:].tobytes(), np.float32)
    first = _first_llrs(cell)[:-1][index]
    own = _checked(cell, llrs)[first : first + coding.coded_bits]
    ldpc_input.add_llrs(own, *ldpc.air_order(_user(coding, ue), redundancy), total)
    out, sample = np.empty(len(total) + _GAIN_BYTES, np.int8), np.empty(ldpc_input.SAMPLE_ROOM, np.float32)
    gain = ldpc_input.to_soft_buffer(total, coding.blocks * coding.block_bits, sample, out)
    out[-_GAIN_BYTES:] = np.array([gain], np.float32).view(np.int8)
    return out


def decode_soft(cell: Cell, ue: Ue, buffer: np.ndarray) -> Packet | None:
    """The packet in a buffer from `soft_buffer`, or None if its CRC fails."""
    _ldpc_coding(cell, ue, buffer)
    with borrowed() as memory:
        plan, data, passed = memory.bundle(_decoder, cell.code, cell.data_frames * cell.stream_length, (ue,))
        plan.soft[: len(buffer)], passed[0] = buffer, True
        decode_soft_buffers(plan, data, passed)
        return parse_passed(plan, data, passed).get(0)


def parse(data: bytes) -> Packet | None:
    """The packet in bytes whose CRC has passed, or None if its header cannot be true."""
    if len(data) < OVERHEAD:
        return None
    word, sequence = _HEADER.unpack_from(data)
    flags, length = word >> 24, word & MAX_PAYLOAD
    if length > len(data) - OVERHEAD:
        return None
    return Packet(data[_HEADER.size : _HEADER.size + length], sequence, flags)


@lru_cache(16)
def _first_llrs(cell: Cell) -> tuple[int, ...]:
    return (0, *accumulate(coded_bits(cell, ue) for ue in cell.ues))


def slot_bits(cell: Cell) -> int:
    """The bits that all UEs send in a slot."""
    return _first_llrs(cell)[-1]
