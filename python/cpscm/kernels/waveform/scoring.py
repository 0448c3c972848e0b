"""A simulation's errors, in one pass over the symbols."""

import numpy as np

from ..runtime.jit import brief
from .symbols import half_spacing


@brief
def count_errors(sent: np.ndarray, estimates: np.ndarray, bits: int, energies: np.ndarray) -> int:
    """The bits that `hard_bits` would get wrong. Rows are frames of I, Q, I, ...; each has an energy."""
    wrong, edge = 0, np.float32(half_spacing(bits) * 2 ** max(bits // 2 - 1, 0))
    for frame in range(len(sent)):
        x, y, energy = sent[frame], estimates[frame], np.float64(0)
        for n in range(len(x)):
            energy += np.float64(y[n] - x[n]) ** 2
        energies[frame] = energy
        if bits == 1:
            for n in range(0, len(x), 2):
                wrong += (x[n] + x[n + 1] < 0) != (y[n] + y[n + 1] < 0)
            continue
        for n in range(len(x)):
            wrong += (x[n] < 0) != (y[n] < 0)
        for n in range(len(x) if bits > 2 else 0):
            u, v, fold = x[n], y[n], edge
            for _ in range(bits // 2 - 1):
                u, v, fold = fold - abs(u), fold - abs(v), fold * np.float32(0.5)
                wrong += (u < 0) != (v < 0)
    return wrong
