"""Programs on the virtual USRP. Each helper skips its test, with the reason, where that cannot be had."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest
from gnuradio.cpscm.radio import virtual
from processes import PATIENCE

CPSCM = [sys.executable, "-m", "gnuradio.cpscm.cli.main"]


@contextlib.contextmanager
def air():
    """Yields start(*command, **popen_options). Each process has its own namespace, and all share one air.

    Processes reach each other by ipc:// and files, not by TCP. All are killed on the way out.
    """
    with contextlib.ExitStack() as stack:
        try:
            prefix = stack.enter_context(virtual.air())
        except virtual.Unavailable as error:
            pytest.skip(str(error))

        def start(*command, **options):
            options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **options}
            process = subprocess.Popen([*prefix, *map(str, command)], start_new_session=True, **options)
            stack.callback(_end, process)
            return process

        yield start


def require():
    with air():
        pass


def run(*command, **options):
    """One command in an air of its own, to its end. Returns a CompletedProcess, with text."""
    with air() as start:
        process = start(*command, text=True, **options)
        out, log = process.communicate(timeout=PATIENCE)
    return subprocess.CompletedProcess(command, process.returncode, out, log)


def _end(process):
    if process.returncode is None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
