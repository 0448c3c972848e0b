"""The base station's transmitter, one slot at a time."""

from functools import lru_cache

import numpy as np

from ...cell import Cell
from ...errors import InputError
from ...phy.waveform.sequences import random_spectrum
from ..transmitter import symbol_samples
from . import format, words
from .format import BROADCAST_ID, HEADER_WORD, MAX_BLOCKS, MCS, SLOT_NUMBERS, DownlinkSlot, Entry, Header

_FILLER_SEED = 2**34


def downlink_samples(cell: Cell, sent: DownlinkSlot) -> np.ndarray:
    """complex64 [slot_samples], at the radio's rate and level."""
    return symbol_samples(format.broadcast_cell(cell), BROADCAST_ID, downlink_symbols(cell, sent))


def downlink_symbols(cell: Cell, sent: DownlinkSlot) -> np.ndarray:
    """[data frames, L, P]"""
    entries = [Entry(block.ue_id, block.mcs, len(block.payload)) for block in sent.data]
    _check(cell, sent, entries)
    header = Header(sent.slot, format.cell_key(cell), len(sent.control), len(entries))
    parts = [words.encode(HEADER_WORD, header.pack())]
    if (control := format.control_word(cell, len(sent.control), len(entries))).symbols:
        parts.append(words.encode(control, b"".join([sent.control, *(entry.pack() for entry in entries)])))
    for entry, block in zip(entries, sent.data, strict=True):
        parts.append(words.encode(format.data_word(cell, entry), bytes(block.payload)))
    count = format.slot_symbols(cell)
    parts.append(_filler(count)[sent.slot % 4, sum(map(len, parts)) :])
    out = np.empty(count, np.complex64)
    out[format.symbol_places(count)] = np.concatenate(parts)
    return out.reshape(cell.data_frames, cell.max_streams, -1)


@lru_cache(16)
def _filler(count: int) -> np.ndarray:
    """[4, count] of QPSK. It turns from slot to slot, or a receiver would take its mean for a DC offset."""
    quadrants = np.floor(np.angle(random_spectrum(_FILLER_SEED, count)) / (np.pi / 2) + 1e-5)
    return np.exp(0.5j * np.pi * (quadrants + 0.5 + np.arange(4)[:, None])).astype(np.complex64)


def _check(cell: Cell, sent: DownlinkSlot, entries: list[Entry]) -> None:
    if not 0 <= sent.slot < SLOT_NUMBERS:
        raise InputError(f"the downlink cannot number slot {sent.slot}; use 0 to {SLOT_NUMBERS - 1}")
    for entry in entries:
        if not (0 <= entry.mcs < len(MCS) and 0 <= entry.ue_id < 2**32 and entry.length < 2**16):
            raise InputError(
                f"the downlink cannot send {entry.length} bytes to UE {entry.ue_id} at MCS {entry.mcs}; "
                f"give a UE of the cell, an MCS below {len(MCS)} and what data_room allows"
            )
    needed = sum(format.data_word(cell, entry).symbols for entry in entries)
    too_many = len(entries) > MAX_BLOCKS or len(sent.control) > format.max_control_bytes(cell)
    if too_many or needed > format.spare_symbols(cell, len(sent.control), len(entries)):
        raise InputError(
            f"{len(sent.control)} control bytes and {len(entries)} data blocks do not fit a downlink slot; "
            "keep within max_control_bytes and data_room"
        )
