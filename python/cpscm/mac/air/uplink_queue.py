"""A UE's uplink queue on the air: the wire's `ArqSender`, with queue reports at the head of its packets."""

from itertools import islice

from ...cell.values import integer
from ...modem.grants import Grant
from ...modem.traffic import MAX_QUEUED_BYTES, Traffic
from ..arq import MAX_BYTES, ArqSender
from .bits import number_bytes, unwrapped
from .broadcast import COUNT_BITS, MOST_MISFITS, OFFSET_BITS, Ack
from .reports import FEEDBACK_BYTES, MAX_SIZES, REPORT_BYTES, Report, encode

_MOST_KEPT = 2**13  # packets that may be asked for again


class UplinkQueue:
    """Attributes:
    abandoned: messages that the base station gave up.
    unconfirmed: messages that were sent whole to a base station that then restarted. They may have
        been delivered, so they are not sent again.
    """

    def __init__(self, traffic: Traffic, queue_bytes: int) -> None:
        self.arq = ArqSender(
            traffic, min(integer("queue_bytes", queue_bytes, 1, MAX_QUEUED_BYTES), MAX_BYTES)
        )
        self.abandoned = self.unconfirmed = self._unconfirmed_bytes = 0
        # The most that has been reported and sent, from the start of the input.
        self._offered = self._sent_bytes = 0
        self.begin_session()

    def begin_session(self) -> None:
        self.arq.rebase()
        self._known = self._reported = self._seen_abandoned = 0
        self._misfits = 0  # acknowledgements in a row that cannot be true
        self._progress_slot = 0  # since when the oldest unconfirmed size has waited
        self._end_reported = self._end_known = False
        self._kept: dict[int, tuple[tuple[object, ...], bytes]] = {}  # by offset

    @property
    def ended(self) -> bool:
        return self.arq.ended and self._end_known

    @property
    def out_of_step(self) -> bool:
        """The two ends disagree on what was sent, and only a new session mends that."""
        return self._misfits >= MOST_MISFITS

    @property
    def waiting(self) -> bool:
        """Whether the base station owes it a grant or an acknowledgement."""
        return bool(self.arq.sizes) or (self.arq.traffic.ended and not self._end_known)

    def has_news(self) -> bool:
        self.arq.fill()
        return self._reported < self._end or (self.arq.traffic.ended and not self._end_reported)

    def drop_unconfirmed(self) -> None:
        arq = self.arq
        while arq.sizes and arq.released < self._offered:
            if arq.released_bytes + arq.sizes[0] > self._sent_bytes:
                break
            self.unconfirmed += 1
            self._unconfirmed_bytes += arq.sizes[0]
            arq.release(arq.first + 1)
        self._offered, self._sent_bytes = arq.released, arq.released_bytes

    def acknowledge(self, ack: Ack, slot: int) -> None:
        arq = self.arq
        finished = unwrapped(ack.finished, COUNT_BITS, arq.first)
        known = finished + ack.waiting
        if finished < arq.first or known > self._end:
            self._misfits += 1  # it is replayed or forged, or follows from one that was
            return
        self._misfits = 0
        abandoned = min((ack.abandoned - self._seen_abandoned) % 2**COUNT_BITS, finished - arq.first)
        self.abandoned += abandoned
        self._seen_abandoned += abandoned
        arq.release(finished)
        if known > self._known:
            self._progress_slot = slot
        self._known, self._reported = known, max(self._reported, known)
        self._end_known = ack.knows_end
        while self._kept and (oldest := next(iter(self._kept))) < arq.offset:
            del self._kept[oldest]

    def packet(self, grant: Grant, room: int, head: Report, patience_slots: int) -> bytes:
        """The payload for a grant: `head` with as many sizes as fit, and the bytes that were asked for."""
        arq = self.arq
        offset = unwrapped(grant.offset, OFFSET_BITS, arq.offset)
        coding = grant.length, grant.streams, grant.modulation, grant.code_rate
        # Soft bits are combined, so a retry must be the same bits, old report and all.
        if grant.retry and (kept := self._kept.get(offset)) and kept[0] == coding:
            return kept[1]
        arq.fill()
        data = (arq.read(offset, grant.length) if grant.length + REPORT_BYTES <= room else None) or b""
        if data:
            self._sent_bytes = max(self._sent_bytes, arq.released_bytes + offset - arq.offset + len(data))
        room -= REPORT_BYTES + len(data)
        if head.feedback and room >= FEEDBACK_BYTES:
            room -= FEEDBACK_BYTES
        else:
            head = head._replace(feedback=None)
        payload = encode(self._with_sizes(head, room, grant.first_slot, patience_slots)._replace(data=data))
        if grant.keep:
            self._kept[offset] = coding, payload
            if len(self._kept) > _MOST_KEPT:
                del self._kept[next(iter(self._kept))]
        return payload

    def report(self) -> dict[str, int]:
        arq = self.arq
        return {
            "delivered": arq.released - self.abandoned - self.unconfirmed,
            "abandoned": self.abandoned,
            "unconfirmed": self.unconfirmed,
            "acknowledged_bytes": arq.released_bytes - self._unconfirmed_bytes,
            "queued_messages": len(arq.sizes),
            "queued_bytes": sum(arq.sizes),
        }

    @property
    def _end(self) -> int:
        return self.arq.first + len(self.arq.sizes)

    def _with_sizes(self, head: Report, room: int, slot: int, patience_slots: int) -> Report:
        if self._known == self._reported or not 0 <= slot - self._progress_slot <= patience_slots:
            self._reported, self._progress_slot = self._known, slot  # a report was lost: go back
        # New sizes come first. Room that is left repeats those before them, in case they were lost.
        first, sizes = self._reported, []
        for size in islice(self.arq.sizes, first - self.arq.first, first - self.arq.first + MAX_SIZES):
            if number_bytes(size) > room:
                break
            room -= number_bytes(size)
            sizes.append(size)
        self._reported = first + len(sizes)
        while first > self._known and len(sizes) < MAX_SIZES:
            size = self.arq.sizes[first - 1 - self.arq.first]
            if (room := room - number_bytes(size)) < 0:
                break
            first, sizes = first - 1, [size, *sizes]
        self._offered = max(self._offered, self.arq.released + self._reported - self.arq.first)
        self._end_reported = final = self.arq.traffic.ended and self._reported == self._end
        return head._replace(first=first, sizes=sizes, unreported=self._end - self._reported, final=final)
