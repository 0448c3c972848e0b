"""What each modulation and code rate needs."""

from functools import lru_cache

import numpy as np

from ..cell import CODES, Cell
from ..phy import tables

# The SINR in dB for 1% packet loss in white noise, with 1536 symbols a packet, at each of the code's
# rates in turn. The tests in tests/coding check it.
_MEASURED_DB = {
    "convolutional": {
        "bpsk": (0.75, 2.5, 3.25, 10.0),
        "qpsk": (4.0, 5.75, 6.5, 13.25),
        "16qam": (10.0, 12.25, 13.25, 20.25),
        "64qam": (14.75, 17.75, 19.25, 26.75),
        "256qam": (20.25, 23.0, 24.75, 32.75),
    },
    "ldpc": {
        "bpsk": (-5.5, -3.5, -1.0, 1.0, 2.0, 3.0, 4.25, 10.0),
        "qpsk": (-2.75, -0.5, 1.75, 3.75, 4.75, 6.0, 7.0, 13.25),
        "16qam": (1.5, 4.25, 7.0, 9.5, 10.75, 12.25, 13.5, 20.25),
        "64qam": (4.75, 8.0, 11.5, 14.5, 16.25, 18.0, 19.25, 26.75),
        "256qam": (7.5, 11.5, 15.75, 19.5, 21.5, 23.5, 25.0, 32.75),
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
    return np.minimum.reduceat(variance, tables.first_streams(cell)[:-1]) < _most_variance(cell)


@lru_cache(16)
def _most_variance(cell: Cell) -> np.ndarray:
    needed = needed_db(cell.code)
    return 10 ** ((_REACH_DB - np.array([needed[ue.modulation, ue.code_rate] for ue in cell.ues])) / 10)
