"""Finding and following the slots in a stream where all UEs transmit at once."""

from itertools import product

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import Workspace
from ...kernels.sync import statistics, tracking
from ...kernels.waveform.frames import as_chips
from ..waveform import slot
from .slot_finder import SlotFinder, SlotTiming
from .tracker import FRAMES_AFTER, FRAMES_BEFORE, make_statistics, make_tracker

# Standard deviations of noise that the prefix correlation must reach before pilots are sought.
_PREFIX_THRESHOLD = 3.0
_OVERLOADED_EVERY = 8


class Synchroniser(SlotFinder):
    """Blind timing, frequency and DC.

    The prefixes give the frame timing and the frequency offset within a bin. The pilots give the
    slot's phase, the whole bins of offset, and the delay profile that places the FFT window. The
    window is placed anew in every slot, which follows the sample clock's drift.
    """

    def __init__(self, cell: Cell, origin: int = 0) -> None:
        slot.check_air_format(cell)
        super().__init__(cell, origin)
        self.locked = False
        self._tracker = make_tracker(Workspace(), cell, cell.live)
        self._last: SlotTiming | None = None
        self._lock, self._dc = np.zeros(1, tracking.LOCK), np.zeros((1, cell.antennas), np.complex64)
        self._lead = slot.lead_frames(cell) * cell.frame_length

    def _needed(self) -> int:
        if self.locked:
            return self._position + self.cell.slot_length + 3 * self.cell.frame_length
        return self._position + self._ahead

    def _next(self) -> SlotTiming | None:
        if not self.locked:
            self._acquire()
            return None
        timing = self._extrapolate_timing() or self._track()
        if timing is not None:
            self._last, self._position = timing, timing.start + self.cell.slot_length
        else:
            self.locked = False
            # Search on from behind the last pilots found, which may have been a false alarm.
            self._position += self._lead + self.cell.frame_length
            if self._lock["cfo_slots"][0]:
                self._position -= self.cell.slot_length
        return timing

    def _extrapolate_timing(self) -> SlotTiming | None:
        """In a hurry, most slots go unmeasured where the last one suggests, so as not to be dropped."""
        last = self._last
        if not (
            self.overloaded and self._lock["cfo_slots"][0] and last and (last.slot + 1) % _OVERLOADED_EVERY
        ):
            return None
        follows = self._position == last.start + self.cell.slot_length
        return SlotTiming(last.slot + 1, self._position, last.cfo_bins, last.dc) if follows else None

    def _acquire(self) -> None:
        """Seek pilots that begin within a slot of the position."""
        cell, length, tracker = self.cell, self.cell.frame_length, self._tracker
        # The window opens inside the prefix, so pilots that lead their slot are met before its start.
        origin = self._position - (0 if self._lead else cell.cp_length)
        frames = cell.slot_frames + cell.pilot_frames
        found, chips = make_statistics(cell, frames), as_chips(self.buffer.chips)
        column = self.buffer.index(origin, frames * length + cell.fft_size)
        spread = statistics.measure(found, chips._replace(first=column), cell.fft_size, cell.cp_length, 1)
        self.power = tracker.statistics.power[:] = found.power
        peak, threshold = int(abs(found.correlation).argmax()), tracker.format.threshold
        best = (threshold, 0, 0.0)
        if abs(found.correlation[peak]) > _PREFIX_THRESHOLD * spread > 0:
            fraction = float(np.angle(found.correlation[peak])) / (2 * np.pi)
            first = origin + (peak - cell.cp_length // 2) % length - self._lead
            for bins, start in product((0, -1, 1), range(first, first + cell.slot_length, length)):
                turns = (fraction + bins) / cell.fft_size
                trial = chips._replace(first=start - self.buffer.base, dc=found.centres, turns_per_chip=turns)
                best = max(best, (tracking.look_for_pilots(tracker, trial, np.inf), start, fraction + bins))
                if bins == 0 and best[0] > 20 * threshold and abs(fraction) < 0.35:
                    break  # no other candidate can come near
        self.locked = bool(best[0] > threshold)
        if self.locked:
            _, self._position, self._lock["cfo_bins"] = best
            self._lock["cfo_slots"] = 0
        else:
            self._position += cell.slot_length

    def _track(self) -> SlotTiming | None:
        cell, lock, last, length = self.cell, self._lock[0], self._last, self.cell.frame_length
        reach = cell.slot_length + (FRAMES_BEFORE + FRAMES_AFTER) * length
        lock["start"] = (
            self.buffer.index(self._position - FRAMES_BEFORE * length, reach) + FRAMES_BEFORE * length
        )
        lock["slot"] = self._position // cell.slot_length
        tracking.track_slot(self._tracker, as_chips(self.buffer.chips), self._lock, self._dc, 0)
        start = int(lock["start"]) + self.buffer.base
        if not lock["found"]:
            return None
        if last is not None and start - last.start < length:
            lock["cfo_slots"] = 0
            return None
        self.power = self._tracker.statistics.power.copy()
        if last is None:
            number = round(start / cell.slot_length)
        else:
            number = last.slot + round((start - last.start) / cell.slot_length)
        return SlotTiming(number, start, float(lock["removed_bins"]), self._tracker.dc.copy())
