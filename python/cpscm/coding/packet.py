"""One packet a slot for each UE: header, CRC, code, interleaving and scrambling."""

import struct
import zlib
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..cell import Cell, Ue
from ..errors import InputError
from ..kernels.coding import bits
from ..kernels.runtime.buffers import scratch
from .code import CODE

# Flags. A message longer than a packet runs from one with FIRST to one with LAST.
# RESTART marks a transmitter's first packet, and MORE promises another in the next slot.
FIRST, LAST, RESTART, MORE = 0x80, 0x40, 0x20, 0x10
OPEN = 0x08  # the sender's input has not ended, so it may send again after a pause
SEQUENCES = 2**16
_HEADER = struct.Struct(">IH")  # flags << 24 | length, sequence
OVERHEAD = _HEADER.size + 4
MAX_PAYLOAD = 2**24 - 1
_SCRAMBLER_SEED = 2**32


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
    return _packet_size(ue.code_rate, coded_bits(cell, ue)) - OVERHEAD


@lru_cache(1024)
def _packet_size(rate: str, count: int) -> int:
    size = min(CODE.capacity(rate, count), MAX_PAYLOAD + OVERHEAD)
    if size <= OVERHEAD:
        raise InputError(
            f"a UE's {count} bits a slot hold {size} bytes at rate {rate}, and header and CRC take "
            f"{OVERHEAD}; raise data_frames, or its streams, modulation or code rate"
        )
    return size


def encode(cell: Cell, ue: Ue, packet: Packet) -> np.ndarray:
    """The slot's bits, unpacked, in the order that they are mapped."""
    room = payload_size(cell, ue)
    if len(packet.payload) > room:
        raise InputError(f"the payload has {len(packet.payload)} bytes; UE {ue.id}'s packets hold {room}")
    body = _HEADER.pack(packet.flags << 24 | len(packet.payload), packet.sequence % SEQUENCES)
    body += packet.payload.ljust(room, b"\0")
    data = np.frombuffer(body + zlib.crc32(body, ue.id).to_bytes(4, "little"), np.uint8)
    coded = CODE.encode(ue.code_rate, data, coded_bits(cell, ue))
    out = np.empty_like(coded)
    bits.scramble(coded, _SCRAMBLER_SEED + ue.id, out)
    return out


def decode(cell: Cell, llrs: np.ndarray, wanted: np.ndarray) -> dict[int, Packet]:
    """The packets that pass their CRC, by UE index, from all UEs' LLRs. `wanted` [K] picks UEs."""
    ids, rates, starts, sizes = _layout(cell)
    if llrs.shape != (starts[-1],):
        raise ValueError(f"{llrs.shape} LLRs for a slot of {starts[-1]} bits")
    ordered = scratch.array("ordered", llrs.shape, np.float32)
    bits.unscramble(llrs.view(np.uint32), starts, _SCRAMBLER_SEED + ids, ordered.view(np.uint32))
    sizes = sizes * wanted
    data = CODE.decode(rates, ordered, starts, sizes)
    passed = np.empty(len(ids), bool)
    bits.crc_matches(data, sizes, ids, passed)
    parsed = {
        index: parse(data[index, : sizes[index]].tobytes()) for index in np.flatnonzero(passed).tolist()
    }
    return {index: packet for index, packet in parsed.items() if packet is not None}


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
def _layout(cell: Cell) -> tuple[np.ndarray, tuple[str, ...], np.ndarray, np.ndarray]:
    return (
        np.array([ue.id for ue in cell.ues]),
        tuple(ue.code_rate for ue in cell.ues),
        np.cumsum([0] + [coded_bits(cell, ue) for ue in cell.ues]),
        np.array([payload_size(cell, ue) + OVERHEAD for ue in cell.ues]),
    )


def slot_bits(cell: Cell) -> int:
    """The bits that all UEs send in a slot."""
    return int(_layout(cell)[2][-1])
