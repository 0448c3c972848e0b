"""Moving between rows of complex values and the blocked layout.

Blocked arrays are [block, alias, row]: lane w of block b and alias a holds bin b*LANES + w + a*P.
Lanes past P hold zero.
"""

import numpy as np

from ..runtime.buffers import aligned, block_count, scratch
from ..runtime.jit import inline, kernel
from ..runtime.products import load_some, store_some
from ..runtime.simd import LANES, Pointer, at, scalars, vectors
from . import fft, lane_fft
from .lane_fft import LARGEST
from .samples import remove_offsets


@kernel
def zero_unusable(values: np.ndarray) -> None:
    """Zero each non-finite or overflowing sample, given as pairs of float32."""
    _copy_usable(scalars(values), scalars(values), values.size // 2, np.float32(1))


@inline
def _copy_usable(source: Pointer, out: Pointer, count: int, gain: float) -> None:
    unusable = False
    for n in range(2 * count):
        unusable |= not abs(source[n]) <= LARGEST
        out[n] = source[n] * gain
    if unusable:
        for n in range(0, 2 * count, 2):
            if not (abs(source[n]) <= LARGEST and abs(source[n + 1]) <= LARGEST):
                out[n] = out[n + 1] = 0


@kernel
def _take_frames(
    samples: np.ndarray, starts: np.ndarray, gains: np.ndarray, first: int, count: int, out: np.ndarray
) -> None:
    """Rows first.. of the [frame, antenna] list, weighted. Both arrays as float32 pairs."""
    size = out.shape[1] // 2
    for row in range(count):
        frame, antenna = divmod(first + row, len(samples))
        source = at(scalars(samples), antenna * samples.shape[1] + 2 * starts[frame])
        _copy_usable(source, at(scalars(out), 2 * size * row), size, gains[antenna])


@kernel
def pack(rows: np.ndarray, count: int, out: np.ndarray, first: int) -> None:
    """`count` complex rows [N] into rows first.. of a blocked array."""
    blocks, aliases, height = out.shape[:3]
    size = rows.shape[1]
    period = size // aliases
    for alias in range(aliases):
        for block in range(blocks):
            start = alias * period + block * LANES
            source = at(scalars(rows), start)
            target = at(vectors(out), (block * aliases + alias) * height + first)
            valid = period - block * LANES
            for row in range(count):
                target[row] = load_some(at(source, row * size), valid)


@kernel
def unpack(blocked: np.ndarray, first: int, count: int, rows: np.ndarray) -> None:
    """The inverse of `pack`."""
    blocks, aliases, height = blocked.shape[:3]
    size = rows.shape[1]
    period = size // aliases
    for alias in range(aliases):
        for block in range(blocks):
            start = alias * period + block * LANES
            source = at(vectors(blocked), (block * aliases + alias) * height + first)
            target = at(scalars(rows), start)
            valid = period - block * LANES
            for row in range(count):
                store_some(at(target, row * size), valid, source[row])


def blocked(rows: np.ndarray, aliases: int = 1) -> np.ndarray:
    """A new blocked array from complex rows [count, N]."""
    out = aligned((block_count(rows.shape[1] // aliases), aliases, len(rows), 2, LANES), np.float32)
    pack(np.ascontiguousarray(rows, np.complex64), len(rows), out, 0)
    return out


# Each antenna's DC and a frequency offset in turns per sample, to be removed from samples that
# are known to be finite. The samples may then be int32 that hold sc16.
Offsets = tuple[np.ndarray, float]
_NO_OFFSETS = np.zeros(0, np.complex64), 0.0
_UNIT_GAIN = np.ones(1, np.float32)


def without_offsets(samples: np.ndarray, offsets: Offsets, first: int, count: int) -> np.ndarray:
    """A complex64 copy of some columns. The phase is zero at the first."""
    out = np.empty((len(samples), count), np.complex64)
    remove_offsets(samples, first, *offsets, out)
    return out


def _plain(
    samples: np.ndarray, starts: np.ndarray, size: int, offsets: Offsets | None
) -> tuple[np.ndarray, np.ndarray]:
    """Samples and starts for FFTW's path, which cannot remove offsets as it loads."""
    if offsets is None:
        return samples, starts
    span = without_offsets(samples, offsets, starts[0], starts[-1] - starts[0] + size)
    span *= np.complex64(np.exp(-2j * np.pi * offsets[1] * starts[0]))
    return span, starts - starts[0]


def _lane_plan(size: int) -> tuple[np.ndarray, ...]:
    return *lane_fft.tables(size), scratch.vectors(f"fft {size}", lane_fft.work_size(size))


def frames_into(
    samples: np.ndarray,
    starts: np.ndarray,
    gains: np.ndarray,
    size: int,
    out: np.ndarray,
    offsets: Offsets | None = None,
) -> None:
    """Row [frame, antenna] of a blocked array is the DFT of gains[antenna] samples[antenna, starts[frame]:].

    It is not normalised, and a non-finite or overflowing sample counts as zero.
    """
    if lane_fft.suits(size, out.shape[1]):
        lane_fft.from_frames(samples, starts, gains, offsets or _NO_OFFSETS, *_lane_plan(size), out)
        return
    samples, starts = _plain(samples, starts, size, offsets)
    rows = len(starts) * len(samples)
    work = fft.plan(size, rows)
    for first in range(0, rows, work.rows):
        count = min(work.rows, rows - first)
        _take_frames(samples.view(np.float32), starts, gains, first, count, work.input.view(np.float32))
        work.execute()
        pack(work.output, count, out, first)


def convolve_frames(
    samples: np.ndarray, starts: np.ndarray, spectra: np.ndarray, out: np.ndarray, offsets: Offsets | None
) -> None:
    """out[frame, antenna] = IDFT(spectra[frame] x DFT(samples[antenna, starts[frame]:])), not normalised."""
    size = spectra.shape[1]
    if lane_fft.suits(size):
        lane_fft.convolve(samples, starts, spectra, offsets or _NO_OFFSETS, *_lane_plan(size), out)
    else:
        samples, starts = _plain(samples, starts, size, offsets)
        frames = np.stack([samples[:, start : start + size] for start in starts])
        out[:] = fft.inverse(fft.forward(frames) * (size * spectra[:, None]))


def transform_into(rows: np.ndarray, size: int, out: np.ndarray) -> None:
    """The unnormalised DFT of rows zero-padded to `size`, into a blocked array."""
    if lane_fft.suits(size, out.shape[1]) and rows.shape[1] <= size // LANES:
        lane_fft.from_short_rows(rows, *_lane_plan(size), out)
        return
    if rows.shape[1] == size:
        frames_into(rows.reshape(1, -1), np.arange(0, rows.size, size), _UNIT_GAIN, size, out)
        return
    work = fft.plan(size, len(rows))
    work.input[:, rows.shape[1] :] = 0
    for first in range(0, len(rows), work.rows):
        count = min(work.rows, len(rows) - first)
        work.input[:count, : rows.shape[1]] = rows[first : first + count]
        work.execute()
        pack(work.output, count, out, first)


def inverse_from(source: np.ndarray, size: int, out: np.ndarray, gains: np.ndarray | None = None) -> None:
    """The unnormalised inverse DFT of a blocked array, cut to the length of the rows of `out`.

    `gains` scale the rows, repeating.
    """
    if lane_fft.suits(size, source.shape[1]):
        lane_fft.to_rows(source, _UNIT_GAIN if gains is None else gains, *_lane_plan(size), out)
        return
    work = fft.plan(size, len(out), backward=True)
    for first in range(0, len(out), work.rows):
        count = min(work.rows, len(out) - first)
        unpack(source, first, count, work.input)
        work.execute()
        out[first : first + count] = work.output[:count, : out.shape[1]]
    if gains is not None:
        out *= np.resize(gains, len(out))[:, None]
