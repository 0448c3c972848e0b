"""Where a UE's messages come from: a file, a pipe or ZeroMQ."""

import argparse
import contextlib

import zmq

from ..cell import Cell
from ..errors import InputError
from ..modem.traffic import MAX_MESSAGE, FileTraffic, MessageQueue, Traffic
from .sockets import SCHEMES, opened


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--ue", type=int, required=True, nargs="+", action="extend", metavar="ID", help="the UEs to carry")
    add(
        "--input",
        required=True,
        nargs="+",
        action="extend",
        metavar="SOURCE",
        help="one for each UE: a file, a pipe, - for standard input, or an endpoint to bind a PULL socket to",
    )


def open_inputs(cell: Cell, args: argparse.Namespace, stack: contextlib.ExitStack) -> dict[int, Traffic]:
    if len(args.ue) != len(args.input):
        raise InputError(f"--ue has {len(args.ue)} values and --input {len(args.input)}; give an input a UE")
    if len(set(args.ue)) < len(args.ue):
        raise InputError("--ue names a UE twice; give each once")
    if args.input.count("-") > 1:
        raise InputError("standard input can feed only one UE; give the others files or named pipes")
    traffic: dict[int, Traffic] = {}
    for ue_id, source in zip(args.ue, args.input, strict=True):
        cell.ue(ue_id)
        if source.startswith(SCHEMES):
            socket = opened(zmq.PULL, source, "--input", True, maxmsgsize=MAX_MESSAGE, rcvhwm=64)
            traffic[ue_id] = PulledTraffic(stack.enter_context(socket))
        else:
            traffic[ue_id] = FileTraffic(source, wait=False)
    return traffic


def files(args: argparse.Namespace) -> list[str | int]:
    """What no output may overwrite."""
    return [args.cell, *(0 if source == "-" else source for source in args.input)]


class PulledTraffic:
    """Reads a message only when it can be sent, so the sender is held back. An empty one ends it."""

    def __init__(self, socket: zmq.Socket) -> None:
        self._socket, self._queue = socket, MessageQueue()

    @property
    def ended(self) -> bool:
        return self._queue.ended

    def take(self, room: int) -> tuple[bytes, int] | None:
        if not (self._queue.queued_bytes or self._queue.closed):
            with contextlib.suppress(zmq.Again):
                if message := self._socket.recv(zmq.DONTWAIT):
                    self._queue.put(message)
                else:
                    self._queue.closed = True
        return self._queue.take(room)
