"""The blind search for a slot.

The prefixes give the frame timing and the frequency offset within a bin. The pilots give the slot's phase
and the whole bins of offset.
"""

import math
from typing import NamedTuple

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import borrowed
from ...kernels.sync import statistics, tracking
from ...kernels.sync.tracking import Tracker
from ...kernels.waveform.frames import Chips, as_chips
from ..interference import tones
from ..waveform import slot
from .conditioning import levelled, plain_copy
from .radios import prefix_correlations
from .sample_ring import SampleRing
from .tracker import make_statistics, make_tracker

# Standard deviations of noise that the prefix correlation must reach before pilots are sought.
_PREFIX_THRESHOLD = 3.0
MAX_OFFSET_HZ, _MOST_BINS = 73.5e3, 48  # 30 ppm of 2.45 GHz
_LOOK_CLOSELY_EVERY = 4  # fruitless searches, while there is no sign of interference
_WIDE_AT_FIRST, _WIDE_EVERY = 6, 16


class Found(NamedTuple):
    unevenness: float  # of the pilots' delay profile
    start: int  # of the slot, in chips
    cfo_bins: float
    hidden: bool = False  # it took a closer search


class Acquisition:
    """Attributes:
    power: each antenna's, in the chips last searched.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell, self.power = cell, np.zeros(cell.antennas)
        self._lead = slot.lead_frames(cell) * cell.frame_length
        self._frames = cell.slot_frames + cell.pilot_frames
        self._statistics = make_statistics(cell, self._frames)
        self._failures = self._wide_searches = self._bins = 0
        self._interfered = False

    def reach(self, position: int) -> int:
        """The chips that must have come for a search from `position`."""
        return position + (self._frames + 2) * self._cell.frame_length

    def search(self, buffer: SampleRing, position: int) -> Found | None:
        """Seek pilots that begin within a slot of `position`."""
        cell = self._cell
        # The window opens inside the prefix, so pilots that lead their slot are met before its start.
        origin = position - (0 if self._lead else cell.cp_length)
        count = self.reach(position) - origin
        with borrowed() as memory:
            tracker = memory.bundle(make_tracker, cell, False)
            chips = buffer.span(origin, count).chips(cell, memory)
            chips = chips._replace(first=chips.first + origin, dc=self._statistics.centres)
            peak = self._prefix_peak(chips)
            self.power = self._statistics.power.copy()
            found = peak and self._find_pilots(tracker, chips, *peak)
            doubtful = not found or found.unevenness < 3 * tracker.format.threshold
            if doubtful and (found or self._interfered or self._failures % _LOOK_CLOSELY_EVERY == 0):
                found = self._search_closely(tracker, plain_copy(chips, 0, count), found) or found
        if not found:
            self._failures += 1
            return None
        self._failures, self._wide_searches, self._bins = 1, _WIDE_AT_FIRST + 1, round(found.cfo_bins)
        return found._replace(start=origin + found.start)

    def _search_closely(self, tracker: Tracker, span: np.ndarray, plain: Found | None) -> Found | None:
        """Without tones and interferers, and by one antenna's prefixes where those of several may cancel."""
        had_tones = bool(tones.excise(span))
        level = levelled(span)
        self._interfered = had_tones or level is not span
        chips = as_chips(level, self._statistics.centres)
        peak = self._prefix_peak(chips)
        found = self._find_pilots(tracker, chips, *peak) if peak and self._interfered else None
        if not (found or plain):
            correlation, heard = prefix_correlations(self._cell, span, 0, self._frames)
            if heard.any():
                own = correlation[heard.argmax()]
                found = self._find_pilots(
                    tracker, chips, int(abs(own).argmax()), complex(own[abs(own).argmax()])
                )
        better = found and (not plain or found.unevenness > plain.unevenness)
        return found._replace(hidden=True) if found and better else None

    def _prefix_peak(self, chips: Chips) -> tuple[int, complex] | None:
        """The chip at which frames begin, and the prefix correlation there."""
        cell, correlation = self._cell, self._statistics.correlation
        spread = statistics.measure(self._statistics, chips, cell.fft_size, cell.cp_length, 1)
        peak = int(abs(correlation).argmax())
        return (
            (peak, complex(correlation[peak]))
            if abs(correlation[peak]) > _PREFIX_THRESHOLD * spread > 0
            else None
        )

    def _find_pilots(self, tracker: Tracker, chips: Chips, peak: int, correlation: complex) -> Found | None:
        cell, length, threshold = self._cell, self._cell.frame_length, tracker.format.threshold
        tracker.statistics.power[:] = self._statistics.power
        fraction = float(np.angle(correlation)) / (2 * np.pi)
        first = (peak - cell.cp_length // 2) % length - self._lead
        best = Found(threshold, 0, 0.0)
        for tried, bins in enumerate(self._trial_bins()):
            if tried == 3 and (best.unevenness > 2 * threshold or not self._may_search_widely()):
                break
            for start in range(first, first + cell.slot_length, length):
                turns_per_chip = (fraction + bins) / cell.fft_size
                trial = chips._replace(first=chips.first + start, turns_per_chip=turns_per_chip)
                # Among the many far offsets, chance alone reaches higher.
                unevenness = tracking.look_for_pilots(tracker, trial, np.inf) / (1 if tried < 3 else 1.3)
                best = max(best, Found(unevenness, start, fraction + bins))
                if best.unevenness > 20 * threshold and abs(fraction) < 0.35:
                    return best  # no other candidate can come near
        return best if best.unevenness > threshold else None

    def _trial_bins(self) -> list[int]:
        """Nearest first to the offset that was last found."""
        cell = self._cell
        most = max(
            1, min(math.ceil(MAX_OFFSET_HZ * cell.fft_size / cell.chip_rate), _MOST_BINS, cell.fft_size // 8)
        )
        return sorted(
            range(min(-most, self._bins - 1), max(most, self._bins + 1) + 1),
            key=lambda bins: abs(bins - self._bins),
        )

    def _may_search_widely(self) -> bool:
        """That takes as long as ten slots, and the edge of any transmission has prefixes without pilots."""
        self._wide_searches += 1
        return self._wide_searches <= _WIDE_AT_FIRST or self._wide_searches % _WIDE_EVERY == 0
