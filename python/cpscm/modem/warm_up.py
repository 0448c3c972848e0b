"""Getting kernels, plans and buffers ready before the first sample."""

from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np

from ..cell import Cell, Ue
from ..coding.packet import Packet
from ..kernels.runtime.buffers import borrowed
from ..phy.detect.demodulator import Demodulator
from ..phy.stopwatch import Stopwatch
from ..phy.sync.slot_finder import SlotTiming
from ..phy.sync.synchroniser import Synchroniser
from .decoder import decode_slot, idle_slot
from .grants import combines
from .harq import warm_up_combining
from .transmitter import slot_samples


def warm_up(cell: Cell) -> Callable[[], object]:
    """Synchronise to a made-up slot in both sample types, and return a job that decodes it."""
    if combines(cell):
        warm_up_combining(cell)
    if cell.live:
        cell = cell.granted([Ue(cell.ues[0].id, 1, cell.ues[0].modulation, "none")])
    clean = slot_samples(cell, cell.ues[0].id, Packet(b"", 0))
    slots = []
    for row in (clean, (clean.view(np.float32) * 2**15).astype(np.int16).reshape(-1, 2)):
        finder = Synchroniser(cell)
        for timing in chain(finder.feed([row] * cell.antennas), finder.finish()):
            chips = np.empty((cell.antennas, cell.slot_length), finder.buffer.chips.dtype)
            finder.copy_raw(timing, chips)
            slots.append((timing, chips))

    return partial(_decode, cell, slots)


def _decode(cell: Cell, slots: list[tuple[SlotTiming, np.ndarray]]) -> None:
    for timing, chips in slots:
        decode_slot(cell, timing, chips)
        idle_slot(cell, timing, chips)
        if cell.iterations > 1:
            with borrowed() as memory:
                Demodulator(cell, timing.corrected(cell, chips), memory, Stopwatch()).iterate(lambda *_: True)
