"""Hands out each slot's streams and pilots, and learns from what was heard."""

import base64
import math
from bisect import bisect_left, bisect_right
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..cell import Cell, Ue
from ..cell.values import choice, integer, number
from ..coding.packet import payload_size
from ..errors import InputError
from ..modem.grants import Grant, combines
from ..modem.packet_stats import Message
from ..modem.transmitter import check_link
from .arq import Range
from .control import ControlError, Json, message
from .link_adaptation import TUNING, best_load, max_gain_db, mcs_table, mmse_sinr
from .policies import POLICIES, Demand, Policy, find_policy
from .retries import Repeat, can_combine, fits_pin
from .roster import Member, Roster

_RANGING_PERIOD_SLOTS = 4  # while there is data to send too
_RANGING_PAUSE_SLOTS = 16  # before a UE that was not found is tried again
_RETRY_MARGIN_DB = 1.5
# What a try counts as when the UE was not heard, and when the receiver missed the slot.
_UNHEARD, _UNSEEN = 0.5, 0.25
MAX_OUTSTANDING = 2**14


class Limits(NamedTuple):
    """What depends on how control travels. The defaults are the wire's."""

    quiet_period_slots: int = 200  # one slot is left empty, to measure the noise
    misses: int = 3  # grants in a row without a sign of a UE, before it is ranged again
    most_grants: int = MAX_OUTSTANDING  # in a slot
    least_payload_bytes: int = 0
    ranges_unasked: bool = True  # a UE that was not found is tried again


@dataclass
class _Transmission:
    member: Member
    grant: Grant
    attempts: float = 0
    expected_sinr: float = 1.0


class _PlannedSlot(NamedTuple):
    slot: int
    sent: list[_Transmission]


class _LinkChoice(NamedTuple):
    payload_bytes: int
    modulation: str
    code_rate: str
    gain_db: float
    expected_sinr: float  # what an ideal cell would give


