"""Negative numbers are values, settings without effect are refused, and a file's power is no gain."""

import json

import numpy as np
import pytest
from gnuradio.cpscm.cell import Cell
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.sim.channel import Channel


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_negative_numbers_in_any_spelling(capfd):
    flags = "--cfo-hz -3k --drift-ppm -.5e1 --ue-cfo-hz -5e1,20,0,0,0,0 --esn0 -1e0"
    assert main(["loopback", "small", "--slots", "1", "--json", *flags.split()]) == 0
    report = json.loads(capfd.readouterr().out)
    assert report["esn0_db"] == -1
    assert report["impairments"] == {"cfo_hz": -3000, "drift_ppm": -5, "ue_cfo_hz": [-50, 20, 0, 0, 0, 0]}


@pytest.mark.parametrize(
    "command",
    [
        "loopback small --slots 1 --delay-spread-ns 300",
        "loopback small --slots 1 --headroom-db 3",
        "loopback small --slots 1 --load 0.123",
        "channel small --air ipc://air --seconds 0 --channel flat --delay-spread-ns 30",
        "bs small --air ipc://air --seconds 0 --lo-offset -3k",
        "bs small --air ipc://air --seconds 0 --record-format ci16",
        "bs small --air ipc://air --seconds 0 --radio air.sigmf-meta",
    ],
)
def test_a_setting_without_effect_is_refused(command, capfd):
    assert main(command.split()) == 2
    assert "has no effect" in capfd.readouterr().err


@pytest.mark.parametrize(("spread", "headroom"), [(100, 15), (0, 0)])
def test_defaults_and_zeros_that_a_flowgraph_carries_pass(spread, headroom):
    cell = Cell.load("small")
    carried = Channel(cell, impairments={"delay_spread_ns": spread, "headroom_db": headroom})
    assert np.array_equal(carried.apply({}), Channel(cell).apply({}))


def test_the_power_of_a_taps_file_is_noted_and_is_not_gain(capfd):
    cell = Cell.load("small")
    taps = np.exp(2j * np.pi * np.random.default_rng(0).random((cell.antennas, len(cell.ues), 4))) / 2
    gains = []
    for scale, esn0 in ((1, "20"), (10, "0")):
        np.save("taps.npy", scale * taps)
        assert (
            main([*["loopback", "small", "--slots", "2", "--json", "--channel", "taps.npy", "--esn0"], esn0])
            == 0
        )
        out, err = capfd.readouterr()
        gains.append(json.loads(out)["gain_db"])
        assert ("+20.0 dB" in err) == (scale == 10)
    assert gains[1] == pytest.approx(gains[0], abs=0.1)
