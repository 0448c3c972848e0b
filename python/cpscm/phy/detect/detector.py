"""The paper's multi-stream MRC-MMSE detector, with exact unbiasing."""

import threading
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ...cell import Cell
from ...cell.model import MAX_ITERATIONS
from ...cell.values import integer
from ...errors import InputError
from ...kernels.detect.matched import whiten
from ...kernels.runtime.buffers import scratch
from ...kernels.waveform import fft, layout
from ..arrays import as_complex
from ..estimate.estimator import ChannelEstimate
from ..waveform.frames import ungroup_bins
from ..waveform.sequences import shared_spectrum
from .demodulator import derotate, step_prior
from .equaliser import Equaliser, error_variance
from .priors import Priors

# Frames are detected at most this many at a time, so that working memory does not grow with the input.
_BATCH = 16


class Detector:
    """Separates all streams with (B^H B + noise_var I)^-1 B^H in each of the P bins.

    Args:
        cell: a Cell, a preset's name or a path.
        taps: the channel [M, K, at most CP + 1], UEs in file order, spreading not included.
        noise_var: noise power per sample; one number, or one for each antenna.
        iterations: the most passes; by default the cell's, which is 1: the paper's linear detector.
            Later passes feed back soft decisions on each UE's modulation, and stop when settled.

    Attributes:
        sinr: [Kv], linear, predicted: (1 - e)/e, where e is noise_var times the mean over bins
            of the stream's entry on the diagonal of the inverse. With more than one iteration it
            depends on the data, and each `detect` sets it to that of the estimates it returned.
        passes: the most that the latest `detect` made.

    A dead antenna (zero taps) is ignored. A silent UE (zero taps) gets SINR 0 and zero
    estimates. Zero noise gives zero-forcing, with predicted SINR capped near 57 dB. A
    non-finite sample counts as zero.
    """

    def __init__(
        self, cell: Cell, taps: ArrayLike, noise_var: ArrayLike, iterations: int | None = None
    ) -> None:
        self.cell = cell = Cell.load(cell)
        cell.require_fixed("Detector")
        self.iterations = integer(
            "iterations", cell.iterations if iterations is None else iterations, 1, MAX_ITERATIONS
        )
        channel = _checked_taps(cell, taps)
        self._equaliser = Equaliser(cell, channel, _whitening(channel, noise_var))
        self._sinr: np.ndarray | None = None
        self._lock = threading.Lock()
        self.passes = 0

    @property
    def sinr(self) -> np.ndarray:
        with self._lock:
            return self._equaliser.sinr if self._sinr is None else self._sinr

    def detect(self, samples: ArrayLike) -> np.ndarray:
        """Unbiased symbol estimates [frames, Kv, P] from samples [M, frames * (CP + N)]."""
        cell = self.cell
        given = as_complex("samples", samples)
        if given.ndim != 2 or len(given) != cell.antennas or given.shape[1] % cell.frame_length:
            raise InputError(
                f"samples has shape {given.shape}; it must be [{cell.antennas} antennas, "
                f"frames * {cell.frame_length}]: whole frames with their prefix"
            )
        frames = given.shape[1] // cell.frame_length
        out = np.empty((frames, cell.total_streams, cell.stream_length), np.complex64)
        batches, errors, self.passes = -(-frames // _BATCH), [], 0
        for first, last in pairwise(n * frames // max(batches, 1) for n in range(batches + 1)):
            starts = np.arange(
                first * cell.frame_length + cell.cp_length, last * cell.frame_length, cell.frame_length
            )
            with self._lock:
                sinr = self._passes(self._equaliser.bins(given, starts), out[first:last])
            if self.iterations > 1:
                errors.append(error_variance(sinr) * (last - first))
        if errors:
            self._sinr = frames / sum(errors, np.zeros(cell.total_streams))
        return out

    def _equalize(self, virtual: np.ndarray, channel: ChannelEstimate | None = None) -> np.ndarray:
        """For the stage block: despread virtual antennas [frames, P, ML] -> spectra [frames, Kv, P].

        With `channel`, the frames are a slot's, and later passes follow its UEs' phase steps.
        """
        cell = self.cell
        weights = (
            self._equaliser.gains[:, None] * shared_spectrum(cell) * np.float32(cell.stream_length**-0.5)
        )
        bins = np.multiply(ungroup_bins(cell, virtual), weights, order="C", dtype=np.complex64)
        layout.zero_unusable(bins.reshape(-1).view(np.float32))
        out = np.empty((len(bins), cell.total_streams, cell.stream_length), np.complex64)
        self._sinr = self._passes(
            layout.blocked(bins.reshape(-1, cell.fft_size), cell.max_streams), out, channel
        )
        return fft.forward(out)

    def _passes(
        self, bins: np.ndarray, out: np.ndarray, channel: ChannelEstimate | None = None
    ) -> np.ndarray:
        """Symbols into `out`. Returns their SINR."""
        cell, equaliser = self.cell, self._equaliser
        if self.iterations == 1:
            equaliser.detect(bins, out)
            self.passes = 1
            return equaliser.sinr
        matched = equaliser.match(bins)
        equaliser.solve(matched, out)
        sinr, passes, soft = equaliser.sinr, 1, None
        priors = Priors(cell, len(out))
        while passes < self.iterations:
            if channel is None:
                changed = priors.update(out, error_variance(sinr), equaliser.energy)
            else:
                start = step_prior(channel, soft) if soft else (channel.steps, channel.trust)
                soft = derotate(cell, out.copy(), sinr, *start)
                changed = priors.update(soft.symbols, soft.variance, equaliser.energy, soft.turns(cell))
            if not changed:
                break
            new = scratch.array("next symbols", out.shape)
            new_sinr = equaliser.solve_with_priors(matched, priors.spectra(), priors.variance, new)
            # A stream keeps its best pass.
            np.copyto(out, new, where=(new_sinr > sinr)[:, None])
            sinr, passes = np.maximum(sinr, new_sinr), passes + 1
        self.passes = max(self.passes, passes)
        return sinr


def _checked_taps(cell: Cell, taps: ArrayLike) -> np.ndarray:
    channel = as_complex("taps", taps)
    longest = cell.cp_length + 1
    if channel.ndim != 3 or channel.shape[:2] != (cell.antennas, len(cell.ues)) or not channel.size:
        raise InputError(
            f"taps has shape {channel.shape}; it must be [{cell.antennas} antennas, {len(cell.ues)} UEs, "
            f"1 to {longest} taps]"
        )
    if channel.shape[2] > longest:
        raise InputError(
            f"the channel has {channel.shape[2]} taps but a prefix of {cell.cp_length} covers {longest}; "
            "shorten the channel or raise cp_length"
        )
    return channel


def _whitening(taps: np.ndarray, noise_var: ArrayLike) -> np.ndarray:
    """Antenna weights that bring the noise to unit power, which also keeps the kernels in range."""
    try:
        noise = np.asarray(noise_var).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        noise = np.array(np.nan)
    if noise.shape not in ((), (len(taps),)) or not all(value >= 0 for value in noise.flat):
        raise InputError(f"noise_var is {noise_var!r}; give a power of 0 or more, or {len(taps)} of them")
    gains = np.empty(len(taps), np.float32)
    if not whiten(taps, noise.reshape(-1), gains):
        raise InputError("taps holds NaN, infinity or values beyond 1e18; give a finite channel")
    return gains
