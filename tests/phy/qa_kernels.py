"""Each detector kernel against the paper's equations in `phy.reference`, and the FFTs against NumPy."""

import numpy as np
import pytest
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.kernels.detect import equalise
from gnuradio.cpscm.kernels.runtime.buffers import Workspace
from gnuradio.cpscm.kernels.waveform import layout
from gnuradio.cpscm.kernels.waveform.fft_plan import fft_plan
from gnuradio.cpscm.kernels.waveform.frames import as_chips
from gnuradio.cpscm.phy import reference
from gnuradio.cpscm.phy.detect.equaliser import make_equaliser
from gnuradio.cpscm.phy.waveform.sequences import spreading_spectrum
from reference import gaussian, rayleigh

UES = [Ue(1, 2), Ue(5, 1), Ue(3, 2)]
# A stored response; lags with polyphase taps; lags with a stored response.
CELLS = [
    Cell(3, 42, 6, 3, UES),
    Cell(16, 256, 8, 4, UES, spreading="zadoff-chu"),
    Cell(16, 384, 60, 2, UES, spreading="none"),
]


def by_bin(blocked, count):
    """[block, ..., 2, LANES] -> complex [bin, ...]"""
    values = np.moveaxis(blocked[..., 0, :] + 1j * blocked[..., 1, :], -1, 1)
    return values.reshape(-1, *values.shape[2:])[:count]


@pytest.mark.parametrize("cell", CELLS)
def test_each_step_is_the_papers(cell):
    rng, size, aliases, period = np.random.default_rng(0), cell.fft_size, cell.max_streams, cell.stream_length
    taps, frame = (
        rayleigh(rng, cell, cell.cp_length).astype("F"),
        gaussian(rng, cell.antennas, size).astype("F"),
    )
    equaliser = make_equaliser(Workspace(), cell, cell.cp_length, 1, "products")
    equalise.set_channel(equaliser, taps, np.ones(cell.antennas, "f"))
    equalise.transform_frames(equaliser.frames, as_chips(frame), np.zeros(1, int))
    equalise.equalise(equaliser, equalise.FIRST_USE)

    response = reference.channel_response(taps, size) * [spreading_spectrum(cell, ue.id) for ue in UES]
    spectrum = np.fft.fft(frame, norm="ortho") / period**0.5
    matrices = [reference.multi_stream_channel(response, [2, 1, 2], aliases, n) for n in range(period)]
    solver, rows = equaliser.solver, np.tril_indices(5)
    for n, matrix in enumerate(matrices):
        y = reference.virtual_antennas(spectrum, aliases, n)
        matched = reference.matched_filter(matrix, y)
        for got, expected in (
            (by_bin(equaliser.frames.bins, period)[n].ravel(), y),
            (by_bin(solver.gram, period)[n, :15], reference.gram(matrix)[rows]),
            (by_bin(solver.matched, period)[n, 0], matched),
            (by_bin(equaliser.frames.spectra, period)[n, 0], reference.mmse_inverse(matrix, 1) @ matched),
        ):
            np.testing.assert_allclose(got, expected, atol=1e-4 * abs(expected).max())
    error = reference.mean_square_error(matrices, 1)
    np.testing.assert_allclose(solver.unbiasing, reference.unbiasing(error), rtol=1e-4)
    np.testing.assert_allclose(solver.sinr, (1 - error) / error, rtol=1e-4)


@pytest.mark.parametrize("size", [2, 6, 28, 64, 90, 122, 128, 134, 256, 320, 404, 512, 1024, 2048, 4096])
def test_transforms_of_every_kind_of_size_match_numpy(size):
    rng, plan = np.random.default_rng(size), fft_plan(size, Workspace(), "fft")
    rows = gaussian(rng, 19, size).astype("F")
    for length in (size, min(size, 3), size // 2):
        blocked, back = layout.blocked(rows, 2), np.empty((19, length), "F")
        layout.transform_rows(plan, rows[:, :length].copy(), blocked)
        expected = np.fft.fft(rows[:, :length], size)
        np.testing.assert_allclose(blocked, layout.blocked(expected, 2), atol=2e-6 * size)
        layout.inverse_to_rows(plan, blocked, layout.UNIT_GAIN, back)
        np.testing.assert_allclose(back / size, rows[:, :length], atol=1e-5)

    dc, gains, spectra = (
        gaussian(rng, 19).astype("F"),
        rng.random(19, "f"),
        gaussian(rng, 1, size).astype("F"),
    )
    out, chips = np.empty((1, 19, size), "F"), as_chips(np.pad(rows, ((0, 0), (5, 0))), dc, 0.01)
    layout.convolve_frames(plan, chips, np.array([5]), gains, spectra, out)
    clean = (rows - dc[:, None]) * gains[:, None] * np.exp(-2j * np.pi * 0.01 * np.arange(5, 5 + size))
    np.testing.assert_allclose(out[0] / size, np.fft.ifft(np.fft.fft(clean) * spectra), atol=2e-5)


@pytest.mark.parametrize(
    ("antennas", "fades", "sampled"), [(32, False, True), (32, True, False), (16, False, False)]
)
def test_a_large_array_takes_its_sinr_from_a_sample_of_bins(antennas, fades, sampled):
    cell = Cell(antennas, 1024, 72, 4, [Ue(n, 4) for n in range(12)], spreading="zadoff-chu")
    rng = np.random.default_rng(0)
    taps = rayleigh(rng, cell, 73).astype("F")
    if fades:
        taps[:, 0] = 0
        taps[:, 0, 0] = taps[:, 0, 64] = 0.7  # the same deep fades at every antenna
    chips = as_chips(gaussian(rng, antennas, cell.fft_size).astype("F"))
    equaliser, results = make_equaliser(Workspace(), cell, 73, 1, "nothing"), []
    equalise.set_channel(equaliser, taps, np.ones(antennas, "f"))
    equalise.transform_frames(equaliser.frames, chips, np.zeros(1, int))
    for steps in (equalise.FIRST_USE, equalise.FIRST_USE + equalise.SAMPLE_SINR):
        equalise.equalise(equaliser, steps)
        results.append((equaliser.solver.sinr.copy(), equaliser.frames.spectra.copy()))
    (exact_sinr, exact_spectra), (sinr, spectra) = results
    np.testing.assert_array_equal(spectra, exact_spectra)
    assert abs(10 * np.log10(sinr / exact_sinr)).max() < 0.05
    assert (sinr != exact_sinr).any() == sampled
