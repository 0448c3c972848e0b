"""What each modulation and code rate needs."""

from functools import lru_cache

import numpy as np

from ..cell import CODE_RATES, Cell
from ..phy import tables

# The SINR in dB for 1% packet loss in white noise, with 1536 symbols a packet. tests/qa_packets.py checks it.
_BY_MODULATION = {
    "bpsk": (0.75, 2.5, 3.25, 10.0),
    "qpsk": (4.0, 5.75, 6.5, 13.25),
    "16qam": (10.0, 12.25, 13.25, 20.25),
    "64qam": (14.75, 17.75, 19.25, 26.75),
    "256qam": (20.25, 23.0, 24.75, 32.75),
}
NEEDED_DB = {
    (modulation, rate): needed
    for modulation, row in _BY_MODULATION.items()
    for rate, needed in zip(CODE_RATES, row, strict=True)
}
_REACH_DB = 2.0


def within_reach(cell: Cell, variance: np.ndarray) -> np.ndarray:
    """[K]: whose packets have a fair chance, from each stream's error variance."""
    return np.minimum.reduceat(variance, tables.first_streams(cell)[:-1]) < _most_variance(cell)


@lru_cache(16)
def _most_variance(cell: Cell) -> np.ndarray:
    return 10 ** ((_REACH_DB - np.array([NEEDED_DB[ue.modulation, ue.code_rate] for ue in cell.ues])) / 10)
