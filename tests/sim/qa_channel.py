"""The simulated channel against closed forms, and its files, without GNU Radio."""

import io
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.special
from gnuradio.cpscm import Cell, InputError, Ue
from gnuradio.cpscm.sim.channel import Channel
from reference import gaussian, through_channel

CELL = Cell.load("small")
PLAIN = CELL.replace(oversampling=1)
SIZE, RATE = PLAIN.slot_samples, PLAIN.chip_rate


def make(channel="flat", cell=PLAIN, esn0_db=np.inf, **impairments):
    return Channel(cell, channel, esn0_db, 3, impairments=impairments)


def send(channel, signals):
    """Whole slots for some UEs, as {index: samples}."""
    size, total = channel.slot_samples, len(next(iter(signals.values())))
    slots = ({k: x[n : n + size] for k, x in signals.items()} for n in range(0, total, size))
    return np.hstack([channel.apply(inputs) for inputs in slots])


def tone(cycles, count):
    return np.exp(2j * np.pi * cycles * np.arange(count))


@pytest.fixture
def cable(tmp_path):
    np.save(tmp_path / "cable.npy", np.ones((4, 6)))
    return tmp_path / "cable.npy"


@pytest.mark.parametrize(("length", "name"), [(1, "h.npz"), (10, "h.npy"), (33, "h.mat")])
@pytest.mark.parametrize("cell", [PLAIN, CELL])
def test_file_taps_are_chip_spaced_and_delays_reach_a_slot(cell, length, name, tmp_path):
    rng, rate, path = np.random.default_rng(length), cell.oversampling, tmp_path / name
    taps, signals = gaussian(rng, 4, 6, length), gaussian(rng, 6, 2 * cell.slot_samples)
    if name == "h.npy":
        np.save(path, taps)
    elif name == "h.mat":
        scipy.io.savemat(path, {"taps": taps})
    else:
        np.savez(path, taps=taps)
    delays, powers = [0, 3, 700, 705, 2000, SIZE], np.array([0, -20, 6, 0, 1, 2])
    got = send(make(path, cell, ue_delay_chips=delays, ue_power_db=powers), dict(enumerate(signals)))
    late = np.array([np.pad(x, (d * rate, 0))[: len(x)] for x, d in zip(signals, delays, strict=True)])
    spaced = np.kron(taps, np.eye(rate)[0]) * 10 ** (powers[:, None] / 20)
    np.testing.assert_allclose(got, through_channel(spaced, late), atol=2e-4)


@pytest.mark.parametrize(("name", "length"), [("rayleigh", 16), ("flat", 1)])
def test_drawn_taps_have_equal_shares_of_unit_power(name, length):
    paths = make(name).multipath
    taps = np.array([paths.taps(slot, 0, range(6)) for slot in range(200)])
    np.testing.assert_allclose(
        np.mean(abs(taps) ** 2, axis=(0, 1, 2)), np.full(length, 1 / length), rtol=0.06
    )


@pytest.mark.parametrize("letter", "abcde")
def test_tdl_has_unit_power_and_the_delay_spread_asked_for(letter):
    paths = make(f"tdl-{letter}", PLAIN.replace(chip_rate=1e8), delay_spread_ns=100).multipath
    taps = np.array([paths.taps(slot, 0, range(6)) for slot in range(60)])
    profile, ns = np.mean(abs(taps) ** 2, axis=(0, 1, 2)), 10.0 * np.arange(paths.length)
    assert profile.sum() == pytest.approx(1, abs=0.04)
    assert np.cov(ns, aweights=profile, ddof=0) ** 0.5 == pytest.approx(100, rel=0.03)


@pytest.mark.parametrize(("name", "k_db"), [("tdl-d", 13.3), ("tdl-e", 22.0)])
def test_line_of_sight_is_a_plane_wave_with_the_standards_k_factor(name, k_db):
    paths = make(name, PLAIN.replace(antennas=256, chip_rate=1e8), delay_spread_ns=120).multipath
    first = paths._fading.gains(0, 0, 0)[:, 0], paths._fading.gains(1, 0, 0)[:, 0]
    beams = abs(np.fft.fft(first, 2**14) / 256) ** 2
    direct = beams.max(axis=1)
    assert 10 * np.log10(direct / (np.mean(np.abs(first) ** 2, axis=1) - direct)) == pytest.approx(
        k_db, abs=0.8
    )
    assert np.ptp(beams.argmax(axis=1)) > 64


def test_doppler_follows_jakes_without_steps():
    cell = PLAIN.replace(antennas=64)
    gains = send(make("flat", cell, doppler_hz=1000), {0: np.ones(8 * SIZE)})
    lags = np.array([0, 500, 1470, 2340, 4000])
    measured = [np.mean(gains[:, lag:] * gains[:, : 8 * SIZE - lag].conj()) for lag in lags]
    np.testing.assert_allclose(measured, scipy.special.j0(2 * np.pi * 1000 * lags / RATE), atol=0.09)
    assert abs(np.diff(gains)).max() < 4 * 2 * np.pi * 1000 / RATE


def test_antennas_have_exponential_correlation():
    paths = make("rayleigh", correlation=0.7).multipath
    taps = np.hstack([paths.taps(slot, 0, range(6)).reshape(4, -1) for slot in range(100)])
    np.testing.assert_allclose(
        16 * np.cov(taps), 0.7 ** abs(np.subtract.outer(range(4), range(4))), atol=0.04
    )


