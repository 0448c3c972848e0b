"""Where the base station's messages go: files, standard output and ZeroMQ."""

import argparse
import contextlib
import os
import select
import struct
import time
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Protocol

import zmq

from ..cell import Cell
from ..errors import InputError
from ..modem.packet_stats import Message
from ..nodes.running import Stop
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


class _KeepStdout(argparse.Action):
    """Descriptor 1 points at standard error while a command runs, so it is copied before."""

    def __call__(self, _: object, args: argparse.Namespace, value: object, __: object = None) -> None:
        args.stdout, args.stdout_descriptor = value, os.dup(1)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("packets").add_argument
    add("--output-dir", type=Path, metavar="DIR", help="write each UE's bytes to DIR/ue<ID>.bin")
    add("--stdout", action=_KeepStdout, metavar="ID|framed", help="one UE's bytes, or every message framed")
    add("--output-zmq", metavar="ENDPOINT", help="bind a PUSH socket that gives every message, framed")


def open_outputs(
    cell: Cell,
    args: argparse.Namespace,
    live: bool,
    inputs: Iterable[str | os.PathLike[str]],
    stop: Stop,
    stack: contextlib.ExitStack,
) -> dict[str, Output]:
    outputs: dict[str, Output] = {}
    if args.stdout is not None:
        stack.callback(os.close, args.stdout_descriptor)
        if args.json:
            raise InputError("--stdout and --json both need standard output; drop one, or use --stats")
        if args.stdout != "framed" and not args.stdout.isdecimal():
            raise InputError(f"--stdout is {args.stdout!r}; give a UE's id, or framed")
        ue_id = None if args.stdout == "framed" else cell.ue(int(args.stdout)).id
        outputs["stdout"] = Pipe(args.stdout_descriptor, ue_id, live, stop)
    if args.output_zmq:
        socket = opened(zmq.PUSH, args.output_zmq, "--output-zmq", True, linger=1000, sndhwm=4096)
        outputs["zmq"] = Push(stack.enter_context(socket))
    # Last, so that a refusal above leaves an earlier run's files alone.
    if args.output_dir:
        outputs["files"] = Files(UeFiles(args.output_dir, [ue.id for ue in cell.ues], inputs))
    return outputs


class Files:
    dropped = 0

    def __init__(self, files: UeFiles) -> None:
        self._files = files

    def write(self, message: Message) -> None:
        self._files.write(message.ue_id, message.payload)

    def flush(self, last: bool) -> None:
        self._files.flush()


class Push:
    """Never waits: a message that no reader has room for is counted."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket, self.dropped = socket, 0

    def write(self, message: Message) -> None:
        self.dropped += not offer(self._socket, framed(message))

    def flush(self, last: bool) -> None:
        """ZeroMQ sends by itself."""


class Pipe:
    """A slow reader holds up the receiver, unless that is `live`: then whole messages are dropped."""

    def __init__(self, descriptor: int, ue_id: int | None, live: bool, stop: Stop) -> None:
        self._descriptor, self._ue_id, self._live, self._stop = descriptor, ue_id, live, stop
        self._held: deque[memoryview] = deque()
        self._size = self.dropped = 0

    @property
    def _full(self) -> bool:
        return self._size >= _HELD_BYTES or len(self._held) >= _HELD_MESSAGES

    def write(self, message: Message) -> None:
        if self._ue_id not in (None, message.ue_id):
            return
        while self._full and not self._live and self._stop.poll():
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
        while self._held and (self._stop.poll() or time.monotonic() - moved < _GRACE_S):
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
                self._size, self._held[0], wait = self._size - count, self._held[0][count:], 0
                if not self._held[0]:
                    self._held.popleft()
        except OSError as error:
            self._discard()
            cause = "the reader closed the pipe" if isinstance(error, BrokenPipeError) else error.strerror
            raise OSError(f"cannot write to standard output: {cause}") from None
        return self._size < before
