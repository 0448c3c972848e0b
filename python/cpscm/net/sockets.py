"""ZeroMQ sockets with bounded queues and errors that say what to do."""

import contextlib
from collections.abc import Iterator, Mapping

import zmq

from ..errors import InputError
from .ipc import claimed

SCHEMES = ("tcp://", "ipc://")


@contextlib.contextmanager
def opened(kind: int, endpoint: str, option: str, bind: bool, **settings: int) -> Iterator[zmq.Socket]:
    """`option` is the flag that named the endpoint. Settings are pyzmq's socket attributes."""
    remedy = f"give {option} an endpoint such as tcp://127.0.0.1:5700"
    if not endpoint.startswith(SCHEMES):
        raise InputError(f"{endpoint!r} is not a tcp:// or ipc:// endpoint; {remedy}")
    # A context of its own, so that closing waits out this socket's linger.
    with zmq.Context() as context, context.socket(kind) as socket:
        attach(
            socket, endpoint, bind, {"linger": 0, "sndhwm": 256, "rcvhwm": 256, **settings}, option, remedy
        )
        yield socket


def attach(
    socket: zmq.Socket, endpoint: str, bind: bool, settings: Mapping[str, object], option: str, remedy: str
) -> None:
    """Apply the settings, then bind or connect."""
    for name, value in settings.items():
        setattr(socket, name, value)
    try:
        if bind:
            with claimed(endpoint, option):
                socket.bind(endpoint)
        else:
            socket.connect(endpoint)
    except zmq.ZMQError as error:
        if error.errno == zmq.EADDRINUSE:
            raise InputError(
                f"{endpoint} is in use; stop the program that holds it, or give {option} another port"
            ) from None
        raise InputError(f"cannot use {endpoint}: {zmq.strerror(error.errno)}; {remedy}") from None


def offer(socket: zmq.Socket, data: bytes) -> bool:
    """Send without waiting. False if nobody is connected or the queue is full."""
    try:
        socket.send(data, zmq.DONTWAIT)
    except zmq.Again:
        return False
    return True
