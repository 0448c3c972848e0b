"""The UEs of one radio in a scheduled cell: silent but for their grants."""

import secrets
from collections.abc import Callable, Mapping
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..cell import Cell
from ..cell.values import integer
from ..coding.packet import Packet
from ..errors import InputError
from ..kernels.waveform.corrections import add_corrected
from ..modem.bursts import Burst
from ..modem.grants import MAX_SLOT, Grant, GrantTable, combines, parse_grant
from ..modem.traffic import Traffic
from ..modem.transmitter import check_link, numbered, packet_symbols, symbol_samples
from ..phy.waveform.shaping import CEILING, shape_slot
from ..phy.waveform.slot import insert_pilots, pilot_chips
from .arq import ArqSender
from .control import ControlError, Json, entries, fingerprint, message
from .link_adaptation import max_gain_db


def ranging_samples(cell: Cell, grant: Grant) -> np.ndarray:
    """A slot with the UE's pilots alone."""
    cell = cell.granted([grant.ue])
    silence = np.zeros(cell.data_frames * cell.frame_length, np.complex64)
    return shape_slot(cell, insert_pilots(cell, silence, pilot_chips(cell, grant.ue_id)))


def granted_symbols(cell: Cell, grant: Grant, payload: bytes, number: int) -> np.ndarray:
    """The symbols of a UE's packet `number`, counted from 0."""
    # A retry that is combined must be the same bits, so its header cannot count the packets.
    sent = Packet(payload, 0, 0) if combines(cell) else numbered(number, payload, 0)
    return packet_symbols(cell.granted([grant.ue]), grant.ue_id, sent, grant.redundancy)


class Terminal:
    """One UE. `state` is "joining", "ranging" or "active"."""

    def __init__(self, traffic: Traffic) -> None:
        self.arq = ArqSender(traffic)
        self.sent = self.abandoned = 0  # packets; messages that the base station gave up
        self.stream = secrets.token_hex(8)  # names its input, and outlives sessions
        self.reported = self._offered = 0
        self.restart()

    def total(self) -> Json:
        """Once the input has ended, how many messages this session has in all."""
        return {"total": self.arq.first + len(self.arq.sizes)} if self.arq.traffic.ended else {}

    def restart(self) -> None:
        arq = self.arq
        # What was reported but not acknowledged may have been delivered all the same.
        self._offered = max(self._offered, arq.released + self.reported - arq.first)
        self.resume = {
            "stream": self.stream,
            "first_message": arq.released,
            "first_byte": arq.released_bytes,
            "may_repeat": max(0, self._offered - arq.released),
        }
        self.state, self.session = "joining", secrets.token_hex(8)
        self.asked = False
        self.reported = self.known = self.seen_abandoned = 0
        self.arq.rebase()


class _Ack(NamedTuple):
    terminal: Terminal
    session: str
    active: bool
    known: int
    finished: int
    abandoned: int


