"""A whole UE of a cell with a downlink, as one block."""

import os
import time
from typing import Any

import pmt

from ...cell import Cell
from ...cell.values import number
from ...mac.air.terminal import AirTerminal
from ..base import Arrays, CellSource
from ..delivery import Delivery
from ..rx.base_station import INTERVAL_S
from ..timed_sink import TimedSink
from ..tx.packet_source import Intake
from .end import LEAD_S, DuplexEnd, ReceivedClock, Sender, downlink_cell

_STATS = pmt.intern("stats")


class duplex_ue(DuplexEnd):
    """The downlink in and timed bursts out. PDUs come in on `send`, and the base station's leave on `pdus`.

    It is silent until it has decoded a beacon of its cell, and it joins and rejoins by itself.

    Args:
        uplink_hz, downlink_hz: the carriers that the radio is tuned to. Their ratio turns the downlink's
            frequency error into the uplink's correction.
        traffic: "pdus" from the message port, "file" from `path`, or "random" from `seed`.
        live: drop and count whole slots when too slow. Otherwise the source is made to wait.
        lead_s: how long before its time a slot goes to the radio.
    """

    def __init__(
        self,
        cell: CellSource,
        ue_id: int,
        uplink_hz: float,
        downlink_hz: float,
        traffic: str = "pdus",
        path: str | os.PathLike[str] = "",
        seed: int = 0,
        sample_type: str = "fc32",
        live: bool = False,
        lead_s: float = LEAD_S,
    ) -> None:
        cell = downlink_cell(cell, "duplex_ue", "burst_transmitter or ue_transmitter")
        carriers = number("uplink_hz", uplink_hz, 1, 1e12), number("downlink_hz", downlink_hz, 1, 1e12)
        intake = Intake(cell.ue(ue_id).id, traffic, path, seed)
        terminal = AirTerminal(cell, ue_id, intake.traffic, *carriers, live)
        downlink = _Downlink(cell, terminal, intake, sample_type, live)
        super().__init__(
            downlink, Sender(cell, terminal, lead_s, downlink.clock), ["send"], ["pdus", "stats"]
        )
        self.cell, self._terminal, self._downlink = cell, terminal, downlink

    @property
    def state(self) -> str:
        """One of "searching" (for the beacon), "joining" and "active"."""
        return self._terminal.state

    def report(self) -> dict[str, Any]:
        """Totals so far. Safe while the flowgraph runs."""
        return self._with_sent(self._downlink.report())


class _Downlink(TimedSink):
    def __init__(
        self, cell: Cell, terminal: AirTerminal, intake: Intake, sample_type: str, live: bool
    ) -> None:
        self.clock = ReceivedClock(cell.sample_rate, terminal)
        super().__init__(cell, self.clock, sample_type, channels=1)
        self._terminal, self._intake, self._delivery = terminal, intake, Delivery(self)
        self._live, self._due = live, 0.0
        self.listen("send", intake.put)
        self.message_port_register_out(_STATS)

    def report(self) -> dict[str, Any]:
        return self._terminal.report() | {"state": self._terminal.state, "dropped": self._intake.dropped}

    def prepare(self) -> None:
        super().prepare()
        self._delivery.hold()

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        super().process(inputs, outputs)
        if not self._live:  # a source that waits may send nothing more until it has an answer
            self._terminal.drain()
        self._delivery.publish(self._terminal.messages())
        if (now := time.monotonic()) >= self._due and not pmt.is_null(self.message_subscribers(_STATS)):
            self._due = now + INTERVAL_S
            self.message_port_pub(_STATS, pmt.to_pmt(self.report()))
        return 0

    def conclude(self) -> None:
        super().conclude()
        self._delivery.publish(self._terminal.messages())

    def stop(self) -> bool:
        super().stop()
        if self.detail().done():
            self._delivery.release()
        return True
