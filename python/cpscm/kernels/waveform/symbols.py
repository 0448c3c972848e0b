"""Bits to QAM symbols and back."""

import numpy as np

from ..runtime.jit import inline, kernel


@inline
def half_spacing(bits: int) -> np.float32:
    """Half the distance between neighbouring levels of a unit-power square constellation."""
    return np.float32(np.sqrt(1.5 / (2 ** max(bits, 2) - 1)))


@kernel
def map_bits(groups: np.ndarray, points: np.ndarray, out: np.ndarray) -> None:
    for n in range(len(out)):
        index = 0
        for bit in range(groups.shape[1]):
            index = 2 * index + (groups[n, bit] & 1)
        out[n] = points[index]


@kernel
def hard_bits(symbols: np.ndarray, bits: int, out: np.ndarray) -> None:
    if bits == 1:
        for n in range(len(symbols)):
            out[n] = symbols[n].real + symbols[n].imag < 0
        return
    edge = half_spacing(bits) * 2 ** (bits // 2 - 1)
    for n in range(len(symbols)):
        real, imag, fold = symbols[n].real, symbols[n].imag, edge
        for bit in range(n * bits, (n + 1) * bits, 2):
            out[bit], out[bit + 1] = real < 0, imag < 0
            real, imag, fold = fold - abs(real), fold - abs(imag), fold / 2
