"""Rejecting an interferer that the spare pilots show, over the whole band or in sub-bands."""

from typing import NamedTuple

import numpy as np

from ...cell import Cell
from ...kernels.detect import equalise
from ...kernels.detect.bundles import SoftSymbols
from ...kernels.estimate import activity, spatial
from ...kernels.runtime.buffers import Workspace
from ...kernels.runtime.simd import LANES
from ...kernels.slot import Demodulator
from ...kernels.waveform.frames import as_chips
from ..detect.equaliser import detect, make_equaliser, measured_sinr
from ..detect.soft_symbols import derotate
from ..estimate.estimator import estimate, make_estimator
from ..interference.tones import Tone
from ..interference.whitening import band_whiteners, mixed, noise_spectra, noise_whitener, pilot_noise
from ..waveform import slot

SPECTRUM_BINS = 64


class Interference(NamedTuple):
    """Powers are per chip on a mean antenna, where 1 is full scale."""

    power: float
    noise_var: float  # of the noise under it
    spectrum: (
        np.ndarray
    )  # [SPECTRUM_BINS] density of both, from -1/2 to 1/2 of the chip rate; its mean is their sum

    @staticmethod
    def none(noise_var: float) -> "Interference":
        return Interference(0.0, noise_var, np.full(SPECTRUM_BINS, noise_var))

    def with_power(self, power: float) -> "Interference":
        """With more that is spread over the band."""
        return Interference(self.power + power, self.noise_var, self.spectrum + power)


class Whitened(NamedTuple):
    chips: np.ndarray  # on antennas that are now mixtures of the real ones, if `coloured`
    coloured: bool
    interference: Interference
    stray_power: float  # of pilots that no UE holds, which whitening takes for an interferer


def whiten(cell: Cell, chips: np.ndarray, tones: list[Tone], memory: Workspace) -> Whitened:
    """A slot's chips, with the noise of its spare pilots made white. `tones` have been taken out of them."""
    estimate(cell, as_chips(chips), memory)
    estimator = memory.bundle(make_estimator, cell)
    noise = pilot_noise(cell, estimator)
    weights, floor, coloured = noise_whitener(noise)
    live = max(1, np.count_nonzero(estimator.channel.noise_var))
    spectra = noise_spectra(cell, noise)
    density = np.fft.fftshift((spectra.real**2 + spectra.imag**2).sum(axis=0).mean(axis=1)) / live
    bands = np.arange(cell.fft_size) * SPECTRUM_BINS // cell.fft_size
    spectrum = np.bincount(bands, density, SPECTRUM_BINS) * SPECTRUM_BINS / cell.fft_size
    floor = (
        min(floor, float(spectrum.mean()))
        if coloured
        else float(np.median(spectrum[spectrum > 0] if spectrum.any() else 0))
    )
    power = max(float(spectrum.mean()) - floor, 0.0)
    for tone in tones:
        spectrum[int((tone.turns_per_chip + 0.5) * SPECTRUM_BINS) % SPECTRUM_BINS] += (
            tone.power.sum() / live * SPECTRUM_BINS
        )
        power += float(tone.power.sum()) / live
    pilots, raw, channel = estimator
    stray = activity.stray_power(raw, channel.noise_var, pilots.numbers, cell.pilot_frames * cell.fft_size)
    return Whitened(
        mixed(weights, chips) if coloured else chips, coloured, Interference(power, floor, spectrum), stray
    )


def detect_by_bands(
    cell: Cell, chips: np.ndarray, first: Demodulator, memory: Workspace
) -> SoftSymbols | None:
    """Detect again with a covariance for each sub-band. None if the noise is alike in all of them.

    `first` is as its pass over the same chips left it.
    """
    channel = first.estimator.channel
    gains = np.divide(
        1, np.sqrt(channel.noise_var), where=channel.noise_var > 0, out=np.zeros_like(channel.noise_var)
    )
    spectra = noise_spectra(cell, pilot_noise(cell, first.estimator)) * gains[:, None, None]
    found = band_whiteners(cell, spectra, float(np.mean(channel.error_var * gains**2)))
    if found is None:
        return None
    weights, width = found
    equaliser = memory.bundle(make_equaliser, cell, slot.tap_count(cell), cell.data_frames, "nothing", False)
    equalise.set_channel(equaliser, channel.taps, gains)
    equalise.transform_frames(equaliser.frames, as_chips(chips), slot.data_starts(cell))
    first_bins = LANES * np.arange(len(equaliser.frames.bins))[:, None] + cell.stream_length * np.arange(
        cell.max_streams
    )
    bands, work = np.minimum(first_bins // width, len(weights) - 1), memory.vectors("mixing", cell.antennas)
    for blocked in (equaliser.channel.response, equaliser.frames.bins):
        spatial.mix_blocked(weights, bands, work, blocked)
    symbols = np.empty_like(first.soft.symbols)
    sinr, _ = measured_sinr(cell, equaliser, detect(equaliser, symbols, equalise.FIRST_USE + equalise.MISFIT))
    return derotate(
        cell, symbols, sinr, first.soft.phase_step_rad, np.maximum(channel.phase_step_precision, 1)
    )
