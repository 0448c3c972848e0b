"""Improving a channel estimate with the data frames, once something is known of their symbols."""

from dataclasses import replace

import numpy as np

from ...cell import Cell
from ...kernels.estimate import residual
from ...kernels.runtime.buffers import scratch
from ...kernels.waveform import layout
from .. import tables
from ..estimate.estimator import ChannelEstimate, denoised, pilot_gains
from .equaliser import Equaliser
from .priors import Priors


def precision_gain(cell: Cell, equaliser: Equaliser, priors: Priors) -> float:
    """About how many times more precise `refine` would make the estimate than the pilots alone."""
    energy = equaliser.energy
    unknown = float(priors.variance @ energy)
    known = 1 - unknown / max(float(energy.sum()), 1e-30)
    return 1 + known * cell.data_frames / cell.pilot_frames / (
        1 + unknown / (cell.antennas * cell.max_streams)
    )


def refine(
    cell: Cell,
    channel: ChannelEstimate,
    equaliser: Equaliser,
    bins: np.ndarray,
    priors: Priors,
    spectra: np.ndarray,
) -> ChannelEstimate:
    """Least squares on the data, combined with the pilots' by their precisions, and denoised as those are.

    The regressor is the prior mean, not the posterior one: it is uncorrelated with the noise and
    with its own error, so the fit is unbiased and the residual's power is its noise.
    """
    antennas, users, length = channel.taps.shape
    frames, first, matrix = cell.data_frames, tables.first_streams(cell), equaliser.matrix
    response = matrix.response()
    products = scratch.vectors("residual products", *response.shape[:3])
    work = scratch.vectors("residual work", (2 * users + antennas) * frames + antennas * users)
    leftover = residual.correlate(response, bins, matrix.columns, first, spectra, work, products)
    lags = scratch.array("residual lags", (users * antennas, length))
    layout.inverse_from(products, cell.fft_size, lags)

    # Each UE's mean |symbol|^2, summed over its frames and streams. `pilots` is the same for its pilots.
    parts = priors.means.view(np.float32)
    sent = np.add.reduceat(np.einsum("fjt,fjt->j", parts, parts), first[:-1]) / cell.stream_length
    gains = equaliser.gains
    noise = float(channel.noise_var @ gains**2)  # summed over antennas, in the units of `bins`
    leftover = max(leftover * cell.stream_length / (frames * cell.fft_size), noise)
    pilots = tables.stream_counts(cell) * cell.pilot_frames
    weight = (noise / leftover * sent / pilots * channel.active).astype(np.float32)[:, None, None]

    scale = np.outer(1 / np.maximum(sent, 1e-3), np.divide(1, gains, where=gains > 0, out=0 * gains))
    from_data = (
        channel.taps.swapaxes(0, 1)
        + lags.reshape(users, antennas, length) * scale.astype(np.float32)[:, :, None]
    )
    # In the pilots' units, scaled so that the noise stays what it was.
    assert channel.raw is not None
    raw, rows, unit = channel.raw.copy(), tables.pilots(cell), pilot_gains(cell)
    raw[rows] = (raw[rows] + from_data * (weight / unit[:, None, None])) * (1 + weight) ** -0.5
    power = np.square(raw.real) + np.square(raw.imag)
    better = denoised(
        cell, raw, power, channel.noise_var, channel.steps.copy(), unit * (1 + weight.ravel()) ** -0.5
    )
    return replace(channel, taps=better.taps, error_var=better.error_var)
