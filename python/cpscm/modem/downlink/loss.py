"""Measured loss against SINR, for simulations that stand in for UEs' receivers."""

from ...cell import Cell
from .format import MCS


def beacon_loss(sinr_db: float) -> float:
    """The chance that a slot is not heard at all."""
    return float(sinr_db < -2)


def control_loss(cell: Cell, control_bytes: int, sinr_db: float) -> float:
    """The chance that a slot which was heard has lost its control bytes."""
    return float(sinr_db < 1)


def data_loss(mcs: int, sinr_db: float) -> float:
    """The chance that a data block is lost from a slot which was heard."""
    return float(sinr_db < MCS[mcs].needed_db)
