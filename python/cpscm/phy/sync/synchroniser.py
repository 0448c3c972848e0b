"""Finding and following the slots in a stream where all UEs transmit at once."""

import cmath
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import Workspace
from ...kernels.sync import timing as statistics
from ...kernels.waveform.frames import as_chips
from ..waveform import slot
from .slot_finder import SlotFinder, SlotTiming

# Standard deviations of noise that the prefix correlation must reach before pilots are sought.
_PREFIX_THRESHOLD = 3.0
# Slots over which the frequency offset and DC are averaged.
_CFO_MEMORY, _DC_MEMORY = 8, 32
_OVERLOADED_EVERY = 8


@dataclass
class _Statistics:
    correlation: np.ndarray  # [CP + N]: the prefix correlation for a frame starting at each chip
    spread: float  # its standard deviation under noise
    means: np.ndarray  # [M, frames]
    centres: np.ndarray  # [M], the mean of those
    power: np.ndarray  # [M]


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
        self._memory = Workspace()
        self._last: SlotTiming | None = None
        self._cfo, self._cfo_count = 0.0, 0
        self._dc, self._dc_count = np.zeros(cell.antennas, np.complex64), 0
        self._lead = slot.lead_frames(cell) * cell.frame_length
        self._products = np.empty(cell.frame_length, np.complex64)
        # Once locked, a few thousand products are plenty, so a large cell skips frames.
        self._hop = min(
            max(1, cell.antennas * cell.slot_frames * cell.cp_length // 2000), cell.slot_frames // 2
        )
        self._threshold = 1.5 + 10 * np.sqrt(2 / slot.shift_spacing(cell))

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
            if self._cfo_count:
                self._position -= self.cell.slot_length
        return timing

    def _extrapolate_timing(self) -> SlotTiming | None:
        """In a hurry, most slots go unmeasured where the last one suggests, so as not to be dropped."""
        last = self._last
        if not (self.overloaded and self._cfo_count and last and (last.slot + 1) % _OVERLOADED_EVERY):
            return None
        follows = self._position == last.start + self.cell.slot_length
        return SlotTiming(last.slot + 1, self._position, last.cfo_bins, last.dc) if follows else None

    def _acquire(self) -> None:
        """Seek pilots that begin within a slot of the position."""
        cell, length = self.cell, self.cell.frame_length
        # The window opens inside the prefix, so pilots that lead their slot are met before its start.
        origin = self._position - (0 if self._lead else cell.cp_length)
        found = self._statistics(origin, cell.slot_frames + cell.pilot_frames)
        self.power = found.power
        peak = int(abs(found.correlation).argmax())
        best = (self._threshold, 0, 0.0)
        if abs(found.correlation[peak]) > _PREFIX_THRESHOLD * found.spread > 0:
            fraction = float(np.angle(found.correlation[peak])) / (2 * np.pi)
            first = origin + (peak - cell.cp_length // 2) % length
            for bins, start in product((0, -1, 1), range(first, first + cell.slot_length, length)):
                best = max(best, (self._profile(start, fraction + bins, found)[0], start, fraction + bins))
                if bins == 0 and best[0] > 20 * self._threshold and abs(fraction) < 0.35:
                    break  # no other candidate can come near
        self.locked = bool(best[0] > self._threshold)
        if self.locked:
            self._position, self._cfo, self._cfo_count = best[1] - self._lead, best[2], 0
        else:
            self._position += cell.slot_length

    def _track(self) -> SlotTiming | None:
        cell, start = self.cell, self._position
        for attempt in range(2):
            found = self._statistics(start, cell.slot_frames)
            unevenness, profile = self._profile(start + self._lead, self._cfo, found)
            if unevenness < self._threshold:
                return None
            move, correlation = statistics.place_window(
                profile, cell.cp_length, found.correlation, 2 * found.spread
            )
            start += move
            # After a long move the measurement was made in the wrong place.
            if attempt or 2 * abs(move) <= cell.cp_length:
                break
        if self._last is not None and start - self._last.start < cell.frame_length:
            self._cfo_count = 0
            return None
        self._follow_frequency(correlation, found.spread)
        self.power = found.power
        if self._last is None:
            number = round(start / cell.slot_length)
        else:
            number = self._last.slot + round((start - self._last.start) / cell.slot_length)
        return SlotTiming(number, start, self._cfo, self._follow_dc(found))

    def _statistics(self, start: int, frames: int) -> _Statistics:
        cell, buffer = self.cell, self.buffer
        first = buffer.index(start, frames * cell.frame_length + cell.fft_size)
        means, centres = (
            np.empty((cell.antennas, frames), np.complex64),
            np.empty(cell.antennas, np.complex64),
        )
        power, sums = np.empty(cell.antennas), np.empty(cell.frame_length, np.complex64)
        hop = self._hop if self.locked else 1
        statistics.prefix_statistics(
            buffer.chips, first, cell.fft_size, hop, means, centres, power, self._products
        )
        return _Statistics(
            sums, statistics.window_sums(self._products, cell.cp_length, sums) ** 0.5, means, centres, power
        )

    def _profile(self, start: int, cfo: float, found: _Statistics) -> tuple[float, np.ndarray]:
        cell = self.cell
        first = self.buffer.index(start, cell.pilot_frames * cell.frame_length)
        chips = as_chips(self.buffer.chips, found.centres, cfo / cell.fft_size)
        delays = slot.despread_pilots(cell, chips, first, self._memory)
        profile = np.empty(slot.shift_spacing(cell), np.float32)
        return statistics.delay_profile(delays, found.power, profile), profile

    def _follow_frequency(self, correlation: complex, spread: float) -> None:
        error = (cmath.phase(correlation) / (2 * np.pi) - self._cfo + 0.5) % 1 - 0.5
        # A change far beyond the noise is real: other UEs have come on the air.
        jumped = abs(error * correlation) > spread and abs(error) > 0.01
        self._cfo_count = 1 if jumped else min(self._cfo_count + 1, _CFO_MEMORY)
        self._cfo += error / self._cfo_count

    def _follow_dc(self, found: _Statistics) -> np.ndarray:
        # Data frames only: the pilots repeat, so their own mean would not average out.
        frames, out = slot.data_frame_numbers(self.cell), np.empty_like(self._dc)
        self._dc_count = statistics.follow_dc(
            found.means,
            frames,
            found.power,
            self.cell.frame_length,
            self._dc_count,
            _DC_MEMORY,
            self._dc,
            out,
        )
        return out
