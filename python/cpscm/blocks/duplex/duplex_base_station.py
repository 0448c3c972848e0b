"""The whole base station of a cell with a downlink, as one block."""

import math
from collections import Counter
from typing import Any

import numpy as np
import pmt

from ...cell import Cell
from ...cell.values import choice, integer, number
from ...errors import InputError
from ...mac import control
from ...mac.air.station import AirStation
from ...mac.control import Json
from ...mac.policies import Policy
from ...mac.scheduler import Scheduler
from ...modem.decoder import SlotResult
from ...modem.packet_stats import Message
from ..base import CellSource
from ..control_messages import control_pdu, read_control
from ..delivery import Watcher
from ..rx.base_station import ReceiverBlock
from ..tx.packet_source import pdu_bytes
from .broadcast import Broadcast, InStep
from .downlink_message import downlink_message
from .end import LEAD_S, DuplexEnd, ReceivedClock, Sender, downlink_cell, warn_of_drop

QUEUE_BYTES = 2**20
OUTPUTS = ("stream", "messages")
_LEAST_LEAD_SLOTS = 6  # a UE hears a slot some slots after its start, and sends some ahead
_UE_DECODING_S = 0.03  # a UE's receive path, and its share of a busy host
_MAC_KEYS = ("state", "delivered", "abandoned", "bytes", "retries", "joins", "timeouts", "downlink")
_UE_ID, _SCHEDULES, _DOWNLINK = map(pmt.intern, ("ue_id", "schedules", "downlink"))


class duplex_base_station(DuplexEnd):
    """M streams in and the downlink out. PDUs for the UEs come in on `send`, and theirs leave on `pdus`.

    Args:
        output: "stream" gives timed samples for a radio. "messages" gives a PDU for each slot on
            `downlink`, for `simulated_duplex_cell`.
        live: drop and count whole slots when too slow. Otherwise the source is made to wait.
        lead_s: how long before its time a slot goes to the radio.
        lead_slots: from a grant's broadcast to its uplink slot. 0 suits UEs with the same `lead_s`.
        queue_bytes: what may wait for each UE. A PDU that does not fit is dropped and counted.

    The other arguments are those of `base_station` and `scheduler`.
    """

    def __init__(
        self,
        cell: CellSource,
        output: str = "stream",
        sample_type: str = "fc32",
        live: bool = False,
        policy: str | Policy = "proportional-fair",
        target_esn0_db: float = 15.0,
        lead_s: float = LEAD_S,
        lead_slots: int = 0,
        queue_bytes: int = QUEUE_BYTES,
        workers: int = 0,
    ) -> None:
        cell = downlink_cell(cell, "duplex_base_station", "base_station")
        streamed = choice("output", output, OUTPUTS) == "stream"
        if live and not streamed:
            raise InputError("with output 'messages' the simulation waits for this block; set live to False")
        radio_s = number("lead_s", lead_s, 0.001, 1) + _UE_DECODING_S if streamed else 0
        suited = _LEAST_LEAD_SLOTS + math.ceil(radio_s * cell.sample_rate / cell.slot_samples)
        station = AirStation(
            cell,
            Scheduler(cell, policy, target_esn0_db),
            integer("lead_slots", lead_slots, 0, 4096) or suited,
            integer("queue_bytes", queue_bytes, 1, 2**24),
            seed=None if streamed else 0,
        )
        uplink = _Uplink(cell, station, streamed, sample_type, live, workers)
        sender = Sender(cell, uplink.broadcast, lead_s, uplink.clock) if streamed else None
        ports_out = ["pdus", "stats", "scope", "schedules", *(() if streamed else ("downlink",))]
        super().__init__(uplink, sender, ["send", "control"], ports_out)
        self.cell, self._uplink = cell, uplink

    def watch(self, callback: Watcher) -> None:
        """Internal: call back with each slot's result and messages, in the receiving thread."""
        self._uplink.watch(callback)

    def report(self) -> dict[str, Any]:
        """Totals so far. Safe while the flowgraph runs."""
        return self._with_sent(self._uplink.report())


class _Uplink(ReceiverBlock):
    def __init__(
        self, cell: Cell, station: AirStation, streamed: bool, sample_type: str, live: bool, workers: int
    ) -> None:
        super().__init__(cell, sample_type, live, workers)
        self._station, self._dropped = station, Counter[int]()
        self.broadcast = Broadcast(station, self._receiver, self._announce)
        self._in_step = None if streamed else InStep(self.broadcast, self._receiver, self._send_slot)
        self._sink = self.clock = ReceivedClock(cell.sample_rate, self._in_step or self.broadcast)
        self._drains = streamed and not live
        self.listen("send", self._queue)
        self.listen("control", self._answer)
        for port in (_SCHEDULES, _DOWNLINK):
            self.message_port_register_out(port)

    def prepare(self) -> None:
        super().prepare()
        if self._in_step:
            self._in_step.plan()

    def report(self) -> dict[str, Any]:
        return self._with_mac(super().report())

    def _stats(self) -> dict[str, Any]:
        return self._with_mac(super()._stats())

    def _with_mac(self, totals: dict[str, Any]) -> dict[str, Any]:
        """The receiver counts transmissions. The MAC knows what became of the messages."""
        status = self._station.status()
        ues = [
            heard | {key: row[key] for key in _MAC_KEYS}
            for heard, row in zip(totals["ues"], status["ues"], strict=True)
        ]
        return totals | {"ues": ues, "air": status["air"]}

    def _deliver(self, result: SlotResult, messages: list[Message]) -> None:
        self._station.observe(result)
        super()._deliver(result, self._station.messages())

    def _queue(self, message: Any) -> None:
        payload, meta = pdu_bytes(message), pmt.car(message)
        address = pmt.dict_ref(meta, _UE_ID, pmt.PMT_NIL) if pmt.is_dict(meta) else pmt.PMT_NIL
        if not (pmt.is_integer(address) or pmt.is_uint64(address)):
            raise InputError(
                "a PDU on send names no UE; put an integer ue_id in its metadata, as PDU Set can"
            )
        ue_id = self.cell.ue(pmt.to_python(address)).id
        if not self._station.send(ue_id, payload):
            self._dropped[ue_id] += 1
            warn_of_drop(f"the downlink queue of UE {ue_id}", self._dropped[ue_id])

    def _answer(self, message: Any) -> None:
        try:
            reply = self._station.handle(control.checked(read_control(message)))
        except InputError as error:
            reply = control.ControlError("malformed", str(error)).reply()
        if reply:
            self._announce(reply)

    def _announce(self, sent: Json) -> None:
        if self._subscribed(_SCHEDULES):
            self.message_port_pub(_SCHEDULES, control_pdu(sent))

    def _send_slot(self, slot: int, samples: np.ndarray) -> None:
        self.message_port_pub(_DOWNLINK, downlink_message(slot, samples))
