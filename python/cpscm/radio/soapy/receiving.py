"""Receive streams, read onto one time axis."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...cell import Cell
from ...errors import InputError
from ...modem.alignment import Aligner, SampleSink
from ..resampling import converting
from .devices import explained, stream_error, stream_of
from .timing import NS
from .tuning import Frontend

SILENCE_S, START_DELAY_S = 5, 0.3
_READ_S, _TIMEOUT_US = 0.005, 50_000


class _Reader:
    """One device's stream, and what is left of its last read."""

    def __init__(self, frontend: Frontend, stream: Any) -> None:
        self.device, self._stream = frontend.device, stream
        self._buffer = np.zeros((frontend.channels, max(64, round(_READ_S * frontend.rate))), np.complex64)
        self.rows = self._buffer[:, :0]
        self.stamp: Fraction | None = None  # the time of the first of `rows`, until it is passed on
        self.timed, self.flowing, self.broken = self.device.has_time, False, False
        self._waiting_since: float | None = None

    def start(self) -> None:
        device = self.device
        if device.has_pps:  # a USRP starts several channels only at a given time
            when = device.handle.getHardwareTime("") + round(START_DELAY_S * NS)
            code = device.handle.activateStream(self._stream, device.api.SOAPY_SDR_HAS_TIME, when)
        else:
            code = device.handle.activateStream(self._stream)
        if code:
            raise stream_error(device, code)

    def read(self) -> None:
        api, now = self.device.api, self.device.host.monotonic()
        size = self._buffer.shape[1]
        result = self.device.handle.readStream(self._stream, list(self._buffer), size, 0, _TIMEOUT_US)
        if result.ret > 0:
            # Some drivers leave the flags as they were, so the device is asked too.
            self.timed = self.timed and bool(self.flowing or result.flags & api.SOAPY_SDR_HAS_TIME)
            stamped = self.timed and result.flags & api.SOAPY_SDR_HAS_TIME
            self.stamp = Fraction(result.timeNs, NS) if stamped else None
            self.rows, self.flowing, self._waiting_since = self._buffer[:, : result.ret], True, None
            return
        if result.ret in (api.SOAPY_SDR_OVERFLOW, api.SOAPY_SDR_CORRUPTION):
            self.broken = self.flowing
        elif result.ret not in (0, api.SOAPY_SDR_TIMEOUT):
            if self.flowing or not self.device.has_pps:
                raise stream_error(self.device, result.ret)
            self.start()  # the command came after its time
        if self._waiting_since is None:
            self._waiting_since = now
        elif now - self._waiting_since > SILENCE_S:
            raise InputError(
                f"no samples came from {self.device.address} for {SILENCE_S} s; check its cable and power"
            )


class ReceiveStreams:
    """The antennas of all frontends, in order."""

    def __init__(self, cell: Cell, readers: Sequence[_Reader], rate: float) -> None:
        self._cell, self._readers, self._rate = cell, readers, rate

    @property
    def flowing(self) -> bool:
        return all(reader.flowing for reader in self._readers)

    @property
    def timed(self) -> bool:
        return all(reader.timed for reader in self._readers)

    def run(self, sink: SampleSink, poll: Callable[[], bool]) -> dict[str, Any]:
        """Start, feed `sink` until `poll()` is False or Ctrl-C, and finish it. Returns the counters."""
        readers, counter = self._readers, _Counter(converting(self._cell, sink, self._rate))
        aligner = Aligner(sum(len(reader.rows) for reader in readers), self._rate, counter)
        try:
            with explained("check the radio's cable and power"), contextlib.suppress(KeyboardInterrupt):
                for reader in readers:
                    reader.start()
                while poll():
                    for reader in readers:
                        if not reader.rows.size:
                            reader.read()
                    if all(reader.rows.size for reader in readers):
                        self._pass_on(aligner, counter)
        except InputError:
            counter.finish()  # what came before the radio failed is still delivered
            raise
        counter.finish()
        return self._report(counter)

    def _pass_on(self, aligner: Aligner, counter: "_Counter") -> None:
        rows: list[np.ndarray] = []
        stamps = []
        for reader in self._readers:
            if not reader.timed and len(self._readers) > 1:
                raise InputError(f"{reader.device.address} gives no time stamps to align by; give one --args")
            if reader.broken and not reader.timed:
                counter.lose_place()
            rows += list(reader.rows)
            stamps += [[] if reader.stamp is None else [(0, reader.stamp)]] * len(reader.rows)
            reader.stamp, reader.broken = None, False
        used, port = aligner.take(rows, stamps), 0
        for reader in self._readers:
            reader.rows = reader.rows[:, used[port] :]
            port += len(reader.rows)

    def _report(self, counter: "_Counter") -> dict[str, Any]:
        timed, notes = self.timed, []
        if counter.overflows:
            mbit_s = 32e-6 * self._rate * sum(len(reader.rows) for reader in self._readers)
            notes.append(
                f"{counter.overflows} overflows: the host did not take samples in time. At 16 bits the cell "
                f"needs {mbit_s:.4g} Mbit/s; lower chip_rate, or use a faster port"
            )
        if not timed:
            notes.append(
                "the radio gives no time stamps, so samples were counted: the length of a gap is unknown, "
                "and one that the driver does not report is not counted"
            )
        return {
            "samples": counter.samples,
            "overflows": counter.overflows,
            "samples_lost": counter.lost if timed else None,
            "time_stamps": timed,
            "radio_rate": self._rate,
            "notes": notes,
        }


@contextlib.contextmanager
def receive_streams(cell: Cell, frontends: Sequence[Frontend]) -> Iterator[ReceiveStreams]:
    with contextlib.ExitStack() as stack:
        readers = [
            _Reader(each, stack.enter_context(stream_of(each.device, each.direction, each.channels)))
            for each in frontends
        ]
        yield ReceiveStreams(cell, readers, frontends[0].rate)


class _Counter:
    """A SampleSink that counts what passes through it."""

    def __init__(self, sink: SampleSink) -> None:
        self._sink = sink
        self.samples = self.overflows = self.lost = 0

    def begin(self, sample: int) -> None:
        self._sink.begin(sample)

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        self.samples += len(antennas[0])
        self._sink.feed(antennas)

    def skip(self, count: int) -> None:
        self.overflows += 1
        self.lost += count
        self._sink.skip(count)

    def lose_place(self) -> None:
        """After a gap of unknown length, the receiver must search for the slots afresh."""
        self.overflows += 1
        self._sink.begin(self.samples)

    def finish(self) -> None:
        self._sink.finish()
