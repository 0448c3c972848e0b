"""`cpscm bs`, `cpscm ue` and `cpscm channel`, as a user runs them."""

import contextlib
import io
import json
import os
import signal
import struct
import subprocess

import numpy as np
import pytest
import zmq
from gnuradio.cpscm import Cell
from gnuradio.cpscm.cli.live_view import render
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.coding.packet import payload_size
from gnuradio.cpscm.modem.packet_stats import Message
from gnuradio.cpscm.modem.traffic import random_payload
from gnuradio.cpscm.net.packet_outputs import Pipe
from gnuradio.cpscm.nodes.running import Stop
from gnuradio.cpscm.recording.writer import Writer
from gnuradio.cpscm.sim.channel import Channel
from processes import PATIENCE, free_endpoints, result, starter
from rich.console import Console

CELL = Cell.load("small")
DATA = np.random.default_rng(0).bytes(3000)


@pytest.fixture
def start():
    with starter() as start:
        yield start


def cpscm(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main([*map(str, arguments), "--json"])
    return status, json.loads(out.getvalue() or "null")


def unframed(data):
    while data:
        magic, version, sequence, ue_id, _, size, _ = struct.unpack_from("<4sHHIqIf", data)
        assert (magic, version) == (b"CPSP", 1) and len(data) >= 28 + size
        yield ue_id, sequence, data[28 : 28 + size]
        data = data[28 + size :]


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    """UEs 1 and 3 from one `cpscm ue`, through the simulator, with DATA and its reverse."""
    folder = tmp_path_factory.mktemp("recording")
    (folder / "a").write_bytes(DATA), (folder / "b").write_bytes(DATA[::-1])
    inputs = ("--ue", 1, 3, "--input", folder / "a", folder / "b")
    assert cpscm("ue", "small", "--radio", folder / "tx.sigmf-meta", *inputs)[0] == 0
    slots = np.fromfile(folder / "tx.sigmf-data", "<c8").reshape(-1, CELL.slot_samples, 2)
    channel = Channel(CELL, esn0_db=25)
    with Writer(folder / "air.sigmf-meta", CELL.sample_rate, CELL.antennas) as writer:
        for slot in [*slots, 0 * slots[0]]:
            writer.write(channel.apply({0: slot[:, 0], 2: slot[:, 1]}))
    return folder / "air.sigmf-meta"


def test_six_processes_move_six_files_and_the_recording_replays(start, tmp_path):
    air, rng = ("--air", *free_endpoints(1), "--json"), np.random.default_rng(1)
    sent = {ue.id: rng.bytes(20_000 + 1111 * ue.id) for ue in CELL.ues}
    ues = []
    for ue_id, data in sent.items():
        (tmp_path / f"in{ue_id}").write_bytes(data)
        ues.append(start("ue", "small", "--ue", ue_id, "--input", tmp_path / f"in{ue_id}", *air))
    channel = start("channel", "small", "--ues", 6, "--until-done", "--cfo-hz", 900, *air)
    record = tmp_path / "air.sigmf-meta"
    totals = result(start("bs", "small", "--output-dir", tmp_path / "out", "--record", record, *air))
    assert result(channel)["bursts"] == totals["packets_ok"]
    assert all(result(ue)["ues"][0]["finished"] for ue in ues)
    assert not totals["live"] and all(abs(ue["cfo_hz"] - 900) < 50 for ue in totals["ues"])
    status, replayed = cpscm("bs", "small", "--radio", record, "--output-dir", tmp_path / "again")
    assert status == 0 and replayed["samples"] == totals["samples"]
    for folder in ("out", "again"):
        assert {i: (tmp_path / folder / f"ue{i}.bin").read_bytes() for i in sent} == sent


def test_sockets_and_pipes_carry_packets_and_signals_stop_with_totals(start):
    air, entry, out, stats = free_endpoints(4)
    common = ("small", "--air", air, "--json")
    channel = start("channel", *common, "--speed", 0.2)
    station = start("bs", *common, "--output-zmq", out, "--stats", stats)
    with zmq.Context() as context, contextlib.ExitStack() as stack:
        push, pull, sub = (stack.enter_context(context.socket(k)) for k in (zmq.PUSH, zmq.PULL, zmq.SUB))
        for socket, endpoint in ((push, entry), (pull, out), (sub, stats)):
            socket.rcvtimeo, socket.linger = 1000 * PATIENCE, 0
            socket.connect(endpoint)
        sub.subscribe(b"")
        sub.recv(), pull.poll(0), sub.recv()  # the base station is up, and so is the way out
        ue = start("ue", *common, "--ue", 2, 5, "--input", entry, "-", stdin=subprocess.PIPE)
        push.send(DATA), push.send(b"")
        ue.stdin.write(b"by pipe")
        assert [row["finished"] for row in result(ue)["ues"]] == [True, True]
        messages = {ue_id: payload for ue_id, _, payload in unframed(pull.recv() + pull.recv())}
        assert messages == {2: DATA, 5: b"by pipe"}
        while (figures := sub.recv_json())["ues"][1]["bytes"] < len(DATA):
            pass
    station.send_signal(signal.SIGINT)
    totals = result(station)
    assert totals["stopped_by"] == "signal" and totals["ues"][1]["bytes"] == len(DATA)
    channel.terminate()
    assert result(channel)["left"] == 2
    console = Console(file=io.StringIO(), width=80)
    console.print(render("small", figures, 4))
    assert "3,000" in console.file.getvalue() and "and 2 more UEs" in console.file.getvalue()


def test_standard_output_holds_only_packets_and_a_closed_pipe_is_reported(start, recording):
    raw = start("bs", "small", "--radio", recording, "--stdout", 3)
    looping = start("bs", "small", "--radio", recording, "--stdout", "framed", "--loop")
    assert raw.communicate(timeout=PATIENCE)[0] == DATA[::-1] and raw.returncode == 0
    assert looping.stdout.read(4) == b"CPSP"
    looping.stdout.close()
    assert looping.wait(PATIENCE) == 1
    log = looping.stderr.read().decode()
    assert "closed the pipe" in log and "decoded" in log


def test_a_live_pipe_drops_whole_messages_for_a_reader_that_is_stuck():
    (reader, writer), stop = os.pipe(), Stop()
    pipe = Pipe(writer, None, True, stop.poll)
    for number in range(6000):
        pipe.write(Message(1, bytes(1000), number, number, 0.0))
    assert pipe.dropped > 0
    stop.request("signal")
    pipe.flush(last=True)
    os.close(writer)
    with open(reader, "rb") as file:
        assert [m[1] for m in unframed(file.read())] == list(range(6000 - pipe.dropped))


def test_loop_repeats_and_pace_is_live_and_no_faster_than_real_time(recording, tmp_path):
    slots = recording.with_suffix(".sigmf-data").stat().st_size // (32 * CELL.slot_samples)
    options = ("bs", "small", "--radio", recording, "--loop", "--slots")
    _, totals = cpscm(*options, 3 * slots, "--output-dir", tmp_path, "--output-zmq", *free_endpoints(1))
    assert (tmp_path / "ue1.bin").read_bytes() == 3 * DATA and totals["packets_lost"] == 0
    assert totals["messages_dropped"]["zmq"] == totals["packets_ok"]  # nobody was reading
    _, paced = cpscm(*options, 300, "--pace")
    assert paced["live"] and paced["seconds"] > 290 * CELL.slot_samples / CELL.sample_rate


def test_a_full_disk_stops_with_totals(recording, tmp_path):
    (tmp_path / "ue1.bin").symlink_to("/dev/full")
    status, totals = cpscm("bs", "small", "--radio", recording, "--loop", "--output-dir", tmp_path)
    assert status == 1 and "No space left" in totals["failure"] and totals["packets_ok"]


def test_refusals(recording, tmp_path, capsys):
    data, victim = recording.with_suffix(".sigmf-data"), tmp_path / "x.sigmf-data"
    before, (port,) = data.read_bytes(), free_endpoints(1)
    victim.write_bytes(DATA)
    replay = ("bs", "small", "--radio", recording)
    ue = ("ue", "small", "--radio", tmp_path / "x.sigmf-meta", "--ue", 1)
    for words, arguments in [
        ("overwritten", (*replay, "--record", recording)),
        ("overwritten", (*ue, "--input", victim)),
        ("an input a UE", (*ue, 2, "--input", victim)),
        ("in use", (*replay, "--stats", port, "--output-zmq", port)),
        ("not a tcp", (*replay, "--stats", "5700")),
        ("both need", (*replay, "--stdout", 1)),
        ("give uhd, zmq", ("bs", "small", "--radio", "usrp")),
        ("replay a recording", ("bs", "small", "--air", port, "--pace")),
        ("6 UEs", ("channel", "small", "--air", port, "--ues", 7)),
    ]:
        assert cpscm(*arguments)[0] == 2 and words in capsys.readouterr().err
    assert data.read_bytes() == before and victim.read_bytes() == DATA


def test_both_ends_run_on_the_mock_usrp(tmp_path):
    mock = ("small", "--radio", "uhd", "--args", "type=mock")
    # Fewer slots than a live receiver queues, so that none is dropped on a slow machine.
    status, totals = cpscm("bs", *mock, "--slots", 20, "--output-dir", tmp_path)
    assert status == (totals["packets_lost"] > 0)  # a loaded machine may drop slots
    assert totals["live"] and totals["samples"] == 20 * CELL.slot_samples
    for ue in CELL.ues:
        expected = b"".join(random_payload(0, ue.id, n, payload_size(CELL, ue)) for n in range(15))
        assert (tmp_path / f"ue{ue.id}.bin").read_bytes().startswith(expected)
    (tmp_path / "in").write_bytes(DATA)
    status, totals = cpscm("ue", *mock, "--ue", 1, 2, "--input", tmp_path / "in", tmp_path / "in")
    packets = -(-len(DATA) // payload_size(CELL, CELL.ue(1)))
    assert status == 0 and [ue["packets_sent"] for ue in totals["ues"]] == [packets] * 2
    assert totals["radio"]["slots"] == packets
