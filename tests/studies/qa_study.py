"""What the studies measure: statistics, trials, study files and the paper's claims."""

import dataclasses
import math
from pathlib import Path

import numpy as np
import pytest
from gnuradio.cpscm import Cell, InputError, modulate
from gnuradio.cpscm.sim.channel import Channel
from gnuradio.cpscm.sim.impairments import Impairments
from gnuradio.cpscm.studies import condition, file, ofdm, statistics, trials
from gnuradio.cpscm.studies.catalogue import STUDIES
from gnuradio.cpscm.studies.model import Claim, Scenario, equal_ues
from gnuradio.cpscm.studies.reception import receptions
from threadpoolctl import threadpool_limits

SMALL = Cell.load("small")
HEAD = '[study]\ncell = "small"\n'


@pytest.fixture(autouse=True)
def one_blas_thread():
    """As in a study. On a busy machine, more threads spin for minutes over small matrices."""
    with threadpool_limits(1):
        yield


def average(measure, scenario, count):
    return statistics.summarise([measure(scenario, seed)[0][1] for seed in range(count)])


def test_intervals_cover_the_truth_even_when_errors_come_in_bursts():
    rng, covered = np.random.default_rng(0), np.zeros(2)
    for _ in range(400):
        errors = rng.binomial(1000, rng.uniform(0, 0.2, 20))
        row = statistics.summarise([{"ber": [n, 1000], "gain_db": rng.normal(0.1, 0.01)} for n in errors])
        covered += row["ber_low"] < 0.1 < row["ber_high"], row["gain_db_low"] < 10 < row["gain_db_high"]
    assert (abs(covered / 400 - 0.95) < 0.03).all()
    assert statistics.rate(np.zeros(4), np.full(4, 250)) == pytest.approx((0, 0, 3.83e-3), rel=0.01)


def test_a_crossing_is_interpolated_and_never_invented():
    rows = [{"esn0_db": x, "ber": y, "ber_count": 500} for x, y in ((0, 1), (2, 0.1), (4, 0.001))]
    assert statistics.crossing(rows, "ber", 0.01) == pytest.approx(3)
    for part in (rows[:2], rows[2:]):
        missing = statistics.crossing(part, "ber", 0.01)
        assert math.isnan(missing) and not Claim("", missing, "dB", low=0).document()["holds"]


@pytest.mark.parametrize("waveform", ["frames", "slots"])
@pytest.mark.parametrize("settings", [{"cfo_hz": 300}, {"adc_bits": 5}, {"dc_offset": 0.3}])
def test_reusing_the_channel_gives_what_the_simulator_gives(waveform, settings):
    scenario = Scenario(SMALL, (0.0, 13.0), "tdl-b", Impairments(**settings))
    size = Channel(SMALL, waveform=waveform).slot_samples
    inputs = 0.1 * np.random.default_rng(0).standard_normal((2, 6, size))
    for level, heard in zip(scenario.esn0_db, receptions(scenario, 7, inputs, waveform), strict=True):
        channel = Channel(SMALL, "tdl-b", level, 7, 0, waveform, settings)
        np.testing.assert_allclose(heard.samples, [channel.apply(slot) for slot in inputs], atol=1e-5)


@pytest.mark.parametrize("measure", [trials.perfect_csi, ofdm.single_carrier, ofdm.ofdm])
def test_gain_runs_from_m_to_the_formula(measure):
    cell = Cell(8, 256, 64, 4, equal_ues(16, 1), data_frames=4)
    for esn0_db, gain in ((-30.0, 8), (30.0, 4)):
        measured = average(measure, Scenario(cell, (esn0_db,)), 30)["gain_db"]
        assert measured == pytest.approx(10 * math.log10(gain), abs=0.2)


def test_the_spread_leaves_out_the_scatter_of_measuring_it():
    # With so many antennas and taps, nearly all the true spread is that of the powers.
    cell = Cell(32, 64, 32, 4, equal_ues(4, 1), data_frames=2)
    powers = (-1.0, -1.0, 1.0, 1.0)
    scenario = Scenario(cell, (30.0,), impairments=Impairments(ue_power_db=powers))
    spread = average(ofdm.single_carrier, scenario, 200)["spread_db"]
    assert spread == pytest.approx(np.std(powers, ddof=1), abs=0.12)


