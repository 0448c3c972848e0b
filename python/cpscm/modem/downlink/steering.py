"""A UE's slot grid, sample clock and carrier, taken from the downlink."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...cell import Cell
from ...errors import InputError
from ...kernels.waveform.propagation import resample
from ...kernels.waveform.samples import without_offsets
from ...kernels.waveform.transmit import limit
from ...phy.waveform.shaping import CEILING
from .receiver import Heard

_HOLD_S, _HOLD_SLOTS = 0.1, 20  # the beacon has gone when it is missing for longer than both
_MOST_ERROR = 2e-4  # of an oscillator
_JUMP_BINS = 0.1  # a carrier that moves further between beacons is another oscillator's
_REACH, _PHASES = 12, 256  # of the interpolator
_LEAST_DRIFT = 0.005  # samples from the middle of a slot to its end that are worth resampling for


class _Line:
    """A Kalman filter for a value and its slope per second."""

    def __init__(self, value: float, spread: float, slope_spread: float, wander: float) -> None:
        self.value, self.slope, self._wander = value, 0.0, wander**2
        self._covariance = spread**2, 0.0, slope_spread**2

    def at(self, seconds: float) -> float:
        return self.value + self.slope * seconds

    def follow(self, seconds: float, measured: float, spread: float) -> None:
        a, b, c = self._covariance
        grown = self._wander * seconds
        a += seconds * (2 * b + seconds * (c + grown / 3))
        b, c = b + seconds * (c + grown / 2), c + grown
        miss, total = measured - self.at(seconds), a + spread**2
        self.value, self.slope = self.at(seconds) + a / total * miss, self.slope + b / total * miss
        self._covariance = a - a * a / total, b - a * b / total, c - b * b / total


class Correction(NamedTuple):
    """How to send one slot. It is a snapshot, so another thread may apply it."""

    sample: int  # of this radio, at which the corrected slot begins
    turns_per_sample: float
    stretch: float  # this radio's samples for each of the base station's

    def apply(self, samples: np.ndarray) -> np.ndarray:
        """As many samples, on the base station's carrier and, about their middle, on its sample clock."""
        count = len(samples)
        row = np.ascontiguousarray(samples, np.complex64)[None]
        if abs(drift := (1 - 1 / self.stretch) * count / 2) > _LEAST_DRIFT:
            edge = _REACH + 2 + math.ceil(abs(drift))
            padded, out = np.zeros((1, count + 2 * edge), np.complex64), np.zeros_like(row)
            padded[:, edge:-edge] = row
            position = edge - _REACH + drift
            resample(padded.view(np.float32), _sincs(), position, 1 / self.stretch, out.view(np.float32))
            row = out
        shifted: np.ndarray = without_offsets(
            row, np.zeros(1, np.complex64), -self.turns_per_sample, 0, count
        )[0]
        limit(shifted, CEILING)
        return shifted


@cache
def _sincs() -> np.ndarray:
    t = np.arange(2 * _REACH + 1) - _REACH - np.arange(_PHASES)[:, None] / _PHASES
    window = np.i0(5 * np.sqrt(np.maximum(1 - (t / (_REACH + 1)) ** 2, 0))) / np.i0(5)
    return (np.sinc(t) * window).astype(np.float32)


