"""The demo of `cpscm virtual`: `bs` and two `ue` processes, started as a user would start them."""

import contextlib
import json
import os
import random
import shlex
import signal
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import zmq

from ..cell import Cell
from ..errors import InputError

# Slow enough for a busy laptop. A second holds exactly 24 slots.
CELL = """\
[cell]
antennas = 2
fft_size = 128
cp_length = 32
max_streams = 2
data_frames = 14
chip_rate = 61440
oversampling = 2

[[ue]]
id = 1
streams = 1

[[ue]]
id = 2
streams = 1
"""
UE_IDS, FILE_BYTES = (1, 2), 1000
# Queues of seconds, where a real radio has milliseconds, and the longest lead, to ride out a busy host.
DEVICE = "type=virtual,master_clock_rate=30.72e6,buffer_ms=8000,fifo=500000"
LEAD_S = 1.0
_PATIENCE_S = 600  # a first start compiles the kernels
_FAULTS = ("overflows", "underflows", "late", "slots_dropped")


def run(prefix: Sequence[str], folder: Path) -> dict[str, Any]:
    """`prefix` is from `virtual.air()`. The cell, the files and the logs go in `folder`."""
    (folder / "cell.toml").write_text(CELL)
    sent = {ue_id: random.Random(ue_id).randbytes(FILE_BYTES) for ue_id in UE_IDS}
    for ue_id, data in sent.items():
        (folder / f"sent{ue_id}.bin").write_bytes(data)
    station, ues = _exchange(prefix, folder)
    rows = []
    for ue_id, data in sent.items():
        path = folder / f"received/ue{ue_id}.bin"
        got = path.read_bytes() if path.exists() else b""
        rows.append(
            {"id": ue_id, "bytes_sent": len(data), "bytes_received": len(got), "identical": got == data}
        )
    faults: Counter[str] = Counter()
    for counters in (station, station["radio"], *(ue["radio"] for ue in ues)):
        faults += Counter({name: counters.get(name, 0) for name in _FAULTS})
    failure = None
    if not all(row["identical"] for row in rows):
        failure = "a file did not arrive whole; " + (
            "this host fell behind the radios, so stop other work and retry" if faults else "see cpscm doctor"
        )
    return {"ues": rows, "faults": dict(faults), "failure": failure}


def _exchange(prefix: Sequence[str], folder: Path) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """The reports of the base station and of the UEs."""
    with contextlib.ExitStack() as stack:
        stats = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
        stats.linger, stats.conflate = 0, True
        stats.subscribe(b"")
        # A socket's path may have only 107 bytes, and the folder's could be longer.
        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        stats.connect(f"ipc:///proc/self/fd/{descriptor}/stats")

        def start(name: str, command: str, *options: str) -> _Node:
            return stack.enter_context(contextlib.closing(_Node(prefix, folder, name, command, options)))

        def watch(enough: Callable[[dict[str, Any]], bool]) -> dict[str, Any]:
            deadline = time.monotonic() + _PATIENCE_S
            while station.process.poll() is None and time.monotonic() < deadline:
                if stats.poll(100) and enough(figures := json.loads(stats.recv())):
                    return figures
            raise station.error()

        station = start("bs", "bs", "--output-dir", "received", "--stats", "ipc://stats")
        watch(lambda figures: figures["samples"] > 0)
        nodes = [
            start(f"ue{n}", "ue", "--ue", str(n), "--input", f"sent{n}.bin", "--lead", str(LEAD_S))
            for n in UE_IDS
        ]
        ues = [node.report() for node in nodes]
        packets = sum(ue["packets_sent"] for report in ues for ue in report["ues"])
        # By then the base station has read all that its radio could have been holding.
        last = watch(lambda _: True)["samples"] + 10 * Cell.load(folder / "cell.toml").sample_rate
        watch(lambda now: sum(ue["packets_ok"] for ue in now["ues"]) >= packets or now["samples"] > last)
        station.process.send_signal(signal.SIGINT)
        return station.report(), ues


class _Node:
    """One `cpscm` process, on a virtual USRP of its own."""

    def __init__(
        self, prefix: Sequence[str], folder: Path, name: str, command: str, options: Sequence[str]
    ) -> None:
        words = [
            command,
            "cell.toml",
            "--radio",
            "uhd",
            "--args",
            f"{DEVICE},name={name}",
            "--freq",
            "2.45e9",
        ]
        words += ["--clock-source", "external", "--time-source", "external", *options]
        print(f"+ cpscm {shlex.join(words)}", file=sys.stderr)
        self._name, self._out, self._log = name, folder / f"{name}.json", folder / f"{name}.log"
        # The child must find this very package, wherever it is installed.
        code = (
            f"import sys; sys.path[:] = {sys.path!r}; from {__package__}.main import main; sys.exit(main())"
        )
        with self._out.open("wb") as out, self._log.open("wb") as log:
            self.process = subprocess.Popen(
                [*prefix, sys.executable, "-c", code, *words, "--json"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=log,
            )

    def report(self) -> dict[str, Any]:
        try:
            self.process.wait(_PATIENCE_S)
            report = json.loads(self._out.read_bytes())
        except (subprocess.TimeoutExpired, ValueError):
            raise self.error() from None
        if not report["radio"]:  # it never ran
            raise self.error()
        return report

    def error(self) -> InputError:
        log = self._log.read_text(errors="replace").strip()[-2000:]
        return InputError(
            f"the demo's {self._name} did not run to its end; see cpscm doctor. It said:\n{log}"
        )

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
