"""Getting kernels, plans and buffers ready before the first sample."""

from collections.abc import Callable

import numpy as np

from ..cell import Cell
from ..phy.synchroniser import Synchroniser
from .decoder import decode_slot
from .packet import Packet
from .transmitter import slot_samples


def warm_up(cell: Cell) -> Callable[[], object]:
    """Synchronise to a made-up slot, and return a job that decodes it."""
    clean = slot_samples(cell, cell.ues[0].id, Packet(b"", 0))
    finder = Synchroniser(cell)
    chips = np.empty((cell.antennas, cell.slot_length), np.complex64)
    jobs = []
    silence = [np.zeros((8, 2), np.int16)] * cell.antennas
    for cuts in (finder.feed(silence), finder.feed([clean] * cell.antennas), finder.finish()):
        for cut in cuts:
            finder.copy(cut, chips)
            jobs.append(cut)
    return lambda: [decode_slot(cell, cut, chips) for cut in jobs[:1]]