class Steering:
    """Follows beacons, and says when and how to send the base station's slots. Not safe across threads.

    One oscillator drives a radio's carriers and its sample clock, so the downlink's frequency offset
    gives all their errors. The beacons' arrival times take out what is left of the clock's.
    """

    def __init__(self, cell: Cell, uplink_hz: float, downlink_hz: float) -> None:
        if not (0 < uplink_hz < math.inf and 0 < downlink_hz < math.inf):
            raise InputError(
                f"the carriers are {uplink_hz:g} Hz up and {downlink_hz:g} Hz down, and a UE steers by their "
                "ratio; give both, above zero"
            )
        self._cell, self._uplink_hz, self._downlink_hz = cell, uplink_hz, downlink_hz
        self._slot_s, self._bin_hz = cell.slot_length / cell.chip_rate, cell.chip_rate / cell.fft_size
        self.hold_samples = max(_HOLD_S * cell.sample_rate, _HOLD_SLOTS * cell.slot_samples)
        self._last: Heard | None = None
        # The offset in Hz, and the samples by which slots begin after the latest one's measured start.
        self._carrier = self._timing = _Line(0.0, 0.0, 0.0, 0.0)
        Correction(0, 0.1, 1.01).apply(np.zeros(8, np.complex64))  # loads the kernels

    @property
    def cfo_hz(self) -> float:
        """The downlink's offset, smoothed."""
        return self._carrier.value

    @property
    def ppm(self) -> float:
        """How fast this radio's oscillator is against the base station's."""
        return 1e6 * self._error()

    def locked(self, now_sample: float) -> bool:
        """Whether a beacon came lately."""
        return self._last is not None and now_sample - self._last.start_sample <= self.hold_samples

    def forget(self) -> None:
        self._last = None

    def follow(self, heard: Heard) -> bool:
        """Take a beacon. True if it begins a new grid: the first, or after a restart or a long silence."""
        cell, last = self._cell, self._last
        noise = math.sqrt(0.1 + 10 ** (-max(heard.sinr_db, -10) / 10))
        hz_spread, sample_spread = 0.003 * self._bin_hz * noise, 0.5 * cell.oversampling * noise
        fresh = last is None or not self._continues(last, heard)
        if last is None or fresh:
            drift_hz = 1e-7 * self._downlink_hz  # a second, of a crystal that is warming up
            self._carrier = _Line(heard.cfo_hz, hz_spread, drift_hz, drift_hz / 2)
            self._timing = _Line(0.0, sample_spread, 1e-5 * cell.sample_rate, 1e-6 * cell.sample_rate)
        else:
            slots = heard.slot - last.slot
            late = heard.start_sample - last.start_sample - slots * cell.slot_samples * (1 + self._error())
            self._timing.follow(slots * self._slot_s, late, sample_spread)
            self._timing.value -= late
            self._carrier.follow(slots * self._slot_s, heard.cfo_hz, hz_spread)
        self._last = heard._replace(control=None, data=())
        return fresh

    def start_sample(self, slot: int) -> float:
        """This radio's sample at which the downlink shows the base station's `slot` to begin."""
        last = self._latest()
        return last.start_sample + self._timing.value + (slot - last.slot) * self._period()

    def slot_at(self, sample: float) -> int:
        """The base station's slot that begins nearest to this radio's `sample`."""
        slot = self._latest().slot
        return slot + round((sample - self.start_sample(slot)) / self._period())

    def correction(self, slot: int) -> Correction:
        """How to send `slot`, before any timing advance."""
        cell, period = self._cell, self._period()
        offset_hz = self._carrier.at((slot - self._latest().slot) * self._slot_s)
        return Correction(
            round(self.start_sample(slot) + (period - cell.slot_samples) / 2),
            offset_hz * self._uplink_hz / self._downlink_hz / cell.sample_rate,
            period / cell.slot_samples,
        )

    def _latest(self) -> Heard:
        if self._last is None:
            raise RuntimeError("there is no beacon to steer by; ask locked() first")
        return self._last

    def _error(self) -> float:
        return _bounded(1 / (1 + _bounded(self._carrier.value / self._downlink_hz)) - 1)

    def _period(self) -> float:
        error = self._error() + self._timing.slope / self._cell.sample_rate
        return self._cell.slot_samples * (1 + _bounded(error))

    def _continues(self, last: Heard, heard: Heard) -> bool:
        cell = self._cell
        return (
            heard.slot > last.slot
            and self.locked(heard.start_sample)
            and abs(heard.start_sample - self.start_sample(heard.slot)) < cell.cp_length * cell.oversampling
            and abs(heard.cfo_hz - self._carrier.value) < _JUMP_BINS * self._bin_hz
        )


def _bounded(error: float) -> float:
    return max(-_MOST_ERROR, min(error, _MOST_ERROR))
