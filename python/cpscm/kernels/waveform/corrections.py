"""A scheduled UE's corrections of frequency, power and timing."""

import numpy as np

from ..runtime.jit import kernel
from ..runtime.products import load_some, store_some
from ..runtime.simd import LANES, at, load_complex, scalars, splat
from .transmit import limit

_PIECE = 256


@kernel
def add_corrected(
    samples: np.ndarray, turns: float, gain: float, ceiling: float, head: np.ndarray, tail: np.ndarray
) -> None:
    """Multiply `samples` by gain exp(-2 pi j turns t) and limit them. Add them to `head` and then `tail`."""
    # One short table of phasors, turned on from piece to piece, avoids a sine per sample.
    table, phasor, step = np.empty(_PIECE, np.complex64), 1 + 0j, np.exp(-2j * np.pi * turns)
    for t in range(_PIECE):
        table[t] = phasor
        phasor *= step
    x, carrier, count = scalars(samples), complex(gain), len(samples)
    for first in range(0, count, _PIECE):
        turn = splat(carrier)
        for t in range(first, min(first + _PIECE, count), LANES):
            rotation = load_complex(at(scalars(table), t - first)) * turn
            store_some(at(x, t), count - t, load_some(at(x, t), count - t) * rotation)
        carrier *= phasor
    limit(samples, ceiling)
    for target, source in ((head, samples[: len(head)]), (tail, samples[len(head) :])):
        y, z = target.view(np.float32), source.view(np.float32)
        for n in range(min(len(y), len(z))):
            y[n] += z[n]
