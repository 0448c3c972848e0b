"""From decoded slots to messages, with every loss counted and located."""

import math
from typing import Any, NamedTuple

from ..cell import Cell
from ..coding.packet import FIRST, LAST, MORE, OPEN, RESTART, SEQUENCES, Packet
from ..coding.rates import needed_db
from .conditions import Conditions
from .decoder import SlotResult
from .grants import combines
from .stray_energy import StrayEnergy
from .traffic import MAX_MESSAGE

MAX_LOCATED = 1000
# An undecodable signal this far below the UE's own level is an echo of another UE's pilot.
_PILOT_LEAKAGE = 0.03
# This far above the SINR for 1% loss, noise does not explain a failed packet.
_CLEAR_MARGIN_DB = 1.0


class Message(NamedTuple):
    """What a UE sent, whole. The rest describes its last packet."""

    ue_id: int
    payload: bytes
    slot: int
    sequence: int
    sinr_db: float


def decibels(power: float) -> float | None:
    return 10 * math.log10(power) if 0 < power < math.inf else None


class Reassembler:
    """Joins the packets of long messages. A message that misses a packet is dropped."""

    def __init__(self) -> None:
        self._pieces: bytearray | None = None

    def add(self, packet: Packet, follows: bool) -> bytes | None:
        pieces, self._pieces = self._pieces, None
        if packet.flags & FIRST:
            if packet.flags & LAST:
                return packet.payload
            pieces = bytearray()
        elif pieces is None or not follows or len(pieces) + len(packet.payload) > MAX_MESSAGE:
            return None
        pieces += packet.payload
        if packet.flags & LAST:
            return bytes(pieces)
        self._pieces = pieces
        return None


class _LastPacket(NamedTuple):
    slot: int
    next_sequence: int
    flags: int


