"""FFTs between rows of complex values and the blocked layout. None is normalised.

Blocked arrays are [block, alias, row]: lane w of block b and alias a holds bin b*LANES + w + a*P.
Lanes past P hold zero. So a block holds LANES of the paper's bins with all their virtual antennas.
"""

import numpy as np

from ..runtime.buffers import aligned, block_count
from ..runtime.jit import inline, kernel, stage
from ..runtime.products import load_some
from ..runtime.simd import LANES, at, scalars, vectors
from . import lane_fft, row_fft
from .fft_plan import FftPlan
from .frames import LARGEST, Chips

UNIT_GAIN = np.ones(1, np.float32)


@kernel
def zero_unusable(values: np.ndarray) -> None:
    """Zero each non-finite or overflowing sample, given as pairs of float32."""
    parts, unusable = scalars(values), False
    for n in range(values.size):
        unusable |= not abs(parts[n]) <= LARGEST
    for n in range(0, values.size if unusable else 0, 2):
        if not (abs(parts[n]) <= LARGEST and abs(parts[n + 1]) <= LARGEST):
            parts[n] = parts[n + 1] = 0


@kernel
def pack(rows: np.ndarray, out: np.ndarray) -> None:
    """Complex rows [count, N] into a blocked array, with no transform."""
    blocks, aliases, height = out.shape[:3]
    size = rows.shape[1]
    period = size // aliases
    for alias in range(aliases):
        for block in range(blocks):
            source = at(scalars(rows), alias * period + block * LANES)
            target = at(vectors(out), (block * aliases + alias) * height)
            for row in range(len(rows)):
                target[row] = load_some(at(source, row * size), period - block * LANES)


def blocked(rows: np.ndarray, aliases: int = 1) -> np.ndarray:
    """A new blocked array from complex rows [count, N]."""
    out = aligned((block_count(rows.shape[1] // aliases), aliases, len(rows), 2, LANES), np.float32)
    pack(np.ascontiguousarray(rows, np.complex64), out)
    return out


@inline
def _by_lanes(plan: FftPlan, aliases: int) -> bool:
    return len(plan.twiddles) >= aliases


@stage
def transform_frames(
    plan: FftPlan, chips: Chips, starts: np.ndarray, gains: np.ndarray, out: np.ndarray
) -> None:
    """Row [frame, antenna] of a blocked array is the DFT of gains[antenna] chips[antenna, starts[frame]:]."""
    if _by_lanes(plan, out.shape[1]):
        lane_fft.from_frames(plan, chips, starts, gains, out)
    else:
        row_fft.from_frames(plan, chips, starts, gains, out)


@stage
def transform_rows(plan: FftPlan, rows: np.ndarray, out: np.ndarray) -> None:
    """The DFT of rows that are zero-padded to the plan's size, into a blocked array."""
    if _by_lanes(plan, out.shape[1]):
        lane_fft.from_rows(plan, rows, out)
    else:
        row_fft.from_rows(plan, rows, out)


@stage
def inverse_to_rows(plan: FftPlan, source: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    """The inverse DFT of a blocked array, cut to the length of the rows of `out`. `gains` repeat."""
    if _by_lanes(plan, source.shape[1]):
        lane_fft.to_rows(plan, source, gains, out)
    else:
        row_fft.to_rows(plan, source, gains, out)


@stage
def convolve_frames(
    plan: FftPlan, chips: Chips, starts: np.ndarray, gains: np.ndarray, spectra: np.ndarray, out: np.ndarray
) -> None:
    """out[frame, antenna] = IDFT(spectra[frame] x DFT(gains[antenna] chips[antenna, starts[frame]:]))."""
    if len(plan.twiddles):
        lane_fft.convolve(plan, chips, starts, gains, spectra, out)
    else:
        row_fft.convolve(plan, chips, starts, gains, spectra, out)
