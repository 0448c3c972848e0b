"""From decoded slots to messages, with every loss counted and located."""

import math
from typing import Any, NamedTuple

from ..cell import Cell
from ..coding.packet import FIRST, LAST, MORE, RESTART, SEQUENCES, Packet
from .decoder import SlotResult
from .traffic import MAX_MESSAGE

MAX_LOCATED = 1000
# An undecodable signal this far below the UE's own level is an echo of another UE's pilot.
_PILOT_LEAKAGE = 0.03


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

    def __init__(self, start_slot: int | None = None) -> None:
        self.packets_ok = self.delivered_bytes = 0
        self.failed = 0  # heard but not decoded since the last good packet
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

    def accept(self, packet: Packet, slot: int) -> bytes | None:
        """The message that the packet completes, if any."""
        if self._last is None:
            self.first_sequence = packet.sequence
            missed = 0 if self._start_slot is None else slot - self._start_slot
            gap, follows = min(packet.sequence, max(self.failed, missed)), False
        else:
            gap = (packet.sequence - self._last.next_sequence) % SEQUENCES
            follows = gap == 0
            # The transmitter began again, so the numbers say nothing about what went before.
            if packet.flags & RESTART or (gap >= SEQUENCES // 2 and gap > slot - self._last.slot):
                gap, follows = max(self.failed, packet.sequence), False
        if gap:
            self._missing += gap
            if len(self._losses) < MAX_LOCATED:
                self._losses.append(self._loss(gap, (packet.sequence - gap) % SEQUENCES, slot))
        self.packets_ok += 1
        self.failed = 0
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

    def report(self, last_slot: int | None = None) -> dict[str, Any]:
        """`last_slot` is the last whole slot of a stream that has ended."""
        more_expected = (
            self._last is not None
            and last_slot is not None
            and self._last.flags & MORE
            and self._last.slot < last_slot
        )
        trailing = max(self.failed, int(more_expected))
        ending = (
            [self._loss(trailing, self._last.next_sequence if self._last else None, None)] if trailing else []
        )
        return {
            "packets_ok": self.packets_ok,
            "packets_lost": self._missing + trailing,
            "bytes": self.delivered_bytes,
            "first_sequence": self.first_sequence,
            "unfinished": bool(self._last and self._last.flags & MORE),
            "sinr_db": decibels(self._heard / self._error) if self._heard else None,
            "cfo_hz": self._cfo_hz / self._heard if self._heard else None,
            "timing_chips": self._timing_chips,
            "power_dbfs": decibels(self._power / max(self._heard, 1)),
            "losses": self._losses + ending,
        }


class PacketStats:
    """Takes slot results in order."""

    def __init__(self, cell: Cell, start_slot: int | None = None) -> None:
        self.ues = {ue.id: UeStats(start_slot) for ue in cell.ues}
        self.slots = 0
        self.last_slot: int | None = None  # set when a recording ends

    def add(self, result: SlotResult) -> list[Message]:
        self.slots += 1
        messages = []
        if not result.passes:
            return []
        sinrs, cfos_hz = result.sinr.tolist(), result.cfo_hz.tolist()
        powers, timings_chips = result.power.tolist(), result.timing_chips.tolist()
        for index in result.active.nonzero()[0].tolist():
            ue_id, packet = result.cell.ues[index].id, result.packets.get(index)
            stats = self.ues[ue_id]
            sinr, power = sinrs[index], powers[index]
            if packet is None and (
                result.partial or power < _PILOT_LEAKAGE * (stats.level or max(powers) / 3)
            ):
                continue
            if sinr > 0:
                stats.measure(sinr, cfos_hz[index], power, timings_chips[index])
            if packet is None:
                stats.failed += 1
                continue
            stats.level = power
            if (payload := stats.accept(packet, result.slot)) is not None:
                messages.append(
                    Message(ue_id, payload, result.slot, packet.sequence, 10 * math.log10(max(sinr, 1e-9)))
                )
        return messages

    def report(self) -> list[dict[str, Any]]:
        return [{"id": ue_id, **stats.report(self.last_slot)} for ue_id, stats in self.ues.items()]