class ScheduledUes:
    """A BurstSource. Pass it the base station's messages, and send on what `outgoing` gives.

    Attributes:
        scheduled: the latest slot that a schedule has covered.
        on_send: called with each packet's slot, UE id and symbols.
    """

    def __init__(self, cell: Cell, traffic: Mapping[int, Traffic]) -> None:
        check_link(cell)
        self._cell, self.ue_ids = cell, [cell.ue(ue_id).id for ue_id in traffic]
        self.terminals = {ue_id: Terminal(source) for ue_id, source in traffic.items()}
        self.grants, self.scheduled = GrantTable(cell), -1
        self.on_send: Callable[[int, int, np.ndarray], None] | None = None
        self._rows: dict[int, dict[int, np.ndarray]] = {}  # by slot, then UE id
        self._built = -1

    @property
    def ended(self) -> bool:
        return all(terminal.arq.ended for terminal in self.terminals.values())

    def outgoing(self, repeat: bool = False) -> list[Json]:
        """Joins and queue reports. `repeat` sends again what is unconfirmed, and serves as a heartbeat."""
        sent = []
        for ue_id, terminal in self.terminals.items():
            if terminal.state == "joining":
                if repeat or not terminal.asked:
                    terminal.asked = True
                    sent.append(
                        message(
                            "join",
                            ue_id=ue_id,
                            session=terminal.session,
                            cell=fingerprint(self._cell),
                            **terminal.resume,
                        )
                    )
                continue
            sender = terminal.arq
            sender.fill()
            first = terminal.known if repeat else terminal.reported
            end = sender.first + len(sender.sizes)
            if repeat or first < end:
                sizes = list(islice(sender.sizes, first - sender.first, None))
                terminal.reported = end
                sent.append(
                    message(
                        "queue",
                        ue_id=ue_id,
                        session=terminal.session,
                        first=first,
                        sizes=sizes,
                        **terminal.total(),
                    )
                )
        return sent

    def farewell(self) -> list[Json]:
        return [
            message("leave", ue_id=key, session=each.session, **each.total())
            for key, each in self.terminals.items()
        ]

    def handle(self, received: Json) -> None:
        """A schedule or an error. Raises InputError for an error that joining again cannot mend."""
        if received["type"] == "schedule":
            self._follow(received)
        elif received["type"] != "error":
            raise ControlError("malformed", f"a UE takes no message of type {received['type'][:40]!r}")
        elif received.get("code") != "not_joined":
            raise InputError(f"the base station refused: {received.get('text')}")
        else:
            terminal = self.terminals.get(integer("ue_id", received.get("ue_id"), 0, 2**32))
            if terminal and terminal.state != "joining":
                terminal.restart()

    def _own_entries(self, schedule: Json, key: str) -> list[Json]:
        return [entry for entry in entries(schedule, key) if entry["ue_id"] in self.terminals]

    def _parse_ack(self, entry: Json) -> _Ack:
        return _Ack(
            terminal=self.terminals[entry["ue_id"]],
            session=entry["session"],
            active=entry["state"] == "active",
            known=integer("known", entry["known"], 0, MAX_SLOT),
            finished=integer("finished", entry["finished"], 0, MAX_SLOT),
            abandoned=integer("abandoned", entry["abandoned"], 0, MAX_SLOT),
        )

    def _follow(self, schedule: Json) -> None:
        try:
            slot = integer("slot", schedule.get("slot"), 0, MAX_SLOT)
            grants = [parse_grant(self._cell, entry) for entry in self._own_entries(schedule, "grants")]
            acks = [self._parse_ack(entry) for entry in self._own_entries(schedule, "acks")]
        except (InputError, KeyError, TypeError) as error:
            raise ControlError("malformed", f"the schedule is unusable: {error}") from None
        self.scheduled = slot
        for terminal, session, active, known, finished, abandoned in acks:
            if session == terminal.session:
                terminal.state = "active" if active else "ranging"
                terminal.arq.release(finished)
                terminal.known = max(known, terminal.arq.first)
                terminal.reported = max(terminal.reported, terminal.known)
                terminal.abandoned += abandoned - terminal.seen_abandoned
                terminal.seen_abandoned = abandoned
        for grant in grants:
            self.grants.add(grant)

    def burst(self, slot: int) -> Burst | None:
        """Each UE has its own advance, so this takes in the start of the next slot too."""
        for each in (slot, slot + 1):
            if each != self._built and (each > self._built or each < self._built - 1):
                self._build(each)
        rows = self._rows.pop(slot, None)
        self._rows = {key: value for key, value in self._rows.items() if slot < key <= slot + 2}
        return Burst([rows.get(ue_id) for ue_id in self.ue_ids]) if rows else None

    def _build(self, slot: int) -> None:
        self._built, size = slot, self._cell.slot_samples
        for ue_id, grant in self.grants.at(slot).items():
            if (samples := self._samples(slot, grant)) is None:
                continue
            first, offset = divmod(slot * size - grant.advance, size)
            head = self._row(first, ue_id)[offset:]
            tail = self._row(first + 1, ue_id)[:offset] if offset else head[:0]
            gain = 10 ** (min(grant.gain_db, max_gain_db(self._cell, grant.streams)) / 20)
            add_corrected(samples, grant.cfo_hz / self._cell.sample_rate, gain, CEILING, head, tail)

    def _row(self, slot: int, ue_id: int) -> np.ndarray:
        rows = self._rows.setdefault(slot, {})
        if ue_id not in rows:
            rows[ue_id] = np.zeros(self._cell.slot_samples, np.complex64)
        return rows[ue_id]

    def _samples(self, slot: int, grant: Grant) -> np.ndarray | None:
        terminal, cell = self.terminals[grant.ue_id], self._cell.granted([grant.ue])
        if terminal.state == "joining":
            return None
        if grant.ranging:
            samples = ranging_samples(self._cell, grant)
        elif (payload := terminal.arq.read(grant.offset, grant.length)) is None:
            return None
        else:
            symbols = granted_symbols(self._cell, grant, payload, terminal.sent)
            samples = symbol_samples(cell, grant.ue_id, symbols)
            terminal.sent += 1
            if self.on_send:
                self.on_send(slot, grant.ue_id, symbols)
        return samples
