"""A live cell as processes: `cpscm bs`, `ue`, `channel` and `ctl`."""

import contextlib
import io
import json
import os
import subprocess

import numpy as np
import pytest
from gnuradio.cpscm.cli import bs, ctl
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.recording.writer import Writer
from processes import PATIENCE, free_endpoints, result, starter, until

CELL = """
[cell]
antennas = 4
fft_size = 256
cp_length = 32
max_streams = 4
chip_rate = 3.84e6
oversampling = 2
live = true
""" + "".join(f"[[ue]]\nid = {ue_id}\nstreams = 2\n" for ue_id in range(1, 7))
DATA = {ue_id: np.random.default_rng(ue_id).bytes(30_000 + 1111 * ue_id) for ue_id in (1, 2, 3)}


def cpscm(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main([*map(str, arguments), "--json"])
    return status, json.loads(out.getvalue() or "null")


class Site:
    def __init__(self, start, folder):
        self.start, self.folder, self.cell = start, folder, folder / "cell.toml"
        self.air, self.control = free_endpoints(2)
        self.cell.write_text(CELL)
        for ue_id, data in DATA.items():
            (folder / f"in{ue_id}").write_bytes(data)
        self.client = ["--control", self.control]

    def channel(self, *options):
        return self.start(
            "channel", self.cell, "--air", self.air, "--esn0", 25, "--timeout", 60, "--json", *options
        )

    def bs(self, out, *options, **more):
        common = ("--air", self.air, "--control", self.control, "--peer-timeout", PATIENCE, "--json")
        return self.start("bs", self.cell, *common, "--output-dir", self.folder / out, *options, **more)

    def ue(self, *ue_ids, piped=False):
        inputs = ["-"] if piped else [self.folder / f"in{ue_id}" for ue_id in ue_ids]
        options = ("--air", self.air, *self.client, "--json", "--ue", *ue_ids, "--input", *inputs)
        return self.start("ue", self.cell, *options, stdin=subprocess.PIPE)

    def ctl(self, *arguments):
        status, reply = cpscm("ctl", *arguments, *self.client, "--timeout", PATIENCE)
        assert status == 0
        return reply

    def row(self, ue_id):
        return self.ctl("status")["ues"][ue_id - 1]

    def send(self, process, ue_id, data):
        """Through a piped UE, and wait until it has arrived."""
        before = self.row(ue_id)["bytes"]
        process.stdin.write(data), process.stdin.flush()
        until(lambda: self.row(ue_id)["bytes"] >= before + len(data))

    def output(self, out, ue_id):
        return (self.folder / out / f"ue{ue_id}.bin").read_bytes()


@pytest.fixture
def site(tmp_path):
    with starter() as start:
        yield Site(start, tmp_path)


def test_files_arrive_over_curve_with_a_window_longer_than_the_lead(site, capsys):
    names = [site.folder / name for name in ("bs", "client")]
    assert [cpscm("keygen", name)[0] for name in names] == [0, 0]
    site.client += ["--key", f"{names[1]}.key", "--server-key", f"{names[0]}.pub"]
    (site.folder / "mine.py").write_text("def longest(demand):\n    return demand.queued_bytes\n")
    path = os.pathsep.join([str(site.folder), *filter(None, [os.environ.get("PYTHONPATH")])])
    keys = ("--key", f"{names[0]}.key", "--authorised", f"{names[1]}.pub")
    record = ("--record", site.folder / "air")
    station = site.bs(
        "out", *keys, "--policy", "mine:longest", *record, env=os.environ | {"PYTHONPATH": path}
    )
    ues = [site.ue(1, 2), site.ue(3)]
    until(lambda: [site.row(ue_id)["state"] for ue_id in DATA] == ["ranging"] * 3)  # with no samples yet
    site.channel("--ues", 3, "--until-done", "--window", 32, "--cfo-hz", 3000)
    totals = result(station)
    assert {ue_id: site.output("out", ue_id) for ue_id in DATA} == DATA
    assert all(row["finished"] and not row["abandoned"] for ue in ues for row in result(ue)["ues"])
    assert {ue["id"]: ue["bytes"] for ue in totals["ues"]} == {key: len(data) for key, data in DATA.items()}
    assert totals["packets_lost"] == 0 and totals["control"]["policy"] == "custom"
    bs.show(totals)
    assert f"{len(DATA[3]):,}" in capsys.readouterr().out
    assert cpscm("rx", site.cell, "--input", record[1], "--output-dir", site.folder / "again")[0] == 0
    assert {ue_id: site.output("again", ue_id) for ue_id in DATA} == DATA


def test_ctl_changes_grants_and_a_killed_ue_harms_no_other(site, capsys):
    site.channel()
    station, victim, others = site.bs("out"), site.ue(3, piped=True), [site.ue(k, piped=True) for k in (1, 2)]
    site.ctl("set", 3, "--streams", 3, "--modulation", "bpsk", "--rate", "2/3")
    site.send(victim, 3, b"pinned")
    grant = site.row(3)["grant"]
    assert (grant["streams"], grant["modulation"], grant["code_rate"]) == (3, "bpsk", "2/3")
    ctl.show(site.ctl("set", 1, "--streams", 0))
    assert "barred" in capsys.readouterr().out
    others[0].stdin.write(DATA[1][:5000]), others[0].stdin.flush()
    until(lambda: site.row(1).get("queued_bytes") == 5000 and site.row(1)["state"] == "active")
    site.send(others[1], 2, DATA[2][:5000])
    assert site.row(1)["bytes"] == 0
    assert site.ctl("policy", "round-robin")["policy"] == "round-robin"
    assert cpscm("ctl", "set", 1, "--streams", 99, *site.client, "--timeout", PATIENCE)[0] == 2
    assert "streams is 99" in capsys.readouterr().err
    site.ctl("release", 1)
    # The slowest rate keeps all three on the air while the victim dies.
    for ue_id, process in enumerate([*others, victim], 1):
        site.ctl("set", ue_id, "--streams", 1, "--modulation", "bpsk", "--rate", "1/2")
        process.stdin.write(DATA[ue_id][5000:]), process.stdin.flush()
    until(lambda: site.row(3)["bytes"] > len(b"pinned"))
    victim.kill(), victim.wait()
    site.ctl("release", 3)
    for process in [site.ue(3), *others]:
        assert [(row["finished"], row["abandoned"]) for row in result(process)["ues"]] == [(True, 0)]
    station.terminate()
    totals = result(station)
    assert [site.output("out", ue_id) for ue_id in (1, 2)] == [DATA[1], DATA[2]]
    assert [ue["packets_lost"] for ue in totals["ues"][:2]] == [0, 0]
    assert site.output("out", 3).endswith(DATA[3]) and totals["control"]["joined"] == 4


def test_ues_rejoin_a_base_station_that_was_killed(site):
    site.channel()
    first, ues = site.bs("first"), {ue_id: site.ue(ue_id, piped=True) for ue_id in (1, 2)}
    for ue_id, process in ues.items():
        site.send(process, ue_id, DATA[ue_id][:100])
    until(lambda: all(site.output("first", ue_id) == DATA[ue_id][:100] for ue_id in ues))
    first.kill(), first.wait()
    for ue_id, process in ues.items():
        process.stdin.write(DATA[ue_id][100:]), process.stdin.flush()
    site.bs("second")
    for ue_id, process in ues.items():
        assert result(process)["ues"][0]["finished"]
        # A message comes again if its acknowledgement died with the base station.
        assert site.output("second", ue_id) in (DATA[ue_id][100:], DATA[ue_id])


def test_both_ends_run_on_the_mock_usrp(site):
    mock = (site.cell, "--radio", "uhd", "--args", "type=mock", *site.client, "--slots", 20)
    status, totals = cpscm("bs", *mock)
    assert status == 0 and totals["slots"] and totals["control"]["lead_slots"] > 20
    status, totals = cpscm("ue", *mock, "--ue", 1, "--input", site.folder / "in1")
    assert status == 0 and totals["radio"]["bursts"] == 0 and not totals["ues"][0]["finished"]


def test_refusals(site, capsys):
    station = ("bs", site.cell, "--air", site.air, *site.client, "--seconds", 0)
    with Writer(site.folder / "x", 7.68e6, 4) as writer:
        recording = writer.meta_path
    for words, arguments in [
        ("nobody answered", ("ctl", "status", *site.client, "--timeout", 0.05)),
        ("no form of set", ("ctl", "set", 1, *site.client)),
        ("give its id", ("ctl", "release", "all", *site.client)),
        ("--server-key", ("ctl", "status", *site.client, "--key", "x.key")),
        ("--authorised", (*station, "--key", "x.key")),
        ("cannot load the policy", (*station, "--policy", "math:nothing")),
        ("give a number", (*station, "--policy", "math:sqrt")),
        ("--lead is", (*station, "--lead", 10)),
        ("no grants", ("bs", site.cell, "--radio", recording)),
        ("no grants", ("ue", site.cell, "--ue", 1, "--input", site.folder / "in1", "--radio", recording)),
        ("no control plane", ("bs", site.cell, *site.client, "--radio", recording)),
        ("drop --loop", ("bs", site.cell, "--radio", recording, "--loop")),
        ("fixed cell", ("bs", "small", *station[2:])),
    ]:
        assert cpscm(*arguments)[0] == 2 and words in capsys.readouterr().err
