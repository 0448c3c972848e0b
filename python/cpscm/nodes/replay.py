"""A scheduled cell's recording, decoded on its stored grants and put together into the UEs' messages.

No scheduler runs: it would answer the samples with grants that the UEs never got. Every payload comes
from the samples. The log says only where each belongs, and which packets were to be sent again.
"""

import base64
import contextlib
from collections.abc import Iterator, Sequence
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ..cell import Cell
from ..cell.values import integer
from ..coding.packet import SEQUENCES
from ..errors import InputError
from ..mac import control
from ..mac.air.reports import take_heads
from ..mac.arq import Range
from ..mac.roster import Roster
from ..modem.decoder import SlotResult
from ..modem.grants import MAX_SLOT, Grant, GrantTable, combines, parse_grant
from ..modem.packet_stats import Message
from ..modem.receiver import Receiver
from ..recording.grant_log import GrantLogWriter, read_entries
from ..recording.metadata import GRANTS
from ..recording.reader import Reader
from ..recording.storage import Member
from .running import Stop
from .scheduled_station import member_rows
from .station import Station


@contextlib.contextmanager
def _naming(log: Member) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{log.label} is damaged, or was made with another cell: {error}") from None


class _StoredGrants(GrantTable):
    """Reads no further than the slot that is asked for."""

    def __init__(self, cell: Cell, log: Member) -> None:
        super().__init__(cell)
        self._log = log
        self._entries = (entry for entry in read_entries(log) if entry["type"] == "grant")
        self._coming = self._read()

    def _read(self) -> Grant | None:
        entry = next(self._entries, None)
        with _naming(self._log):
            return parse_grant(self._cell, entry.get("grant")) if entry else None

    def at(self, slot: int) -> dict[int, Grant]:
        while (grant := self._coming) and grant.first_slot <= slot:
            if not grant.slots or slot < grant.first_slot + grant.slots:
                self.add(grant)
            self._coming = self._read()
        return super().at(slot)


