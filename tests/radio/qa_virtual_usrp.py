"""The commands and the USRP flowgraphs on the real UHD and gr-uhd, with virtual USRPs."""

import json
import os
import random
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest
import virtual
import yaml
from gnuradio import uhd
from gnuradio.cpscm import Cell, InputError
from gnuradio.cpscm.cli import virtual_demo as demo
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.radio import usrp
from gnuradio.cpscm.radio.soapy import devices as soapy_devices
from gnuradio.cpscm.radio.virtual import Unavailable, air, build
from processes import PATIENCE, until

ROOT = Path(__file__).resolve().parents[2]
# How set-up says that it missed a pulse or a start time, as it may if the host stalls just then.
MISSED_ITS_TIME = re.compile("sees no PPS|did not take the time|no samples came")


def steady(attempt, folder):
    """`attempt(folder)` gives whether all arrived, and the stalls reported. Only a stall earns a retry."""
    history = []
    for number in range(5):
        (folder / str(number)).mkdir()
        try:
            arrived, stalls = attempt(folder / str(number))
        except (InputError, AssertionError) as error:
            if not MISSED_ITS_TIME.search(str(error)):
                raise
            arrived, stalls = False, str(error)
        if arrived:
            return
        history.append(stalls)
        assert stalls, f"data were lost, and no report shows a stall: {history}"
    pytest.fail(f"every attempt stalled: {history}")


def test_two_files_arrive_by_the_commands(tmp_path):
    virtual.require()

    def attempt(folder):
        with air() as prefix:
            result = demo.run(prefix, folder)
        sent = [(folder / f"sent{n}.bin").read_bytes() for n in (1, 2)]
        got = [path.read_bytes() for path in sorted(folder.glob("received/ue*.bin"))]
        assert all(sent) and sent[0] != sent[1]
        assert (result["failure"] is None) == (got == sent)
        return got == sent, result["faults"]

    steady(attempt, tmp_path)


# The example's own main() and window. This only takes the packets, and closes the window when told.
STATION = """
import json, os
from PyQt5 import Qt
import usrp_base_station as example

class Watched(example.usrp_base_station):
    def start(self):
        Watched.top = self
        self.station.watch(self.keep)
        self.timer = Qt.QTimer(timeout=self.look)
        self.timer.start(50)
        super().start()

    def keep(self, result, messages):
        for message in messages:
            with open(f"got{message.ue_id}.bin", "ab") as file:
                file.write(message.payload)

    def look(self):
        if self.radio.nitems_written(0):
            open("receiving", "w").close()
        if os.path.exists("stop") or self.station.error:
            self.close()

example.main(Watched)
assert not Watched.top.station.error, Watched.top.station.error
json.dump(Watched.top.station.report(), open("station.json", "w"), default=str)
"""


def compile_examples(folder, env):
    """With what a user would type into their blocks: a slow cell, the files to send and a long lead."""
    (folder / "cell.toml").write_text(demo.CELL.replace("antennas = 2", "antennas = 4"))
    typed = {
        "cell": {"source": str(folder / "cell.toml")},
        "ues": {"traffic": "file", "paths": "['sent1.bin', 'sent2.bin']", "lead_s": str(demo.LEAD_S)},
    }
    names = ["usrp_base_station.grc", "usrp_ue.grc"]
    for name in names:
        graph = yaml.safe_load((ROOT / "examples" / name).read_text())
        graph["blocks"] = [block for block in graph["blocks"] if block["id"] != "blocks_message_strobe"]
        graph["connections"] = [wire for wire in graph["connections"] if wire[1] != "strobe"]
        for block in graph["blocks"]:
            block["parameters"].update(typed.get(block["name"], {}))
        (folder / name).write_text(yaml.safe_dump(graph, sort_keys=False))
    command = [sys.executable, shutil.which("grcc"), "-o", ".", *names]
    subprocess.run(command, cwd=folder, env=env, check=True, timeout=PATIENCE)


def test_two_files_arrive_by_the_flowgraphs(tmp_path):
    virtual.require()
    env = os.environ | {
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
        "HOME": str(tmp_path),
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),  # compiled kernels
        "PYTHONPATH": os.pathsep.join([str(tmp_path), *filter(None, [os.getenv("PYTHONPATH")])]),
    }
    compile_examples(tmp_path, env)
    sent = [random.Random(n).randbytes(700 + n) for n in (1, 2)]

    def attempt(folder):
        def got():
            return [path.read_bytes() for path in sorted(folder.glob("got*.bin"))]

        def output(process):
            out, log = process.communicate(timeout=PATIENCE)
            assert process.returncode == 0, log
            return out

        for n, data in enumerate(sent, 1):
            (folder / f"sent{n}.bin").write_bytes(data)
        options = {"cwd": folder, "env": env, "text": True}
        with virtual.air() as start:
            station = start(sys.executable, "-c", STATION, f"--address={demo.DEVICE},name=bs", **options)
            until(lambda: (folder / "receiving").exists() or station.poll() is not None)
            ues = start(sys.executable, "-m", "usrp_ue", f"--address={demo.DEVICE},name=ues", **options)
            reports = output(ues)
            polls = iter(range(2000))  # 20 s or more
            until(lambda: got() == sent or station.poll() is not None or next(polls, None) is None)
            (folder / "stop").touch()
            output(station)
        reports += (folder / "station.json").read_text()
        return got() == sent, re.findall(r"\b(late|underflows|gaps|slots_dropped)['\"]: [1-9]", reports)

    steady(attempt, tmp_path)


