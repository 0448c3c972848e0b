"""The base station's end of a cell with a downlink."""

import random
import threading
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from ...cell import Cell
from ...cell.values import integer
from ...errors import InputError
from ...modem.decoder import SlotResult
from ...modem.downlink.format import MAX_BLOCKS, DataBlock, DownlinkSlot, data_room, max_control_bytes
from ...modem.grants import Grant
from ...modem.packet_stats import Message
from ...modem.traffic import MAX_MESSAGE, MAX_QUEUED_BYTES
from ..control import ControlError, Json, fingerprint, message, slot_report
from ..link_adaptation import mcs_table
from ..roster import Member
from ..scheduler import Limits, Scheduler
from .bits import unwrapped
from .broadcast import (
    COUNT_BITS,
    MAX_LEAD_SLOTS,
    TAG_BITS,
    Ack,
    AirGrant,
    Control,
    ControlFormat,
    heartbeat_slots,
)
from .downlink_arq import BLOCK_HEAD_BYTES, DownlinkSender
from .reports import FEEDBACK_BYTES, HELLO_BYTES, REPORT_BYTES, Hello, Report, take_heads

_ACCESS_PERIOD_SLOTS = 16  # in a busy cell; every slot without a grant is open too
_MISSES = 8  # a grant that the UE did not hear is a miss too
_FEEDBACK_PERIOD_SLOTS = 4
_TIMEOUT_HEARTBEATS = 5
_SIZES_BYTES = 4  # kept in every packet for the sizes of new messages
_MOST_EARLY_REPORTS = 64


@dataclass
class _Link:
    """What the air needs of a UE, beyond its `Member`."""

    downlink: DownlinkSender
    session: int | None = None
    heard_slot: int = 0
    granted_slot: int = -1
    feedback_slot: int = -1  # the latest whose grant asked for feedback
    unasked: bool = False  # a block has been sent since
    unreported: int = 0  # messages whose sizes it has still to send
    early: dict[int, Report] = field(default_factory=dict)  # by first message, behind a lost report
    joins: int = 0
    timeouts: int = 0

    @property
    def tag(self) -> int | None:
        return None if self.session is None else self.session % 2**TAG_BITS


