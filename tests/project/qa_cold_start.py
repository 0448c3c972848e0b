"""Set-up compiles all that commands need, and a receiver has its kernels before its first sample."""

import json
import shutil
import subprocess
import sys

import first_uses
import numpy as np
import pytest
from gnuradio.cpscm.bench.receiver import recording
from gnuradio.cpscm.cli.compiling import processes, record
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.kernels.runtime.disk_cache import source_digest


def needed_late(*arguments):
    done = subprocess.run([sys.executable, first_uses.__file__, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    report = json.loads(done.stdout.splitlines()[-1])
    assert report["ready"]
    return report["late"]


def test_commands_need_no_kernel_beyond_the_workloads():
    assert needed_late("commands") == [], "add a line to cli/compiling/workloads.py"


@pytest.mark.parametrize("code", ["convolutional", "ldpc"])
def test_a_receiver_loads_no_kernel_after_its_first_sample(code, tmp_path):
    cell = first_uses.weak_cell(code)
    np.save(tmp_path / f"{code}.npy", np.array(recording(cell, 0, 8.0))[:, : 4 * cell.slot_samples])
    assert needed_late("receiver", tmp_path / f"{code}.npy") == []


def test_a_scheduled_cell_and_its_ues_load_no_kernel_once_started():
    assert needed_late("scheduled", "ldpc") == []


def test_doctor_compiles_once_and_notices_what_changes(tmp_path, monkeypatch, capfd):
    package, cache, runs = tmp_path / "cpscm", tmp_path / "cache", []
    shutil.copytree(record._PACKAGE / "kernels", package / "kernels", ignore=shutil.ignore_patterns("*.pyc"))
    source = package / "kernels/slot.py"
    entry = cache / f"slot-{source_digest(source)[:16]}" / "receive-0"

    def share_out(first, later):
        runs.append(first)
        entry.parent.mkdir(parents=True, exist_ok=True)
        entry.touch()
        return first + later

    def status(*options):
        main(["doctor", "--json", *options])
        checks = json.loads(capfd.readouterr().out)["checks"]
        return next(check["status"] for check in checks if check["name"] == "kernels")

    monkeypatch.setattr(record, "_PACKAGE", package)
    monkeypatch.setattr(record, "cache_folder", lambda: cache)
    monkeypatch.setattr(processes, "share_out", share_out)
    assert [status(), status("--compile"), status("--compile"), len(runs)] == ["warning", "ok", "ok", 1]
    entry.unlink()
    assert [status(), status("--compile"), len(runs)] == ["warning", "ok", 2]
    source.write_text(source.read_text() + "# edited\n")
    assert status() == "warning"
    monkeypatch.setattr(record, "cache_folder", lambda: None)
    assert [status(), status("--compile")] == ["warning", "failed"]


def test_a_failing_workload_is_named():
    with pytest.raises(OSError, match="'no such workload': KeyError"):
        list(processes.share_out(["no such workload"], []))
