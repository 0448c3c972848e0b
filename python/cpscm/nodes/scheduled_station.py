"""The base station of a scheduled cell: it plans ahead of the samples, and serves the control plane."""

import threading
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..coding.packet import SEQUENCES
from ..mac import control
from ..mac.roster import Roster
from ..mac.scheduler import Scheduler
from ..modem.decoder import SlotResult
from ..modem.grants import GrantTable
from ..modem.packet_stats import Message
from ..net.control_server import ControlServer
from ..recording.grant_log import GrantLogWriter
from .grant_recorder import GrantRecorder
from .running import Stop
from .station import Station


def member_rows(roster: Roster, heard: list[dict[str, Any]], joined: set[int]) -> list[dict[str, Any]]:
    """The UEs that have joined. Their data is the roster's to count: it knows what was sent again."""
    return [
        {key: value for key, value in signal.items() if key != "losses"}
        | {key: row[key] for key in ("state", "bytes", "retries", "pin")}
        | {"packets_ok": row["delivered"], "packets_lost": row["abandoned"]}
        | {"queued_bytes": row.get("queued_bytes", 0)}
        | roster.progress[row["id"]].report(row["abandoned"])
        for signal, row in zip(heard, roster.status(), strict=True)
        if row["id"] in joined
    ]


class ScheduledStation(Station):
    """A USRP feeds from one thread and polls from another, so a lock lets in one at a time."""

    def __init__(
        self,
        scheduler: Scheduler,
        server: ControlServer,
        lead: int,
        stop: Stop,
        slots: int | None,
        **options: Any,
    ) -> None:
        super().__init__(scheduler.cell, stop, slots, **options)
        self._scheduler, self._server, self._lead = scheduler, server, lead
        self._planned = -1
        self._lock = threading.Lock()
        self._recorder: GrantRecorder | None = None

    def record_grants(self, log: GrantLogWriter) -> None:
        """Keep the grants that go with the samples of `writer`."""
        self._recorder = GrantRecorder(self._cell, log, self._stop)
        self._scheduler.roster.log = self._recorder.event

    def poll(self) -> bool:
        # If the lock is held, samples are flowing, and `feed` serves.
        if self._lock.acquire(blocking=False):
            try:
                self._server.serve()
            finally:
                self._lock.release()
        return super().poll()

    def begin(self, sample: int) -> None:
        with self._lock:
            expected = self._next
            super().begin(sample)
            # What was planned belongs to the old time.
            self.receiver.drain()
            if self._recorder:
                self._recorder.restart(expected, sample)
            grants = GrantTable(self._cell)
            grants.late = self.receiver.grants.late
            self.receiver.grants = grants
            self._planned = self._horizon - 1
            self._plan()

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        with self._lock:
            start = self._next or 0
            super().feed(antennas)
            if self._recorder and self.writer and self.writer.samples:
                self._recorder.recorded(start, self._next or 0)
            self._plan()

    def skip(self, count: int) -> None:
        with self._lock:
            super().skip(count)
            if self._recorder:
                self._recorder.passed(self._next or 0)
            # Grants for nearer slots would reach the UEs too late.
            self._planned = max(self._planned, self._horizon - 1)
            self._plan()

    def drain(self) -> None:
        with self._lock:
            super().drain()

    def finish(self) -> None:
        with self._lock:
            first = not self._finished
            super().finish()
            if self._recorder and first:
                self._recorder.finish()
            if self._planned >= 0 and self._write_messages():
                acks = self._scheduler.roster.acks()
                self._server.publish(control.message("schedule", slot=self._planned, grants=[], acks=acks))

    def figures(self, totals: dict[str, Any]) -> dict[str, Any]:
        status = self._scheduler.status()
        ues = member_rows(self._scheduler.roster, totals["ues"], self._server.ever)
        cell = {"policy": status["policy"], "registered": len(status["ues"]), "lead_slots": self._lead}
        members = len(self._scheduler.roster.members)
        return totals | {"ues": ues, "control": cell | {"members": members} | self._server.report()}

    @property
    def _horizon(self) -> int:
        return (self._next or 0) // self._cell.slot_samples + self._lead

    def _plan(self) -> None:
        self._server.serve()
        while self._write_messages() and self._planned < self._horizon:
            self._planned += 1
            grants, schedule = self._scheduler.plan(self._planned)
            for grant in grants:
                self.receiver.grants.add(grant)
            if self._recorder:
                self._recorder.plan(self._planned, grants)
            self._server.publish(schedule)

    def _deliver(self, result: SlotResult, messages: list[Message]) -> None:
        if self._recorder:
            self._recorder.decoded(result.slot)
        self._scheduler.observe(control.slot_report(result))

    def _write_messages(self) -> bool:
        """Write messages out before they are acknowledged, as the UE then forgets them. False on a fault."""
        if messages := self._scheduler.messages():
            self._write([message._replace(sequence=message.sequence % SEQUENCES) for message in messages])
            self._flush()
        return not self._stop.failure
