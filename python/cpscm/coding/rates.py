"""What each modulation and code rate needs."""

from functools import lru_cache

import numpy as np

from ..cell import CODES, Cell
from ..phy import tables

# The SINR in dB for 1% packet loss in white noise, with 1536 symbols a packet, at each of the code's
# rates in turn. The tests in tests/coding check it.
_MEASURED_DB: dict[str, dict[str, tuple[float, ...]]] = {
    "convolutional": {
        "bpsk": (0.75, 2.5, 3.25, 10.0),
        "qpsk": (4.0, 5.75, 6.5, 13.25),
        "16qam": (10.0, 12.25, 13.25, 20.25),
        "64qam": (14.75, 17.75, 19.25, 26.75),
        "256qam": (20.25, 23.0, 24.75, 32.75),
    },
    "ldpc": {
        "bpsk": (-5.75, -3.25, -1.25, 0.75, 1.75, 2.75, 3.5, 10.0),
        "qpsk": (-3.0, -0.75, 1.5, 3.5, 5.0, 5.75, 6.75, 13.25),
        "16qam": (1.0, 3.75, 6.5, 9.25, 10.5, 11.75, 12.75, 20.25),
        "64qam": (3.75, 7.25, 10.75, 14.25, 15.5, 17.25, 18.5, 26.75),
        "256qam": (5.75, 10.25, 14.75, 18.5, 20.5, 22.75, 24.0, 32.75),
    },
}
_REACH_DB = 2.0


@lru_cache(len(CODES))
def needed_db(code: str) -> dict[tuple[str, str], float]:
    """The SINR in dB at which 1% of packets are lost, by modulation and code rate."""
    return {
        (modulation, rate): needed
        for modulation, row in _MEASURED_DB[code].items()
        for rate, needed in zip(CODES[code], row, strict=True)
    }


def within_reach(cell: Cell, variance: np.ndarray) -> np.ndarray:
    """[K]: whose packets have a fair chance, from each stream's error variance."""
    return np.minimum.reduceat(variance, tables.first_streams(cell)[:-1]) < most_variance(cell)


@lru_cache(16)
def most_variance(cell: Cell) -> np.ndarray:
    needed = needed_db(cell.code)
    return 10 ** ((_REACH_DB - np.array([needed[ue.modulation, ue.code_rate] for ue in cell.ues])) / 10)
