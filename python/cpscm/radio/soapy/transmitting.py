"""Transmit streams. Silence is sent as zeros, since the drivers differ most in how they end a burst."""

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...cell import Cell
from ...errors import InputError
from ...modem.bursts import Burst, BurstSource
from ..resampling import ResampledBursts, same_rate
from .devices import Device, explained, stream_error, stream_of
from .timing import NS, wait, warn
from .tuning import Frontend

STUCK_S = 5
_NAP_S, _CLOCK_S, _STATUS_S, _TIMEOUT_US = 0.005, 0.25, 0.02, 50_000
_MARGIN_SAMPLES = 16_384  # a slot that is nearer than this, and than a quarter of the lead, is left empty
_FLUSH_S = 0.5  # of zeros after the end, to push the last slot through a driver that buffers
_FULL_SCALE = 0.999  # some drivers wrap a sample of 1.0 round to -1
_ADVICE = {
    "late": "samples reached the radio after their time and were not sent; raise the lead",
    "underflows": "the radio ran out of samples; raise the lead, or lower chip_rate",
    "sequence_errors": "samples were lost on the way to the radio; check the cable",
    "slots_skipped": "the host fell behind the radio's clock and left slots empty; lower chip_rate",
}


class _Clock:
    """A radio's time in samples. Asking costs a round trip, so the host's clock fills in between."""

    def __init__(self, device: Device, rate: float) -> None:
        self._device, self._rate = device, rate
        self._read_at, self._reading = -np.inf, 0

    def runs(self) -> bool:
        """A LimeSDR's, for one, stands still unless the radio is receiving."""
        if not self._device.has_time:
            return False
        handle = self._device.handle
        before = handle.getHardwareTime("")
        return wait(self._device.host, lambda: handle.getHardwareTime("") != before, 0.3)

    def now(self) -> int:
        host = self._device.host
        for _ in range(2):  # again, if the host was held up during the reading
            if (asked := host.monotonic()) - self._read_at > _CLOCK_S:
                seconds = Fraction(self._device.handle.getHardwareTime(""), NS)
                # Dated from before the question, so that a slow answer errs towards sending early.
                self._read_at, self._reading = asked, round(seconds * Fraction(self._rate))
        return self._reading + round((host.monotonic() - self._read_at) * self._rate)


