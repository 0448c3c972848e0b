"""`cpscm` commands as processes on free loopback ports."""

import contextlib
import json
import socket
import subprocess
import sys
import time

PATIENCE = 180  # seconds; only a hang takes this long


def free_endpoints(count):
    with contextlib.ExitStack() as stack:
        servers = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [f"tcp://127.0.0.1:{server.getsockname()[1]}" for server in servers]


def until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextlib.contextmanager
def starter():
    started = []

    def start(*arguments, **options):
        command = [sys.executable, "-m", "gnuradio.cpscm.cli.main", *map(str, arguments)]
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **options))
        return started[-1]

    try:
        yield start
    finally:
        for process in started:
            process.kill()
            process.wait()


def result(process, status=0):
    out, log = process.communicate(timeout=PATIENCE)
    assert process.returncode == status and b"Traceback" not in log, log.decode()
    return json.loads(out)
