import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from gnuradio.cpscm import Cell, Detector, InputError, Ue, modulate
from gnuradio.cpscm.phy.reference import dense_detect
from reference import gaussian, lmmse, rayleigh, through_channel, transmit_matrix

SPREADINGS = ["none", "zadoff-chu", "per-user"]


def cell_of(antennas, size, prefix, max_streams, streams, **settings):
    ues = [Ue(7 * k + 3, int(count)) for k, count in enumerate(streams)]
    return Cell(antennas, size, prefix, max_streams, ues, **settings)


def random_cell(rng, spreading):
    antennas, aliases, period = rng.integers(1, 7), rng.choice([1, 2, 3, 4, 5, 8]), rng.integers(2, 21)
    streams = rng.integers(1, aliases + 1, rng.integers(1, 12))
    streams = streams[np.cumsum(streams) <= antennas * aliases]
    size = int(aliases * period)
    root = int(rng.choice([u for u in range(1, 12) if math.gcd(u, size) == 1]))
    return cell_of(antennas, size, rng.integers(0, size), aliases, streams, spreading=spreading, zc_root=root)


def transmit(rng, cell, taps, noise_var, frames):
    symbols = np.exp(
        0.5j * np.pi * (rng.integers(0, 4, (frames, cell.total_streams, cell.stream_length)) + 0.5)
    )
    chips = np.array([modulate(cell, ue.id, symbols[:, cell.stream_slice(ue.id)]) for ue in cell.ues])
    size = chips.shape[1] + taps.shape[2]
    if taps.size < 2000:
        clean = through_channel(taps, chips)
    else:
        spectra = np.fft.fft(chips, size)
        clean = np.fft.ifft([(np.fft.fft(row, size) * spectra).sum(0) for row in taps])[:, : chips.shape[1]]
    return symbols, clean + np.sqrt(noise_var).reshape(-1, 1) * gaussian(rng, *clean.shape)


def assert_matches_reference(rng, cell, length, noise_var, frames=3):
    taps = rayleigh(rng, cell, length)
    _, samples = transmit(rng, cell, taps, noise_var, frames)
    expected, sinr = lmmse(cell, taps, noise_var, samples)
    detector = Detector(cell, taps, noise_var)
    assert abs(detector.detect(samples) - expected).max() < 2e-3 * abs(expected).max()
    np.testing.assert_allclose(detector.sinr, sinr, rtol=2e-3)


@pytest.mark.parametrize("seed", range(60))
@pytest.mark.parametrize("noise_var", [1e-3, 10.0])
def test_random_shapes_match_dense_lmmse(seed, noise_var):
    rng = np.random.default_rng(seed)
    cell = random_cell(rng, SPREADINGS[seed % 3])
    assert_matches_reference(rng, cell, rng.integers(1, cell.cp_length + 2), noise_var, rng.integers(1, 20))


@pytest.mark.parametrize(
    ("shape", "length", "spreading"),
    [
        ((16, 96, 8, 4, [3, 1, 4, 2, 2]), 7, "zadoff-chu"),  # Gram matrix from lags
        ((17, 105, 9, 3, [3, 1, 2]), 8, "none"),  # the same, all sizes odd
        ((16, 104, 9, 8, [8, 1, 5]), 1, "zadoff-chu"),
        ((16, 128, 9, 32, [3, 1]), 4, "none"),  # lags, with the response by FFT
        ((3, 90, 60, 1, [1, 1]), 61, "per-user"),  # response by FFT
    ],
)
def test_every_code_path_matches_dense_lmmse(shape, length, spreading):
    assert_matches_reference(np.random.default_rng(1), cell_of(*shape, spreading=spreading), length, 0.01)


def test_noise_per_antenna_matches_dense_lmmse():
    assert_matches_reference(
        np.random.default_rng(2), cell_of(3, 24, 5, 2, [2, 1]), 4, np.array([0.01, 1, 0.2])
    )