class TransmitStreams:
    """A channel for each UE, over all frontends in order.

    In `duplex` it sends only by the radio's clock, and asks for each slot as late as it can.
    """

    def __init__(
        self, cell: Cell, frontends: Sequence[Frontend], streams: Sequence[Any], duplex: bool = False
    ) -> None:
        self._duplex = duplex
        self._cell, self._size, self._rate = cell, cell.slot_samples, frontends[0].rate
        self._streams = list(zip(frontends, streams, strict=True))
        self._channels = sum(frontend.channels for frontend in frontends)
        device = frontends[0].device
        self._api, self._host, self._clock = device.api, device.host, _Clock(device, self._rate)
        self._counts: Counter[str] = Counter()
        self._timed = self._hears_faults = self._stopped = False
        self._faults_read_at = -np.inf
        self._end: int | None = None  # the sample after the last one written, while a burst is open
        self._poll: Callable[[], bool] = lambda: True

    def run(self, source: BurstSource, lead_s: float, poll: Callable[[], bool]) -> dict[str, Any]:
        """Start, and send until `source` has ended, `poll()` is False or Ctrl-C. Returns the counters."""
        self._poll, resampled = poll, None
        if not same_rate(self._cell, self._rate):
            source = resampled = ResampledBursts(self._cell, source, self._rate)
        with explained("check the radio's cable and power"), contextlib.suppress(KeyboardInterrupt):
            for frontend, stream in self._streams:
                if code := frontend.device.handle.activateStream(stream):
                    raise stream_error(frontend.device, code)
            self._timed = self._clock.runs()
            # A bladeRF waits for its status by its own clock, and so for ever if that stands still.
            self._hears_faults = self._timed or self._streams[0][0].device.driver != "bladerf"
            if self._timed:
                self._send_timed(source, round(lead_s * self._rate))
            elif self._duplex:
                raise InputError("the radio's clock stands still, and a downlink needs it; use another radio")
            else:
                self._send_counted(source)
        if resampled:
            self._counts["slots"] = resampled.slots
        return self.report()

    def _going(self) -> bool:
        self._stopped = self._stopped or not self._poll()
        return not self._stopped

    def _send_timed(self, source: BurstSource, lead: int) -> None:
        size, margin = self._size, min(lead // 4, _MARGIN_SAMPLES)
        # One slot for rounding, and one for the largest advance.
        slot = (self._clock.now() + lead) // size + 2
        while not source.ended and self._going():
            faulted, now = self._read_faults(), self._clock.now()
            due = (slot - 1) * size if self._end is None else self._end
            if faulted or due < now + margin:
                # Only a new burst is sure to be back on the grid. It begins as soon as is safe.
                self._end_burst()
                resume = max(slot + 1, (self._clock.now() + 2 * margin) // size + 2)
                self._count("slots_skipped", resume - slot)
                slot = resume
            elif slot > (now + lead) // size + (1 if self._duplex else 2):
                self._host.sleep(min(_NAP_S, lead / self._rate / 4))
            else:
                burst = source.burst(slot)
                # If the host was held up meanwhile, the silence before this slot would make it late too.
                if burst and due < min(self._clock.now() + margin, slot * size - burst.advance - 1):
                    self._end_burst()
                self._send_slot(slot, burst)
                slot += 1
        if self._end is not None:
            self._send_slot(slot, None)
        end = self._end or 0
        self._end_burst()
        # Closing the stream sooner could cut off what is queued.
        deadline = self._host.monotonic() + (end - self._clock.now()) / self._rate + 0.05
        while self._host.monotonic() < deadline and self._going():
            self._host.sleep(_NAP_S)
        self._read_faults(at_once=True)

    def _send_counted(self, source: BurstSource) -> None:
        """The stream never pauses, so its count of samples is the slot grid. The radio sets the pace."""
        slot, sent_by = 0, 0.0  # when, by the host's clock, all that was written will have left
        frontend, stream = self._streams[0]
        primed = 2 * frontend.device.handle.getStreamMTU(stream)
        while not source.ended and self._going():
            if slot * self._size > primed:
                self._read_faults()
            else:
                self._events()  # a HackRF runs dry until its first buffer is full, which does no harm
            self._send_slot(slot, source.burst(slot))
            slot, sent_by = slot + 1, max(sent_by, self._host.monotonic()) + self._size / self._rate
        while self._host.monotonic() < sent_by + _FLUSH_S and self._going():
            self._send_slot(slot, None)
            slot += 1
        self._end_burst()

    def _send_slot(self, slot: int, burst: Burst | None) -> None:
        start = slot * self._size - (burst.advance if burst else 0)
        if self._end is None:
            self._end = start
            self._counts["bursts"] += 1
        # A step in the advance becomes silence, or comes off the slot's head, where the prefix is.
        pad, cut = max(start - self._end, 0), max(self._end - start, 0)
        # Silence stops short of the next slot, which may start up to a slot early.
        length = pad + self._size - cut if burst else start - self._end
        if length <= 0 or cut >= self._size:
            return
        rows = np.zeros((self._channels, length), np.complex64)
        if burst:
            for out, row in zip(rows, burst.rows, strict=True):
                if row is not None:
                    out[pad:] = row[cut:]
            np.clip(rows.view(np.float32), -_FULL_SCALE, _FULL_SCALE, out=rows.view(np.float32))
            self._counts["slots"] += 1
        self._write(rows, self._end, 0)
        self._end += length

    def _end_burst(self) -> None:
        if self._end is not None:
            self._write(np.zeros((self._channels, 1), np.complex64), self._end, self._api.SOAPY_SDR_END_BURST)
            self._end = None

    def _write(self, rows: np.ndarray, start: int, flags: int) -> None:
        first = 0
        for frontend, stream in self._streams:
            self._write_to(frontend.device, stream, rows[first : first + frontend.channels], start, flags)
            first += frontend.channels

    def _write_to(self, device: Device, stream: Any, rows: np.ndarray, start: int, flags: int) -> None:
        """Every write is stamped: a LimeSDR sends at once whatever is not."""
        api, moved_at = self._api, self._host.monotonic()
        flags |= api.SOAPY_SDR_HAS_TIME if self._timed else 0
        while count := rows.shape[1]:
            time_ns = round(start * NS / Fraction(self._rate)) if self._timed else 0
            asked = self._host.monotonic()
            taken = device.handle.writeStream(stream, list(rows), count, flags, time_ns, _TIMEOUT_US).ret
            if taken > 0:
                rows, start, moved_at = rows[:, taken:], start + taken, self._host.monotonic()
            elif taken == api.SOAPY_SDR_TIME_ERROR:
                self._count("late")
                return
            elif taken == api.SOAPY_SDR_UNDERFLOW:
                self._count("underflows")
            elif taken not in (0, api.SOAPY_SDR_TIMEOUT):
                raise stream_error(device, taken)
            if taken <= 0 and not self._going():
                return
            if asked - moved_at > STUCK_S:
                raise InputError(
                    f"{device.address} took no samples for {STUCK_S} s; check its cable and power"
                )

    def _read_faults(self, at_once: bool = False) -> bool:
        """Count what the radios have reported. True if there was anything."""
        if (now := self._host.monotonic()) - self._faults_read_at < _STATUS_S and not at_once:
            return False
        self._faults_read_at, events = now, self._events()
        for key in events:
            self._count(key)
        return bool(events)

    def _events(self) -> list[str]:
        api, events = self._api, []
        kinds = {
            api.SOAPY_SDR_TIME_ERROR: "late",
            api.SOAPY_SDR_UNDERFLOW: "underflows",
            api.SOAPY_SDR_CORRUPTION: "sequence_errors",
        }
        for frontend, stream in self._streams if self._hears_faults else []:
            for _ in range(1000):
                code = frontend.device.handle.readStreamStatus(stream, 0).ret
                if code == api.SOAPY_SDR_NOT_SUPPORTED:
                    self._hears_faults = False
                if code in kinds:
                    events.append(kinds[code])
                elif code:
                    break
        return events

    def _count(self, key: str, more: int = 1) -> None:
        if not self._counts[key]:
            warn(self._advice(key))
        self._counts[key] += more

    def _advice(self, key: str) -> str:
        if key == "underflows" and not self._timed:
            return "the radio ran out of samples, which moves its slot grid; lower chip_rate"
        return _ADVICE[key]

    def report(self) -> dict[str, Any]:
        counts = {key: self._counts[key] for key in ("slots", "bursts", *_ADVICE)}
        notes = [
            f"{key.replace('_', ' ')} {counts[key]}: {self._advice(key)}" for key in _ADVICE if counts[key]
        ]
        if not self._timed:
            notes.append(
                "the radio has no running clock to send by, so samples were counted and no lead applies"
            )
        if not self._hears_faults:
            notes.append("the driver does not report underflows, so there may have been some")
        return {**counts, "time_stamps": self._timed, "radio_rate": self._rate, "notes": notes}


@contextlib.contextmanager
def transmit_streams(
    cell: Cell, frontends: Sequence[Frontend], duplex: bool = False
) -> Iterator[TransmitStreams]:
    with contextlib.ExitStack() as stack:
        streams = [stack.enter_context(stream_of(f.device, f.direction, f.channels)) for f in frontends]
        yield TransmitStreams(cell, frontends, streams, duplex)
