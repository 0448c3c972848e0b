"""A USRP source without a USRP. Its time follows the samples that are taken from it."""

import math
import threading
import time
from fractions import Fraction
from typing import Any

import numpy as np
import pmt
from scipy import signal

from ...blocks.base import WORK_DONE, Arrays
from ...blocks.timed_sink import SAMPLE_TYPES, time_stamp
from ...errors import InputError
from ..resampling import holds_signal, same_rate
from .device import MockDevice
from .resampled_air import ResampledAir

_LEVEL, _DC = 0.25, 0.01  # at 0 dB of gain
_REPORT_S = 0.75
_DRIVER_BUFFER_S = 0.01
# A half-band decimator's pass band, as seen after it: -0.6 dB at 0.45 of the rate, -6 dB at 0.5.
ROLL_OFF = signal.firwin2(49, [0, 0.8, 0.9, 1], [1, 1, 0.958, 0.465], window=None).astype(np.float32)


class MockSource(MockDevice):
    """Hears the air from antenna `first` on.

    Attributes:
        gaps: the overflows so far.
        paced: it gives no sample before its time, which a transmitter on the same host moves on.
    """

    def __init__(self, uhd: Any, address: str, stream_args: Any, first: int) -> None:
        channels, cell = len(stream_args.channels), uhd.air.cell
        if first + channels > cell.antennas:
            raise InputError(f"the mock's cell has {cell.antennas} antennas; ask for no more channels")
        super().__init__(uhd, address, channels, [], [SAMPLE_TYPES[stream_args.cpu_format]] * channels)
        self._antennas, self._size = slice(first, first + channels), cell.slot_samples
        self._start: Fraction | None = None
        self._sample: int | None = None  # the next, in the device's time
        self._history = np.zeros((channels, len(ROLL_OFF) - 1), np.complex64)
        self._stamp_due, self._run, self._unreported, self._report_at = True, 0, 0, 0
        self._timeout_s, self._overflow_due = 0.1, False
        self.gaps, self.paced = 0, False
        self._listening = True
        self._thread: int | None = None

    @property
    def behind(self) -> bool:
        """True while more than a slot is due, and another thread is there to take it."""
        if not self._listening or self._fault == "silent" or self._thread == threading.get_ident():
            return False
        if self._sample is None:
            return self._start is not None
        return self.get_time_now().exact * Fraction(self.rate) > self._sample + self._size

    def prepare(self) -> None:
        super().prepare()
        self._listening = True

    def stop(self) -> bool:
        self._listening = False
        return super().stop()

    def set_start_time(self, time: Any) -> None:
        self._start = time.exact

    def set_recv_timeout(self, timeout: float, one_packet: bool = True) -> None:
        self._timeout_s = timeout

    def set_center_freq(self, tune_request: Any, chan: int = 0) -> None:
        super().set_center_freq(tune_request, chan)
        self._stamp_due = True  # a new stamp, and no gap

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        rate, now = Fraction(self.rate), self.get_time_now().exact
        self._thread = threading.get_ident()
        if self._sample is None:
            if self._fault == "silent" or (self._start is not None and self._start < now):
                self.uhd.host.sleep(2)  # a time-out, or a start that came too late: nothing is said
                return 0
            self._sample = math.ceil((self._start or now) * rate) + int(self.options["skew"])
            air = self.uhd.air
            resampled = holds_signal(air.cell, self.rate) and not same_rate(air.cell, self.rate)
            self._air = ResampledAir(air, self.rate) if resampled else air
            self._last = self._sample + int(self.options["slots"]) * self._size
            # A source that timed out while it waited is parked when the samples begin.
            parked = self._start is not None and self._start - now > self._timeout_s
            slack_s = _DRIVER_BUFFER_S + max(0, self.min_output_buffer(0)) / self.rate
            self._overflow_due = parked or self.options["stall_ms"] / 1e3 > slack_s
        every = int(self.options["overflow_every"]) * self._size
        if (every and self._run >= every) or (self._overflow_due and self._run):
            self._overflow_due = False
            self._sample += self._overflow(self._sample)
        count = len(outputs[0])
        if every:
            count = min(count, every - self._run)
        if self.options["slots"] and (count := min(count, self._last - self._sample)) <= 0:
            return WORK_DONE
        if self.paced and (count := min(count, self._await_samples(self._sample))) <= 0:
            return 0
        if self._stamp_due:
            self._stamp(self._sample / rate)
        heard = self._air.hear(self._sample - round(self.offset * rate))[self._antennas, :count]
        count = heard.shape[1]
        for out, row in zip(outputs, self._front_end(heard), strict=True):
            if out.dtype == np.int16:
                out[:count] = np.rint(32767 * row.view(np.float32)).reshape(-1, 2)
            else:
                out[:count] = row
        self._sample += count
        self._run += count
        return count

    def _await_samples(self, sample: int) -> int:
        """How many are due from this one on. It waits for some, as `recv()` does."""
        for _ in range(100):
            if (due := math.floor(self.get_time_now().exact * Fraction(self.rate)) - sample) > 0:
                break
            time.sleep(0.001)
        return due

    def _front_end(self, heard: np.ndarray) -> np.ndarray:
        joined = np.hstack([self._history, heard])
        self._history = joined[:, heard.shape[1] :]
        rows = np.ascontiguousarray(signal.fftconvolve(joined, ROLL_OFF[None], "valid", axes=1), np.complex64)
        rows *= (_LEVEL * 10 ** (np.array(self.gains) / 20) * self.phases)[:, None]
        rows += (_DC * self.phases * (np.abs(self.lo_offsets) < self.rate / 2))[:, None]
        np.clip(rows.view(np.float32), -1, 1, out=rows.view(np.float32))
        return rows

    def _overflow(self, sample: int) -> int:
        self._run, self._stamp_due = 0, True
        self.gaps += 1
        self._unreported += 1
        if sample >= self._report_at:
            self.announce(overflows=pmt.from_uint64(self._unreported))
            self._unreported, self._report_at = 0, sample + round(_REPORT_S * self.rate)
        return int(self._random.integers(1, 3 * self._size))

    def _stamp(self, seconds: Fraction) -> None:
        self._stamp_due = False
        for port in range(self.channels):
            for key, value in (
                ("rx_time", time_stamp(seconds)),
                ("rx_rate", pmt.from_double(self.rate)),
                ("rx_freq", pmt.from_double(self.freqs[port])),
            ):
                self.add_item_tag(port, self.nitems_written(port), pmt.intern(key), value)
