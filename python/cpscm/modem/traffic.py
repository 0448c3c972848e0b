"""Where a transmitter's packets come from."""

import hashlib
import os
import select
import threading
from collections import deque
from typing import Protocol

from ..coding.packet import FIRST, LAST, MORE, OPEN
from ..errors import InputError

MAX_MESSAGE = 2**20
MAX_QUEUED_BYTES = 2**24
MAX_QUEUED_MESSAGES = 2**14


class Traffic(Protocol):
    def take(self, room: int) -> tuple[bytes, int] | None:
        """At most `room` bytes and their flags, or None if there is nothing now.

        MORE says that data is waiting behind them, and OPEN that none is but the input has not ended.
        """

    @property
    def ended(self) -> bool:
        """Nothing more will ever come."""


class MessageQueue:
    """Messages, cut into packets where they are too long for one. Safe across threads."""

    def __init__(self) -> None:
        self._messages: deque[bytes] = deque()
        self._sent_bytes = 0  # of the first message
        self._lock = threading.Lock()
        self.queued_bytes = 0
        self.closed = False

    @property
    def ended(self) -> bool:
        return self.closed and not self._messages

    @property
    def queued_messages(self) -> int:
        return len(self._messages)

    def put(self, message: bytes) -> bool:
        """False, with nothing queued, if the queue is full."""
        if len(message) > MAX_MESSAGE:
            raise InputError(f"a message has {len(message)} bytes; split it into at most {MAX_MESSAGE} each")
        with self._lock:
            if (
                len(self._messages) >= MAX_QUEUED_MESSAGES
                or self.queued_bytes + len(message) > MAX_QUEUED_BYTES
            ):
                return False
            self._messages.append(message)
            self.queued_bytes += len(message)
            return True

    def take(self, room: int) -> tuple[bytes, int] | None:
        with self._lock:
            if not self._messages:
                return None
            piece = self._messages[0][self._sent_bytes : self._sent_bytes + room]
            flags = 0 if self._sent_bytes else FIRST
            self._sent_bytes += len(piece)
            self.queued_bytes -= len(piece)
            if self._sent_bytes == len(self._messages[0]):
                self._messages.popleft()
                self._sent_bytes = 0
                flags |= LAST
            return piece, flags | (MORE if self._messages else 0 if self.closed else OPEN)


class FileTraffic:
    """A file or pipe ("-" is standard input), as one message a packet.

    With `wait`, packets are full until the last. Without, a pipe gives what it has at the moment.
    """

    def __init__(self, path: str | os.PathLike[str], wait: bool = True) -> None:
        try:
            self._file = open(0 if path == "-" else path, "rb", buffering=0, closefd=path != "-")  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}; check the path") from None
        self._wait = wait
        self._held = b""

    @property
    def ended(self) -> bool:
        return self._file.closed and not self._held

    def take(self, room: int) -> tuple[bytes, int] | None:
        # One byte more than fits tells whether another packet follows.
        while len(self._held) <= room and not self._file.closed:
            if not (self._wait or select.select([self._file], [], [], 0)[0]):
                break
            more = self._file.read(room + 1 - len(self._held))
            self._held += more
            if not more:
                self._file.close()
        data, self._held = self._held[:room], self._held[room:]
        following = MORE if self._held else 0 if self._file.closed else OPEN
        return (data, FIRST | LAST | following) if data else None


def random_payload(seed: int, ue_id: int, number: int, size: int) -> bytes:
    """The UE's packet `number` of a simulation. The scorer makes it again to check against."""
    return hashlib.shake_128(f"{seed} {ue_id} {number}".encode()).digest(size)


class RandomTraffic:
    """A full packet of seeded bytes in every slot. Set `final` before the last is taken."""

    ended = final = False

    def __init__(self, seed: int, ue_id: int) -> None:
        self._seed, self._ue_id, self._count = seed, ue_id, 0

    def take(self, room: int) -> tuple[bytes, int]:
        self._count += 1
        flags = FIRST | LAST | (0 if self.final else MORE)
        return random_payload(self._seed, self._ue_id, self._count - 1, room), flags
