"""The control plane's sockets: plain on loopback, and with CURVE anywhere."""

import contextlib
import ipaddress
import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import zmq

from ..errors import InputError
from .sockets import SCHEMES, attach

ENDPOINT = "tcp://127.0.0.1:5701"
# ZeroMQ closes the connection of a frame above these, before it is held in memory.
REQUEST_LIMIT, REPLY_LIMIT = 2**20, 2**24
_REMEDY = f"give --control an endpoint such as {ENDPOINT}"
_HANDSHAKES = 16  # a poll


class ServerKeys(NamedTuple):
    secret: bytes  # Z85
    clients: frozenset[bytes]  # 32 bytes each


class ClientKeys(NamedTuple):
    secret: bytes  # both Z85
    server: bytes


def checked(endpoint: str, keyed: bool) -> str:
    """The endpoint to use. No name is looked up: it could resolve otherwise a moment later."""
    if not endpoint.startswith(SCHEMES):
        raise InputError(f"{endpoint!r} is not a tcp:// or ipc:// endpoint; {_REMEDY}")
    endpoint = re.sub(r"^tcp://localhost:", "tcp://127.0.0.1:", endpoint)
    if keyed or endpoint.startswith("ipc://"):
        return endpoint
    if match := re.fullmatch(r"tcp://(?:([\d.]+)|\[([\da-fA-F:]+)\]):\w+", endpoint):
        with contextlib.suppress(ValueError):
            if ipaddress.ip_address(match[1] or match[2]).is_loopback:
                return endpoint
    raise InputError(
        f"{endpoint} is not a loopback address and port, so it needs CURVE keys; run cpscm keygen, "
        "and give --key, with --authorised for bs or --server-key for ue and ctl"
    )


class Listener:
    """The ROUTER, and the check of its clients' keys, which needs no thread of its own."""

    def __init__(self, socket: zmq.Socket, zap: zmq.Socket | None, clients: frozenset[bytes]) -> None:
        self.socket, self._zap, self._clients = socket, zap, clients
        self.unauthorised = 0  # handshakes

    def admit(self) -> None:
        for _ in range(_HANDSHAKES):
            if self._zap is None or not self._zap.poll(0):
                return
            request = self._zap.recv_multipart()
            known = request[5] == b"CURVE" and request[6] in self._clients
            self.unauthorised += not known
            self._zap.send_multipart([*request[:2], b"200" if known else b"400", b"", b"", b""])


@contextlib.contextmanager
def listening(endpoint: str, keys: ServerKeys | None) -> Iterator[Listener]:
    endpoint = checked(endpoint, keys is not None)
    with zmq.Context() as context, contextlib.ExitStack() as stack:
        zap, options = (
            None,
            dict[str, Any](router_mandatory=1, maxmsgsize=REQUEST_LIMIT, rcvhwm=64, sndhwm=512),
        )
        if keys:
            # Before the ROUTER binds: with no handler, ZeroMQ lets any key in.
            zap = stack.enter_context(context.socket(zmq.REP))
            zap.linger = 0
            zap.bind("inproc://zeromq.zap.01")
            options.update(curve_server=1, curve_secretkey=keys.secret, zap_domain=b"cpscm")
        socket = stack.enter_context(context.socket(zmq.ROUTER))
        _attach(socket, endpoint, True, options)
        yield Listener(socket, zap, keys.clients if keys else frozenset())


@contextlib.contextmanager
def connected(endpoint: str, keys: ClientKeys | None) -> Iterator[zmq.Socket]:
    endpoint = checked(endpoint, keys is not None)
    # `immediate`: nothing is queued for a base station that is not there, to reach its successor.
    options = dict[str, Any](immediate=1, maxmsgsize=REPLY_LIMIT, rcvhwm=512, sndhwm=4096)
    if keys:
        public = zmq.curve_public(keys.secret)
        options.update(curve_serverkey=keys.server, curve_publickey=public, curve_secretkey=keys.secret)
    with zmq.Context() as context, context.socket(zmq.DEALER) as socket:
        _attach(socket, endpoint, False, options)
        yield socket


def _attach(socket: zmq.Socket, endpoint: str, bind: bool, options: dict[str, Any]) -> None:
    # The heartbeats find a peer whose machine has gone without closing its connection.
    common = {"linger": 200, "ipv6": int("[" in endpoint), "heartbeat_ivl": 1000, "heartbeat_timeout": 10_000}
    attach(socket, endpoint, bind, common | options, "--control", _REMEDY)