@pytest.mark.parametrize("seed", range(9))
def test_modulate_matches_dense_matrix(seed):
    rng = np.random.default_rng(seed)
    cell = random_cell(rng, SPREADINGS[seed % 3])
    ue = cell.ues[-1]
    symbols = gaussian(rng, 2, ue.streams, cell.stream_length)
    frames = symbols.reshape(2, -1) @ transmit_matrix(cell, ue).T
    expected = np.hstack([frames[:, cell.fft_size - cell.cp_length :], frames]).ravel()
    np.testing.assert_allclose(modulate(cell, ue.id, symbols), expected, atol=1e-5)


@pytest.mark.parametrize("noise_var", [3.0, 0.01])
def test_predicted_sinr_matches_measured(noise_var):
    rng, cell = np.random.default_rng(3), Cell.load("small")
    taps = rayleigh(rng, cell, 8) * rng.uniform(0.3, 2, (len(cell.ues), 1))
    symbols, samples = transmit(rng, cell, taps, noise_var, 400)
    detector = Detector(cell, taps, noise_var)
    estimates = detector.detect(samples)
    np.testing.assert_allclose(np.mean(abs(estimates - symbols) ** 2, (0, 2)) * detector.sinr, 1, rtol=0.04)
    np.testing.assert_allclose(np.mean(estimates / symbols, (0, 2)), 1, atol=0.05)


def measured_gain_db(cell, length, trials):
    rng, errors = np.random.default_rng(4), []
    for _ in range(trials):
        taps = rayleigh(rng, cell, length)
        symbols, samples = transmit(rng, cell, taps, 1e-3, 3)
        errors.append(np.mean(abs(Detector(cell, taps, 1e-3).detect(samples) - symbols) ** 2))
    return 10 * np.log10(1e-3 / np.mean(errors))


@pytest.mark.parametrize(
    ("aliases", "users", "streams"),
    [(8, 32, 1), (8, 64, 1), (8, 128, 1), (8, 32, 2), (8, 32, 3), (8, 32, 4), (4, 32, 3)],
)
def test_paper_gains(aliases, users, streams):
    cell = cell_of(64, 512, 64, aliases, [streams] * users, spreading="zadoff-chu")
    gain, theory = measured_gain_db(cell, 32, 3), 10 * np.log10(64 - users * streams / aliases)
    print(f"gain {gain:.3f} dB, theory {theory:.3f} dB")
    assert abs(gain - theory) < 0.15


def test_per_user_spreading_survives_a_flat_channel():
    cell = cell_of(8, 256, 16, 4, [1] * 16)
    gain = measured_gain_db(cell, 1, 200)
    print(f"gain {gain:.3f} dB")
    assert gain >= 5.2
    assert measured_gain_db(cell.replace(spreading="zadoff-chu"), 1, 3) < -10


@pytest.fixture
def link():
    rng, cell = np.random.default_rng(5), cell_of(4, 60, 7, 3, [2, 1, 1, 3])
    taps = rayleigh(rng, cell, 6)
    return rng, cell, taps, transmit(rng, cell, taps, 0.01, 3)[1]


def test_dead_antenna_is_ignored(link):
    _, cell, taps, samples = link
    expected, _ = lmmse(cell.replace(antennas=3), taps[1:], 0.01, samples[1:])
    taps[0], samples[0] = 0, np.nan
    for noise_var in (0.01, [0, 0.01, 0.01, 0.01]):
        np.testing.assert_allclose(Detector(cell, taps, noise_var).detect(samples), expected, atol=1e-3)


@pytest.mark.parametrize("noise_var", [0, 0.01])
def test_silent_ue_gives_zeros(link, noise_var):
    rng, cell, taps, _ = link
    taps[:, 1] = 0
    symbols, samples = transmit(rng, cell, taps, 0, 2)
    detector = Detector(cell, taps, noise_var)
    symbols[:, 2] = 0
    estimates = detector.detect(samples)
    assert detector.sinr[2] == 0 and not estimates[:, 2].any()
    np.testing.assert_allclose(estimates, symbols, atol=0.05 if noise_var else 1e-3)


