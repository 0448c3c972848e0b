"""A running base station's figures, published as JSON."""

import contextlib
import json
from collections.abc import Callable, Iterator
from typing import Any

import zmq

from .json_values import json_safe
from .sockets import offer, opened

Watcher = Callable[[dict[str, Any]], None]


@contextlib.contextmanager
def publisher(endpoint: str) -> Iterator[Watcher]:
    with opened(zmq.PUB, endpoint, "--stats", True, sndhwm=16, linger=200, maxmsgsize=1024) as socket:

        def publish(stats: dict[str, Any]) -> None:
            offer(socket, json.dumps(json_safe(stats)).encode())

        yield publish
