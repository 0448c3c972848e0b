"""The transmitter's frames, from symbols to chips in one call."""

import numpy as np

from ..runtime.jit import kernel
from ..runtime.simd import at, scalars
from .fft_plan import FftPlan
from .frames import Chips
from .layout import convolve_frames
from .transmit import interleave, limit


@kernel
def spread(
    plan: FftPlan, symbols: np.ndarray, step: int, spectrum: np.ndarray, level: float, out: np.ndarray
) -> None:
    """Interleave symbols [frames, L_k, P] and filter by level x spectrum [1, N], into [frames, CP + N]."""
    size, prefix = plan.size, out.shape[1] - plan.size
    plain, result = np.empty((1, size), np.complex64), np.empty((1, 1, size), np.complex64)
    chips = Chips(plain, np.empty((0, 0), np.int32), 0, np.zeros(1, np.complex64), 0.0)
    starts, gain = np.zeros(1, np.int64), np.full(1, level / size, np.float32)
    for frame in range(len(symbols)):
        interleave(symbols[frame : frame + 1], step, 0, plain)
        convolve_frames(plan, chips, starts, gain, spectrum, result)
        source, target = scalars(result), scalars(out[frame])
        tail, body = at(source, size - prefix), at(target, prefix)
        for n in range(prefix):
            target[n] = tail[n]
        for n in range(size):
            body[n] = source[n]


@kernel
def spread_slot(
    plan: FftPlan,
    symbols: np.ndarray,
    step: int,
    spectrum: np.ndarray,
    pilots: np.ndarray,
    lead: int,
    level: float,
    ceiling: float,
    out: np.ndarray,
) -> None:
    """A whole slot [frames, CP + N] at one sample a chip. The pilots' chips follow `lead` data frames."""
    spread(plan, symbols[:lead], step, spectrum, level, out[:lead])
    source, target = pilots.view(np.float32), out[lead:].reshape(-1).view(np.float32)
    for n in range(len(source)):
        target[n] = source[n] * np.float32(level)
    spread(plan, symbols[lead:], step, spectrum, level, out[lead + len(pilots) // out.shape[1] :])
    limit(out.reshape(-1), ceiling)
