"""The paper's multi-stream MRC-MMSE detector, with exact unbiasing."""

from collections import deque

import numpy as np
from numpy.typing import ArrayLike

from ..cell import Cell
from ..errors import InputError
from ..kernels import cholesky, fft, layout
from ..kernels.buffers import Workspace, block_count, scratch
from . import tables
from .arrays import as_complex
from .channel_matrix import ChannelMatrix
from .frames import ungroup_bins
from .sequences import shared_spectrum

# Diagonal loading never falls below this share of a stream's energy: float32 resolves no less.
MIN_LOADING = 2e-6
# A stream whose SINR is below this is silent.
MIN_SINR = 2e-6
# Frames are detected this many at a time, so that working memory does not grow with the input.
_BATCH = 16

# A detector lives for one slot. The next one takes over its buffers.
_spare: deque[Workspace] = deque(maxlen=4)


class Detector:
    """Separates all streams with (B^H B + noise_var I)^-1 B^H in each of the P bins.

    Args:
        cell: a Cell, a preset's name or a path.
        taps: the channel [M, K, at most CP + 1], UEs in file order, spreading not included.
        noise_var: noise power per sample; one number, or one for each antenna.

    Attributes:
        sinr: [Kv], linear, predicted: (1 - e)/e, where e is noise_var times the mean over bins
            of the stream's entry on the diagonal of the inverse.

    A dead antenna (zero taps) is ignored. A silent UE (zero taps) gets SINR 0 and zero
    estimates. Zero noise gives zero-forcing, with predicted SINR capped near 57 dB. A
    non-finite sample counts as zero.
    """

    def __init__(self, cell: Cell, taps: ArrayLike, noise_var: ArrayLike) -> None:
        self.cell = cell = Cell.load(cell)
        channel = _checked_taps(cell, taps)
        self._gains = _whitening(channel, noise_var)
        try:
            self._memory = _spare.pop()
        except IndexError:
            self._memory = Workspace()
        self._matrix = ChannelMatrix(cell, channel, self._gains, self._memory)

        streams = cell.total_streams
        self._order = order = streams + streams % 2
        self._factor = self._memory.vectors(
            "factor", block_count(cell.stream_length), order * (order + 1) // 2
        )
        self._matrix.gram(self._factor)
        if order > streams:
            self._factor[:, -order:] = 0
        loading = np.ones(order, np.float32)
        loading[:streams] = np.maximum(1, MIN_LOADING * self._matrix.energy)[tables.stream_owners(cell)]
        trace = np.empty(order)
        valid, work = tables.valid_lanes(cell.stream_length), scratch.vectors("work", 2 * order)
        cholesky.factorise(self._factor, loading, valid, work, self._factor, trace)

        error = (trace * loading)[:streams] / cell.stream_length
        heard = error < 1 - MIN_SINR
        self.sinr = np.where(heard, 1 / error - 1, 0)
        self._alpha = (heard / np.maximum(1 - error, MIN_SINR)).astype(np.float32)

    def __del__(self) -> None:
        if _spare is not None and "_memory" in vars(self):
            _spare.append(self._memory)

    def __reduce__(self) -> tuple:
        # A copy would share, or misalign, the recycled buffers.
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
        out = np.empty(
            (given.shape[1] // cell.frame_length, cell.total_streams, cell.stream_length), np.complex64
        )
        # FFTW does not normalise, so both transforms' factors go in with the antenna weights.
        gains = self._gains * np.float32((cell.fft_size * cell.stream_length) ** -0.5)
        for start in range(0, len(out), _BATCH):
            batch = out[start : start + _BATCH]
            rows = len(batch) * cell.antennas
            bins = scratch.vectors("bins", len(self._factor), cell.max_streams, rows)
            work = fft.plan(cell.fft_size, rows)
            for first in range(0, rows, work.rows):
                count, row = min(work.rows, rows - first), start * cell.antennas + first
                layout.take_frames(
                    given.view(np.float32), cell.cp_length, gains, row, count, work.input.view(np.float32)
                )
                work.execute()
                layout.pack(work.output, count, bins, first)
            layout.inverse_from(self._solve(bins), cell.stream_length, batch.reshape(-1, cell.stream_length))
        return out

    def equalize(self, virtual: np.ndarray) -> np.ndarray:
        """The stage blocks' entry: despread virtual antennas [frames, P, ML] -> spectra [frames, Kv, P]."""
        cell = self.cell
        bins = np.multiply(
            ungroup_bins(cell, virtual),
            self._gains[:, None] * shared_spectrum(cell),
            order="C",
            dtype=np.complex64,
        )
        layout.zero_unusable(bins.reshape(-1).view(np.float32))
        out = np.empty((len(bins), cell.total_streams, cell.stream_length), np.complex64)
        if len(out):
            rows = out.reshape(-1, cell.stream_length)
            layout.unpack(
                self._solve(layout.blocked(bins.reshape(-1, cell.fft_size), cell.max_streams)),
                0,
                len(rows),
                rows,
            )
        return out

    def _solve(self, bins: np.ndarray) -> np.ndarray:
        frames = bins.shape[2] // self.cell.antennas
        spectra = scratch.vectors("spectra", len(bins), frames, self.cell.total_streams)
        self._matrix.match(bins, spectra)
        work = scratch.vectors("work", frames + frames % 2, self._order)
        cholesky.solve(self._factor, spectra, self._alpha, work, spectra)
        return spectra.reshape(len(bins), 1, -1, *spectra.shape[-2:])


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
    parts = taps.reshape(len(taps), -1).view(np.float32)
    power = np.einsum("mt,mt->m", parts, parts).astype(float)
    if not np.isfinite(power).all():
        raise InputError("taps holds NaN, infinity or values beyond 1e18; give a finite channel")
    try:
        noise = np.asarray(noise_var).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        noise = np.array(np.nan)
    if noise.shape not in ((), (len(taps),)) or not (noise >= 0).all():
        raise InputError(f"noise_var is {noise_var!r}; give a power of 0 or more, or {len(taps)} of them")
    if noise.ndim and not noise.all() and noise.any():
        # An infinite weight on one antenna would leave no precision for the others.
        noise = np.where(noise > 0, noise, noise[noise > 0].min())
    return ((power > 0) / np.sqrt(np.maximum(noise, 1e-12 * power.mean() + 1e-60))).astype(np.float32)