class Replay:
    """Attributes:
    first_sample: the radio's number for the recording's first sample, which fixes the slot grid.
    grants: for the receiver.
    """

    def __init__(self, cell: Cell, reader: Reader) -> None:
        if reader.grant_log is None:
            raise InputError(
                "the recording carries no grants, which a scheduled cell needs; "
                f"record with `cpscm bs --record`, and keep NAME{GRANTS} beside NAME.sigmf-meta"
            )
        self._cell, self._log, self.roster = cell, reader.grant_log, Roster(cell)
        start = next((entry for entry in read_entries(self._log) if entry["type"] == "start"), None)
        if start is None:
            raise InputError(f"{self._log.label} is truncated, and holds no grants; copy it again")
        with _naming(self._log):
            self.first_sample = integer("sample", start.get("sample"), -MAX_SLOT, MAX_SLOT)
        self.grants = _StoredGrants(cell, self._log)
        self.joined: set[int] = set()
        self.notes: list[str] = []
        # By member and offset, payloads that came out a try sooner than they did at the base station.
        self._early: WeakKeyDictionary[object, dict[int, bytes]] = WeakKeyDictionary()
        self._events = self._read_events()
        self._coming = next(self._events, None)

    def start(self, receiver: Receiver) -> None:
        receiver.grants = self.grants
        receiver.begin(self.first_sample)

    def messages(self, result: SlotResult) -> list[Message]:
        """Those that are whole after this slot."""
        report = control.slot_report(result)
        if self._cell.downlink:
            take_heads(report)  # the log has what they said
        return self._advance(result.slot, {ue["ue_id"]: ue for ue in report["ues"]})

    def finish(self, receiver: Receiver) -> list[Message]:
        """Account for the last slots, if they were dropped."""
        return self._advance(receiver.finder.sample // self._cell.slot_samples - 1, {})

    def copy_to(self, log: GrantLogWriter) -> None:
        for entry in read_entries(self._log):
            log.add(entry)
        log.flush()

    def ues(self, heard: list[dict[str, Any]]) -> list[dict[str, Any]]:
        """`PacketStats.report()` for the UEs that joined, with messages counted as `cpscm bs` counts them."""
        return member_rows(self.roster, heard, self.joined)

    def _read_events(self) -> Iterator[dict[str, Any]]:
        for entry in read_entries(self._log):
            if entry["type"] == "end":
                return
            if entry["type"] not in ("start", "grant"):
                with _naming(self._log):
                    entry["after"] = integer("after", entry.get("after"), -MAX_SLOT, MAX_SLOT)
                yield entry
        self.notes.append(
            f"{self._log.label} ends early: the base station was killed, or the file is truncated. "
            "Slots after its last entry give no messages"
        )

    def _advance(self, slot: int, heard: dict[int, Any]) -> list[Message]:
        while (event := self._coming) and event["after"] <= slot:
            with _naming(self._log):
                self._apply(event, heard if event["after"] == slot and event.get("seen") else {})
            self._coming = next(self._events, None)
        return [message._replace(sequence=message.sequence % SEQUENCES) for message in self.roster.messages()]

    def _apply(self, event: dict[str, Any], heard: dict[int, Any]) -> None:
        ue_id = self._cell.ue(integer("ue_id", event.get("ue_id"), 0, 2**32)).id
        if event["type"] == "remove":
            self.roster.remove(ue_id)
        elif event["type"] == "packet":
            self._packet(ue_id, event, heard.get(ue_id))
        elif event["type"] in ("join", "queue", "leave", "set"):
            # The reader has already compared the cells, setting by setting.
            self.roster.handle(event | {"cell": control.fingerprint(self._cell)}, max(event["after"], 0))
            if event["type"] == "join":
                self.joined.add(ue_id)

    def _packet(self, ue_id: int, event: dict[str, Any], signal: dict[str, Any] | None) -> None:
        if (member := self.roster.members.get(ue_id)) is None:
            raise InputError(f"UE {ue_id} sends before it has joined")
        if signal:
            member.active, member.sinr = True, signal["sinr"]
        offset = integer("offset", event.get("offset"), 0, MAX_SLOT)
        early = self._early.setdefault(member, {})
        data = early.pop(offset, None)
        if signal and signal["payload"] is not None:
            data = base64.b64decode(signal["payload"])
        if event.get("retry"):
            self.roster.totals[ue_id]["retries"] += 1
            # A packet that decodes leaves no soft bits, and its retry may be of no use without them.
            if data is not None and combines(self._cell):
                early[offset] = data
            return
        length = integer("length", event.get("length"), 0, member.arq.waiting)
        member.arq.waiting -= length
        member.arq.settle(Range(offset, length), data if data is not None and len(data) == length else None)
        self.roster.collect(member, integer("slot", event.get("slot"), 0, MAX_SLOT))


class ReplayStation(Station):
    """`cpscm bs --radio RECORDING` on a scheduled cell. It opens no control plane."""

    def __init__(self, cell: Cell, replay: Replay, stop: Stop, slots: int | None, **options: Any) -> None:
        super().__init__(cell, stop, slots, **options)
        self.replay, self.receiver.grants = replay, replay.grants
        self._copy: GrantLogWriter | None = None

    def record_grants(self, log: GrantLogWriter) -> None:
        """Keep the grants that go with the samples of `writer`."""
        self.replay.copy_to(log)
        self._copy = log

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        super().feed(antennas)
        if self._copy and not self._copy.kept and self.writer and self.writer.samples:
            with self._stop.on_fault():
                self._copy.keep()

    def begin(self, sample: int) -> None:
        super().begin(self.replay.first_sample + sample)

    def finish(self) -> None:
        if not self._finished:
            super().finish()
            self._write(self.replay.finish(self.receiver))
            self._flush()

    def figures(self, totals: dict[str, Any]) -> dict[str, Any]:
        members = len(self.replay.roster.members)
        cell = {"policy": "replay", "registered": len(self._cell.ues), "members": members}
        return totals | {"ues": self.replay.ues(totals["ues"]), "control": cell}

    def _deliver(self, result: SlotResult, messages: list[Message]) -> None:
        self._write(self.replay.messages(result))
