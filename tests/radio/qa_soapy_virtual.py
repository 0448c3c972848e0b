"""`--radio soapy` through the real SoapySDR and its UHD module, on the virtual USRP."""

import importlib.util
import json
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
import virtual
from processes import PATIENCE

# A slot lasts 0.2 s, so that the lead and the slots before it outlast a stall of a second.
CELL = """
[cell]
antennas = 2
fft_size = 128
cp_length = 32
max_streams = 4
chip_rate = 15e3
oversampling = 2
data_frames = 16

[[ue]]
id = 1
streams = 1

[[ue]]
id = 2
streams = 1
"""


def radio(name):
    address = f"driver=uhd,type=virtual,name={name},master_clock_rate=3.84e6,buffer_ms=4000,fifo=200000"
    clocks = ["--clock-source", "external", "--time-source", "external"]
    return ["--radio", "soapy", "--args", address, "--freq", "2.45e9", *clocks, "--json"]


def until(ready, process):
    deadline = time.monotonic() + PATIENCE
    while not ready():
        assert process.poll() is None, process.communicate()
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_two_ues_files_arrive_byte_for_byte(tmp_path):
    modules = [*Path("/usr").glob("lib/*/SoapySDR/*/libuhdSupport.so")]
    if not (importlib.util.find_spec("SoapySDR") and modules):
        pytest.skip("needs python3-soapysdr and soapysdr0.8-module-uhd")
    cell, samples = tmp_path / "cell.toml", tmp_path / "air.sigmf-data"
    cell.write_text(CELL)
    files = {ue: np.random.default_rng(ue).bytes(500) for ue in (1, 2)}
    outputs = {ue: tmp_path / f"ue{ue}.bin" for ue in files}
    with virtual.air() as start:
        record = ["--record", samples.with_suffix(".sigmf-meta"), "--output-dir", tmp_path]
        station = start(*virtual.CPSCM, "bs", cell, *radio("bs"), *record)
        command = [*virtual.CPSCM, "ue", cell, "--input", "-", "--lead", 1]
        ues = {ue: start(*command, "--ue", ue, *radio(f"ue{ue}"), stdin=subprocess.PIPE) for ue in files}
        # The UEs have nothing to send until the base station is listening.
        until(lambda: samples.exists() and samples.stat().st_size, station)
        for ue, process in ues.items():
            process.stdin.write(files[ue])
            process.stdin.close()
            process.stdin = None
        for process in ues.values():
            out, log = process.communicate(timeout=PATIENCE)
            assert process.returncode == 0, log
            assert json.loads(out)["radio"]["time_stamps"]
        until(lambda: all(p.exists() and p.stat().st_size >= 500 for p in outputs.values()), station)
        station.send_signal(signal.SIGINT)
        out, log = station.communicate(timeout=PATIENCE)
    assert json.loads(out)["radio"]["time_stamps"], log
    assert {ue: path.read_bytes() for ue, path in outputs.items()} == files
