"""The simulated channel's inner loops."""

import numpy as np

from ..runtime.jit import kernel
from ..runtime.products import load_some, store_some
from ..runtime.simd import LANES, at, scalars, zero


@kernel
def mix(responses: np.ndarray, spectra: np.ndarray, out: np.ndarray) -> None:
    """out[m, piece] = sum over k of responses[m, k] spectra[k, piece]. Rows are whole vectors."""
    antennas, users, size = responses.shape
    pieces = spectra.shape[1]
    h, x, y = scalars(responses), scalars(spectra), scalars(out)
    for piece in range(pieces):
        for m in range(antennas):
            for n in range(0, size, LANES):
                total = zero()
                for k in range(users):
                    gain = load_some(at(h, (m * users + k) * size + n), LANES)
                    total = total + gain * load_some(at(x, (k * pieces + piece) * size + n), LANES)
                store_some(at(y, (m * pieces + piece) * size + n), LANES, total)


@kernel
def overlap_add(pieces: np.ndarray, hop: int, start: int, end: int, out: np.ndarray) -> None:
    """Add pieces [M, piece, size] to out[:, start:end], `hop` apart."""
    for m in range(len(pieces)):
        for piece in range(pieces.shape[1]):
            first = start + piece * hop
            source, target = pieces[m, piece], out[m, first : min(first + pieces.shape[2], end)]
            for n in range(len(target)):
                target[n] += source[n]


@kernel
def resample(source: np.ndarray, table: np.ndarray, position: float, step: float, out: np.ndarray) -> None:
    """Add to out[:, j] the source at position + j step, through table [phase, tap]. Rows hold I, Q, I, ..."""
    phases, count = len(table), out.shape[1] // 2
    first = 0
    while first < count:
        # The step is close to 1, so one filter serves a long run of samples.
        place, last = int((position + first * step) * phases + 0.5), first + 1
        while (
            last < count and int((position + last * step) * phases + 0.5) == place + (last - first) * phases
        ):
            last += 1
        for m in range(len(out)):
            target = out[m, 2 * first : 2 * last]
            for k in range(table.shape[1]):
                tap, given = table[place % phases, k], source[m, 2 * (place // phases + k) :]
                for n in range(len(target)):
                    target[n] += tap * given[n]
        first = last
