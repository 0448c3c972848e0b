"""The paper's equations against the independent time-domain model, and the product against the equations."""

import numpy as np
import pytest
from gnuradio.cpscm import Cell, Detector, Ue, modulate
from gnuradio.cpscm.phy import reference as paper
from gnuradio.cpscm.phy.waveform.sequences import spreading_spectrum
from numpy.testing import assert_allclose
from reference import circulant, gaussian, lmmse, rayleigh, system_matrix, transmit_matrix

M, N, CP, L, P = 3, 28, 6, 4, 7
NOISE_VAR = 0.2


def cell_of(streams, spreading):
    return Cell(M, N, CP, L, [Ue(5 * k + 2, count) for k, count in enumerate(streams)], spreading=spreading)


def spectrum_of(values):
    return np.fft.fft(values, norm="ortho")


def with_prefix(frame):
    return np.concatenate([frame[..., -CP:], frame], axis=-1)


def spreading_of(cell, ue):
    return paper.spreading_matrix(spreading_spectrum(cell, ue.id))


@pytest.fixture
def rng():
    return np.random.default_rng(12)


@pytest.fixture(params=["none", "zadoff-chu", "per-user"])
def cell(request):
    return cell_of([2, 1, 4, 3], request.param)


def test_equations_1_and_10_give_the_chips_of_the_model_and_of_modulate(rng, cell):
    for ue in cell.ues:
        symbols = gaussian(rng, ue.streams, P)
        model, spreading = transmit_matrix(cell, ue), spreading_of(cell, ue)
        assert_allclose(
            paper.single_stream_chips(spreading, symbols[0]), model[:, :P] @ symbols[0], atol=1e-5
        )
        chips = paper.multi_stream_chips(spreading, symbols)
        assert_allclose(chips, model @ symbols.ravel(), atol=1e-5)
        assert_allclose(modulate(cell, ue.id, symbols[None]), with_prefix(chips), atol=1e-5)


def test_equations_2_and_3_give_what_the_model_receives(rng, cell):
    taps, symbols, noise = rayleigh(rng, cell, 5), gaussian(rng, cell.total_streams, P), gaussian(rng, M, N)
    assert_allclose(paper.circulant(taps[0, 0], N), circulant(taps[0, 0], N))
    chips = np.array(
        [transmit_matrix(cell, ue) @ symbols[cell.stream_slice(ue.id)].ravel() for ue in cell.ues]
    )
    expected = (system_matrix(cell, taps) @ symbols.ravel()).reshape(M, N) + noise
    assert_allclose(paper.received_chips(taps, chips, noise), expected, atol=1e-10)


@pytest.mark.parametrize("spreading", ["none", "zadoff-chu"])
def test_equations_4_to_7_detect_more_ues_than_antennas(rng, spreading):
    cell = cell_of([1] * 7, spreading)
    taps, symbols, noise = rayleigh(rng, cell, 5), gaussian(rng, 7, P), gaussian(rng, M, N)
    received = (system_matrix(cell, taps) @ symbols.ravel()).reshape(M, N) + noise
    response, omega = paper.channel_response(taps, N), spreading_spectrum(cell, cell.ues[0].id)
    spectrum = paper.received_spectrum(response, omega, spectrum_of(symbols), spectrum_of(noise))
    assert_allclose(spectrum, spectrum_of(received), atol=1e-5)

    channels = [paper.single_stream_channel(response, L, n) for n in range(P)]
    alpha = paper.unbiasing(paper.mean_square_error(channels, L * NOISE_VAR))
    expected, _ = lmmse(cell, taps, NOISE_VAR, with_prefix(received))
    for n, channel in enumerate(channels):
        composite = paper.virtual_antennas(spectrum * omega.conj(), L, n)
        composite_noise = paper.virtual_antennas(spectrum_of(noise) * omega.conj(), L, n)
        modelled = paper.single_stream_received(channel, spectrum_of(symbols)[:, n], composite_noise, L)
        assert_allclose(modelled, composite, atol=1e-5)
        estimates = paper.single_stream_mmse(channel, composite, NOISE_VAR, L, alpha)
        assert_allclose(estimates, spectrum_of(expected[0])[:, n], atol=1e-4)


def test_equation_8_is_the_inverse_of_equation_9_in_rayleigh_fading(rng):
    assert paper.single_stream_gain(64, 128, 8) == 48
    scaling = paper.noise_scaling(gaussian(rng, 2000, M * L, 5), L)
    assert 1 / scaling == pytest.approx(paper.single_stream_gain(M, 5, L), rel=0.02)


@pytest.mark.parametrize("stream", range(L))
def test_equation_11_is_the_dft_of_the_shifted_expander(stream):
    cell = cell_of([L], "none")
    expander = transmit_matrix(cell, cell.ues[0])[:, stream * P : (stream + 1) * P]
    assert_allclose(paper.expander_spectrum(N, L, stream), spectrum_of(expander.T).T, atol=1e-10)


def test_equation_12_carries_the_streams_to_the_virtual_antennas(rng):
    streams = [2, 1, 4, 3]
    cell = cell_of(streams, "none")
    taps, symbols = rayleigh(rng, cell, 5), gaussian(rng, cell.total_streams, P)
    spectrum = spectrum_of((system_matrix(cell, taps) @ symbols.ravel()).reshape(M, N))
    for n in range(P):
        channel = paper.multi_stream_channel(paper.channel_response(taps, N), streams, L, n)
        assert_allclose(
            channel @ spectrum_of(symbols)[:, n], paper.virtual_antennas(spectrum, L, n), atol=1e-10
        )


def test_equation_13_is_the_models_lmmse_and_what_the_detector_computes(rng, cell):
    taps, received = rayleigh(rng, cell, CP + 1), gaussian(rng, M, N)
    samples = with_prefix(received)
    detection = paper.detect_frame(cell, taps, NOISE_VAR, received)
    expected, sinr = lmmse(cell, taps, NOISE_VAR, samples)
    assert_allclose(detection.symbols, expected[0], atol=1e-4)
    assert_allclose(detection.sinr, sinr, rtol=1e-4)

    detector = Detector(cell, taps, NOISE_VAR)
    assert_allclose(detector.detect(samples)[0], detection.symbols, atol=2e-3)
    assert_allclose(detector.sinr, detection.sinr, rtol=2e-3)
    assert_allclose(paper.dense_detect(cell, taps, NOISE_VAR, samples)[0], detection.symbols, atol=2e-3)


def test_equation_14_predicts_the_gain_at_high_esn0(rng):
    assert paper.multi_stream_gain(64, 96, 4) == 40  # the paper's example: 16 dB
    streams, antennas, noise_var = [2, 1, 3, 2], 16, 1e-6
    channels = [paper.multi_stream_channel(gaussian(rng, antennas, 4, N), streams, L, 3) for _ in range(400)]
    gain = noise_var / paper.mean_square_error(channels, noise_var).mean()
    assert gain == pytest.approx(paper.multi_stream_gain(antennas, sum(streams), L), rel=0.04)
