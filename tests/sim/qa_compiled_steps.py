"""The simulation's kernels, each against plain NumPy."""

import numpy as np
import pytest
import scipy.fft
from gnuradio.cpscm.cell import MODULATIONS, Cell, Ue
from gnuradio.cpscm.kernels.runtime.buffers import Workspace
from gnuradio.cpscm.kernels.waveform.corrections import add_corrected
from gnuradio.cpscm.modem.transmitter import symbol_samples
from gnuradio.cpscm.phy.estimate import ranging
from gnuradio.cpscm.phy.waveform import slot
from gnuradio.cpscm.phy.waveform.constellation import points
from gnuradio.cpscm.phy.waveform.modulator import modulate
from gnuradio.cpscm.phy.waveform.shaping import shape_slot
from gnuradio.cpscm.sim.convolution import add_convolved
from gnuradio.cpscm.sim.draws import MAX_SEED, Use, add_gaussian, gaussian, generator
from gnuradio.cpscm.sim.score import ErrorCounts


def drawn(*shape):
    return gaussian(np.random.default_rng(shape), shape)


def one_ue(**settings):
    cell = Cell.load("mmtc")
    return cell.granted([Ue(7, 2, pilot=3)]).replace(**settings)


@pytest.mark.parametrize(("seed", "number"), [(0, 0), (5, 2**40 + 3), (MAX_SEED, 17)])
def test_noise_is_what_numpy_draws(seed, number):
    ids, out = [0, 9, 2**32 - 1], np.ones((3, 4, 20001), np.complex64)
    add_gaussian(seed, Use.NOISE, number, ids, 0.5, out)
    for ue_id, rows in zip(ids, out, strict=True):
        expected = gaussian(generator(seed, Use.NOISE, number, ue_id), rows.shape, 0.5)
        np.testing.assert_allclose(rows - 1, expected, atol=1e-6)


@pytest.mark.parametrize(("users", "count", "length"), [(1, 1, 1), (3, 5, 40), (5, 3001, 16), (2, 2500, 130)])
def test_convolution(users, count, length):
    taps, inputs = drawn(3, users, length), drawn(users, count)
    out = np.ones((3, count + length + 9), np.complex64)
    add_convolved(taps, list(inputs), out, 4)
    expected = [sum(map(np.convolve, row, inputs)) for row in taps]
    np.testing.assert_allclose(out - 1, np.pad(expected, ((0, 0), (4, 6))), atol=2e-4)


@pytest.mark.parametrize("modulation", MODULATIONS)
def test_errors_are_those_of_the_nearest_points(modulation):
    table = points(modulation)
    labels = np.random.default_rng(1).integers(len(table), size=(3, 101))
    estimates = table[labels] + drawn(3, 101) * np.float32(0.7)
    nearest = abs(estimates[..., None] - table).argmin(axis=-1)
    counts = ErrorCounts()
    counts.add(Ue(1, 1, modulation), table[labels], estimates)
    assert counts.bit_errors == np.unpackbits((labels ^ nearest).astype(np.uint8)).sum() > 0
    assert counts.error_energy == pytest.approx(np.sum(abs(estimates - table[labels]) ** 2), rel=1e-5)


@pytest.mark.parametrize("split", [1, 300, 777])
def test_corrections(split):
    samples, out = drawn(777), np.ones(777, np.complex64)
    expected = 0.6 * samples * np.exp(-2j * np.pi * 0.013 * np.arange(777))
    add_corrected(samples, 0.013, 0.6, 0.99, out[:split], out[split:])
    np.testing.assert_allclose(out - 1, expected / np.maximum(1, abs(expected) / 0.99), atol=1e-5)


@pytest.mark.parametrize("settings", [{}, {"fft_size": 240, "data_frames": 1}, {"spreading": "zadoff-chu"}])
def test_a_slot_in_one_call_is_its_steps(settings):
    cell = one_ue(**settings)
    symbols = 5 * drawn(cell.data_frames, 2, cell.stream_length)  # so that some samples are limited
    chips = slot.insert_pilots(cell, modulate(cell, 7, symbols), slot.pilot_chips(cell, 7))
    np.testing.assert_allclose(symbol_samples(cell, 7, symbols), shape_slot(cell, chips), atol=1e-5)


@pytest.mark.parametrize("settings", [{}, {"fft_size": 240, "data_frames": 1}])
def test_ranging_profiles_are_circular_correlations(settings):
    cell = one_ue(**settings)
    chips, length = drawn(cell.antennas, cell.slot_length), cell.frame_length
    size = scipy.fft.next_fast_len(cell.slot_length)
    spectra = np.fft.fft(chips / np.sqrt(np.mean(abs(chips) ** 2, axis=1, keepdims=True)), size)
    for bins, profile in zip(ranging._TRIALS, ranging._profiles(cell, chips, Workspace()), strict=True):
        expected = np.zeros(size)
        for frame, pilot in enumerate(slot.pilot_chips(cell, 7).reshape(-1, length)[:2]):
            turned = pilot * np.exp(2j * np.pi * bins * np.arange(length) / cell.fft_size)
            lags = np.fft.ifft(spectra * np.fft.fft(turned, size).conj())
            expected += np.roll((abs(lags) ** 2).sum(axis=0), -frame * length)
        np.testing.assert_allclose(profile, expected[: cell.slot_length - length], rtol=1e-3)
