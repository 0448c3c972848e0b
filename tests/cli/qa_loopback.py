"""The whole link, as a flowgraph and as a command."""

import json
import math
import subprocess
import sys

import pytest
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.flowgraphs.frames_loopback import FramesLoopback
from gnuradio.cpscm.flowgraphs.loopback import Loopback
from gnuradio.cpscm.flowgraphs.run import run
from helpers import CELL, finish


def measure(*args, cut=100_000, **options):
    top = FramesLoopback(*args, **options)
    finish(top, lambda top: top.run(cut))
    return top.probe.report()


def link(*args, **options):
    top = Loopback(*args, **options)
    finish(top)
    return top.report()


@pytest.mark.parametrize("esn0_db", [0, 10, 20])
def test_pilots_cost_little(esn0_db):
    perfect, pilots = (link("lab", esn0_db, 8, csi=csi) for csi in ("perfect", "pilots"))
    assert 0.1 < perfect["gain_db"] - pilots["gain_db"] <= 1.2
    assert pilots["slots_missed"] == pilots["packets_wrong"] == 0


def test_128_ues_share_the_pilots():
    report = link("paper-128", 10, 1)
    assert (report["packets_ok"], report["packets_lost"]) == (128, 0)


@pytest.mark.parametrize(
    "impairments",
    [
        {"start_samples": 4032},
        {"ue_delay_chips": 8, "ue_power_db": 3, "lo_phase": True},
        {"cfo_hz": 4500, "ue_cfo_hz": 300},
        {"doppler_hz": 30, "correlation": 0.5},
        {"drift_ppm": -5, "dc_offset": 0.5},
        {"adc_bits": 8, "headroom_db": 6},
    ],
)
def test_every_packet_survives(impairments):
    report = link("small", 16, 6, channel="tdl-a", impairments=impairments)
    assert (report["packets_ok"], report["packets_wrong"], report["slots_missed"]) == (36, 0, 0)


def test_stages_match_the_base_station_and_both_measure_the_offsets():
    offsets = [100, -200, 0, 250, -50, 30]
    options = {"impairments": {"cfo_hz": -3000, "ue_cfo_hz": offsets, "start_samples": 999}}
    fused, staged = (link("small", 20, 6, stages=stages, **options) for stages in (False, True))
    assert staged["gain_db"] == pytest.approx(fused["gain_db"], abs=0.01)
    for report in (fused, staged):
        assert [ue["cfo_hz"] + 3000 for ue in report["ues"]] == pytest.approx(offsets, abs=10)


def test_losses_are_counted_against_what_was_sent():
    report = link("small", -40, 3)
    assert (report["packets_lost"], report["slots_missed"], report["gain_db"]) == (18, 3, None)


def test_a_cell_without_room_for_pilots_runs_on_bare_frames(tmp_path, capfd):
    path = tmp_path / "cell.toml"
    path.write_text("[cell]\nantennas=2\nfft_size=16\ncp_length=2\nmax_streams=2\n[[ue]]\nid=1\nstreams=1\n")
    assert main(["loopback", str(path)]) == 2
    assert "--csi perfect" in capfd.readouterr().err
    assert main(["loopback", str(path), "--csi", "perfect"]) == 0
    assert "Bare frames" in capfd.readouterr().out


def test_lab_reaches_the_formula():
    command = "-m gnuradio.cpscm.cli.main loopback lab --csi perfect --esn0 25 --slots 60 --json"
    done = subprocess.run([sys.executable, *command.split()], capture_output=True, check=True, timeout=300)
    result = json.loads(done.stdout)
    assert [result["gain_db"], result["theory_gain_db"]] == pytest.approx([6.02, 6.02], abs=0.25)
    assert (result["ber"], result["frames"]) == (0, 720)
    assert (result["packets_ok"], result["packets_lost"]) == (720, 0)
    assert [ue["id"] for ue in result["ues"]] == list(range(1, 13))
    assert [ue["sinr_db"] for ue in result["ues"]] == pytest.approx([31.02] * 12, abs=0.5)


def test_per_user_spreading_separates_more_ues_than_antennas_on_a_flat_channel():
    cell = Cell(8, 256, 16, 4, tuple(Ue(index, 1) for index in range(1, 17)), data_frames=1)
    assert measure(cell, 30, 150, channel="flat")["gain_db"] >= 5.2


def test_bit_errors_follow_the_qpsk_curve():
    report = measure("small", 2, 20)
    expected = math.erfc(math.sqrt(10 ** (report["sinr_db"] / 10) / 2)) / 2
    assert report["ber"] == pytest.approx(expected, rel=0.1)


def test_the_seed_alone_fixes_the_result():
    first = measure(CELL, 10, 8)
    assert first["frames"] == 24
    assert measure(CELL, 10, 8, cut=1) == first != measure(CELL, 10, 8, seed=1)


def test_taps_stay_aligned_in_a_second_run():
    top = FramesLoopback(CELL.replace(data_frames=5), 40, 2)
    for chain in top.transmitters:
        chain[1].set_length(7 * chain[2].output_multiple() * chain[2].ue.bits_per_symbol)
    for frames in (5, 10):  # each run ends inside a slot, which is dropped
        finish(top)
        assert top.probe.frames() == frames and top.probe.report()["sinr_db"] > 35
        for chain in top.transmitters:
            chain[1].reset()


def test_the_probe_follows_a_change_of_noise():
    top = FramesLoopback("small", 0, 10**6)

    def progress():
        report = top.probe.report()
        if report["frames"] >= 120:
            top.channel.set_esn0_db(40)
            if report["sinr_db"] > 35:
                top.stop()

    finish(top, lambda top: run(top, progress), seconds=20)
    report = top.probe.report()
    assert [report["sinr_db"], report["gain_db"]] == pytest.approx([43, 3], abs=0.5)


def test_tables_and_a_noiseless_run(capfd):
    assert main(["loopback", "small", "--slots", "1", "--esn0", "inf"]) == 0
    assert "3.01 dB" in capfd.readouterr().out
    assert main(["loopback", "small", "--slots", "1", "--esn0", "inf", "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert (result["gain_db"], result["ber"]) == (None, 0)


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--ue-cfo-hz=1,2", "6 UEs"),
        ("--slots=0", "slots"),
        ("--seed=-1", "seed"),
        ("--esn0=nan", "Es/N0"),
        ("--channel=rice", "rayleigh"),
    ],
)
def test_bad_options(option, cause, capfd):
    assert main(["loopback", "small", option, "--json"]) == 2
    out, err = capfd.readouterr()
    assert not out and cause in err
