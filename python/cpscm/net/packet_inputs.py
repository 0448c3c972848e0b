"""Where the messages from a UE, or to one, come from: a file, a pipe or ZeroMQ."""

import contextlib
from collections.abc import Mapping

import zmq

from ..cell import Cell
from ..errors import InputError
from ..modem.traffic import MAX_MESSAGE, FileTraffic, MessageQueue, Traffic
from .sockets import SCHEMES, opened


def open_inputs(cell: Cell, sources: Mapping[int, str], stack: contextlib.ExitStack) -> dict[int, Traffic]:
    """Each UE's source is a path, "-" for standard input, or an endpoint to bind a PULL socket to."""
    if list(sources.values()).count("-") > 1:
        raise InputError("standard input can feed only one UE; give the others files or named pipes")
    traffic: dict[int, Traffic] = {}
    for ue_id, source in sources.items():
        cell.ue(ue_id)
        if source.startswith(SCHEMES):
            socket = opened(zmq.PULL, source, "--input", True, maxmsgsize=MAX_MESSAGE, rcvhwm=64)
            traffic[ue_id] = PulledTraffic(stack.enter_context(socket))
        else:
            traffic[ue_id] = FileTraffic(source, wait=False)
    return traffic


def files(sources: Mapping[int, str]) -> list[str | int]:
    """The paths and descriptors that are read, which no output may overwrite."""
    return [0 if source == "-" else source for source in sources.values()]


class PulledTraffic:
    """Reads one message ahead and no more, so the sender is held back. An empty one ends it."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket, self._queue = socket, MessageQueue()

    @property
    def ended(self) -> bool:
        return self._queue.ended

    def take(self, room: int) -> tuple[bytes, int] | None:
        # Reading past this packet tells whether another follows it.
        with contextlib.suppress(zmq.Again):
            while self._queue.queued_messages < 2 and not self._queue.closed:
                if message := self._socket.recv(zmq.DONTWAIT):
                    self._queue.put(message)
                else:
                    self._queue.closed = True
        return self._queue.take(room)