def test_a_tone_shows_frequency_offset_fractional_delay_and_start(cable):
    channel = make(
        cable, CELL, cfo_hz=3000, ue_cfo_hz="0,-250,0,0,0,0", ue_delay_chips=[2.15] * 6, start_samples=77
    )
    got = send(channel, {1: tone(0.2, 4 * SIZE)})[0]
    time = np.arange(len(got)) - 77 - 4.3 - channel.multipath.latency
    np.testing.assert_allclose(got[120:], np.exp(2j * np.pi * (0.2 + 2750 / 7.68e6) * time[120:]), atol=3e-3)
    assert not got[:77].any()


@pytest.mark.parametrize("ppm", [-400, 5, 400])
def test_drift_stretches_time(cable, ppm):
    got = send(make(cable, drift_ppm=ppm), {0: tone(0.23, 10 * SIZE)})[2]
    ratio = 1 + ppm * 1e-6
    assert len(got) == pytest.approx(10 * SIZE * ratio, abs=1)
    time = np.arange(len(got)) / ratio - 8
    np.testing.assert_allclose(got[20:], np.exp(2j * np.pi * 0.23 * time[20:]), atol=3e-3)


def test_noise_level_and_dc():
    channel = make(cell=CELL, esn0_db=10, dc_offset=0.5)
    samples = channel.apply({})
    np.testing.assert_allclose(np.cov(samples), 2 * 0.04 * 0.1 * np.eye(4), atol=4e-4)
    np.testing.assert_allclose(abs(samples.mean(axis=1)), 0.5 * 0.2 * (2 + 0.2) ** 0.5, rtol=0.03)
    channel.set_esn0_db(20)
    assert channel.apply({}).var(axis=1) == pytest.approx(8e-4, rel=0.06)


def test_lo_phases_are_fixed_and_belong_to_a_ue_or_an_antenna(cable):
    paths = make(cable, lo_phase=True).multipath
    gains = paths.taps(0, 0, range(6))[:, :, 0]
    np.testing.assert_array_equal(gains, paths.taps(9, 0, range(6))[:, :, 0])
    np.testing.assert_allclose(np.linalg.svd(gains)[1], [24**0.5, 0, 0, 0], atol=1e-5)
    assert min(gains[0].std(), gains[:, 0].std()) > 0.3


def test_converter_noise_headroom_and_clipping():
    exact, coarse = (make(esn0_db=-60, **options).apply({}) for options in ({"clip": True}, {"adc_bits": 6}))
    assert 10 * np.log10(np.mean(abs(exact) ** 2)) == pytest.approx(-15, abs=0.15)
    assert np.mean(abs(coarse - exact) ** 2) == pytest.approx(2**-10 / 6, rel=0.03)
    parts = make(esn0_db=-60, clip=True, headroom_db=0).apply({}).view(np.float32)
    assert np.mean(abs(parts) == 1) == pytest.approx(scipy.special.erfc(1), rel=0.05)


def test_a_ue_meets_the_same_channel_whoever_else_is_in_the_cell():
    signal = gaussian(np.random.default_rng(0), 2 * SIZE)
    options = {"esn0_db": 10, "ue_cfo_hz": 100, "ue_power_db": 3, "lo_phase": True}
    alone = send(make("rayleigh", PLAIN.replace(ues=(Ue(5, 1),)), **options), {0: signal})
    np.testing.assert_array_equal(send(make("rayleigh", **options), {4: signal, 0: 0 * signal}), alone)
    assert not np.allclose(send(make("rayleigh", **options), {3: signal}), alone)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cfo": 1}, "did you mean 'cfo_hz'"),
        ({"correlation": 2}, "from 0 to 1"),
        ({"ue_cfo_hz": [1, 2]}, "each of the 6 UEs"),
        ({"ue_cfo_hz": -5}, "from 0"),
        ({"ue_delay_chips": SIZE + 1}, "a slot"),
        ({"doppler_hz": np.nan}, "must be a number"),
        ({"channel": "tdl-e", "delay_spread_ns": 1e5}, "longer than a frame"),
        ({"channel": "h.npz", "doppler_hz": 5}, "taps are fixed"),
        ({"channel": "h.npz"}, "cannot read"),
        ({"channel": __file__}, "not a usable"),
    ],
)
def test_bad_settings(options, cause):
    with pytest.raises(InputError, match=cause):
        make(**options)


@pytest.mark.parametrize("suffix", ["npz", "mat"])
@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ({"h": np.ones((4, 6, 1))}, "no array 'taps'"),
        ({"taps": np.ones((6, 4, 1))}, "4 antennas, 6 UEs"),
        ({"taps": np.ones((4, 6, 34))}, "covers 33"),
        ({"taps": np.full((4, 6, 1), np.nan)}, "NaN"),
        ({"taps": np.full((4, 6, 1), "a")}, "complex numbers"),
        ({"taps": np.ones((4, 6, 1), object)}, "complex numbers"),
    ],
)
def test_bad_files(arrays, cause, suffix, tmp_path):
    path = tmp_path / f"h.{suffix}"
    np.savez(path, **arrays) if suffix == "npz" else scipy.io.savemat(path, arrays)
    with pytest.raises(InputError, match=cause):
        make(path)


def test_a_huge_array_is_refused_by_its_header(tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c8", "fortran_order": False, "shape": (4, 6, 10**12)}
    )
    with zipfile.ZipFile(tmp_path / "h.npz", "w") as archive:
        archive.writestr("taps.npy", header.getvalue())
    with pytest.raises(InputError, match="covers 33"):
        make(tmp_path / "h.npz")
