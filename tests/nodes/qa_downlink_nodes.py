"""`bs` and `ue` on a cell with a downlink. The ZeroMQ air waits for them, however slow the host."""

import contextlib
import json
import os
import random
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq
from gnuradio.cpscm import Cell
from gnuradio.cpscm.cli import bs, ctl, ue
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.mac.air.downlink_arq import DownlinkReassembler, DownlinkSender
from gnuradio.cpscm.mac.air.station import AirStation
from gnuradio.cpscm.mac.scheduler import Scheduler
from gnuradio.cpscm.net.packet_outputs import OutputSettings
from gnuradio.cpscm.nodes.base_station import BaseStationSettings, run_base_station
from gnuradio.cpscm.nodes.control import ServerSettings
from gnuradio.cpscm.nodes.running import Stop
from gnuradio.cpscm.nodes.ue import UeSettings, run_ues
from gnuradio.cpscm.radio.settings import RecordingSettings, ZmqSettings
from gnuradio.cpscm.radio.zmq.air import AirSettings, serve
from gnuradio.cpscm.sim.channel import Channel
from namespaces import new_namespace
from processes import PATIENCE


def test_files_and_messages_go_both_ways_and_the_uplink_replays(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    up, down = random.Random(1).randbytes(9000), random.Random(2).randbytes(9000)
    (tmp_path / "up").write_bytes(up)
    (tmp_path / "down").write_bytes(down)
    cell, radio, stop, heard = Cell.load("field"), ZmqSettings("ipc://air"), Stop(), []
    air = AirSettings("ipc://air", speed=float("inf"), ues=2, until_done=True, timeout=PATIENCE)
    station = BaseStationSettings(
        radio,
        OutputSettings("bs"),
        ServerSettings("ipc://control"),
        inputs={1: "down", 2: "ipc://input"},
        record="air.sigmf-meta",
    )
    ues = (
        UeSettings({1: "up"}, radio, outputs=OutputSettings("ue")),
        UeSettings({2: None}, radio, outputs=OutputSettings(on_message=heard.append)),
    )
    stops = [Stop() for _ in range(3)]
    with ThreadPoolExecutor(4) as pool, zmq.Context() as context, context.socket(zmq.PUSH) as writer:
        writer.linger = 0
        writer.connect("ipc://input")
        for message in (b"a", down, b""):
            writer.send(message)
        try:
            pool.submit(serve, Channel(cell, "rayleigh", 20, 1), air, stop.poll, print)
            runs = [pool.submit(run_base_station, cell, station, stops[0])]
            runs += [pool.submit(run_ues, cell, each, end) for each, end in zip(ues, stops[1:], strict=True)]
            totals, first, second = (run.result(PATIENCE) for run in runs)
        finally:
            for each in (stop, *stops):
                each.request("test")
    assert (tmp_path / "bs/ue1.bin").read_bytes() == up and (tmp_path / "ue/ue1.bin").read_bytes() == down
    assert [message.payload for message in heard] == [b"a", down]
    assert [(row["complete"], row["downlink"]["complete"]) for row in totals["ues"]] == [(True, True)] * 2
    assert first["ues"][0]["received_complete"] and second["ues"][0]["received_complete"]
    bs.show(totals | {"cell": "field"})
    ue.show(first)
    shown = capsys.readouterr().out
    assert "Downlink: 5 messages (18,001 bytes)" in shown and "9,000 bytes in 3 messages, complete" in shown
    run_base_station(cell, BaseStationSettings(RecordingSettings("air.sigmf-meta"), OutputSettings("again")))
    assert (tmp_path / "again/ue1.bin").read_bytes() == up


def test_a_ue_that_restarts_learns_that_it_has_only_the_tail():
    sender = DownlinkSender(2**16)
    for payload in (b"first", b"second"):
        sender.put(payload)
    sender.close()
    sender.begin_session(stream=1, received=0)
    assert DownlinkReassembler(1).add(sender.block(0, 1, 14)) == [b"first"]
    sender.begin_session(stream=2, received=0)
    restarted = DownlinkReassembler(2)
    assert restarted.add(sender.block(1, 2, 100)) == [b"second", None] and restarted.total == 2


def test_ctl_shows_what_waits_for_a_ue(capsys):
    cell = Cell.load("field")
    station = AirStation(cell, Scheduler(cell), 8)
    station.send(7, bytes(1234))
    ctl.show(station.status())
    shown = capsys.readouterr().out
    assert "0 of 16 UEs joined" in shown and "downlink" in shown and "1,234" in shown


PING = """
ip link set lo up
run() { exec "$0" -m gnuradio.cpscm.cli.main "$@" --air ipc://air --json; }
run channel field --ues 1 --until-done --timeout 600 >channel.json &
run bs field --control ipc://control --tun cpscm0 >bs.json &
unshare --net "$0" -m gnuradio.cpscm.cli.main ue field --ue 3 --air ipc://air --tun cpscm0 --json \
    >ue.json 2>ue.log &
ue=$!
until grep -qs joined ue.log; do kill -0 $ue || exit 1; sleep 0.05; done
ping -c 3 -i 0.2 -s 1000 -w 170 10.45.0.4 || exit 1
kill $ue
wait
"""


def test_a_ping_crosses_the_air(tmp_path):
    command = [*new_namespace(), "sh", "-c", PING, sys.executable]
    with (tmp_path / "log").open("w") as log:
        shell = subprocess.Popen(command, cwd=tmp_path, stdout=log, stderr=log, start_new_session=True)
    try:
        status = shell.wait(3 * PATIENCE)
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGKILL)
    said = (tmp_path / "log").read_text()
    assert status == 0 and "1008 bytes from 10.45.0.4" in said, said + (tmp_path / "ue.log").read_text()
    for name, address in (("bs", "10.45.0.1/16"), ("ue", "10.45.0.4/16")):
        tunnel = json.loads((tmp_path / f"{name}.json").read_text())["tunnel"]
        assert tunnel["address"] == address and min(tunnel["sent"], tunnel["received"]) >= 3


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("bs mmtc --ue 1 --input x", "--input needs a downlink"),
        ("bs field --subnet 10.1.0.0/16", "without --tun"),
        ("bs field --ue 1 2 --input x", "give an input a UE"),
        ("ue small --ue 1", "no --input"),
        ("ue mmtc --ue 1 --input x --output-dir out", "--output-dir needs a downlink"),
        ("ue field --ue 1", "nothing to do"),
        ("ue field --ue 1 2 --output-dir out", "one cpscm ue for each"),
        ("ue field --ue 1 --input x --control ipc://control", "joins on the air"),
    ],
)
def test_options_that_cannot_work_are_refused(words, remedy, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    assert main([*words.split(), "--air", "ipc://air"]) == 2
    assert remedy in capfd.readouterr().err and not list(tmp_path.iterdir())
