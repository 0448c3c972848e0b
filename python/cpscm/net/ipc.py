"""Guarding an ipc:// path. ZeroMQ deletes whatever is there before it binds: a file, or a socket in use."""

import contextlib
import errno
import fcntl
import os
import socket
import stat
import time
from collections.abc import Iterator

from ..errors import InputError


@contextlib.contextmanager
def claimed(endpoint: str, option: str) -> Iterator[None]:
    """Bind inside this. Only a free path, or a socket that nobody listens on, gets that far."""
    if not endpoint.startswith("ipc://"):
        yield
        return
    path = endpoint.removeprefix("ipc://")
    with contextlib.ExitStack() as stack:
        # The lock keeps two programs that start together from both finding the path free.
        with contextlib.suppress(OSError):
            folder = os.open(os.path.dirname(path) or ".", os.O_RDONLY | os.O_DIRECTORY)
            stack.callback(os.close, folder)
            _lock(folder)
        _check_free(path, endpoint, option)
        yield


def _lock(folder: int) -> None:
    """Ours is held for an instant. Another program may hold the folder for good, so the wait is short."""
    for _ in range(200):
        with contextlib.suppress(BlockingIOError):
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        time.sleep(0.005)


def _check_free(path: str, endpoint: str, option: str) -> None:
    try:
        mode = os.lstat(path).st_mode
    except OSError:
        return  # nothing to lose; if the path is unusable, binding says why
    if not stat.S_ISSOCK(mode):
        raise InputError(
            f"{path} exists and is not a socket, and binding {endpoint} would delete it; "
            f"give {option} another path"
        )
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        # A program that was killed leaves its socket behind, and that refuses connections.
        with contextlib.suppress(OSError):
            if probe.connect_ex(path) in (errno.ECONNREFUSED, errno.ENOENT):
                return
    raise InputError(f"{endpoint} is in use; stop the program that holds it, or give {option} another path")
