"""The blind search for a slot.

The prefixes give the frame timing and the frequency offset within a bin. The pilots give the slot's phase
and the whole bins of offset.
"""

from typing import NamedTuple

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import borrowed
from ...kernels.sync import statistics, tracking
from ...kernels.sync.tracking import Tracker
from ...kernels.waveform.frames import Chips
from ..waveform import slot
from .sample_ring import SampleRing
from .tracker import make_statistics, make_tracker

# Standard deviations of noise that the prefix correlation must reach before pilots are sought.
_PREFIX_THRESHOLD = 3.0


class Found(NamedTuple):
    unevenness: float  # of the pilots' delay profile
    start: int  # of the slot, in chips
    cfo_bins: float


class Acquisition:
    """Attributes:
    power: each antenna's, in the chips last searched.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell, self.power = cell, np.zeros(cell.antennas)
        self._lead = slot.lead_frames(cell) * cell.frame_length
        self._frames = cell.slot_frames + cell.pilot_frames
        self._statistics = make_statistics(cell, self._frames)

    def reach(self, position: int) -> int:
        """The chips that must have come for a search from `position`."""
        return position + (self._frames + 2) * self._cell.frame_length

    def search(self, buffer: SampleRing, position: int) -> Found | None:
        """Seek pilots that begin within a slot of `position`."""
        cell = self._cell
        # The window opens inside the prefix, so pilots that lead their slot are met before its start.
        origin = position - (0 if self._lead else cell.cp_length)
        with borrowed() as memory:
            chips = buffer.span(origin, self.reach(position) - origin).chips(cell, memory)
            found = self._search(memory.bundle(make_tracker, cell, False), chips, origin)
        self.power = self._statistics.power.copy()
        return found

    def _search(self, tracker: Tracker, chips: Chips, origin: int) -> Found | None:
        cell, length, measured = self._cell, self._cell.frame_length, self._statistics
        here = chips._replace(first=chips.first + origin, dc=measured.centres)
        spread = statistics.measure(measured, here, cell.fft_size, cell.cp_length, 1)
        peak = int(abs(measured.correlation).argmax())
        if not abs(measured.correlation[peak]) > _PREFIX_THRESHOLD * spread > 0:
            return None
        tracker.statistics.power[:] = measured.power
        fraction = float(np.angle(measured.correlation[peak])) / (2 * np.pi)
        first = (peak - cell.cp_length // 2) % length - self._lead
        threshold = tracker.format.threshold
        best = Found(threshold, 0, 0.0)
        for bins in (0, -1, 1):
            for start in range(first, first + cell.slot_length, length):
                trial = here._replace(
                    first=here.first + start, turns_per_chip=(fraction + bins) / cell.fft_size
                )
                unevenness = tracking.look_for_pilots(tracker, trial, np.inf)
                best = max(best, Found(unevenness, origin + start, fraction + bins))
                if best.unevenness > 20 * threshold and abs(fraction) < 0.35:
                    return best  # no other candidate can come near
        return best if best.unevenness > threshold else None
