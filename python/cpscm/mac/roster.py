"""The base station's members, and what their messages and an operator's do to them."""

from collections import deque
from collections.abc import Callable
from typing import Any

from ..cell import MODULATIONS, Cell, Ue, checked_code_rate
from ..cell.values import choice, integer
from ..coding.packet import payload_size
from ..errors import InputError
from ..modem.grants import MAX_SLOT
from ..modem.packet_stats import Message, decibels
from ..modem.traffic import MAX_MESSAGE
from .arq import ArqReceiver
from .control import ControlError, Json, entries, fingerprint
from .link_adaptation import LinkAdaptation
from .progress import Progress, Resume
from .retries import Repeat

_AVERAGE_SLOTS = 100


class Member:
    def __init__(self, cell: Cell, ue: Ue, session: str, first_message: int = 0) -> None:
        self.ue, self.session = ue, session
        self.first_message = first_message  # the number, in the UE's input, of this session's message 0
        self.arq, self.adaptation = ArqReceiver(), LinkAdaptation(cell)
        self.repeats: deque[Repeat] = deque()  # sent before anything in `arq`
        self.active = False  # ranged
        self.ranging_from: int | None = 0  # the first slot to range it in; None while that is under way
        self.misses = 0  # grants in a row in which it was not heard
        self.last_served_slot = 0
        self._average_bytes = 0.0  # granted in a slot, as of `last_served_slot`
        self.recent_grants = 0.0  # a count that decays as the average does
        self.sinr = 0.0  # the latest
        self.latest: Json = {}  # its latest grant
        # On the air, queue reports come at the head of uplink packets.
        self.poll = False  # it is owed a grant, even of no bytes
        self.report_bytes = 0  # kept free in each packet
        self.extra_report_bytes = 0  # and these too, as far as half of the packet

    @property
    def queued_bytes(self) -> int:
        """Those that need a grant."""
        return self.arq.waiting + (sum(each.lost.length for each in self.repeats) if self.repeats else 0)

    def room(self, payload_bytes: int) -> int:
        """What is left of a packet for data."""
        extra = min(self.extra_report_bytes, payload_bytes // 2 - self.report_bytes)
        return max(1, payload_bytes - self.report_bytes - max(extra, 0))

    def average(self, slot: int) -> float:
        """Bytes granted in a slot, as an exponential moving average."""
        return self._average_bytes * self._decay(slot)

    def serve(self, slot: int, size_bytes: int) -> None:
        self.recent_grants = self.recent_grants * self._decay(slot) + 1
        self._average_bytes = self.average(slot) + size_bytes / _AVERAGE_SLOTS
        self.last_served_slot = slot

    def _decay(self, slot: int) -> float:
        return (1 - 1 / _AVERAGE_SLOTS) ** max(0, slot - self.last_served_slot)


class Roster:
    """Attributes:
    pins: what an operator has fixed, by UE id: `streams`, `modulation`, `code_rate`.
    log: gets each event that decides which messages are delivered, so that a recording can be replayed.
    """

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self.members: dict[int, Member] = {}
        self.pins: dict[int, Json] = {}
        self.totals = {ue.id: {"delivered": 0, "abandoned": 0, "bytes": 0, "retries": 0} for ue in cell.ues}
        self.progress = {ue.id: Progress() for ue in cell.ues}
        self.log: Callable[[Json], None] = lambda event: None
        self._to_ack: dict[int, Member] = {}
        self._ready: list[Message] = []

    def handle(self, received: Json, slot: int) -> None:
        """A join, queue, leave or set. Raises InputError before anything has changed."""
        ue, kind = self._cell.ue(integer("ue_id", received.get("ue_id"), 0, 2**32)), received["type"]
        if kind == "set":
            self._pin(ue, received)
            return
        session, member = received.get("session"), self.members.get(ue.id)
        if not isinstance(session, str) or len(session) > 64:
            raise InputError("session must be text of at most 64 characters")
        if member is not None and member.session != session:
            member = None
        if kind == "join":
            if received.get("cell") != fingerprint(self._cell):
                raise ControlError("wrong_cell", "the UE's cell differs; give both ends the same file", ue.id)
            if member is None:
                resume = Resume.parse(received)
                member = Member(self._cell, ue, session, resume.first_message)
                self.progress[ue.id].join(resume)
            self._to_ack[ue.id] = self.members[ue.id] = member
        elif member is None:
            if kind == "queue":
                raise ControlError("not_joined", f"UE {ue.id} has not joined; send join", ue.id)
        else:
            total = (
                None if received.get("total") is None else integer("total", received["total"], 0, MAX_SLOT)
            )
            if kind == "leave":
                self._forget(ue.id)
            else:
                self._queue(member, received, slot)
            if total is not None:
                self.progress[ue.id].total = member.first_message + total

    def admit(self, ue_id: int) -> Member:
        """A UE that has called on the air. It is ranged and granted a packet, in which it can join."""
        member = self.members[ue_id] = Member(self._cell, self._cell.ue(ue_id), "")
        return member

    def remove(self, ue_id: int) -> None:
        self.log({"type": "remove", "ue_id": ue_id})
        self._forget(ue_id)

    def _forget(self, ue_id: int) -> None:
        self.members.pop(ue_id, None)
        self._to_ack.pop(ue_id, None)

    def _queue(self, member: Member, received: Json, slot: int) -> None:
        first = integer("first", received.get("first"), 0, MAX_SLOT)
        sizes = [integer("a size", size, 0, MAX_MESSAGE) for size in entries(received, "sizes")]
        # After a report that went missing, wait for the UE to repeat it.
        new = sizes[member.arq.known - first :] if first <= member.arq.known else []
        if not member.arq.has_room(new):
            raise ControlError("too_large", "the queue is too long; report less at a time", member.ue.id)
        member.arq.expect(new)
        self.collect(member, slot)

    def _pin(self, ue: Ue, received: Json) -> None:
        pin: Json = {}
        if received.get("streams") is not None:
            pin["streams"] = integer("streams", received["streams"], 0, self._cell.max_streams)
        if received.get("modulation") is not None or received.get("code_rate") is not None:
            pin["modulation"] = choice("modulation", received.get("modulation") or ue.modulation, MODULATIONS)
            rate = received.get("code_rate") or ue.code_rate
            pin["code_rate"] = checked_code_rate("code_rate", rate, self._cell.code)
            payload_size(self._cell, Ue(ue.id, 1, pin["modulation"], pin["code_rate"]))
        self.pins[ue.id] = pin

    def collect(self, member: Member, slot: int) -> None:
        """Take the member's finished messages, and owe it an acknowledgement."""
        ue_id, before = member.ue.id, member.arq.abandoned
        totals, progress = self.totals[ue_id], self.progress[ue_id]
        for in_session, payload in member.arq.messages():
            number = member.first_message + in_session
            if number < progress.finished:
                progress.duplicates += 1
                continue
            self._ready.append(Message(ue_id, payload, slot, number, decibels(member.sinr) or 0.0))
            totals["delivered"] += 1
            totals["bytes"] += len(payload)
        progress.finished = max(progress.finished, member.first_message + member.arq.finished)
        progress.known = max(progress.known, member.first_message + member.arq.known)
        totals["abandoned"] += member.arq.abandoned - before
        self._to_ack[ue_id] = member

    def messages(self) -> list[Message]:
        ready, self._ready = self._ready, []
        return ready

    def acks(self) -> list[Json]:
        owed, self._to_ack = self._to_ack, {}
        return [
            {
                "ue_id": ue_id,
                "session": member.session,
                "state": "active" if member.active else "ranging",
                **{key: getattr(member.arq, key) for key in ("known", "finished", "abandoned")},
            }
            for ue_id, member in owed.items()
        ]

    def status(self) -> list[dict[str, Any]]:
        rows = []
        for ue_id, totals in self.totals.items():
            row = {"id": ue_id, "state": "absent", **totals, "pin": self.pins.get(ue_id, {})}
            if member := self.members.get(ue_id):
                state = "active" if member.active else "ranging"
                row.update(
                    state=state,
                    queued_bytes=member.queued_bytes,
                    sinr_db=decibels(member.sinr),
                    grant=member.latest,
                )
            rows.append(row)
        return rows
