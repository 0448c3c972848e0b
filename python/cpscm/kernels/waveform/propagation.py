"""The simulated receiver's clock drift."""

import numpy as np

from ..runtime.jit import kernel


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
