"""Downlink retransmission: selective repeat over one stream of bytes for each UE and session.

The sender here is the one that schedules, so a message's size goes in front of it in the stream, and each
block says where it lies. Nothing is given up while the session lasts.
"""

from collections import deque
from typing import NamedTuple

from ...modem.downlink.format import MCS
from ...modem.traffic import MAX_MESSAGE
from .bits import BitReader, BitWriter, Malformed, unwrapped
from .broadcast import MOST_MISFITS, TAG_BITS
from .reports import DOWNLINK_OFFSET_BITS, HISTORY_SLOTS, Feedback

BLOCK_HEAD_BYTES = (TAG_BITS + DOWNLINK_OFFSET_BITS) // 8
WINDOW_BYTES, WINDOW_BLOCKS = 2**19, 1024  # sent and not yet acknowledged in order
_END = b"\0"  # in place of a size, which is sent plus one
_COUNT_BYTES = 4  # after the end: how many messages the input had, so that a UE can tell if it has all
_MARGIN_STEP_DB, _TARGET_LOSS, _MOST_MARGIN_DB = 0.5, 0.15, 15.0


class _Entry(NamedTuple):
    framed_bytes: int
    payload_bytes: int | None  # None for the end of the input


class _Block(NamedTuple):
    slot: int
    start: int
    end: int


class DownlinkSender:
    """The base station's end for one UE. It outlives sessions.

    Attributes:
        unconfirmed: messages that were sent whole to a UE that then restarted. They may have been
            delivered, so they are not sent again.
        refused: calls of `put` that found the queue full.
    """

    def __init__(self, queue_bytes: int) -> None:
        self._limit, self._bytes, self._entries = queue_bytes, bytearray(), deque[_Entry]()
        self.queued_bytes = self.delivered = self.delivered_bytes = 0
        self.unconfirmed = self.refused = self.retries = 0
        self.closed, self.sinr_db, self._margin_db = False, 0.0, 1.0
        self._stream: int | None = None
        self._count = 0  # of the messages ever queued
        self._released = 0  # entries, as that UE counts them
        # Offsets in the session's stream:
        self._start = 0  # of the oldest entry
        self._acked = self._next = 0
        self._sent_to = 0  # the furthest byte ever sent
        self._misfits = 0  # feedback in a row that cannot be true
        self._flying, self._lost = deque[_Block](), deque[_Block]()
        self._ends = deque[int]()  # of the blocks in the window

    @property
    def idle(self) -> bool:
        return not self._entries

    @property
    def out_of_step(self) -> bool:
        """The two ends disagree on what has come, and only a new session mends that."""
        return self._misfits >= MOST_MISFITS

    @property
    def awaits_feedback(self) -> bool:
        return self._acked < self._next

    @property
    def ready_bytes(self) -> int:
        """What the next block could carry."""
        if self._lost:
            return self._lost[0].end - self._lost[0].start if len(self._flying) < WINDOW_BLOCKS else 0
        if max(len(self._ends), len(self._flying)) >= WINDOW_BLOCKS // 2:
            return 0
        return min(self._start + len(self._bytes), self._acked + WINDOW_BYTES) - self._next

    @property
    def mcs(self) -> int:
        usable_db = self.sinr_db - self._margin_db
        return max((index for index, mcs in enumerate(MCS) if mcs.needed_db <= usable_db), default=0)

    def put(self, payload: bytes) -> bool:
        if self.closed or (self._entries and len(self._bytes) + len(payload) >= self._limit):
            self.refused += 1
            return False
        size = BitWriter()
        size.put_number(len(payload) + 1)
        self._append(size.bytes() + payload, len(payload))
        self._count += 1
        return True

    def close(self) -> None:
        if not self.closed:
            self.closed = True
            self._append_end()

    def begin_session(self, stream: int, received: int) -> None:
        """The UE that drew `stream` at its start has had `received` entries."""
        same = stream == self._stream and received >= self._released
        while self._entries and self._start + self._entries[0].framed_bytes <= self._sent_to:
            if same and self._released == received:
                break
            self._release(confirmed=same)
        if self.closed and not self._entries and not same:
            self._append_end()
        self._stream, self._released = stream, received
        self._start = self._acked = self._sent_to = self._misfits = 0
        self.rewind()

    def rewind(self) -> None:
        """Send again all that is not acknowledged."""
        self._next = self._acked
        for blocks in (self._flying, self._lost, self._ends):
            blocks.clear()

    def block(self, slot: int, tag: int, room: int) -> bytes:
        """At most `room` bytes, which must be more than BLOCK_HEAD_BYTES."""
        size = min(room - BLOCK_HEAD_BYTES, self.ready_bytes)
        if self._lost:
            lost = self._lost.popleft()
            start, self.retries = lost.start, self.retries + 1
            if start + size < lost.end:
                self._lost.appendleft(lost._replace(start=start + size))
        else:
            start, self._next = self._next, self._next + size
            self._sent_to = max(self._sent_to, self._next)
            self._ends.append(self._next)
        self._flying.append(_Block(slot, start, start + size))
        head = BitWriter()
        head.put(tag, TAG_BITS)
        head.put(start, DOWNLINK_OFFSET_BITS)
        return head.bytes() + self._bytes[start - self._start : start - self._start + size]

    def acknowledge(self, feedback: Feedback, slot: int) -> None:
        """Feedback that came in uplink slot `slot`. It may be old, as a retry repeats its packet."""
        offset = unwrapped(feedback.offset, DOWNLINK_OFFSET_BITS, self._acked)
        heard = slot - (slot - feedback.slot) % 2**16
        if not self._acked <= offset <= self._sent_to:
            self._misfits += 1
            return
        self._misfits = 0
        self._acked, self._next = offset, max(self._next, offset)
        while self._flying and self._flying[0].slot <= heard:
            block = self._flying.popleft()
            age = heard - block.slot
            came = block.end <= offset or bool(feedback.blocks >> age & 1)
            if not came:
                self._lost.append(block)
            if age < HISTORY_SLOTS:
                step = -_TARGET_LOSS / (1 - _TARGET_LOSS) if came else 1
                self._margin_db = max(1.0, min(self._margin_db + _MARGIN_STEP_DB * step, _MOST_MARGIN_DB))
        self._lost = deque(b._replace(start=max(b.start, offset)) for b in self._lost if b.end > offset)
        while self._ends and self._ends[0] <= offset:
            self._ends.popleft()
        while self._entries and self._start + self._entries[0].framed_bytes <= offset:
            self._release(confirmed=True)
        if not (self._flying or self._lost):  # so a hole that is left was acknowledged wrongly
            self.rewind()

    def report(self) -> dict[str, object]:
        mcs = MCS[self.mcs]
        return {
            "delivered": self.delivered,
            "bytes": self.delivered_bytes,
            "queued_bytes": self.queued_bytes,
            "retries": self.retries,
            "refused": self.refused,
            "unconfirmed": self.unconfirmed,
            "complete": self.closed and self.idle and not self.unconfirmed,
            "sinr_db": None if self._stream is None else self.sinr_db,
            "modulation": mcs.modulation,
            "code_rate": mcs.code_rate,
        }

    def _append_end(self) -> None:
        self._append(_END + (self._count % 256**_COUNT_BYTES).to_bytes(_COUNT_BYTES, "big"), None)

    def _append(self, framed: bytes, payload_bytes: int | None) -> None:
        self._bytes += framed
        self._entries.append(_Entry(len(framed), payload_bytes))
        self.queued_bytes += payload_bytes or 0

    def _release(self, confirmed: bool) -> None:
        framed_bytes, payload_bytes = self._entries.popleft()
        del self._bytes[:framed_bytes]
        self._start += framed_bytes
        self._released += 1
        if payload_bytes is not None:
            self.queued_bytes -= payload_bytes
            self.delivered += confirmed
            self.delivered_bytes += confirmed * payload_bytes
            self.unconfirmed += not confirmed


