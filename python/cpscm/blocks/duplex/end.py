"""What the two ends share: a receiving block and a sending block, inside one hier block.

No stream joins the two, so an end is never part of a loop of streams, and a slow receiver does not
hold up the transmitter.
"""

import sys
import time
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from gnuradio import gr

from ...cell import Cell
from ...errors import InputError
from ...modem.alignment import SampleSink
from ...modem.bursts import Burst, BurstSource
from ..base import WORK_DONE, Arrays, CellSource
from ..timed_sink import TimedSink
from ..tx.burst_streamer import BurstStreamer, Clock

LEAD_S = 0.02  # short, since it adds to every round trip
_FIRST_SAMPLE_WAIT_S = 0.005


def downlink_cell(cell: CellSource, user: str, instead: str) -> Cell:
    cell = Cell.load(cell)
    if not cell.downlink:
        raise InputError(
            f"{user} needs a cell with a downlink; use the preset field, or set live = true and "
            f"downlink = true in the cell file. For this cell, use {instead}"
        )
    return cell


def warn_of_drop(queue: str, dropped: int) -> None:
    """At the first PDU dropped, and each time that their number has doubled."""
    if dropped & (dropped - 1) == 0:
        print(f"cpscm: {queue} is full, {dropped} PDUs dropped; send fewer", file=sys.stderr)


class ReceivedClock:
    """A SampleSink that passes samples on to `sink`, and a Clock that reads the time of the latest.

    It runs behind the radio's own clock by the delay of the receive path.
    """

    def __init__(self, sample_rate: float, sink: SampleSink) -> None:
        self._rate, self._sink = Fraction(sample_rate), sink
        self.sample, self.started, self.ended = 0, False, False

    def now(self) -> Fraction:
        return self.sample / self._rate

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)

    def begin(self, sample: int) -> None:
        self._sink.begin(sample)
        self.sample, self.started = sample, True

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        self.sample += len(antennas[0])
        self._sink.feed(antennas)

    def skip(self, count: int) -> None:
        self.sample += count
        self._sink.skip(count)

    def finish(self) -> None:
        self.ended = True
        self._sink.finish()


class _Endless:
    """An end that has nothing more to send must still acknowledge what it receives."""

    ended = False

    def __init__(self, source: BurstSource) -> None:
        self._source, self.ue_ids = source, source.ue_ids

    def burst(self, slot: int) -> Burst | None:
        return self._source.burst(slot)


class Sender(BurstStreamer):
    """Sends until the received stream ends. Unless it is given another clock, it follows that stream's."""

    def __init__(self, cell: Cell, source: BurstSource, lead_s: float, received: ReceivedClock) -> None:
        super().__init__(cell, _Endless(source), lead_s, just_in_time=True)
        self._received = received
        self.follow(received)

    def prepare(self) -> None:
        super().prepare()
        if self.nitems_written(0) == 0:  # no block works until all have started
            self._received.ended = False

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        if self._received.ended:
            return WORK_DONE
        if self._clock is self._received and not self._received.started:
            time.sleep(_FIRST_SAMPLE_WAIT_S)
            return 0
        return super().process(inputs, outputs)


class DuplexEnd(gr.hier_block2):
    """Gives `receiver` the stream inputs and the named message ports, and `sender` the stream output."""

    def __init__(
        self, receiver: TimedSink, sender: Sender | None, ports_in: Sequence[str], ports_out: Sequence[str]
    ) -> None:
        inputs, outputs = receiver.channels, int(sender is not None)
        super().__init__(
            type(self).__name__,
            gr.io_signature(inputs, inputs, receiver.input_signature().sizeof_stream_item(0)),
            gr.io_signature(outputs, outputs, outputs * gr.sizeof_gr_complex),
        )
        self._receiver, self._sender = receiver, sender
        for port in range(inputs):
            self.connect((self, port), (receiver, port))
        for name in ports_in:
            self.message_port_register_hier_in(name)
            self.msg_connect(self, name, receiver, name)
        for name in ports_out:
            self.message_port_register_hier_out(name)
            self.msg_connect(receiver, name, self, name)
        if sender:
            self.connect(sender, self)
            self.message_port_register_hier_in("async_msgs")
            self.msg_connect(self, "async_msgs", sender, "async_msgs")

    @property
    def error(self) -> Exception | None:
        return self._receiver.error or (self._sender.error if self._sender else None)

    def follow(self, clock: Clock) -> None:
        """Send by this clock, a `radio.usrp.RadioClock`, and not by the time of the received samples."""
        if self._sender is None:
            raise InputError("the downlink leaves as messages, which need no clock; set output to 'stream'")
        self._sender.follow(clock)

    def _with_sent(self, totals: dict[str, Any]) -> dict[str, Any]:
        if self._sender is None:
            return totals
        sent = self._sender.report()
        return totals | {"sent": sent, "notes": [*totals.get("notes", ()), *sent.pop("notes")]}