class UeStats:
    """One UE's totals. `start_slot` is the first whole slot of a recording, or None in real time."""

    def __init__(self, start_slot: int | None = None, scheduled: bool = False, numbered: bool = True) -> None:
        self._numbered = numbered  # its packets' sequence numbers count them
        self.packets_ok = self.delivered_bytes = 0
        self.failed = 0  # heard but not decoded since the last good packet
        self.failed_clear = 0  # failures at an SINR that should have been enough
        self.slots_unheard = 0
        self.ungranted = 0  # slots since the last good packet in which it was not allowed to send
        self.last_heard_slot: int | None = None
        self._scheduled = scheduled  # its packets carry ranges of bytes, and no flags
        self._start_missing = self._uncertain = False
        self.level = 0.0  # the power of the last good packet
        self.first_sequence: int | None = None
        self._start_slot = start_slot
        self._missing = 0  # shown by gaps in the sequence numbers, which take over from `failed`
        self._losses: list[dict[str, Any]] = []
        self._last: _LastPacket | None = None
        self._reassembler = Reassembler()
        self._heard, self._error, self._cfo_hz, self._power = 0, 0.0, 0.0, 0.0
        self._timing_chips: float | None = None

    def measure(self, sinr: float, cfo_hz: float, power: float, timing_chips: float) -> None:
        self._heard += 1
        self._error += 1 / sinr
        self._cfo_hz += cfo_hz
        self._power += power
        self._timing_chips = timing_chips

    @property
    def unfinished(self) -> bool:
        """The last packet promised another, or left a message half received."""
        if self._last is None or self._scheduled:
            return False
        return bool(self._last.flags & MORE or not self._last.flags & LAST)

    @property
    def cell_mismatch(self) -> bool:
        """Most of its packets came with SINR to spare, and not one passed its CRC."""
        return not self.packets_ok and 2 * self.failed_clear > self.failed

    def _gap(self, packet: Packet, slot: int) -> tuple[int, bool]:
        """The packets missing before this one, and whether it surely follows the last."""
        if not self._numbered:
            return self.failed, False
        if self._last is None:
            self.first_sequence = packet.sequence
            self._start_missing = bool(packet.sequence) or not packet.flags & RESTART
            missed = max(self.failed, 0 if self._start_slot is None else slot - self._start_slot)
            sent = packet.sequence
            if self._start_missing and missed > sent and (not sent or (missed - sent) % SEQUENCES == 0):
                sent = missed  # the numbers have wrapped
            return min(sent, missed), False
        gap = (packet.sequence - self._last.next_sequence) % SEQUENCES
        # The transmitter began again, so the numbers say nothing about what went before.
        if packet.flags & RESTART or (gap >= SEQUENCES // 2 and gap > slot - self._last.slot):
            return max(self.failed, packet.sequence + self.unfinished), False
        # A UE sends at most one packet a slot, so the slots say how often the numbers can have wrapped.
        wraps, idle_slots = divmod(slot - self._last.slot - 1 - self.ungranted - gap, SEQUENCES)
        if wraps <= 0 or self._scheduled:
            return gap, gap == 0
        if idle_slots and not self.unfinished:
            # It may as well have been idle: count only what was heard to fail.
            self._uncertain = True
            wraps = min(wraps, max(0, round((self.failed - gap) / SEQUENCES)))
        return gap + wraps * SEQUENCES, False

    def accept(self, packet: Packet, slot: int) -> bytes | None:
        """The message that the packet completes, if any."""
        gap, follows = self._gap(packet, slot)
        if gap:
            self._missing += gap
            if len(self._losses) < MAX_LOCATED:
                first = (packet.sequence - gap) % SEQUENCES if self._numbered else None
                self._losses.append(self._loss(gap, first, slot))
        self.packets_ok += 1
        self.failed = self.ungranted = 0
        self._last = _LastPacket(slot, (packet.sequence + 1) % SEQUENCES, packet.flags)
        message = self._reassembler.add(packet, follows)
        self.delivered_bytes += len(message or b"")
        return message

    def _loss(self, packets: int, sequence: int | None, before_slot: int | None) -> dict[str, Any]:
        return {
            "packets": packets,
            "first_sequence": sequence,
            "after_slot": self._last.slot if self._last else None,
            "before_slot": before_slot,
            "byte_offset": self.delivered_bytes,
        }

    def report(self, last_slot: int | None = None, unseen: int = 0) -> dict[str, Any]:
        """`last_slot` is the last whole slot of a stream that has ended. Its last `unseen` were not found."""
        unfinished = self.unfinished
        more_expected = (
            self._last is not None
            and last_slot is not None
            and unfinished
            and self._last.slot + self.ungranted < last_slot
        )
        trailing = max(self.failed, int(more_expected))
        ending = (
            [self._loss(trailing, self._last.next_sequence if self._last and self._numbered else None, None)]
            if trailing
            else []
        )
        ended = self._last is not None and not (unfinished or self._scheduled or self._last.flags & OPEN)
        return {
            "packets_ok": self.packets_ok,
            "packets_lost": self._missing + trailing,
            "bytes": self.delivered_bytes,
            "first_sequence": self.first_sequence,
            "unfinished": unfinished,
            "start_missing": self._start_missing,
            "complete": ended and not (self._missing or trailing or self._start_missing or self._uncertain),
            "slots_unheard": self.slots_unheard + unseen * unfinished,
            "last_heard_slot": self.last_heard_slot,
            "cell_mismatch": self.cell_mismatch and self._heard > 0,
            "sinr_db": decibels(self._heard / self._error) if self._heard else None,
            "cfo_hz": self._cfo_hz / self._heard if self._heard else None,
            "timing_chips": self._timing_chips,
            "power_dbfs": decibels(self._power / max(self._heard, 1)),
            "losses": self._losses + ending,
        }


class PacketStats:
    """Takes slot results in order."""

    def __init__(self, cell: Cell, start_slot: int | None = None) -> None:
        self.ues = {ue.id: UeStats(start_slot, cell.live, not combines(cell)) for ue in cell.ues}
        self.stray, self.conditions = StrayEnergy(), Conditions(cell)
        self.latest_slot: int | None = None  # the latest that was found and lay whole in the stream
        self._scheduled = cell.live
        self._muted: list[int] = []  # the UEs of a fixed cell that had no grant in it
        self.slots = 0
        self.last_slot: int | None = None  # set when a recording ends

    def add(self, result: SlotResult) -> list[Message]:
        self.slots += 1
        messages = []
        self.stray.add(result)
        self.conditions.add(result)
        if not (self._scheduled or result.partial):
            self._count_silence(result)
        if not result.passes:
            return []
        sinrs, cfos_hz = result.sinr.tolist(), result.cfo_hz.tolist()
        powers, timings_chips = result.power.tolist(), result.timing_chips.tolist()
        for index, (ue, active) in enumerate(zip(result.cell.ues, result.active.tolist(), strict=True)):
            ue_id, packet = ue.id, result.packets.get(index)
            stats = self.ues[ue_id]
            sinr, power = sinrs[index], powers[index]
            if packet is None and (
                not active or result.partial or power < _PILOT_LEAKAGE * (stats.level or max(powers) / 3)
            ):
                stats.slots_unheard += not result.partial
                continue
            stats.last_heard_slot = result.slot
            if sinr > 0:
                stats.measure(sinr, cfos_hz[index], power, timings_chips[index])
            if packet is None:
                stats.failed += 1
                clear_db = needed_db(result.cell.code)[ue.modulation, ue.code_rate] + _CLEAR_MARGIN_DB
                stats.failed_clear += sinr > 10 ** (clear_db / 10)
                continue
            stats.level = power
            if (payload := stats.accept(packet, result.slot)) is not None:
                messages.append(
                    Message(ue_id, payload, result.slot, packet.sequence, 10 * math.log10(max(sinr, 1e-9)))
                )
        return messages

    def _count_silence(self, result: SlotResult) -> None:
        """Account for the slots that were not found before this one, and for UEs without a grant."""
        unseen = self._unseen(result.slot - 1)
        if unseen:
            for ue_id, stats in self.ues.items():
                if ue_id in self._muted:
                    stats.ungranted += unseen
                elif stats.unfinished:
                    stats.slots_unheard += unseen
        self.latest_slot, self._muted = result.slot, []
        if len(result.active) < len(self.ues):
            granted = {ue.id for ue in result.cell.ues[: len(result.active)]}
            self._muted = [ue_id for ue_id in self.ues if ue_id not in granted]
            for ue_id in self._muted:
                self.ues[ue_id].ungranted += 1

    def _unseen(self, until: int | None) -> int:
        return 0 if until is None or self.latest_slot is None else max(0, until - self.latest_slot)

    def report(self) -> list[dict[str, Any]]:
        unseen, muted = self._unseen(self.last_slot), self._muted
        doppler_hz = self.conditions.doppler_hz()
        return [
            {"id": ue_id, **(stats.report() if ue_id in muted else stats.report(self.last_slot, unseen))}
            | {"doppler_hz": doppler_hz.get(ue_id)}
            for ue_id, stats in self.ues.items()
        ]