def test_no_channel_at_all_gives_zeros(link):
    _, cell, taps, samples = link
    detector = Detector(cell, 0 * taps, 0)
    assert not detector.sinr.any() and not detector.detect(samples).any()


@pytest.mark.parametrize(("antennas", "aliases"), [(2, 4), (8, 4), (16, 8)])
def test_singular_channel_without_noise_stays_bounded(antennas, aliases):
    rng = np.random.default_rng(6)
    cell = cell_of(antennas, 64, 7, aliases, [1] * antennas * aliases, spreading="none")
    for taps in (rayleigh(rng, cell, 1), np.ones((antennas, len(cell.ues), 1))):
        detector = Detector(cell, taps, 0)
        assert abs(detector.detect(transmit(rng, cell, taps, 0, 2)[1])).max() < 1e3
        assert (detector.sinr < 10).all()


@pytest.mark.parametrize("bad", [np.nan, np.inf, complex(1, -np.inf), 1e38, 1e300])
def test_non_finite_sample_counts_as_zero(link, bad):
    _, cell, taps, samples = link
    detector = Detector(cell, taps, 0.01)
    samples[1, 90] = 0
    expected = detector.detect(samples)
    samples[1, 90] = bad
    np.testing.assert_array_equal(detector.detect(samples), expected)


def test_dtype_order_and_scale_do_not_matter(link):
    _, cell, taps, samples = link
    expected = Detector(cell, taps, 0.01).detect(samples)
    for scale in (1e-9, 1e9):
        detector = Detector(cell, np.asfortranarray(taps * scale), 0.01 * scale**2)
        estimates = detector.detect(np.asfortranarray(samples * scale).astype(">c16"))
        np.testing.assert_allclose(estimates, expected, atol=1e-4)


def test_detectors_and_threads_share_no_state(link):
    rng, cell, _, samples = link
    channels = [rayleigh(rng, cell, 5) for _ in range(8)]
    expected = [Detector(cell, taps, 0.1).detect(samples) for taps in channels]
    detectors = [Detector(cell, taps, 0.1) for taps in channels]
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(
            list(pool.map(lambda d: d.detect(samples), detectors * 20)), expected * 20
        )


def test_bad_input_names_the_cause(link):
    _, cell, taps, samples = link
    for arguments, words in [
        ((taps[1:], 1), "4 antennas"),
        ((np.ones((4, 4, 9)), 1), "cp_length"),
        ((taps * np.nan, 1), "NaN"),
        ((taps, -1), "noise_var"),
        ((taps, np.nan), "noise_var"),
        ((taps, [1, 2]), "noise_var"),
    ]:
        with pytest.raises(InputError, match=words):
            Detector(cell, *arguments)
    with pytest.raises(InputError, match="whole frames"):
        Detector(cell, taps, 1).detect(samples[:, 1:])
    with pytest.raises(InputError, match=r"\[frames, 2, 20\]"):
        modulate(cell, 3, np.ones((1, 1, 20)))


def test_benchmark_baseline_does_the_same_job(link):
    _, cell, taps, samples = link
    estimates = dense_detect(cell, taps.astype("F"), 0.01, samples.astype("F"))
    assert estimates.dtype == np.complex64
    np.testing.assert_allclose(estimates, lmmse(cell, taps, 0.01, samples)[0], atol=1e-3)


def test_non_finite_sample_counts_as_zero_at_power_of_two_sizes():
    rng, cell = np.random.default_rng(7), Cell.load("small")
    detector, samples = Detector(cell, rayleigh(rng, cell, 5), 0.1), gaussian(rng, 4, 2 * cell.frame_length)
    samples[1, 90:93] = 0
    expected = detector.detect(samples)
    samples[1, 90:93] = np.nan, complex(0, np.inf), 1e30
    np.testing.assert_allclose(detector.detect(samples), expected, atol=1e-6)