class DownlinkReassembler:
    """The UE's end, for one session."""

    def __init__(self, tag: int) -> None:
        self._tag, self._offset = tag, 0
        self.total: int | None = None  # the messages in the input, once its end has come
        self._bytes = bytearray()  # in order, of an unfinished message
        self._early: dict[int, bytes] = {}  # by offset, behind a hole
        self._slot = self._blocks = 0

    def heard(self, slot: int) -> None:
        step = slot - self._slot
        self._blocks = self._blocks << step & 2**HISTORY_SLOTS - 1 if 0 <= step < HISTORY_SLOTS else 0
        self._slot = slot

    def feedback(self) -> Feedback:
        return Feedback(self._offset, self._slot, self._blocks)

    def add(self, block: bytes) -> list[bytes | None]:
        """The messages that a block of the latest slot completes. None is the end of the input.

        Raises Malformed if the stream holds no message, after which the session is of no use.
        """
        source, data = BitReader(block), block[BLOCK_HEAD_BYTES:]
        if not data or source.get(TAG_BITS) != self._tag:
            return []
        start = unwrapped(source.get(DOWNLINK_OFFSET_BITS), DOWNLINK_OFFSET_BITS, self._offset)
        if start > self._offset and (
            start + len(data) > self._offset + WINDOW_BYTES
            or len(self._early) >= WINDOW_BLOCKS
            or sum(map(len, self._early.values())) >= WINDOW_BYTES
        ):
            return []
        self._blocks |= 1
        self._early[start] = max(data, self._early.get(start, b""), key=len)
        while self._early and (start := min(self._early)) <= self._offset:
            new = self._early.pop(start)[self._offset - start :]
            self._bytes += new
            self._offset += len(new)
        return self._whole_messages()

    def _whole_messages(self) -> list[bytes | None]:
        whole: list[bytes | None] = []
        while self._bytes:
            source = BitReader(self._bytes[:3])
            try:
                size = source.get_number(MAX_MESSAGE + 1) - 1
            except Malformed:
                if len(self._bytes) < 3:
                    break
                raise
            first = source.position // 8
            if len(self._bytes) < (end := first + (size if size >= 0 else _COUNT_BYTES)):
                break
            if size < 0:
                self.total = int.from_bytes(self._bytes[first:end], "big")
            whole.append(bytes(self._bytes[first:end]) if size >= 0 else None)
            del self._bytes[:end]
        return whole