def test_a_command_keeps_its_streams_and_status_and_sees_only_loopback(tmp_path):
    virtual.require()
    script = (
        'cat; echo "$VIRTUAL_USRP_AIR" "$1"; readlink /proc/self/ns/net; tail -n +3 /proc/net/dev; exit 7'
    )
    done = subprocess.run(
        [*virtual.CPSCM, "virtual", "--", "sh", "-c", script, "sh", "--json"],
        input="in\n",
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )
    echoed, folder, argument, namespace, *interfaces = done.stdout.split()
    assert (done.returncode, echoed, argument) == (7, "in", "--json")
    assert namespace != os.readlink("/proc/self/ns/net") and "lo:" in interfaces
    until(lambda: not os.path.exists(folder))


def test_a_signal_reaches_the_command():
    virtual.require()
    command = [*virtual.CPSCM, "virtual", "sh", "-c", "echo; exec cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.terminate()
        assert process.wait(PATIENCE) == -signal.SIGTERM


def test_two_transmitters_cannot_share_a_name():
    code = """
from gnuradio import gr, uhd
radio = uhd.usrp_sink("type=virtual,name=a", uhd.stream_args("fc32", channels=[0]))
radio.start()
print("sending", flush=True)
input()
"""
    with virtual.air() as start:
        first = start(sys.executable, "-c", code, stdin=subprocess.PIPE)
        assert b"sending\n" in iter(first.stdout.readline, b"")
        second = start(sys.executable, "-c", code, stdin=subprocess.DEVNULL)
        assert b"give each its own name=" in second.communicate(timeout=PATIENCE)[1]


@pytest.mark.parametrize("address", ["type=virtual", "name=bs, type = virtual"])
def test_outside_its_namespace_it_is_refused_before_uhd_searches(address, monkeypatch, capfd):
    monkeypatch.delenv("VIRTUAL_USRP_AIR", raising=False)
    for name in ("usrp_source", "usrp_sink", "find"):
        monkeypatch.setattr(uhd, name, lambda *_: pytest.fail("UHD was asked"))
    with pytest.raises(InputError, match="cpscm virtual -- COMMAND"):
        usrp.driver(Cell.load("small"), [address])
    with pytest.raises(InputError, match="cpscm virtual -- COMMAND"):
        soapy_devices.check_address(f"driver=uhd,{address}")
    radio = ["small", "--radio", "uhd", "--freq", "2.45e9"]
    for command in (["doctor"], ["bs", *radio], ["ue", *radio, "--ue", "1", "--input", __file__]):
        assert main([*command, "--args", address]) == 2
        assert "cpscm virtual -- COMMAND" in capfd.readouterr().err


def test_what_is_missing_is_named(tmp_path, monkeypatch, capfd):
    monkeypatch.setenv("CXX", str(tmp_path / "absent"))
    with pytest.raises(Unavailable, match=r"apt install g\+\+ libuhd-dev"):
        build.module_folder()
    for name in ("unshare", "ip"):
        (tmp_path / name).write_text("#!/bin/sh\necho not permitted >&2; exit 1\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert main(["virtual"]) == 2
    assert "none can be made here (not permitted)" in capfd.readouterr().err
    with pytest.raises(pytest.skip.Exception, match="network namespace"):
        virtual.require()
    assert main(["virtual", "--", "no-such-program"]) == 2
    assert "'no-such-program' is not a program" in capfd.readouterr().err


def test_it_is_compiled_once(capfd):
    virtual.require()
    capfd.readouterr()
    assert [path.name for path in build.module_folder().iterdir()] == ["virtual_usrp.so"]
    assert "compiling" not in capfd.readouterr().err


def link_rate(capfd, *arguments):
    main(["doctor", "--json", *map(str, arguments)])
    return next(row for row in json.loads(capfd.readouterr().out)["checks"] if row["name"] == "link rate")


def test_doctor_states_the_link_rate(capfd, monkeypatch):
    monkeypatch.setattr(uhd, "find", lambda _: [])
    small = link_rate(capfd, "small")
    assert small["status"] == "ok" and "983 Mbit/s" in small["found"]
    assert "too much for USB 2, 1 GbE" in small["found"]
    assert link_rate(capfd, "small", "--args", "addr=127.0.0.1")["status"] == "warning"
    assert link_rate(capfd, "small", "--args", "addr0=127.0.0.1,addr1=127.0.0.2")["status"] == "ok"


@pytest.mark.parametrize(("name", "mbps"), [("first_n310.toml", 246), ("first_b210.toml", 123)])
def test_the_manuals_first_cells_fit_their_links(name, mbps, capfd):
    found = link_rate(capfd, ROOT / "examples" / name)["found"]
    assert f"needs {mbps} Mbit/s" in found and "too much" not in found
    assert f"examples/{name}" in (ROOT / "docs/how-to/hardware.md").read_text()
