"""Retransmission. A UE's messages form one stream of bytes, and each grant names a range of it.

A range that is lost is simply granted again, cut to whatever the new grant holds. Packets that are
repeated as they were, for combining, wait in the roster instead: see `retries`.
"""

from collections import deque
from typing import NamedTuple

from ..coding.packet import LAST
from ..modem.traffic import MAX_MESSAGE, Traffic

# What a UE offers at a time. One more message may pass the bytes.
MAX_MESSAGES, MAX_BYTES = 1024, 2**18
_PIECE_BYTES = 4096  # a file is cut into messages of this size


class ArqSender:
    """The UE's end. Messages and bytes are numbered from the latest `rebase`."""

    def __init__(self, traffic: Traffic, max_bytes: int = MAX_BYTES) -> None:
        self._max_bytes = max_bytes
        self.traffic, self.sizes, self._bytes = traffic, deque[int](), bytearray()
        self.released = self.released_bytes = 0  # since the input began, whatever the session
        self.rebase()

    def rebase(self) -> None:
        self.first, self.offset = 0, 0  # of the oldest unfinished message

    @property
    def ended(self) -> bool:
        return not self.sizes and self.traffic.ended

    def fill(self) -> None:
        while len(self.sizes) < MAX_MESSAGES and len(self._bytes) < self._max_bytes:
            start = len(self._bytes)
            while (taken := self.traffic.take(_PIECE_BYTES)) is not None:
                payload, flags = taken
                self._bytes += payload
                if flags & LAST:
                    break
            else:
                return
            self.sizes.append(len(self._bytes) - start)

    def read(self, offset: int, length: int) -> bytes | None:
        start = offset - self.offset
        return bytes(self._bytes[start : start + length]) if 0 <= start <= len(self._bytes) - length else None

    def release(self, finished: int) -> None:
        """The base station is done with every message below `finished`."""
        while self.sizes and self.first < finished:
            size = self.sizes.popleft()
            del self._bytes[:size]
            self.first += 1
            self.offset += size
            self.released += 1
            self.released_bytes += size


class Range(NamedTuple):
    offset: int
    length: int
    attempts: float = 0

    @property
    def end(self) -> int:
        return self.offset + self.length


class ArqReceiver:
    """The base station's end. It learns the messages' sizes from queue reports."""

    def __init__(self) -> None:
        self.finished = self.abandoned = 0  # messages
        self.waiting = 0  # bytes that need a grant
        self._sizes: deque[int] = deque()
        # Offsets into the UE's stream of bytes:
        self._start = 0  # of the oldest message
        self._next = 0  # of the first byte that was never granted
        self._end = 0  # of the end of what the UE has reported
        self._retries: deque[Range] = deque()
        self._out_of_order: dict[int, tuple[int, bytes | None]] = {}  # settled, behind a range that is not
        self._bytes = bytearray()  # settled, from `_start`
        self._holes: deque[Range] = deque()  # given up

    @property
    def known(self) -> int:
        return self.finished + len(self._sizes)

    def has_room(self, sizes: list[int]) -> bool:
        total = self._end - self._start + sum(sizes)
        return len(self._sizes) + len(sizes) <= MAX_MESSAGES and total <= MAX_BYTES + MAX_MESSAGE

    def expect(self, sizes: list[int]) -> None:
        self._sizes.extend(sizes)
        self._end += sum(sizes)
        self.waiting += sum(sizes)

    def peek(self) -> Range:
        """The range to grant next. Retries come first."""
        return self._retries[0] if self._retries else Range(self._next, self._end - self._next)

    def take(self, room: int) -> Range:
        offset, length, attempts = self.peek()
        taken = min(room, length)
        if not self._retries:
            self._next += taken
        elif taken < length:
            self._retries[0] = Range(offset + taken, length - taken, attempts)
        else:
            self._retries.popleft()
        self.waiting -= taken
        return Range(offset, taken, attempts)

    def retry(self, lost: Range) -> None:
        self._retries.append(lost)
        self.waiting += lost.length

    def settle(self, done: Range, data: bytes | None) -> None:
        """A range has come, or with None has been given up."""
        self._out_of_order[done.offset] = done.length, data
        while (position := self._start + len(self._bytes)) in self._out_of_order:
            length, data = self._out_of_order.pop(position)
            self._bytes += data or bytes(length)
            if data is None:
                self._holes.append(Range(position, length))

    def messages(self) -> list[tuple[int, bytes]]:
        """The numbers and bytes of those that are now whole, in order. One with a hole is abandoned."""
        whole = []
        while self._sizes and self._sizes[0] <= len(self._bytes):
            size = self._sizes.popleft()
            while self._holes and self._holes[0].end <= self._start:
                self._holes.popleft()
            if size and self._holes and self._holes[0].offset < self._start + size:
                self.abandoned += 1
            else:
                whole.append((self.finished, bytes(self._bytes[:size])))
            del self._bytes[:size]
            self._start += size
            self.finished += 1
        return whole
