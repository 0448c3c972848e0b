"""Where received messages go: files, standard output and ZeroMQ."""

import contextlib
import os
import select
import struct
import time
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import zmq

from ..cell import Cell
from ..modem.packet_stats import Message
from ..recording.outputs import UeFiles
from .sockets import offer, opened

MAGIC, VERSION = b"CPSP", 1
_HEADER = struct.Struct("<4sHHIqIf")
_HELD_BYTES, _HELD_MESSAGES = 2**22, 2**14
_GRACE_S = 1.0


def framed(message: Message) -> bytes:
    ue_id, payload, slot, sequence, sinr_db = message
    return _HEADER.pack(MAGIC, VERSION, sequence, ue_id, slot, len(payload), sinr_db) + payload


class Output(Protocol):
    dropped: int  # messages

    def write(self, message: Message) -> None: ...

    def flush(self, last: bool) -> None: ...


@dataclass(frozen=True)
class OutputSettings:
    """Where the UEs' messages go. Any of them may be combined."""

    directory: str | os.PathLike[str] | None = None  # gets a file ue<ID>.bin for each UE
    zmq_endpoint: str | None = None  # a PUSH socket is bound here, and gives every message, framed
    descriptor: int | None = None  # an open file or pipe, which the caller closes
    descriptor_ue_id: int | None = None  # whose bytes it gets; None is every message, framed
    on_message: Callable[[Message], None] | None = None  # called in the thread that feeds the samples

    @property
    def any(self) -> bool:
        return self != OutputSettings()


def open_outputs(
    cell: Cell,
    settings: OutputSettings,
    real_time: bool,
    protected: Iterable[str | os.PathLike[str] | int],
    running: Callable[[], bool],
    stack: contextlib.ExitStack,
    ue_ids: Iterable[int] | None = None,
) -> dict[str, Output]:
    """The outputs by name. `protected` files are never overwritten; `running` is False once stopping.

    `ue_ids` are those that get a file: by default, all of the cell's.
    """
    outputs: dict[str, Output] = {}
    if settings.descriptor is not None:
        if settings.descriptor_ue_id is not None:
            cell.ue(settings.descriptor_ue_id)  # refuses a UE that the cell lacks
        outputs["stdout"] = Pipe(settings.descriptor, settings.descriptor_ue_id, real_time, running)
    if settings.zmq_endpoint:
        socket = opened(zmq.PUSH, settings.zmq_endpoint, "--output-zmq", True, linger=1000, sndhwm=4096)
        outputs["zmq"] = Push(stack.enter_context(socket))
    if settings.on_message:
        outputs["callback"] = Callback(settings.on_message)
    # Last, so that a refusal above creates no files.
    if settings.directory:
        ue_ids = [ue.id for ue in cell.ues] if ue_ids is None else ue_ids
        outputs["files"] = Files(UeFiles(Path(settings.directory), ue_ids, protected))
    return outputs


class Callback:
    dropped = 0

    def __init__(self, on_message: Callable[[Message], None]) -> None:
        self._on_message = on_message

    def write(self, message: Message) -> None:
        self._on_message(message)

    def flush(self, last: bool) -> None:
        """Nothing is held."""


class Files:
    dropped = 0

    def __init__(self, files: UeFiles) -> None:
        self._files = files

    @property
    def kept(self) -> list[Path]:
        return self._files.kept

    def write(self, message: Message) -> None:
        self._files.write(message.ue_id, message.payload)

    def flush(self, last: bool) -> None:
        self._files.flush()


class Push:
    """Never waits: a message that no reader has room for is counted."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket, self.dropped = socket, 0

    def write(self, message: Message) -> None:
        if not offer(self._socket, framed(message)):
            self.dropped += 1

    def flush(self, last: bool) -> None:
        """ZeroMQ sends by itself."""


class Pipe:
    """A slow reader holds up the receiver, unless that is `real_time`: then whole messages are dropped."""

    def __init__(
        self, descriptor: int, ue_id: int | None, real_time: bool, running: Callable[[], bool]
    ) -> None:
        self._descriptor, self._ue_id = descriptor, ue_id
        self._real_time, self._running = real_time, running
        self._held: deque[memoryview] = deque()
        self._size = self.dropped = 0

    @property
    def _full(self) -> bool:
        return self._size >= _HELD_BYTES or len(self._held) >= _HELD_MESSAGES

    def write(self, message: Message) -> None:
        if self._ue_id not in (None, message.ue_id):
            return
        while self._full and not self._real_time and self._running():
            self._send(0.05)
        if self._full:
            self.dropped += 1
        else:
            self._held.append(memoryview(framed(message) if self._ue_id is None else message.payload))
            self._size += len(self._held[-1])
        self._send(0)

    def flush(self, last: bool) -> None:
        self._send(0)
        if not last:
            return
        # A run that ended by itself waits for its reader; one that was stopped, only while it reads.
        moved = time.monotonic()
        while self._held and (self._running() or time.monotonic() - moved < _GRACE_S):
            if self._send(0.05):
                moved = time.monotonic()
        self._discard()

    def _discard(self) -> None:
        self.dropped += len(self._held)
        self._held.clear()
        self._size = 0

    def _send(self, wait: float) -> bool:
        before = self._size
        try:
            # A writable pipe takes PIPE_BUF at once. O_NONBLOCK would leak to others that share it.
            while self._held and select.select([], [self._descriptor], [], wait)[1]:
                count = os.write(self._descriptor, self._held[0][: select.PIPE_BUF])
                self._size -= count
                self._held[0] = self._held[0][count:]
                wait = 0
                if not self._held[0]:
                    self._held.popleft()
        except OSError as error:
            self._discard()
            cause = "the reader closed the pipe" if isinstance(error, BrokenPipeError) else error.strerror
            raise OSError(f"cannot write to standard output: {cause}") from None
        return self._size < before
