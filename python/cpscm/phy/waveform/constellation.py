"""The constellations of 3GPP TS 38.211 section 5.1, at unit power."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from ...cell import MODULATIONS
from ...kernels.waveform import symbols as kernel


@cache
def points(modulation: str) -> np.ndarray:
    """Every symbol, indexed by its bits with the first bit highest."""
    count = MODULATIONS[modulation]
    signs = 1.0 - 2 * (np.arange(2**count)[:, None] >> np.arange(count)[::-1] & 1)
    if count == 1:
        table = signs[:, 0] * (1 + 1j)
    else:
        # Even bits choose I and odd bits Q; each later bit folds the axis once more.
        axes = np.zeros((2**count, 2))
        for depth in range(count // 2):
            axes = signs[:, count - 2 * depth - 2 : count - 2 * depth] * (2**depth - axes)
        table = axes[:, 0] + 1j * axes[:, 1]
    return (table / np.sqrt(np.mean(abs(table) ** 2))).astype(np.complex64)


def map_bits(bits: ArrayLike, modulation: str) -> np.ndarray:
    """Symbols from unpacked bits. Only the lowest bit of each byte counts."""
    count = MODULATIONS[modulation]
    groups = np.ascontiguousarray(bits, np.uint8).reshape(-1, count)
    out = np.empty(len(groups), np.complex64)
    kernel.map_bits(groups, points(modulation), out)
    return out


def hard_bits(symbols: ArrayLike, modulation: str) -> np.ndarray:
    """The bits of the nearest constellation points."""
    flat = np.ascontiguousarray(symbols, np.complex64).reshape(-1)
    out = np.empty(flat.size * MODULATIONS[modulation], np.uint8)
    kernel.hard_bits(flat, MODULATIONS[modulation], out)
    return out
