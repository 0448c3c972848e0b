"""What the reports say of interference, Doppler and the cures."""

import json
import threading

import numpy as np
import pytest
import real_air
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.modem.job import run_job
from gnuradio.cpscm.modem.receiver import Receiver
from link import SMALL, receive, send
from qa_real_air import on_air


def clean(slots):
    rng = np.random.default_rng(2)
    return real_air.heard(rng, SMALL, send(rng, SMALL, slots)[1], 20) / 100


def rx(tmp_path, cell, samples, *flags):
    paths = [str(tmp_path / f"{antenna}.cf32") for antenna in range(len(samples))]
    for path, row in zip(paths, samples, strict=True):
        row.astype("F").tofile(path)
    main(["rx", cell, "--input", *paths, "--output-dir", str(tmp_path / "out"), *flags])


def test_clean_air_shows_nothing():
    report = receive(SMALL, clean(3))[2].report()
    assert report["interference"] is None and not any(report["cures"].values())
    assert not report["slots_cures_skipped"] and {ue["doppler_hz"] for ue in report["ues"]} == {0}


def test_a_tone_has_its_level_and_frequency(tmp_path, capsys):
    samples = clean(3)
    samples += 0.1 * real_air.turning(SMALL, 507e3, samples.shape[1])
    receiver = receive(SMALL, samples)[2]
    for report in (receiver.report(), receiver.stats()):
        found = json.loads(json.dumps(report, allow_nan=False))["interference"]
        assert found["power_dbfs"] == pytest.approx(-20, abs=0.5) and report["cures"]["tones"] == 3
        assert found["peak_hz"] == pytest.approx(507e3, abs=30e3)
    assert receiver.stats()["interference"] is None
    rx(tmp_path, "small", samples)
    assert "strongest near +0.51 MHz, in 3 slots" in capsys.readouterr().out


def test_doppler_is_held_between_measurements():
    cell, _, samples = on_air("200 Hz", 2)
    receiver = receive(cell, samples)[2]
    for report in (receiver.report(), receiver.stats(), receiver.stats()):
        assert np.median([ue["doppler_hz"] for ue in report["ues"]]) == pytest.approx(200, rel=0.2)


@pytest.mark.parametrize(("name", "fault"), [("skew", "late"), ("two oscillators", "off frequency")])
def test_aligned_antennas_are_still_named(name, fault, tmp_path, capsys):
    rx(tmp_path, "lab", on_air(name, 3)[2], "--json")
    report = json.loads(capsys.readouterr().out)
    assert report["cures"]["radios"] and not report["packets_lost"]
    assert [row["faults"] for row in report["antenna_reports"]] == [[]] * 4 + [[fault]] * 4


@pytest.mark.parametrize("live", [False, True])
def test_only_a_live_receiver_gives_up_cures_and_it_says_so(live, monkeypatch):
    monkeypatch.setattr("gnuradio.cpscm.phy.sync.synchroniser.BACKLOG_S", 0.02)
    cell, _, samples = on_air("small, interferer", 20)
    fed, receiver = threading.Event(), Receiver(cell, lambda *_: None, live=live, workers=1)

    def slow(job):
        assert not live or fed.wait(120)
        return run_job(job)

    receiver.job = slow
    for piece in np.array_split(samples, 20, axis=1):
        receiver.feed(list(piece))
    fed.set()
    receiver.finish()
    report = receiver.report()
    skipped = report["slots_cures_skipped"]
    assert (skipped > 0) == live == (f"interference and motion in {skipped} slots" in str(report["warning"]))
