"""The paper's multi-stream MRC-MMSE detector, with exact unbiasing."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from ...cell import Cell
from ...cell.model import MAX_ITERATIONS
from ...cell.values import integer
from ...errors import InputError
from ...kernels.detect import equalise
from ...kernels.detect.bundles import Frames
from ...kernels.detect.matched import whiten
from ...kernels.estimate.bundles import ChannelEstimate
from ...kernels.runtime.buffers import Workspace, borrowed
from ...kernels.waveform import fft, layout
from ...kernels.waveform.frames import as_chips
from ..arrays import as_complex
from ..waveform.frames import ungroup_bins
from ..waveform.sequences import shared_spectrum
from .covariance import whitening_mixture
from .equaliser import Keep, detect, error_variance, make_equaliser, measured_sinr
from .iteration import Iteration

# Frames are detected at most this many at a time, so that working memory does not grow with the input.
_BATCH = 16


@dataclass
class SlotTally:
    """What the stage block has measured of a slot so far."""

    frames: int = 0
    misfit: float = 0.0
    sinr: np.ndarray | None = None  # [Kv], once the slot is whole


class Detector:
    """Separates all streams with (B^H B + noise_var I)^-1 B^H in each of the P bins.

    Args:
        cell: a Cell, a preset's name or a path.
        taps: the channel [M, K, at most CP + 1], UEs in file order, spreading not included.
        noise_var: noise power per sample; one number, or one for each antenna. Or the covariance
            E[n n^H] `[M, M]` of noise and interference, which is taken to be white in time.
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
        self._taps = _checked_taps(cell, taps).copy()
        self._mixing: np.ndarray | None = None
        if (covariance := _as_matrix(noise_var)) is not None:
            self._mixing, noise_var = whitening_mixture(covariance, self._taps.any(axis=(1, 2)))
        if self._mixing is not None:
            _whitening(self._taps, 1.0)  # refuses unusable taps before they are mixed
            self._taps = np.tensordot(self._mixing, self._taps, 1).astype(np.complex64, order="C")
        self._gains = _whitening(self._taps, noise_var)
        self._factors: Workspace | None = None
        self._used = False
        self._sinr: np.ndarray | None = None
        self._lock = threading.Lock()
        self.passes = 0

    @property
    def sinr(self) -> np.ndarray:
        with self._lock:
            if self._sinr is None:
                with borrowed() as memory:
                    equaliser = memory.bundle(make_equaliser, self.cell, self._taps.shape[2], 0, "nothing")
                    equalise.set_channel(equaliser, self._taps, self._gains)
                    equalise.equalise(equaliser, equalise.FIRST_USE)
                    self._sinr = equaliser.solver.sinr.copy()
            return self._sinr

    def __reduce__(self) -> tuple:
        raise TypeError("a Detector cannot be copied or pickled; build another from its cell and taps")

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
        batches = -(-frames // _BATCH)
        starts = np.arange(frames) * cell.frame_length + cell.cp_length
        errors = np.zeros(cell.total_streams)
        with self._lock:
            self.passes = 0
            for first, last in pairwise(n * frames // max(batches, 1) for n in range(batches + 1)):
                chips, at = given, starts[first:last]
                if self._mixing is not None:
                    chips = self._mixed(given[:, first * cell.frame_length : last * cell.frame_length])
                    at = starts[: last - first]
                load = partial(equalise.transform_frames, chips=as_chips(chips), starts=at)
                self._sinr = self._detect_batch(load, out[first:last], more=last < frames)
                if self.iterations > 1:
                    errors += error_variance(self._sinr) * (last - first)
            if self.iterations > 1 and frames:
                self._sinr = frames / errors
        return out

    def _mixed(self, values: np.ndarray) -> np.ndarray:
        """[..., M, n] on the antennas whose noise is white."""
        if self._mixing is None:
            return values
        usable = np.array(values, np.complex64, order="C")
        layout.zero_unusable(usable.reshape(-1).view(np.float32))
        return (self._mixing @ usable).astype(np.complex64, order="C")

    def _equalize(
        self, virtual: np.ndarray, tally: SlotTally, channel: ChannelEstimate | None = None
    ) -> np.ndarray:
        """For the stage block: despread virtual antennas [frames, P, ML] -> spectra [frames, Kv, P].

        With `channel`, the frames are a slot's, and later passes follow its UEs' phase steps.
        """
        cell = self.cell
        weights = self._gains[:, None] * shared_spectrum(cell) * np.float32(cell.stream_length**-0.5)
        bins = np.multiply(self._mixed(ungroup_bins(cell, virtual)), weights, order="C", dtype=np.complex64)
        layout.zero_unusable(bins.reshape(-1).view(np.float32))
        out = np.empty((len(bins), cell.total_streams, cell.stream_length), np.complex64)
        self._sinr = self._detect_batch(
            lambda frames: layout.pack(bins.reshape(-1, cell.fft_size), frames.bins),
            out,
            channel=channel,
            tally=tally,
        )
        return fft.forward(out)

    def _detect_batch(
        self,
        load_bins: Callable[[Frames], None],
        out: np.ndarray,
        more: bool = False,
        channel: ChannelEstimate | None = None,
        tally: SlotTally | None = None,
    ) -> np.ndarray:
        """Symbols into `out`. Returns their SINR. `more` says that another batch follows."""
        factorised = self._factors is not None
        with self._memory(more) as (memory, keep):
            equaliser = memory.bundle(make_equaliser, self.cell, self._taps.shape[2], len(out), keep)
            if not factorised:
                equalise.set_channel(equaliser, self._taps, self._gains)
            load_bins(equaliser.frames)
            steps = equalise.REUSE if factorised else equalise.FIRST_USE
            misfit = detect(equaliser, out, steps + (0 if tally is None else equalise.MISFIT))
            sinr, passes, noise = equaliser.solver.sinr.copy(), 1, 1.0
            if tally is not None:
                tally.frames, tally.misfit = tally.frames + len(out), tally.misfit + misfit
                if tally.frames == self.cell.data_frames:
                    tally.sinr, noise = measured_sinr(self.cell, equaliser, tally.misfit)
            if self.iterations > 1:
                iteration = Iteration(self.cell, equaliser, memory, channel)
                first = iteration.first_pass(out, sinr if tally is None or tally.sinr is None else tally.sinr)
                passes, _, sinr, _ = iteration.run(first, self.iterations, None, noise)
                if tally is not None:
                    tally.sinr = sinr
        self.passes, self._used = max(self.passes, passes), True
        return sinr

    @contextmanager
    def _memory(self, more: bool) -> Iterator[tuple[Workspace, Keep]]:
        # Most channels serve one batch of frames. Only one that serves more gets memory for its factors.
        if self.iterations == 1 and (more or self._used):
            self._factors = self._factors or Workspace()
            yield self._factors, "factors"
            return
        with borrowed() as memory:
            yield memory, "nothing" if self.iterations == 1 else "products"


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


def _as_matrix(noise_var: ArrayLike) -> np.ndarray | None:
    try:
        given = np.asarray(noise_var)
    except (TypeError, ValueError):
        return None
    return given if given.ndim == 2 else None


def _whitening(taps: np.ndarray, noise_var: ArrayLike) -> np.ndarray:
    """Antenna weights that bring the noise to unit power, which also keeps the kernels in range."""
    try:
        noise = np.asarray(noise_var).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        noise = np.array(np.nan)
    if noise.shape not in ((), (len(taps),)) or not all(value >= 0 for value in noise.flat):
        raise InputError(
            f"noise_var is {noise_var!r}; give a power of 0 or more, or {len(taps)} of them, "
            f"or a covariance [{len(taps)}, {len(taps)}]"
        )
    gains = np.empty(len(taps), np.float32)
    if not whiten(taps, noise.reshape(-1), gains):
        raise InputError("taps holds NaN, infinity or values beyond 1e18; give a finite channel")
    return gains
