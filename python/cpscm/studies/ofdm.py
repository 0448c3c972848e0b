"""The paper's baseline, DFT-precoded OFDM, and single-stream SCM scored in the same way.

Every UE has one stream. OFDM puts UE k in group k mod L, and each group on its own P adjacent subcarriers.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.fft

from ..cell import Cell
from ..phy.detect.detector import Detector
from ..phy.waveform.modulator import add_prefix
from ..sim.truth import SlotTruth
from .model import Samples, Scenario
from .reception import receptions
from .trials import modulate_all, random_symbols


def ofdm(scenario: Scenario, seed: int) -> Samples:
    return _per_user(scenario, seed, modulate_ofdm, detect_ofdm)


def single_carrier(scenario: Scenario, seed: int) -> Samples:
    def detect(cell: Cell, samples: np.ndarray, truth: SlotTruth) -> np.ndarray:
        return Detector(cell, truth.taps, truth.noise_var).detect(samples)

    return _per_user(scenario, seed, modulate_all, detect)


def modulate_ofdm(cell: Cell, symbols: Sequence[np.ndarray]) -> list[np.ndarray]:
    chips = []
    for index, own in enumerate(symbols):
        bands = np.zeros((len(own), cell.max_streams, cell.stream_length), np.complex64)
        bands[:, index % cell.max_streams] = scipy.fft.fft(own[:, 0], norm="ortho")
        chips.append(add_prefix(cell.cp_length, scipy.fft.ifft(bands.reshape(len(own), -1), norm="ortho")))
    return chips


def detect_ofdm(cell: Cell, samples: np.ndarray, truth: SlotTruth) -> np.ndarray:
    """MMSE on each subcarrier, unbiased over the band as for any single carrier: [frames, K, P]."""
    frames = samples.reshape(cell.antennas, -1, cell.frame_length)[:, :, cell.cp_length :]
    bins = scipy.fft.fft(frames, norm="ortho").transpose(2, 0, 1)
    out = np.empty((frames.shape[1], len(cell.ues), cell.stream_length), np.complex64)
    for group in range(min(cell.max_streams, len(cell.ues))):
        band = group * cell.stream_length + np.arange(cell.stream_length)
        channel = response(cell, truth.taps[:, group :: cell.max_streams], band)
        adjoint = np.ascontiguousarray(channel.conj().swapaxes(1, 2))
        inverse = np.linalg.inv(adjoint @ channel + truth.noise_var * np.eye(channel.shape[2]))
        error = truth.noise_var * np.einsum("pkk->k", inverse).real / len(band)
        spectra = inverse @ (adjoint @ bins[band]) / (1 - error)[:, None]
        out[:, group :: cell.max_streams] = scipy.fft.ifft(spectra.T, norm="ortho")
    return out


def response(cell: Cell, taps: np.ndarray, bins: np.ndarray) -> np.ndarray:
    """The paper's A at some bins: [bins, M, K]."""
    tones = np.exp(-2j * np.pi * np.outer(bins, np.arange(taps.shape[2])) / cell.fft_size)
    return np.tensordot(tones.astype(np.complex64), taps, (1, 2))


def _per_user(
    scenario: Scenario,
    seed: int,
    send: Callable[[Cell, Sequence[np.ndarray]], list[np.ndarray]],
    detect: Callable[[Cell, np.ndarray, SlotTruth], np.ndarray],
) -> Samples:
    cell = scenario.cell
    sent = random_symbols(cell, np.random.default_rng(seed))
    found: Samples = []
    for esn0_db, _, (samples,), (truth,) in receptions(scenario, seed, [send(cell, sent)], "frames"):
        error = abs(detect(cell, samples, truth) - np.concatenate(sent, axis=1)) ** 2 / truth.noise_var
        # Odd and even frames share the channel but not the noise, so their covariance leaves out
        # the scatter of the measurement itself, which can exceed the spread.
        halves = [10 * np.log10(error[first::2].mean(axis=(0, 2), dtype=float)) for first in (0, 1)]
        metrics = {"gain_db": float(error.mean(dtype=float)), "spread_db": float(np.cov(halves)[0, 1])}
        found.append(({"esn0_db": esn0_db}, metrics))
    return found
