"""A USRP sink without a USRP. Its time follows the samples that it is given."""

import time
from collections import deque
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np
import pmt

from ...blocks.base import Arrays
from ...blocks.timed_sink import seconds_of
from ...errors import InputError
from .device import MockDevice

_FIFO_SAMPLES, _PACKET_SAMPLES = 65536, 2000
_PATIENCE_POLLS = 1000


class MockSink(MockDevice):
    """Plays bursts at their `tx_time`, and drops the packets whose time has passed.

    It takes no more than its queue holds, so the rest of a lead must wait in the host's buffer.

    Attributes:
        on_air: called with the number of a sample in true time, and the [channels, n] sent from then.
    """

    def __init__(self, uhd: Any, address: str, stream_args: Any, length_tag: str) -> None:
        if stream_args.cpu_format != "fc32" or length_tag:
            raise InputError("the mock sink takes fc32 with tx_sob and tx_eob; clear the length tag's name")
        channels = len(stream_args.channels)
        super().__init__(uhd, address, channels, [np.complex64] * channels, [])
        self.on_air: Callable[[int, np.ndarray], None] = lambda sample, rows: None
        self._sample = self._bursts = self._run = 0
        self._late = 0  # samples still to drop
        self._fifo = int(self.options["fifo"]) or _FIFO_SAMPLES
        self._queue: deque[tuple[int, int]] = deque()  # the end and the length of each piece

    def set_command_time(self, time_spec: Any, mboard: int = 0) -> None:
        super().set_command_time(time_spec, mboard)
        # Taken here and not as the flowgraph starts, when the transmitter's thread may move the clock.
        self.restart_at(time_spec)

    def restart_at(self, time_spec: Any) -> None:
        """Samples from before this time are late."""
        self._sample = round(time_spec.exact * Fraction(self.rate))

    def prepare(self) -> None:
        super().prepare()
        self._readings, self._polls, self._held_up = self.uhd.host.readings, 0, False

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        first, count = self.nitems_read(0), min(map(len, inputs))
        count = min(count, self._room())
        if not count:
            return 0
        if every := int(self.options["underflow_every"]) * self.uhd.air.cell.slot_samples:
            count = min(count, every - self._run)
        tags = [(tag.offset - first, str(tag.key), tag.value) for tag in self.get_tags_in_window(0, 0, count)]
        stops = [at + (key == "tx_eob") for at, key, _ in tags if at or key == "tx_eob"]
        count = min([count, *stops])
        for at, key, value in tags:
            if key == "tx_time" and at == 0:
                self._begin(round(seconds_of(value) * Fraction(self.rate)))
        if self._late:
            # Every packet has its own stamp, so the first that is in time goes out on the grid.
            count = min(count, self._late, _PACKET_SAMPLES)
            self._late -= count
            self._event("time_error")
        else:
            rows = np.array([row[:count] for row in inputs])
            np.clip(rows.view(np.float32), -1, 1, out=rows.view(np.float32))
            self.on_air(self._sample - round(self.offset * Fraction(self.rate)), rows * self.phases[:, None])
            self._queue.append((self._sample + count, count))
        self._sample += count
        self._run += count
        if any(key == "tx_eob" and at == count - 1 for at, key, _ in tags):
            self._event("burst_ack")
            self._late = self._run = 0
        elif every and self._run == every:
            self._event("underflow")
            self._late, self._run = _PACKET_SAMPLES, 0
        self.consume_each(count)
        return 0

    def _room(self) -> int:
        """Free samples in the radio's queue. With none, this waits as `send()` does."""
        now = self.get_time_now().exact * Fraction(self.rate)
        while self._queue and self._queue[0][0] <= now:
            self._queue.popleft()
        if room := self._fifo - sum(length for _, length in self._queue):
            return room
        readings = self.uhd.host.readings
        self._polls, self._readings = (self._polls + 1 if readings == self._readings else 0), readings
        self._held_up |= self._polls > _PATIENCE_POLLS
        if self._held_up:
            # The sender follows no clock, or its buffer is full and it cannot. Time passes all the same.
            self.uhd.host.sleep((self._queue[0][0] - now) / Fraction(self.rate))
        else:
            time.sleep(0.001)
        return 0

    def _begin(self, sample: int) -> None:
        self._bursts += 1
        every = self.options["late_every"]
        forced = bool(every and (self._bursts - 1) % every == 0)
        self._late, self._sample = max(self._sample - sample, forced * _PACKET_SAMPLES), sample

    def _event(self, code: str) -> None:
        whole, part = divmod(self._sample / Fraction(self.rate), 1)
        self.announce(
            event_code=pmt.list1(pmt.intern(code)),
            time_spec=pmt.cons(pmt.from_long(whole), pmt.from_double(float(part))),
            channel=pmt.from_uint64(0),
        )
