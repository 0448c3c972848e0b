"""`cpscm tx`, `cpscm channel --input` and `cpscm rx`, with files alone."""

import json

import numpy as np
import pytest
from gnuradio.cpscm.cli.main import main

DATA = {ue_id: np.random.default_rng(ue_id).bytes(300 * ue_id) for ue_id in (1, 3, 4, 6)}


def cpscm(line):
    return main(line.split())


@pytest.fixture(autouse=True)
def sent(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for ue_id, data in DATA.items():
        (tmp_path / f"in{ue_id}").write_bytes(data)
    assert cpscm("tx small --ue 1 --input in1 --output a") == 0
    assert cpscm("tx small --ue 3 --input in3 --output b --format ci16") == 0


def test_files_arrive_at_the_asked_offset_and_level(tmp_path, capsys):
    assert cpscm("ue small --ue 6 4 --input in6 in4 --radio c.sigmf-meta") == 0
    assert cpscm("channel small --input b c a --output air --esn0 25 --cfo-hz 2000") == 0
    assert "UE 3, 6, 4, 1" in capsys.readouterr().out
    assert cpscm("rx small --input air --output-dir out --json") == 0
    assert {ue_id: (tmp_path / f"out/ue{ue_id}.bin").read_bytes() for ue_id in DATA} == DATA
    heard = [ue for ue in json.loads(capsys.readouterr().out)["ues"] if ue["id"] in DATA]
    assert all(abs(ue["cfo_hz"] - 2000) < 100 and ue["complete"] for ue in heard)
    assert np.ptp([ue["power_dbfs"] for ue in heard]) < 8


def test_a_raw_file_mixes_as_its_recording_does(tmp_path):
    (tmp_path / "raw").write_bytes((tmp_path / "a.sigmf-data").read_bytes())
    assert cpscm("channel small --input a --output one") == 0
    assert cpscm("channel small --input raw --ue 1 --output two") == 0
    assert (tmp_path / "one.sigmf-data").read_bytes() == (tmp_path / "two.sigmf-data").read_bytes()


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("small --input a", "--output"),
        ("small --input a a --output x", "twice"),
        ("small --input a b --ue 1 --output x", "an id for each"),
        ("small --input in1 --output x", "which UE"),
        ("small --input a --output a", "overwritten"),
        ("small --input a --output x --until-done", "no effect"),
        ("lab --input a --output x", "sample rate"),
    ],
)
def test_refusals(line, words, capsys):
    assert cpscm(f"channel {line}") == 2 and words in capsys.readouterr().err