class Scheduler:
    """Call `handle` with control messages, `observe` with slot reports, and `plan` for each slot in turn.

    Args:
        target_esn0_db: what power control holds each UE to, per antenna.
        target_loss: the share of first tries that the choice of rate aims to lose.
        min_sinr_db: no slot is filled beyond the load at which this SINR is predicted. None suits the code.
        max_attempts: how often a packet that is heard but not decoded is sent in all.

    Attributes:
        combining: whether retries are combined. Clear it to cut every retry afresh.
    """

    def __init__(
        self,
        cell: Cell,
        policy: str | Policy = "proportional-fair",
        target_esn0_db: float = 15.0,
        target_loss: float = 0.01,
        min_sinr_db: float | None = None,
        max_attempts: int = 4,
    ) -> None:
        if not cell.live:
            raise InputError("the scheduler needs a live cell; set live = true in the cell file, or use mmtc")
        check_link(cell)
        self.cell, self.roster, self._policy = cell, Roster(cell), find_policy(policy)
        self._target_esn0 = 10 ** (number("target_esn0_db", target_esn0_db, -20, 60) / 10)
        if min_sinr_db is None:
            min_sinr_db = TUNING[cell.code].min_sinr_db
        self._target_loss = number("target_loss", target_loss, 1e-6, 0.5)
        self._min_sinr_db = number("min_sinr_db", min_sinr_db, -20, 60)
        self._max_attempts = integer("max_attempts", max_attempts, 1, 64)
        self.combining, self.limits = combines(cell), Limits()
        self._combined: set[Member] = set()  # whose soft bits the receiver may hold
        self._outstanding: deque[_PlannedSlot] = deque()
        self._noise_var, self._noise_count, self._last_quiet_slot = 0.0, 0, 0
        self._slot = self._last_ranging_slot = -_RANGING_PERIOD_SLOTS  # the latest planned

    def handle(self, received: Json) -> Json | None:
        """Act on a message that `control.decode` has passed, and return the reply, if it has one."""
        kind = received["type"]
        try:
            if kind in ("join", "queue", "leave", "set"):
                self.roster.handle(received, max(self._slot, 0))
                self.roster.log(received)
            elif kind == "policy":
                self._policy = POLICIES[choice("policy", received.get("policy"), POLICIES)]
            elif kind != "status":
                raise InputError(
                    f"there is no message of type {kind[:40]!r}; see docs/reference/control-plane.md"
                )
        except InputError as error:
            return (error if isinstance(error, ControlError) else ControlError("invalid", str(error))).reply()
        return message("status", **self.status()) if kind in ("status", "set", "policy") else None

    def status(self) -> dict[str, Any]:
        name = next((name for name, policy in POLICIES.items() if policy is self._policy), "custom")
        return {"slot": max(self._slot, 0), "policy": name, "ues": self.roster.status()}

    def messages(self) -> list[Message]:
        """Those delivered since the last call: each once, and a UE's in order."""
        return self.roster.messages()

    def plan(self, slot: int) -> tuple[list[Grant], Json]:
        """A slot's grants, and the schedule that carries them and the acknowledgements owed."""
        if slot <= self._slot:  # the radio's time has gone back
            self._last_ranging_slot = -_RANGING_PERIOD_SLOTS
            for member in self.roster.members.values():
                member.last_served_slot = 0
                if member.ranging_from is not None:
                    member.ranging_from = 0
        while self._outstanding and (slot <= self._slot or len(self._outstanding) >= MAX_OUTSTANDING):
            self._process_slot(*self._outstanding.popleft(), None)
        self._slot = slot
        members, pins = self.roster.members.values(), self.roster.pins
        backlogged = [
            m
            for m in members
            if m.active and (m.poll or m.queued_bytes) and pins.get(m.ue.id, {}).get("streams") != 0
        ]
        joining = [
            m for m in members if not m.active and m.ranging_from is not None and m.ranging_from <= slot
        ]
        if joining and (not backlogged or slot - self._last_ranging_slot >= _RANGING_PERIOD_SLOTS):
            member = min(joining, key=lambda m: m.ranging_from or 0)
            member.ranging_from, self._last_ranging_slot = None, slot
            ue = member.ue
            grant = Grant(
                ue.id,
                slot,
                streams=1,
                pilot=0,
                modulation=ue.modulation,
                code_rate=ue.code_rate,
                slots=1,
                ranging=True,
            )
            sent = [_Transmission(member, grant)]
        elif backlogged and 0 <= slot - self._last_quiet_slot < self.limits.quiet_period_slots:
            sent = self._allocate(slot, backlogged)
        else:
            sent, self._last_quiet_slot = [], slot
        self._outstanding.append(_PlannedSlot(slot, sent))
        for each in sent:
            each.member.latest = each.grant.fields()
        silences = self._silence_departed(slot)
        fields = [grant.fields() for grant in silences] + [each.member.latest for each in sent]
        schedule = message("schedule", slot=slot, grants=fields, acks=self.roster.acks())
        return silences + [each.grant for each in sent], schedule

    def _silence_departed(self, slot: int) -> list[Grant]:
        """A grant of no streams tells the receiver to free a UE's soft bits."""
        departed = {
            member for member in self._combined if self.roster.members.get(member.ue.id) is not member
        }
        self._combined -= departed
        return [Grant(ue_id, slot, 0, 0, slots=1) for ue_id in sorted(member.ue.id for member in departed)]

    def observe(self, report: Json) -> None:
        """Take `control.slot_report`. Earlier slots that had none were missed."""
        while self._outstanding and self._outstanding[0].slot <= report["slot"]:
            slot, sent = self._outstanding.popleft()
            seen = slot == report["slot"]
            # In a full slot, leakage between UEs would pass for noise and drive their power up.
            if seen and report["noise"] > 0 and all(each.grant.ranging for each in sent):
                self._noise_count = min(self._noise_count + 1, 2)
                self._noise_var += (report["noise"] - self._noise_var) / self._noise_count
            self._process_slot(
                slot, sent, {heard["ue_id"]: heard for heard in report["ues"]} if seen else None
            )

    def _process_slot(self, slot: int, sent: list[_Transmission], heard: dict[int, Json] | None) -> None:
        for each in sent:
            member, grant = each.member, each.grant
            if self.roster.members.get(grant.ue_id) is not member:
                continue  # it has left since
            signal = heard.get(grant.ue_id) if heard else None
            if signal:
                member.adaptation.measure(grant, signal)
            if grant.ranging:
                member.active = bool(signal)
                member.misses = 0
                again = signal or self.limits.ranges_unasked
                member.ranging_from = slot + _RANGING_PAUSE_SLOTS if again else None
            else:
                self._process_packet(each, signal, heard is not None)
            self.roster.collect(member, slot)

    def _process_packet(self, sent: _Transmission, signal: Json | None, seen: bool) -> None:
        member, grant = sent.member, sent.grant
        data = base64.b64decode(signal["payload"]) if signal and signal["payload"] is not None else None
        data = data if data is not None and len(data) == grant.length else None
        if signal:
            attempt = 1.0
            member.sinr, member.misses = signal["sinr"], 0
            decoded = None if grant.retry else data is not None
            member.adaptation.learn(signal["sinr"], sent.expected_sinr, decoded, self._target_loss)
        elif seen:
            attempt = _UNHEARD
            member.misses += 1
            if member.misses == self.limits.misses:
                member.active = False
        else:
            attempt = _UNSEEN
        if not grant.length:  # it was for a queue report alone
            member.poll |= data is None
            return
        tried = Range(grant.offset, grant.length, sent.attempts + attempt)
        retry = data is None and tried.attempts < self._max_attempts
        place = {"slot": grant.first_slot, "offset": grant.offset, "length": grant.length}
        self.roster.log({"type": "packet", "ue_id": grant.ue_id, **place, "seen": seen, "retry": retry})
        if not retry:
            member.arq.settle(tried, data)
            return
        self.roster.totals[grant.ue_id]["retries"] += 1
        tries_left = math.ceil(self._max_attempts - tried.attempts)
        pinned = "modulation" in self.roster.pins.get(grant.ue_id, {})  # so there is no slower rate to take
        if grant.keep and signal and (pinned or can_combine(self.cell, grant, signal["sinr"], tries_left)):
            member.repeats.append(Repeat(tried, grant))
        else:
            member.arq.retry(tried)

    def _allocate(self, slot: int, backlogged: list[Member]) -> list[_Transmission]:
        cell = self.cell
        quality_db = round(sum(member.adaptation.quality_db for member in backlogged) / len(backlogged))
        budget = best_load(cell, self._target_esn0, quality_db, self._min_sinr_db)
        load = min(budget, len(backlogged))
        rooms = {member: self._choose_link(member, 1, load, None).payload_bytes for member in backlogged}
        demands = {
            m: Demand(m.ue.id, m.queued_bytes, slot - m.last_served_slot, rooms[m], m.average(slot))
            for m in backlogged
        }
        # Ties go to whoever has had fewer turns, or the first in the list would always win them.
        ranked = sorted(backlogged, key=lambda member: (-self._policy(demands[member]), member.recent_grants))
        shares = self._share_streams(ranked, rooms, budget)
        load = sum(shares.values())
        sent = []
        for pilot, (member, streams) in enumerate(shares.items()):
            link = self._choose_link(member, streams, load, member.arq.peek())
            if member.repeats:
                taken, before = member.repeats.popleft()
                link = link._replace(modulation=before.modulation, code_rate=before.code_rate)
                retry = before.retry + 1
            else:
                taken, retry = member.arq.take(link.payload_bytes), 0
            keep = self.combining and link.code_rate != "none" and taken.attempts + 1 < self._max_attempts
            keep, member.poll = keep and taken.length > 0, member.poll and retry > 0
            if keep:
                self._combined.add(member)
            member.serve(slot, taken.length)
            grant = Grant(
                ue_id=member.ue.id,
                first_slot=slot,
                streams=streams,
                pilot=pilot,
                modulation=link.modulation,
                code_rate=link.code_rate,
                slots=1,
                offset=taken.offset,
                length=taken.length,
                advance=member.adaptation.advance_samples,
                cfo_hz=round(member.adaptation.cfo_hz, 1),
                gain_db=link.gain_db,
                retry=retry,
                keep=keep,
            )
            sent.append(_Transmission(member, grant, taken.attempts, link.expected_sinr))
        return sent

    def _share_streams(
        self, ranked: list[Member], rooms: dict[Member, int], budget: int
    ) -> dict[Member, int]:
        """The streams of each UE that is served. Repeats go first, since they hold the receiver's memory."""
        for member in ranked:
            # A packet that can no longer be sent as it was is cut afresh.
            while member.repeats and not fits_pin(
                member.repeats[0].grant, self.roster.pins.get(member.ue.id, {})
            ):
                member.arq.retry(member.repeats.popleft().lost)
        shares: dict[Member, int] = {}
        # One pilot stays free: the detector's noise is measured on it.
        load, pilots = 0, min(self.cell.pilot_shifts * self.cell.pilot_frames - 1, self.limits.most_grants)
        for member in sorted(ranked, key=lambda member: not member.repeats):
            if load >= budget or len(shares) >= pilots:
                break
            streams = member.repeats[0].grant.streams if member.repeats else 1
            if load + streams <= budget or not shares:
                shares[member], load = streams, load + streams
        useful = {m: self._useful_streams(m, rooms[m]) for m in shares if not m.repeats}
        for more in range(2, max(useful.values(), default=1) + 1):
            for member, most in useful.items():
                if load < budget and more <= most:
                    shares[member], load = more, load + 1
        return shares

    def _useful_streams(self, member: Member, room: int) -> int:
        if pinned := self.roster.pins.get(member.ue.id, {}).get("streams"):
            return int(pinned)
        # More streams leave less headroom, and a weak UE needs that for its gain.
        affordable = int(10 ** ((max_gain_db(self.cell, 1) - self._wanted_gain_db(member)) / 10))
        needed = math.ceil(member.arq.peek().length / room)
        return max(1, min(member.ue.streams, affordable, needed))

    def _wanted_gain_db(self, member: Member) -> float:
        return (
            member.adaptation.wanted_gain_db(self._target_esn0 * self._noise_var) if self._noise_var else 0.0
        )

    def _choose_link(self, member: Member, streams: int, load: int, waiting: Range | None) -> _LinkChoice:
        """The power and rate for a UE with `streams` streams, in a slot with `load` streams in all."""
        adaptation, pin = member.adaptation, self.roster.pins.get(member.ue.id, {})
        gain_db = round(min(self._wanted_gain_db(member), max_gain_db(self.cell, streams)), 2)
        esn0 = (
            adaptation.energy * 10 ** (gain_db / 10) / self._noise_var
            if self._noise_var
            else self._target_esn0
        )
        expected = mmse_sinr(self.cell, max(esn0, 1e-6), load)
        if "modulation" in pin:
            modulation, code_rate = pin["modulation"], pin["code_rate"]
            payload_bytes = payload_size(self.cell, Ue(0, streams, modulation, code_rate))
            if payload_bytes >= self.limits.least_payload_bytes:
                return _LinkChoice(member.room(payload_bytes), modulation, code_rate, gain_db, expected)
        options = mcs_table(self.cell, streams, self.limits.least_payload_bytes)
        usable_db = 10 * math.log10(expected) + adaptation.quality_db - adaptation.margin_db
        usable_db -= _RETRY_MARGIN_DB * int(waiting.attempts if waiting else 0)
        best = max(0, bisect_right(options, usable_db, key=lambda mcs: mcs.needed_sinr_db) - 1)
        if waiting:  # a slower rate that carries it all is safer, and costs nothing
            wanted = waiting.length + member.report_bytes + member.extra_report_bytes
            best = min(best, bisect_left(options, wanted, key=lambda mcs: mcs.payload_bytes))
        mcs = options[best]
        return _LinkChoice(member.room(mcs.payload_bytes), mcs.modulation, mcs.code_rate, gain_db, expected)
