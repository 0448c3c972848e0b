"""The simulator's interferers and oscillators, against closed forms."""

import math

import numpy as np
import pytest
from gnuradio.cpscm.cell import Cell
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.sim.channel import Channel
from gnuradio.cpscm.sim.impairments import Impairments
from gnuradio.cpscm.sim.truth import Oracle
from gnuradio.cpscm.studies import file
from gnuradio.cpscm.studies.catalogue import STUDIES

CELL = Cell.load("small")
RATE = CELL.chip_rate * CELL.oversampling
SIGNAL_POWER = 0.2**2 * CELL.total_streams / CELL.max_streams
HALF = CELL.antennas // 2


def make(**settings):
    return Channel(CELL, "flat", math.inf, seed=3, impairments=settings)


def heard(slots, sending=False, **settings):
    channel = make(**settings)
    inputs = {0: np.ones(channel.slot_samples)} if sending else {}
    return np.hstack([channel.apply(inputs) for _ in range(slots)]).astype(complex)


def power(samples):
    return np.mean(abs(samples) ** 2)


def rank(samples):
    values = np.linalg.svd(samples, compute_uv=False)
    return int((values > 1e-4 * values[0]).sum())


def test_a_tone_has_its_level_and_frequency_across_slots():
    samples = heard(3, tone_db=20, tone_hz=-123456, start_samples=77, drift_ppm=50)
    assert power(samples) == pytest.approx(100 * SIGNAL_POWER, rel=1e-4)
    wanted = samples[:, :1] * np.exp(-2j * np.pi * 123456 / RATE * np.arange(samples.shape[1]))
    np.testing.assert_allclose(samples, wanted, atol=1e-4)


@pytest.mark.parametrize(
    "settings", [{"tone_db": 10, "tone_hz": "1k,-90k"}, {"interferer_db": 10, "interferers": 2}]
)
def test_each_source_has_the_level_and_a_direction_of_its_own(settings):
    samples = heard(8, **settings)
    assert power(samples) == pytest.approx(20 * SIGNAL_POWER, rel=0.03)
    assert rank(samples) == 2


def test_an_interferer_rings_through_its_taps_across_slots():
    samples = heard(8, interferer_db=0, interferer_taps=2)
    assert power(samples) == pytest.approx(SIGNAL_POWER, rel=0.03)
    # Two instants a chip apart hold three samples of the source. A cut echo would add a dimension.
    step = CELL.oversampling
    assert rank(np.vstack([samples[:, step:], samples[:, :-step]])) == 3


def test_bursts_have_their_length_duty_and_level():
    samples = heard(60, burst_db=10, burst_us=50, burst_duty=0.3)
    on = np.mean(abs(samples) ** 2, axis=0) > 1e-9 * SIGNAL_POWER
    edges = np.flatnonzero(np.diff(on)) + 1
    lengths = np.diff(edges)[int(on[0]) :: 2]
    assert np.mean(lengths == round(50e-6 * RATE)) > 0.97
    assert on.mean() == pytest.approx(0.3, abs=0.03)
    assert power(samples[:, on]) == pytest.approx(10 * SIGNAL_POWER, rel=0.03)


@pytest.mark.parametrize("name", ["phase_noise_hz", "ue_phase_noise_hz"])
def test_phase_noise_is_a_random_walk_of_the_linewidth(name):
    radios = 2 if name == "phase_noise_hz" else 0
    turns = heard(20, True, radios=radios, **{name: 100}) / heard(20, True)
    np.testing.assert_allclose(abs(turns), 1, atol=1e-3)
    phases, step_var = np.unwrap(np.angle(turns)), 2 * np.pi * 100 / RATE
    assert np.var(np.diff(phases[0, ::20])) == pytest.approx(20 * step_var, rel=0.08)
    assert abs(np.diff(phases[0])).max() < 6 * math.sqrt(step_var)
    np.testing.assert_allclose(turns[0], turns[HALF - 1], atol=1e-3)
    assert np.allclose(turns[0], turns[-1], atol=1e-3) == (not radios)


def test_a_radio_shifts_and_delays_all_that_its_antennas_hear():
    plain = heard(3, True, tone_db=0)
    samples = heard(3, True, tone_db=0, radio_cfo_hz=[0, 1500], radio_skew_samples=[0, 5])
    np.testing.assert_allclose(samples[:HALF], plain[:HALF], atol=1e-5)
    carrier = np.exp(2j * np.pi * 1500 / RATE * np.arange(5, plain.shape[1]))
    np.testing.assert_allclose(samples[HALF:, 5:], plain[HALF:, :-5] * carrier, atol=1e-5)


def test_the_truth_holds_the_skew_and_the_phase_at_the_middle():
    settings = {"radio_skew_samples": (0, 2), "radio_cfo_hz": (0, 900), "ue_phase_noise_hz": 50}
    channel = Channel(CELL, "flat", math.inf, waveform="frames", impairments=settings)
    impulse, middle = np.zeros(channel.slot_samples), channel.slot_samples // 2
    impulse[middle] = 1
    for _ in range(2):
        response = channel.apply({1: impulse})[:, middle : middle + 4]
        np.testing.assert_allclose(Oracle(channel).truth().taps[:, 1, :4], response, atol=0.02)


def test_levels_change_during_a_run_and_a_rewind_repeats_it():
    channel = make(burst_db=0, burst_duty=0.9, phase_noise_hz=10)
    first = channel.apply({})
    channel.rewind()
    np.testing.assert_array_equal(channel.apply({}), first)
    channel.change(burst_db=None, tone_db=3)
    assert power(channel.apply({})) == pytest.approx(10**0.3 * SIGNAL_POWER, rel=1e-3)


def test_the_converter_leaves_headroom_for_the_interference():
    samples = heard(1, tone_db=40, clip=True, headroom_db=15)
    assert 10 * math.log10(power(samples)) == pytest.approx(-15, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tone_hz": 1000}, "set tone_db"),
        ({"tone_db": 0, "tone_hz": 1e9}, "half the sample rate"),
        ({"burst_us": 10}, "set burst_db"),
        ({"burst_db": 0, "burst_duty": 0}, "burst_duty"),
        ({"interferer_db": "loud"}, "interferer_db"),
        ({"radios": 2}, "radios are alike"),
        ({"radio_cfo_hz": [0] * (CELL.antennas + 1)}, "divides"),
        ({"radios": 2, "radio_cfo_hz": [1, 2, 3]}, "each of the 2 radios"),
        ({"radio_skew_samples": [0, 0.5]}, "whole samples"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        make(**settings)


def test_a_study_file_sweeps_a_level_from_off(tmp_path):
    path = tmp_path / "tone.toml"
    path.write_text(
        '[study]\ncell = "small"\nslots = 1\n[set]\ntone_hz = 5e4\n[sweep]\ntone_db = ["off", 10]\n'
    )
    points = file.load(path).points
    assert [point.labels["tone_db"] for point in points] == ["off", 10]
    clean, jammed = (point.measure(point.scenario, 0)[0][1]["gain_db"] for point in points)
    assert jammed > 10 * clean
    assert "tone_db" not in Impairments().document()


@pytest.mark.parametrize("name", ["interference", "mobility"])
def test_every_claim_of_a_study_has_its_point(name):
    study, tables = STUDIES[name](True), {}
    for point in study.points:
        Channel(point.scenario.cell, impairments=point.scenario.impairments)
        tables.setdefault(point.table, []).append({**point.labels, "delivered": 0.5})
    assert [claim.document()["holds"] for claim in study.claims(tables)] == [False] * 4
