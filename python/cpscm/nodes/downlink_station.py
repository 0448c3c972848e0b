"""The base station of a cell with a downlink: it plans each slot as its radio asks for the samples."""

import threading
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..coding.packet import SEQUENCES
from ..mac.air.station import AirStation
from ..mac.control import Json
from ..mac.scheduler import Scheduler
from ..modem.bursts import Burst
from ..modem.decoder import SlotResult
from ..modem.downlink.format import DownlinkSlot
from ..modem.downlink.transmitter import downlink_samples
from ..modem.grants import Grant, GrantTable
from ..modem.packet_stats import Message
from ..net.control_server import ControlServer
from ..net.control_sockets import Listener
from ..net.downlink_feed import DownlinkFeed
from ..recording.grant_log import GrantLogWriter
from .grant_recorder import GrantRecorder
from .running import Stop
from .scheduled_station import member_rows
from .station import Station

_MOST_PLANS = 1024  # that wait for a receiver which is held up


class DownlinkStation(Station):
    """A SampleSink for the uplink, and a BurstSource for the downlink.

    A radio may feed, ask and poll from three threads. The lock covers the MAC and the recorder, and is
    never held while a slot is decoded, so a slow receiver does not make the downlink late.
    """

    ended = False

    def __init__(
        self,
        scheduler: Scheduler,
        listener: Listener,
        lead: int,
        stop: Stop,
        slots: int | None,
        **options: Any,
    ) -> None:
        super().__init__(scheduler.cell, stop, slots, **options)
        self.ue_ids = [0]  # one channel
        self.air = AirStation(scheduler.cell, scheduler, lead)
        self.data = DownlinkFeed(self.air, {}, None)
        self._roster, self._lead = scheduler.roster, lead
        self._server = ControlServer(scheduler, listener, operator=self._operate)
        self._plans: deque[tuple[int, list[Grant]]] = deque(maxlen=_MOST_PLANS)
        self._lock = threading.RLock()
        self._recorder: GrantRecorder | None = None
        downlink_samples(self._cell, DownlinkSlot(0, bytes(8)))  # so that the first is as quick as the rest

    def record_grants(self, log: GrantLogWriter) -> None:
        """Keep the grants that go with the samples of `writer`."""
        self._recorder = GrantRecorder(self._cell, log, self._stop)
        self._roster.log = self._recorder.event

    def poll(self) -> bool:
        self._server.serve()
        return super().poll()

    def burst(self, slot: int) -> Burst | None:
        with self._lock:
            # After a fault, an acknowledgement could be for a message that was never written.
            if self._stop.failure or self._finished:
                return None
            with self._stop.on_fault():
                now = slot * self._cell.slot_samples / self._cell.sample_rate
                self.data.pump(now, self._has_joined)
            grants, sent = self.air.plan(slot)
            self._plans.append((slot + self._lead, grants))
        return Burst([downlink_samples(self._cell, sent)])

    def begin(self, sample: int) -> None:
        expected = self._next
        super().begin(sample)
        self.receiver.drain()
        if expected is not None:  # what was planned belongs to the old time
            grants = GrantTable(self._cell)
            grants.late = self.receiver.grants.late
            self.receiver.grants = grants
            with self._lock:
                self._plans.clear()
                if self._recorder:
                    self._recorder.restart(expected, sample)

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        self._take_plans()
        start = self._next or 0
        super().feed(antennas)
        if self._recorder and self.writer and self.writer.samples:
            with self._lock:
                self._recorder.recorded(start, self._next or 0)

    def skip(self, count: int) -> None:
        self._take_plans()
        super().skip(count)
        if self._recorder:
            with self._lock:
                self._recorder.passed(self._next or 0)

    def finish(self) -> None:
        if not self._finished:
            super().finish()
            if self._recorder:
                with self._lock:
                    self._recorder.finish()

    def figures(self, totals: dict[str, Any]) -> dict[str, Any]:
        with self._lock:
            status = self._with_tunnel(self.air.status())
            ues = member_rows(self._roster, totals["ues"], self.air.joined | set(self.data.inputs))
            downlinks = {row["id"]: row["downlink"] for row in status["ues"]}
            for ue in ues:
                ue["downlink"] = downlinks[ue["id"]] | {"has_input": ue["id"] in self.data.inputs}
            cell = {"policy": status["policy"], "registered": len(status["ues"]), "lead_slots": self._lead}
            cell |= {"members": sum(map(self._has_joined, self._roster.members)), **self._server.report()}
            cell |= {
                "joined": sum(row["joins"] for row in status["ues"]),
                "timed_out": status["air"]["timeouts"],
            }
        return totals | {"ues": ues, "control": cell, "air": status["air"], "tunnel": status["tunnel"]}

    def _has_joined(self, ue_id: int) -> bool:
        """A UE that has only called, which noise can mimic, is on the roster without a session."""
        member = self._roster.members.get(ue_id)
        return bool(member and member.session)

    def _with_tunnel(self, status: Json) -> Json:
        return status | {"tunnel": self.data.tunnel.report() if self.data.tunnel else None}

    def _operate(self, request: Json) -> Json | None:
        with self._lock:
            reply = self.air.handle(request)
        return self._with_tunnel(reply) if reply and reply["type"] == "status" else reply

    def _take_plans(self) -> None:
        """The grant table belongs to the feeding thread."""
        while self._plans:
            slot, grants = self._plans.popleft()
            for grant in grants:
                self.receiver.grants.add(grant)
            if self._recorder:
                self._recorder.plan(slot, grants)

    def _deliver(self, result: SlotResult, messages: list[Message]) -> None:
        """Messages are written out before the next plan can acknowledge them, as the UE then forgets them."""
        with self._lock:
            if self._recorder:
                self._recorder.decoded(result.slot)
            self.air.observe(result)
            if whole := self.air.messages():
                self._write([message._replace(sequence=message.sequence % SEQUENCES) for message in whole])
                self._flush()
