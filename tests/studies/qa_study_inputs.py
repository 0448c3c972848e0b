"""What a study does with a user's names, settings, taps and journal."""

import csv
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.studies import engine, file, results

CELL = "[cell]\nantennas = 2\nfft_size = 64\ncp_length = 8\nmax_streams = 2\n[[ue]]\nid = 1\nstreams = 1\n"


def load(folder, body, cell="cell.toml"):
    (folder / cell).write_text(CELL)
    (folder / "s.toml").write_text(f"[study]\ncell = '{cell}'\ntrials = 2\nslots = 1\n{body}")
    return file.load(folder / "s.toml")


def run(study, folder):
    with ThreadPoolExecutor(1) as pool:
        return engine.run(study, folder, pool, 1)


def test_names_are_neither_formulas_nor_mathematics_and_power_is_not_gain(tmp_path):
    names = ["=1+1.npy", "$5_$.npy", "@a.npy"]
    for name, scale in zip(names, (1, 10, 0.5), strict=True):
        np.save(tmp_path / name, np.full((2, 1), scale))
    study = load(tmp_path, f"[sweep]\nchannel = {names}", cell="$6_$.toml")
    summary = results.write(study, run(study, tmp_path).tables, tmp_path)
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [row["channel"] for row in rows] == ["'=1+1.npy", "$5_$.npy", "'@a.npy"]
    gains = [float(row["gain_db"]) for row in rows]
    assert gains == pytest.approx([gains[0]] * 3, abs=0.2)
    assert len(summary["notes"]) == 2 and "in $5_$.npy have a mean power of +20.0 dB" in summary["notes"][0]


@pytest.mark.parametrize(
    "body",
    [
        "[sweep]\ndelay_spread_ns = [0, 100]",
        "[sweep]\ndelay_spread_ns = [10, 30]\nchannel = ['tdl-a', 'flat']",
        "[sweep]\nheadroom_db = [3, 6]",
        "[sweep]\ncode_rate = ['1/2', '3/4']",
        "[set]\ndelay_spread_ns = 30\n[sweep]\nesn0_db = [0, 10]",
    ],
)
def test_a_setting_without_effect_is_refused(tmp_path, body):
    with pytest.raises(InputError, match="has no effect"):
        load(tmp_path, body)


def test_a_setting_that_some_points_use_runs_and_an_upgrade_resumes_it(tmp_path, monkeypatch):
    study = load(tmp_path, "[set]\ndelay_spread_ns = 30\n[sweep]\nchannel = ['flat', 'tdl-a']")
    assert run(study, tmp_path).resumed == 0
    monkeypatch.setattr(engine, "__version__", "9.9.9")
    assert run(study, tmp_path).resumed == 4
