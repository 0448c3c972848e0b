"""The spreading spectra. They are air format: docs/reference/air-format.md specifies them."""

from functools import lru_cache

import numpy as np

from ...cell import Cell


def random_spectrum(seed: int, size: int) -> np.ndarray:
    """Unit-modulus bins whose phases are the top 16 bits of SplitMix64's outputs."""
    state = np.uint64(seed) + np.arange(1, size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ state >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ state >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return np.exp(2j * np.pi * (state >> np.uint64(48)) / 65536).astype(np.complex64)


def spreading_spectrum(cell: Cell, ue_id: int) -> np.ndarray:
    """The N eigenvalues of the UE's spreading matrix Z."""
    if cell.spreading == "per-user":
        return _per_user(ue_id, cell.fft_size)
    return shared_spectrum(cell)


def shared_spectrum(cell: Cell) -> np.ndarray:
    """The part of the spreading that all UEs have in common, which one despreader undoes."""
    if cell.spreading == "zadoff-chu":
        return _zadoff_chu(cell.zc_root, cell.fft_size)
    return np.ones(cell.fft_size, np.complex64)


_per_user = lru_cache(512)(random_spectrum)


@lru_cache(8)
def _zadoff_chu(root: int, size: int) -> np.ndarray:
    n = np.arange(size, dtype=np.int64)
    half_turns = root * (n * (n + size % 2) % (2 * size)) % (2 * size)
    return np.fft.fft(np.exp(-1j * np.pi * half_turns / size), norm="ortho").astype(np.complex64)
