"""One UE's end of a cell with a downlink."""

import math
import random
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ...cell import Cell
from ...coding.packet import payload_size
from ...kernels.waveform.corrections import add_corrected
from ...modem.bursts import Burst
from ...modem.downlink.format import DataBlock
from ...modem.grants import Grant
from ...modem.packet_stats import Message
from ...modem.traffic import MAX_QUEUED_BYTES, MAX_QUEUED_MESSAGES, Traffic
from ...modem.transmitter import check_link, symbol_samples
from ...phy.estimate.access import call_samples
from ...phy.waveform.shaping import CEILING
from ..link_adaptation import max_gain_db
from ..ues import granted_symbols, ranging_samples
from . import reports
from .bits import Malformed
from .broadcast import TAG_BITS, AirGrant, Control, ControlFormat, heartbeat_slots, round_trip_slots
from .downlink_arq import DownlinkReassembler
from .uplink_queue import UplinkQueue

_CALL_DB = -10.0  # against its packets
_RAMP_DB, _MOST_RAMPS = 3.0, 5  # for each call that went unanswered
_MOST_DOUBLINGS = 3  # of the back-off
_MOST_PLANNED = 2**13


class AirUe:
    """Slot numbers are the base station's. Not safe across threads: the caller holds a lock.

    Args:
        queue_bytes: how much it takes from `traffic` ahead of acknowledgements. Keep it short for IP.
        seed: makes its sessions and back-off repeatable, for simulations. A restart needs another.

    Attributes:
        state: "searching" (no beacon), "joining" or "active".
        downlink_ended: the base station has closed this UE's downlink, and all of it has come.
        on_send: called with each packet's slot, UE id and symbols.
    """

    def __init__(
        self, cell: Cell, ue_id: int, traffic: Traffic, queue_bytes: int = 2**18, seed: int | None = None
    ) -> None:
        check_link(cell)
        self.cell, self.ue_id, self._format = cell, cell.ue(ue_id).id, ControlFormat(cell)
        self._random = random.Random(None if seed is None else f"ue {ue_id} {seed}")
        self._stream = self._random.getrandbits(32)
        self._uplink = UplinkQueue(traffic, queue_bytes)
        self.downlink_ended = False
        self.on_send: Callable[[int, int, np.ndarray], None] | None = None
        self._epoch: int | None = None
        self._beacon, self._lead_slots, self._sinr_db = False, 0, 0.0
        self._planned: dict[int, AirGrant | None] = {}  # by uplink slot; None is open for calls
        self._latest = Grant(self.ue_id, -1, 1, 0)  # its corrections hold for calls too
        self._granted_slot = self._called_slot = -1
        self._unanswered = self._backoff_slots = 0
        self._received = 0  # from this base station, with the end of its input
        self._total: int | None = None  # of that input's messages
        self._ready: list[Message] = []
        self._ready_bytes = 0
        names = "joins", "calls", "packets_sent", "slots_heard", "control_lost", "malformed", "received"
        self._counts = dict.fromkeys((*names, "received_bytes", "station_restarts"), 0)
        self._warning: str | None = None
        self._new_session()

    @property
    def state(self) -> str:
        return "searching" if not self._beacon else "active" if self._joined else "joining"

    @property
    def ended(self) -> bool:
        """Its input has ended, and the base station has acknowledged all of it."""
        return self._uplink.ended

    @property
    def queued_bytes(self) -> int:
        """Those taken from its input that the base station has not acknowledged."""
        return sum(self._uplink.arq.sizes)

    @property
    def round_trip_slots(self) -> int:
        return round_trip_slots(self._lead_slots)

    def hear(self, slot: int, control: bytes | None, data: Sequence[DataBlock], sinr_db: float) -> None:
        """A downlink slot whose beacon was decoded. Nothing in it can raise."""
        self._counts["slots_heard"] += 1
        if math.isfinite(sinr_db):
            self._sinr_db += (max(-60.0, min(sinr_db, 60.0)) - self._sinr_db) / (8 if self._beacon else 1)
        self._beacon = True
        try:
            if control is None:
                self._counts["control_lost"] += 1
            else:
                self._follow(slot, self._format.decode(control, slot, self.ue_id))
        except Malformed as error:
            self._counts["malformed"] += 1
            self._warning = str(error)
        self._downlink.heard(slot)
        for block in data:
            # A block that there is no room for goes unacknowledged, and comes again.
            full = self._ready_bytes >= MAX_QUEUED_BYTES or len(self._ready) >= MAX_QUEUED_MESSAGES
            if block.ue_id == self.ue_id and self._joined and not full:
                self._receive(slot, block.payload)

    def beacon_lost(self) -> None:
        """Be silent until the next beacon. The session goes on, if the base station still has it."""
        self._beacon = False
        self._planned.clear()
        self._granted_slot = self._called_slot = -1
        self._unanswered = self._backoff_slots = 0

    def burst(self, slot: int) -> Burst | None:
        """One row, to begin `advance` samples before the slot's start as the downlink shows it."""
        sent = self.transmission(slot)
        if sent is None:
            return None
        grant, payload = sent
        if not grant.streams:
            samples = call_samples(self.cell, self.ue_id, slot)
        elif grant.ranging:
            samples = ranging_samples(self.cell, grant)
        else:
            symbols = granted_symbols(self.cell, grant, payload, self._counts["packets_sent"] - 1)
            samples = symbol_samples(self.cell.granted([grant.ue]), self.ue_id, symbols)
            if self.on_send:
                self.on_send(slot, self.ue_id, symbols)
        row = np.zeros(self.cell.slot_samples, np.complex64)
        gain = 10 ** (min(grant.gain_db, max_gain_db(self.cell, max(grant.streams, 1))) / 20)
        add_corrected(samples, grant.cfo_hz / self.cell.sample_rate, gain, CEILING, row, row[:0])
        return Burst([row], grant.advance)

    def transmission(self, slot: int) -> tuple[Grant, bytes] | None:
        """What `burst` would send, in its place: a grant and its payload. A grant of no streams is a call."""
        if slot not in self._planned:
            return None
        if (planned := self._planned.pop(slot)) is None:
            return (self._call(slot), b"") if self._should_call(slot) else None
        grant = self._latest = planned.grant
        if grant.ranging:
            return grant, b""
        room = payload_size(self.cell, grant.ue)
        if self._joined:
            feedback = self._downlink.feedback() if planned.feedback else None
            head = reports.Report(self._tag, self._sinr_db, 0, feedback=feedback)
            payload = self._uplink.packet(grant, room, head, round_trip_slots(self._lead_slots))
        else:
            arq = self._uplink.arq
            hello = self._session, self._stream, slot, arq.released, arq.released_bytes, self._received
            payload = reports.encode(reports.Hello(*hello))
        if len(payload) > room:
            return None
        self._counts["packets_sent"] += 1
        return grant, payload

    def messages(self) -> list[Message]:
        """Downlink messages delivered since the last call: each once, and in order."""
        ready, self._ready, self._ready_bytes = self._ready, [], 0
        return ready

    def report(self) -> dict[str, Any]:
        """docs/reference/air-control.md explains the counts."""
        return {
            "id": self.ue_id,
            "state": self.state,
            **self._counts,
            "received_complete": self.downlink_ended and self._total == self._counts["received"] % 2**32,
            **self._uplink.report(),
            "downlink_sinr_db": self._sinr_db if self._counts["slots_heard"] else None,
            "advance": self._latest.advance,
            "gain_db": self._latest.gain_db,
            "warning": self._warning,
        }

    def _new_session(self) -> None:
        self._session, self._joined = self._random.getrandbits(32), False
        self._tag = self._session % 2**TAG_BITS
        self._downlink = DownlinkReassembler(self._tag)
        self._uplink.begin_session()

    def _follow(self, slot: int, control: Control) -> None:
        if control.epoch != self._epoch:
            if self._epoch is not None:
                self._counts["station_restarts"] += 1
                self._uplink.drop_unconfirmed()
                self._new_session()
                self.beacon_lost()
            self._epoch, self._received, self._beacon, self.downlink_ended = control.epoch, 0, True, False
        self._lead_slots, self._warning, uplink_slot = control.lead_slots, None, slot + control.lead_slots
        if uplink_slot < max(self._granted_slot, self._called_slot):  # the base station's time went back
            self._granted_slot = self._called_slot = -1
        for ack in control.acks:
            if ack.tag == self._tag:
                self._counts["joins"] += not self._joined
                self._joined = True
                self._uplink.acknowledge(ack, uplink_slot)
        if self._uplink.out_of_step:
            self._new_session()
        self._planned.pop(uplink_slot, None)
        if control.grants:
            planned = self._planned[uplink_slot] = control.grants[0]
            self._granted_slot, self._unanswered, self._backoff_slots = uplink_slot, 0, 0
            if planned.hello and self._joined:
                self._new_session()
        elif control.access:
            self._planned[uplink_slot] = None
        # Slots that the radio never asked for.
        while len(self._planned) > min(2 * control.lead_slots + 64, _MOST_PLANNED):
            del self._planned[next(iter(self._planned))]

    def _receive(self, slot: int, block: bytes) -> None:
        try:
            whole = self._downlink.add(block)
        except Malformed:
            self._counts["malformed"] += 1
            self._new_session()
            return
        self._received += len(whole)
        for payload in whole:
            if payload is None:
                self.downlink_ended, self._total = True, self._downlink.total
                continue
            self._ready.append(Message(self.ue_id, payload, slot, self._counts["received"], self._sinr_db))
            self._ready_bytes += len(payload)
            self._counts["received"] += 1
            self._counts["received_bytes"] += len(payload)

    def _should_call(self, slot: int) -> bool:
        if self._granted_slot > slot or slot - self._called_slot < self._backoff_slots:
            return False
        if self._joined and self._uplink.has_news():
            return True
        waiting = not self._joined or self._uplink.waiting
        lead = self._lead_slots
        patience = round_trip_slots(lead) if waiting else heartbeat_slots(self.cell, lead)
        return self._granted_slot < 0 or slot - self._granted_slot >= patience

    def _call(self, slot: int) -> Grant:
        """Each call that goes unanswered makes the next one louder, and later by a random time."""
        ramp_db = _RAMP_DB * min(self._unanswered, _MOST_RAMPS)
        # Power control may have turned it far down before a fade.
        level_db = self._latest.gain_db * (1 if self._unanswered < _MOST_RAMPS else 0)
        patience = round_trip_slots(self._lead_slots)
        spread = patience * (2 ** min(self._unanswered, _MOST_DOUBLINGS) - 1) // 2
        self._called_slot, self._backoff_slots = slot, patience + self._random.randint(0, spread)
        self._unanswered += 1
        self._counts["calls"] += 1
        advance, cfo_hz = self._latest.advance, self._latest.cfo_hz
        if self._unanswered > _MOST_RAMPS:
            advance, cfo_hz = 0, 0.0
        return Grant(
            self.ue_id, slot, 0, 0, advance=advance, cfo_hz=cfo_hz, gain_db=level_db + _CALL_DB + ramp_db
        )
