"""The transmitter's passes over a slot."""

import numpy as np

from ..runtime.jit import kernel
from ..runtime.simd import at, scalars


@kernel
def interleave(symbols: np.ndarray, step: int, start: int, out: np.ndarray) -> None:
    """Symbol i of stream l to out[frame, start + i*step + l], with zeros between."""
    frames, streams, period = symbols.shape
    for frame in range(frames):
        target = at(scalars(out[frame]), start)
        for n in range(step * period):
            target[n] = 0
        for stream in range(streams):
            source = scalars(symbols[frame, stream])
            for i in range(period):
                target[i * step + stream] = source[i]


@kernel
def limit(samples: np.ndarray, ceiling: float) -> None:
    """Scale any sample whose magnitude is beyond `ceiling` down to it."""
    x, most, over = scalars(samples), np.float32(ceiling**2), False
    for n in range(len(samples)):
        over |= x[n].real * x[n].real + x[n].imag * x[n].imag > most
    for n in range(len(samples) if over else 0):
        if abs(x[n]) > ceiling:
            x[n] *= ceiling / abs(x[n])
