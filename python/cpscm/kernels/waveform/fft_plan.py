"""The tables and working space of the FFTs that run inside kernels."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..runtime.buffers import Workspace, aligned, block_count
from ..runtime.simd import LANES

# Rows go to and from the blocked layout this many at a time: single vectors would each miss the cache.
GROUP = 8
SKEW = 5  # keeps the rows of the working space from sharing cache sets
# A prime factor p costs p operations a point. Beyond this, Bluestein's method is cheaper.
_LARGEST_RADIX = 61


class FftPlan(NamedTuple):
    size: int
    roots: np.ndarray  # of unity: `size` of them, or as many as Bluestein's convolution is long
    twiddles: np.ndarray  # vectors for `lane_fft`; none if the size does not suit it
    radices: np.ndarray  # the passes of `row_fft`
    chirp: np.ndarray  # for Bluestein's method: the chirp, then its filter's spectrum. Otherwise empty.
    work: np.ndarray  # vectors


def fft_plan(size: int, memory: Workspace, name: str) -> FftPlan:
    roots, twiddles, radices, chirp = _tables(size)
    by_lanes = (GROUP + 3) * (size // LANES + SKEW)
    by_rows = 2 * (len(roots) + 2 * LANES) + block_count(size)
    return FftPlan(size, roots, twiddles, radices, chirp, memory.vectors(name, max(by_lanes, by_rows)))


def _factors(size: int) -> list[int]:
    factors = []
    for factor in (4, *range(2, size + 1)):
        while size % factor == 0:
            factors.append(factor)
            size //= factor
        if size == 1:
            break
    return factors


@lru_cache(32)
def _tables(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    length, chirp = size, np.zeros(0, complex)
    if max(_factors(size), default=1) > _LARGEST_RADIX:
        length = 1 << (2 * size - 1).bit_length()
        chirp = np.exp(-1j * np.pi * (np.arange(size) ** 2 % (2 * size)) / size)
        impulse = np.concatenate([chirp, np.zeros(length - 2 * size + 1), chirp[:0:-1]]).conj()
        chirp = np.concatenate([chirp, np.fft.fft(impulse) / length])
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    count = size // LANES if size & (size - 1) == 0 and size >= LANES * LANES else 0
    turns = roots[np.outer(np.arange(count), np.arange(LANES))]
    twiddles = aligned((count, 2, LANES), np.float32)
    twiddles[:, 0], twiddles[:, 1] = turns.real, turns.imag
    return roots, twiddles, np.array(_factors(length), np.int64), chirp.astype(np.complex64)
