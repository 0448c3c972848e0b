"""Improving a channel estimate with the data frames, once something is known of their symbols."""

import numpy as np

from ...cell import Cell
from ...kernels.detect import equalise, residual
from ...kernels.detect.bundles import Equaliser, Priors
from ...kernels.estimate import denoise
from ...kernels.estimate.bundles import ChannelEstimate, Estimator
from ...kernels.runtime.buffers import Workspace
from ...kernels.waveform import layout
from .. import tables
from .equaliser import with_response

# A refinement costs more than a pass, so it waits until the data can give this much more precision.
_WORTHWHILE = 1.6


class ChannelRefiner:
    """Updates the estimator's taps and their error, and the equaliser's products, in place."""

    def __init__(self, cell: Cell, estimator: Estimator, equaliser: Equaliser, memory: Workspace) -> None:
        self._cell, self._estimator, self._equaliser, self._memory = cell, estimator, equaliser, memory
        self._precision = 1.0  # of the estimate, over that of the pilots alone

    def update(self, priors: Priors) -> float:
        """Refine if that pays. Returns the power of noise and channel error in the equaliser's bins."""
        channel, gains = self._estimator.channel, self._equaliser.channel.gains
        if (possible := self._possible_precision(priors)) > _WORTHWHILE * self._precision:
            self._refine(priors)
            equalise.set_channel(self._equaliser, channel.taps, gains)
            equalise.equalise(self._equaliser, equalise.FIRST_USE)
            self._precision = possible
        # The bins keep their weights, so the estimate's smaller error goes in as a lower noise.
        return float((channel.noise_var + channel.error_var) @ gains**2) / max(1, np.count_nonzero(gains))

    def _possible_precision(self, priors: Priors) -> float:
        cell, energy = self._cell, self._equaliser.channel.energy
        unknown = float(priors.variance @ energy)
        known_share = 1 - unknown / max(float(energy.sum()), 1e-30)
        noise = 1 + unknown / (cell.antennas * cell.max_streams)
        return 1 + known_share * cell.data_frames / cell.pilot_frames / noise

    def _refine(self, priors: Priors) -> None:
        """Least squares on the data, combined with the pilots' by their precisions, and then denoised.

        The regressor is the prior mean, not the posterior one: it is uncorrelated with the noise and
        with its own error, so the fit is unbiased and the residual's power is its noise.
        """
        cell, (pilots, raw, channel) = self._cell, self._estimator
        gains = self._equaliser.channel.gains
        lags, leftover = correlate_residual(self._memory, self._equaliser, priors.spectra)

        # Each UE's mean |symbol|^2, summed over its frames and streams, in the data and in the pilots.
        parts = priors.means.view(np.float32)
        by_stream = np.einsum("fjt,fjt->j", parts, parts) / cell.stream_length
        in_data = np.add.reduceat(by_stream, tables.first_streams(cell)[:-1])
        in_pilots = tables.stream_counts(cell) * cell.pilot_frames
        noise = float(channel.noise_var @ gains**2)  # summed over antennas, in the units of the bins
        leftover = max(leftover * cell.stream_length / (cell.data_frames * cell.fft_size), noise)
        weight = (noise / leftover * in_data / in_pilots * channel.active).astype(np.float32)

        unweighted = np.divide(1, gains, where=gains > 0, out=np.zeros_like(gains))
        scale = np.outer(1 / np.maximum(in_data, 1e-3), unweighted).astype(np.float32)
        from_data = channel.taps.swapaxes(0, 1) + lags * scale[:, :, None]
        # In the pilots' units, scaled so that the noise stays what it was.
        taps, keep_noise = raw.taps.copy(), (1 + weight) ** -0.5
        taps[pilots.numbers] += from_data * (weight / pilots.gains)[:, None, None]
        taps[pilots.numbers] *= keep_noise[:, None, None]
        better = Estimator(
            pilots._replace(gains=pilots.gains * keep_noise),
            raw._replace(taps=taps, power=np.square(taps.real) + np.square(taps.imag)),
            ChannelEstimate(*(field.copy() for field in channel)),
        )
        denoise.wiener_denoise(better)
        channel.taps[:], channel.error_var[:] = better.channel.taps, better.channel.error_var


def correlate_residual(
    memory: Workspace, equaliser: Equaliser, spectra: np.ndarray
) -> tuple[np.ndarray, float]:
    """For streams that sent `spectra`: the residual's correlation [K, M, T] with each UE, and its energy."""
    equaliser = with_response(memory, equaliser)
    channel, frames = equaliser.channel, equaliser.solver.matched.shape[1]
    antennas, users = len(channel.gains), len(equaliser.streams.bits)
    products = memory.vectors("residual products", *channel.response.shape[:3])
    work = memory.vectors("residual work", (2 * users + antennas) * frames + antennas * users)
    energy = residual.correlate(equaliser, spectra, work, products)
    lags = memory.array("residual lags", channel.taps.shape)
    layout.inverse_to_rows(equaliser.frames.antenna_fft, products, layout.UNIT_GAIN, lags)
    return lags.reshape(users, antennas, -1), energy
