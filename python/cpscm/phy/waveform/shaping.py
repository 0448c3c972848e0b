"""Root-raised-cosine shaping, its matched filter, and the transmit level."""

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import Workspace
from ...kernels.runtime.simd import LANES
from ...kernels.waveform.frames import Chips
from ...kernels.waveform.samples import FILTER_PIECE, decimate, fir
from ...kernels.waveform.transmit import limit

ROLL_OFF = 0.25
SPAN = 12  # chips on either side of the peak
# The RMS amplitude of a UE that holds all L streams. Gaussian peaks pass full scale once in 1e11.
LEVEL = 0.2
CEILING = 0.99


def _pulse() -> np.ndarray:
    t = np.arange(-2 * SPAN, 2 * SPAN + 1) / 2 + 1e-7  # just off the formula's removable poles
    top = np.sin(np.pi * t * (1 - ROLL_OFF)) + 4 * ROLL_OFF * t * np.cos(np.pi * t * (1 + ROLL_OFF))
    pulse = top / (np.pi * t * (1 - (4 * ROLL_OFF * t) ** 2))
    return (pulse * np.sqrt(2 / (pulse @ pulse))).astype(np.float32)


PULSE = _pulse()  # two samples a chip; a sample has the power of a chip
_PHASES = PULSE[::2].copy(), PULSE[1::2].copy()
_MATCHED = _PHASES[0] / 2, _PHASES[1] / 2
_EDGE = np.zeros(SPAN, np.complex64)


def shape_slot(cell: Cell, chips: np.ndarray) -> np.ndarray:
    """One slot's chips as radio samples. The pulses' tails are cut at the slot's edges."""
    parts = np.ascontiguousarray(chips, np.complex64).view(np.float32)  # far quicker to scale
    samples: np.ndarray = (parts * np.float32(LEVEL)).view(np.complex64)
    if cell.oversampling == 2:
        padded, phases = np.concatenate([_EDGE, samples, _EDGE]), np.zeros((2, len(chips)), np.complex64)
        fir(padded, _PHASES[0], phases[0])
        fir(padded[1:], _PHASES[1], phases[1])
        samples = np.empty(2 * len(chips), np.complex64)
        samples[::2], samples[1::2] = phases
    limit(samples, CEILING)
    return samples


def matched_filter(samples: Chips, count: int, memory: Workspace) -> np.ndarray:
    """Two samples a chip in, `count` chips and some padding out. Chip n is centred on sample 2 (n + SPAN)."""
    antennas = max(len(samples.floats), len(samples.sc16))
    out = memory.array("filtered chips", (antennas, -(-count // (4 * LANES)) * 4 * LANES))
    work = memory.array("filter phases", (2, FILTER_PIECE + 2 * SPAN + 5 * LANES))
    decimate(samples, count, _MATCHED, work, out)
    return out