def test_b_has_the_singular_values_of_the_real_transmitter_and_channel():
    cell = Cell(3, 12, 4, 4, equal_ues(2, 3), spreading="zadoff-chu")
    taps = np.random.default_rng(0).standard_normal((3, 2, 4, 2)) @ [1, 1j]
    columns = [
        np.concatenate([np.convolve(modulate(cell, ue.id, unit), path)[4:16] for path in taps[:, k]])
        for k, ue in enumerate(cell.ues)
        for unit in np.eye(9).reshape(9, 1, 3, 3)
    ]
    bins = [condition.composite(cell, ofdm.response(cell, taps, n + 3 * np.arange(4)), 3) for n in range(3)]
    wanted = np.sort(np.linalg.svd(columns, compute_uv=False))
    np.testing.assert_allclose(np.sort(np.linalg.svd(bins, compute_uv=False), axis=None), wanted, rtol=1e-4)


def test_the_receiver_is_scored_on_the_right_slots_and_loses_what_it_misses():
    late = Impairments(start_samples=int(1.6 * SMALL.slot_samples), cfo_hz=2000, ue_delay_chips=4)
    (_, deaf), (_, clear) = trials.pilots(Scenario(SMALL, (-40.0, 20.0), impairments=late, slots=3), 1)
    assert deaf == {"packet_loss": [18, 18], "slots_missed": [3, 3]}
    assert clear["packet_loss"] == [0, 18] and clear["ber"][0] == 0 and 0.4 < clear["gain_db"] < 1


def test_a_papers_claim_fails_when_its_measurement_is_off():
    study = STUDIES["paper"](True)
    rows = {}
    for point in study.points:
        cell = point.scenario.cell
        row = {**point.labels, "esn0_db": 30, "gain_db": cell.theory_gain_db, "spread_db": 0.1}
        rows.setdefault(point.table, []).append(row)
    rows["condition"] = [
        {"matrix": name, "streams": n, "condition": value}
        for n in range(1, 9)
        for name, value in (("B^H B", n), ("A^H A", 6.5))
    ]
    rows["single_stream"][0]["gain_db"] -= 0.2
    failed = [claim.claim for claim in study.claims(rows) if not claim.document()["holds"]]
    assert [text.split(":")[0] for text in failed] == ["K = 32", "L_k = 7"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_is_read_as_people_type_it(tmp_path, encoding):
    text = HEAD + '[set]\nchip_rate = "15.36M"\n[sweep]\nusers = [2, 7]\nmodulation = ["16-QAM", "QPSK"]\n'
    (tmp_path / "s.toml").write_text(text, encoding, newline="\r\n")
    point = file.load(tmp_path / "s.toml").points[2]
    cell = point.scenario.cell
    assert point.labels == {"users": 7, "modulation": "16qam"} and cell.chip_rate == 15.36e6
    assert [dataclasses.astuple(ue)[1:3] for ue in cell.ues] == [(n, "16qam") for n in (2, 2, 1, 1, 1, 1, 2)]


def test_the_example_sweeps_the_whole_receiver():
    study = file.load(Path(__file__).parents[2] / "examples/study.toml")
    assert [point.measure for point in study.points] == [trials.pilots] * 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEAD + "[sweep]\nantenas = [4]", "did you mean 'antennas'"),
        (HEAD, "nothing to sweep"),
        ("version = 2\n" + HEAD, "upgrade"),
        ("[cell]\nantennas = 4", "not a study file"),
        (HEAD + "[sweep]\nantennas = 4", "give a list"),
        (HEAD + "[sweep]\nantennas = [4, 1]", "with {'antennas': 1}.*separates at most"),
        (HEAD + "[sweep]\nmodulation = ['qpsk', 'QPSK']", "twice"),
        (HEAD + "[sweep]\nchannel = ['ralyeigh']", "one of rayleigh"),
        (HEAD + "[sweep]\nchannel = ['absent.npz']", "cannot read"),
        (HEAD + "[sweep]\ndrift_ppm = [1]", "pilots"),
        (HEAD + "[sweep]\nesn0_db = [nan]", "must be a number"),
        (HEAD + "[set]\nusers = 2\n[sweep]\nusers = [4]", "keep one"),
        (HEAD + "slots = 4096\n[sweep]\nusers = [4]", "too much memory"),
        (HEAD + "trials = 1000000\n[sweep]\nusers = [1, 2]", "limits"),
        (HEAD + "[sweep]\nmodulation = [qpsk]", "quotes"),
        pytest.param("#" * (2**20 + 1), "over the limit", id="huge"),
    ],
)
def test_bad_files_are_refused_before_any_trial(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        file.load(tmp_path / "s.toml")
