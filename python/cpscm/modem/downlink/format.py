"""What a downlink slot holds, and where. docs/reference/downlink-format.md specifies it."""

import struct
from bisect import bisect_right
from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ...cell import MODULATIONS, Cell, Ue
from ...cell.fingerprint import fingerprint
from ...coding.code import interleaver_stride
from ...errors import InputError
from .words import Word, coded_bytes

VERSION = 1
SLOT_NUMBERS = 2**48
MAX_BLOCKS = 15
BROADCAST_ID = 2**32 - 1  # the base station spreads its frames as a UE with this id would
_MAX_LENGTH = 2**16 - 1
_HEADER = struct.Struct(">B6sIH")  # version << 4 | blocks, slot, fingerprint, control bytes
_ENTRY = struct.Struct(">IBH")  # UE, MCS, payload bytes
_THIRD = Fraction(1, 3)
_SHORT_WORD_BYTES = 4  # each word gets symbols for this many more, since short codes are weaker
HEADER_WORD = Word(_HEADER.size, "qpsk", Fraction(1, 5), 320, BROADCAST_ID)


class DataBlock(NamedTuple):
    ue_id: int
    mcs: int  # an index into MCS
    payload: bytes


class DownlinkSlot(NamedTuple):
    slot: int  # from 0 to 2^48 - 1
    control: bytes
    data: tuple[DataBlock, ...] = ()


class Mcs(NamedTuple):
    modulation: str
    code_rate: str
    needed_db: float  # the SINR, as `Heard` reports it, for at most 1% loss


MCS = (
    Mcs("qpsk", "1/3", -0.75),
    Mcs("qpsk", "1/2", 1.5),
    Mcs("qpsk", "3/4", 4.5),
    Mcs("16qam", "1/2", 6.5),
    Mcs("16qam", "3/4", 10.5),
    Mcs("64qam", "2/3", 14.25),
    Mcs("64qam", "5/6", 18.0),
)
_RATES = [Fraction(mcs.code_rate) for mcs in MCS]


class Header(NamedTuple):
    """The beacon."""

    slot: int
    cell: int  # its fingerprint
    control_bytes: int
    blocks: int
    version: int = VERSION

    def pack(self) -> bytes:
        first = self.version << 4 | self.blocks
        return _HEADER.pack(first, self.slot.to_bytes(6, "big"), self.cell, self.control_bytes)


class Entry(NamedTuple):
    """A data block, as the control word lists it."""

    ue_id: int
    mcs: int
    length: int

    def pack(self) -> bytes:
        return _ENTRY.pack(*self)


@lru_cache(16)
def cell_key(cell: Cell) -> int:
    return int(fingerprint(cell), 16)


def slot_symbols(cell: Cell) -> int:
    return cell.data_frames * cell.fft_size


@lru_cache(16)
def broadcast_cell(cell: Cell) -> Cell:
    """The downlink as a UE's receiver sees it: one antenna, and one transmitter with all L streams."""
    if slot_symbols(cell) < (least := 2 * HEADER_WORD.symbols):
        raise InputError(
            f"a downlink needs {least} symbols a slot, and data_frames x fft_size is {slot_symbols(cell)}; "
            "raise one of them"
        )
    return cell.replace(
        antennas=1,
        ues=(Ue(BROADCAST_ID, cell.max_streams),),
        pilot_frames=cell.pilot_frames,
        iterations=1,
        live=False,
    )


@lru_cache(16)
def symbol_places(count: int) -> np.ndarray:
    """Where each of a slot's symbols is sent, so that every word meets every frame and stream."""
    return np.arange(count) * interleaver_stride(count) % count


def control_word(cell: Cell, control_bytes: int, blocks: int) -> Word:
    """At rate 1/3 up to a third of the slot. Beyond that the rate rises to 1/2, to leave room for data."""
    length = control_bytes + blocks * _ENTRY.size
    size = coded_bytes(length) + _SHORT_WORD_BYTES
    symbols = max(8 * size, min(12 * size, slot_symbols(cell) // 3)) if length else 0
    return Word(length, "qpsk", _THIRD, symbols, cell_key(cell))


def data_word(cell: Cell, entry: Entry) -> Word:
    modulation, rate = MCS[entry.mcs].modulation, _RATES[entry.mcs]
    key = (cell_key(cell) + 1 + entry.ue_id) % 2**32
    return Word(entry.length, modulation, rate, _data_symbols(entry.mcs, entry.length), key)


def _data_symbols(mcs: int, length: int) -> int:
    bits, rate = 8 * (coded_bytes(length) + _SHORT_WORD_BYTES), _RATES[mcs]
    return -(-bits * rate.denominator // (rate.numerator * MODULATIONS[MCS[mcs].modulation]))


def spare_symbols(cell: Cell, control_bytes: int, blocks: int) -> int:
    """What the header and the control word leave for data. Negative if they do not fit."""
    return slot_symbols(cell) - HEADER_WORD.symbols - control_word(cell, control_bytes, blocks).symbols


@lru_cache(16)
def max_control_bytes(cell: Cell) -> int:
    """The most control bytes in one slot. So many leave no room for data."""
    return bisect_right(range(1, _MAX_LENGTH + 1), 0, key=lambda count: -spare_symbols(cell, count, 0))


def data_room(cell: Cell, control_bytes: int, earlier_blocks: Sequence[DataBlock], mcs: int) -> int:
    """The payload bytes that one more block can hold, after `control_bytes` and `earlier_blocks`, or 0."""
    if len(earlier_blocks) >= MAX_BLOCKS:
        return 0
    spare = spare_symbols(cell, control_bytes, len(earlier_blocks) + 1)
    return _room(mcs, spare - sum(_data_symbols(each.mcs, len(each.payload)) for each in earlier_blocks))


@lru_cache(1024)
def _room(mcs: int, symbols: int) -> int:
    return bisect_right(range(1, _MAX_LENGTH + 1), symbols, key=lambda length: _data_symbols(mcs, length))


def parse_header(cell: Cell, content: bytes) -> Header | None:
    """None unless it is a beacon of this cell and this version, whose control word fits the slot."""
    if len(content) != _HEADER.size:
        return None
    first, slot, key, control_bytes = _HEADER.unpack(content)
    header = Header(int.from_bytes(slot, "big"), key, control_bytes, first & 15, first >> 4)
    ours = header.version == VERSION and key == cell_key(cell)
    return header if ours and spare_symbols(cell, control_bytes, header.blocks) >= 0 else None


def parse_entries(cell: Cell, header: Header, content: bytes) -> list[Entry]:
    """The blocks that a control word lists, up to the first that cannot be true."""
    entries: list[Entry] = []
    spare, listed = spare_symbols(cell, header.control_bytes, header.blocks), content[header.control_bytes :]
    if len(listed) != header.blocks * _ENTRY.size:
        return entries
    for entry in map(Entry._make, _ENTRY.iter_unpack(listed)):
        if entry.mcs >= len(MCS) or (spare := spare - _data_symbols(entry.mcs, entry.length)) < 0:
            break
        entries.append(entry)
    return entries