class AirStation:
    """Safe across threads. Operators' messages go to `handle`.

    Args:
        lead_slots: from a downlink slot to the uplink slot that it grants. It must cover a UE's decoding
            and its radio's transmit lead.
        queue_bytes: what may wait for each UE, with what is not yet acknowledged. An empty queue takes any
            message. Keep it short for IP.
        seed: makes the epoch repeatable, for simulations. A restart needs another.

    Attributes:
        schedule: the JSON schedule of the latest `plan`.
    """

    def __init__(
        self,
        cell: Cell,
        scheduler: Scheduler,
        lead_slots: int,
        queue_bytes: int = 2**18,
        seed: int | None = None,
    ) -> None:
        if not cell.downlink:
            raise InputError("this cell has no downlink; set downlink = true in the cell file, or use field")
        self.cell, self.scheduler, self._roster = cell, scheduler, scheduler.roster
        self.lead_slots = integer("lead_slots", lead_slots, 1, MAX_LEAD_SLOTS)
        self._format, self._control_bytes = ControlFormat(cell), max_control_bytes(cell)
        grants = self._format.most_grants(self._control_bytes)
        if grants < 1 or not mcs_table(cell, 1, HELLO_BYTES):
            raise InputError("this cell's slots are too small for control on the air; raise data_frames")
        scheduler.limits = Limits(_ACCESS_PERIOD_SLOTS, _MISSES, grants, HELLO_BYTES, ranges_unasked=False)
        queue_bytes = integer("queue_bytes", queue_bytes, 1, MAX_QUEUED_BYTES)
        self._links = {ue.id: _Link(DownlinkSender(queue_bytes)) for ue in cell.ues}
        self._sending: dict[int, _Link] = {}  # with downlink data, the next to be served first
        self._acks: dict[int, None] = {}  # the UEs that are owed one, oldest first
        self._epoch = random.Random(None if seed is None else f"epoch {seed}").getrandbits(32)
        self._timeout_slots = _TIMEOUT_HEARTBEATS * heartbeat_slots(cell, lead_slots)
        self._slot = self._observed = -1  # uplink slots: the latest planned, and the latest seen
        self._counts = dict.fromkeys(("calls", "malformed", "stale", "timeouts"), 0)
        self._lock = threading.RLock()
        self.schedule: Json = {}

    @property
    def joined(self) -> set[int]:
        """The UEs that have ever had a session."""
        return {ue_id for ue_id, link in self._links.items() if link.joins}

    def plan(self, slot: int) -> tuple[list[Grant], DownlinkSlot]:
        """The receiver's grants for uplink slot `slot + lead_slots`, and downlink slot `slot`."""
        with self._lock:
            uplink_slot = slot + self.lead_slots
            if uplink_slot <= self._slot:
                self._restart_time(slot)
            self._slot = uplink_slot
            self._ask_for_feedback()
            grants, self.schedule = self.scheduler.plan(uplink_slot)
            sent = [self._on_air(grant) for grant in grants if grant.streams]
            acks = self._take_acks(self._format.most_acks(self._control_bytes, len(sent)))
            control = self._format.encode(Control(self._epoch, self.lead_slots, not sent, sent, acks))
            return grants, DownlinkSlot(slot, control, self._blocks(slot, len(control)))

    def observe(self, result: SlotResult) -> None:
        """Take each uplink slot's result, in order. Nothing that was heard can raise."""
        report = slot_report(result)
        heads = take_heads(report)
        with self._lock:
            self._observed = result.slot
            for heard in report["ues"]:
                head = heads.get(heard["ue_id"])
                if isinstance(head, Report) and head.tag != self._links[heard["ue_id"]].tag:
                    heard["payload"] = ""  # its data belongs to another session
            self.scheduler.observe(report)
            for ue_id, head in heads.items():
                if head is None:
                    self._counts["malformed"] += 1
                elif member := self._roster.members.get(ue_id):
                    if isinstance(head, Hello):
                        self._hello(member, head, result.slot)
                    else:
                        self._report(member, head, result.slot)
            for ue_id in result.calls:
                self._call(ue_id, result.slot)
            if result.passes == 0:
                self._time_out(result.slot)

    def handle(self, received: Json) -> Json | None:
        """An operator's message, as `Scheduler.handle`."""
        if received["type"] in ("join", "queue", "leave"):
            text = "this cell's UEs join over the air; give the UE the cell with its downlink"
            return ControlError("invalid", text).reply()
        with self._lock:
            reply = self.scheduler.handle(received)
            return message("status", **self.status()) if reply and reply["type"] == "status" else reply

    def messages(self) -> list[Message]:
        """Uplink messages delivered since the last call. The next `plan` acknowledges them."""
        with self._lock:
            return self.scheduler.messages()

    def send(self, ue_id: int, payload: bytes) -> bool:
        """Queue a message for a UE, joined or not. False, with nothing queued, if its queue is full."""
        if len(payload) > MAX_MESSAGE:
            raise InputError(f"a message has {len(payload)} bytes; split it into at most {MAX_MESSAGE} each")
        with self._lock:
            link = self._sending[ue_id] = self._link(ue_id)
            return link.downlink.put(payload)

    def queued_bytes(self, ue_id: int) -> int:
        """Those that the UE has not acknowledged."""
        return self._link(ue_id).downlink.queued_bytes

    def close(self, ue_id: int) -> None:
        """Nothing more will be sent to this UE. It learns so once it has everything."""
        with self._lock:
            link = self._sending[ue_id] = self._link(ue_id)
            link.downlink.close()

    def status(self) -> dict[str, Any]:
        """`Scheduler.status`, with `downlink` in each UE's row, and `air` for the cell."""
        with self._lock:
            status = self.scheduler.status()
            for row in status["ues"]:
                link = self._links[row["id"]]
                row.update(downlink=link.downlink.report(), joins=link.joins, timeouts=link.timeouts)
                if row["state"] == "active" and link.session is None:
                    row["state"] = "ranging"
            return status | {"air": self._counts | {"lead_slots": self.lead_slots}}

    def _link(self, ue_id: int) -> _Link:
        return self._links[self.cell.ue(ue_id).id]

    def _restart_time(self, slot: int) -> None:
        self._observed = slot - 1
        for link in self._links.values():
            link.heard_slot, link.granted_slot, link.feedback_slot = slot, -1, -1
            link.downlink.rewind()

    def _reserve(self, member: Member, link: _Link) -> None:
        """Room for the head of the UE's next packets."""
        member.report_bytes = (
            HELLO_BYTES
            if link.session is None
            else REPORT_BYTES + _SIZES_BYTES + FEEDBACK_BYTES * link.downlink.awaits_feedback
        )
        member.extra_report_bytes = 2 * link.unreported

    def _ask_for_feedback(self) -> None:
        for ue_id, link in list(self._sending.items()):
            member = self._roster.members.get(ue_id)
            if member and link.session is not None:
                self._reserve(member, link)
                # After the last block, ask once, and again only if that answer leaves some open.
                due = (
                    self._slot - link.feedback_slot >= _FEEDBACK_PERIOD_SLOTS or not link.downlink.ready_bytes
                    if link.unasked
                    else link.feedback_slot <= self._observed
                )
                member.poll |= link.downlink.awaits_feedback and due
            if link.downlink.idle:
                del self._sending[ue_id]

    def _on_air(self, grant: Grant) -> AirGrant:
        link = self._links[grant.ue_id]
        link.granted_slot = self._slot
        feedback = link.session is not None and link.downlink.awaits_feedback
        if feedback and not (grant.retry or grant.ranging):
            link.feedback_slot, link.unasked = self._slot, False
        return AirGrant(grant, link.session is None, feedback)

    def _take_acks(self, most: int) -> list[Ack]:
        self._acks.update(dict.fromkeys(ack["ue_id"] for ack in self.schedule["acks"]))
        acks = []
        for ue_id in list(islice(self._acks, most)):
            del self._acks[ue_id]
            member, tag = self._roster.members.get(ue_id), self._links[ue_id].tag
            if member and tag is not None:
                arq, knows_end = member.arq, self._roster.progress[ue_id].total is not None
                acks.append(Ack(ue_id, tag, arq.finished, arq.known - arq.finished, arq.abandoned, knows_end))
        return acks

    def _blocks(self, slot: int, control_bytes: int) -> tuple[DataBlock, ...]:
        """Round robin, with one block a UE."""
        blocks: list[DataBlock] = []
        for ue_id, link in list(self._sending.items()):
            member, sender = self._roster.members.get(ue_id), link.downlink
            if not (member and member.active and link.tag is not None and sender.ready_bytes):
                continue
            mcs = sender.mcs
            room = data_room(self.cell, control_bytes, blocks, mcs) if len(blocks) < MAX_BLOCKS else 0
            # A scrap of room is not worth a UE's turn.
            if room <= BLOCK_HEAD_BYTES + (min(sender.ready_bytes - 1, 32) if blocks else 0):
                if blocks:
                    break
                continue
            blocks.append(DataBlock(ue_id, mcs, sender.block(slot, link.tag, room)))
            link.unasked = True
            self._sending[ue_id] = self._sending.pop(ue_id)
        return tuple(blocks)

    def _call(self, ue_id: int, slot: int) -> None:
        self._counts["calls"] += 1
        link, member = self._links[ue_id], self._roster.members.get(ue_id)
        link.heard_slot = slot
        if member is None:
            member, link.session = self._roster.admit(ue_id), None
            self._reserve(member, link)
        elif link.granted_slot > slot:  # its answer is on the way
            return
        member.poll = True
        if not member.active:
            member.ranging_from = slot if member.ranging_from is None else min(member.ranging_from, slot)

    def _hello(self, member: Member, hello: Hello, slot: int) -> None:
        ue_id, link = member.ue.id, self._links[member.ue.id]
        if hello.slot != slot % 2**16:
            self._counts["stale"] += 1
            return
        join = message(
            "join",
            ue_id=ue_id,
            session=f"{hello.session:08x}",
            cell=fingerprint(self.cell),
            stream=f"{hello.stream:08x}",
            first_message=hello.first_message,
            first_byte=hello.first_byte,
        )
        self.scheduler.handle(join)
        link.heard_slot, joined = slot, self._roster.members[ue_id]
        if joined is not member:
            # Its packet has just been decoded, so the corrections hold.
            joined.adaptation, joined.sinr = member.adaptation, member.sinr
            joined.active = joined.poll = True
            link.session, link.unreported, link.early = hello.session, 0, {}
            link.joins += 1
            link.downlink.begin_session(hello.stream, hello.received)
            self._sending[ue_id] = link
            self._reserve(joined, link)

    def _report(self, member: Member, report: Report, slot: int) -> None:
        link = self._links[member.ue.id]
        if report.tag != link.tag or link.downlink.out_of_step:
            self._counts["stale"] += 1
            # It may be late from the session before. If so, this one's packets will soon be heard.
            if link.session is not None and slot - link.heard_slot > self._timeout_slots // 10:
                self._roster.remove(member.ue.id)
                link.session = None
            return
        link.heard_slot, link.downlink.sinr_db, link.unreported = slot, report.sinr_db, report.unreported
        if report.feedback:
            link.downlink.acknowledge(report.feedback, slot)
        first = unwrapped(report.first, COUNT_BITS, member.arq.known)
        fits = first <= member.arq.known or len(link.early) < _MOST_EARLY_REPORTS
        if (report.sizes or report.final) and first >= 0 and fits:
            link.early[first] = report._replace(data=b"")
        while link.early and (first := min(link.early)) <= member.arq.known:
            due = link.early.pop(first)
            total = first + len(due.sizes) if due.final else None
            fields = {"first": first, "sizes": list(due.sizes), "total": total}
            refusal = self.scheduler.handle(
                message("queue", ue_id=member.ue.id, session=member.session, **fields)
            )
            self._counts["malformed"] += refusal is not None
        member.poll |= report.unreported > 0 and link.granted_slot <= slot
        self._reserve(member, link)

    def _time_out(self, slot: int) -> None:
        for ue_id in list(self._roster.members):
            link = self._links[ue_id]
            if slot - link.heard_slot > self._timeout_slots:
                self._roster.remove(ue_id)
                self._counts["timeouts"] += link.session is not None
                link.timeouts += link.session is not None
                link.session = None
