"""The base station's transmitter, one slot at a time."""

import numpy as np

from ...cell import Cell
from .format import DownlinkSlot


def downlink_samples(cell: Cell, sent: DownlinkSlot) -> np.ndarray:
    """complex64 [slot_samples], at the radio's rate and level."""
    raise NotImplementedError
