"""A slot's per-UE figures, in one call where NumPy would take a dozen."""

import numpy as np

from ..runtime.jit import brief


@brief
def figures(
    first: np.ndarray,
    variance: np.ndarray,
    steps: np.ndarray,
    delay: np.ndarray,
    power: np.ndarray,
    common: tuple,
    out: np.ndarray,
) -> None:
    """Rows: SINR, frequency offset, timing, power. `common` is (Hz, Hz per radian, start, L)."""
    for user in range(len(steps)):
        streams, error = first[user + 1] - first[user], 0.0
        for stream in range(first[user], first[user + 1]):
            error += variance[stream]
        out[0, user], out[1, user] = streams / error, common[0] + common[1] * steps[user]
        out[2, user], out[3, user] = common[2] + delay[user], power[user] * streams / common[3]
