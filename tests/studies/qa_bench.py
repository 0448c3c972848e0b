"""The benchmark's report adds up. Its speeds are for people to read, never for a test."""

import json

import pytest
from gnuradio.cpscm import Cell
from gnuradio.cpscm.bench.detector import against_numpy
from gnuradio.cpscm.cli import bench
from gnuradio.cpscm.cli.main import main


def report(capsys, *arguments):
    assert main(["bench", "--json", "--scale", "0.05", *arguments]) == 0
    result = json.loads(capsys.readouterr().out)
    bench.show(result)
    return result, capsys.readouterr().out


def test_a_cell_gets_its_highest_rate(capsys):
    result, shown = report(capsys, "small")
    assert result["decoded"] == 1 and "This machine holds" in shown
    assert result["highest_chip_rate"] == pytest.approx(0.35 * result["samples_per_s"])
    assert {"synchroniser", "estimator", "detector", "decoder"} < set(result["stages_ms"])


def test_sections(capsys):
    result, shown = report(capsys, "--only", "receiver", "kernels", "iterations")
    rates = result["receiver"]
    assert rates["packet_ratio"] == rates["packet_samples_per_s"] / rates["floor_samples_per_s"]
    assert "gr-fec" in shown and "cgemm" in shown and "further pass" in shown


def test_both_contestants_give_the_same_answer():
    assert against_numpy(Cell.load("lab"), 0, 0.01)["difference"] < 1e-5
