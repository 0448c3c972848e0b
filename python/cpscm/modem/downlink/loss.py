"""Measured loss against SINR, for simulations that stand in for UEs' receivers.

The SINR is the one that `Heard` reports, after the equaliser. docs/reference/downlink-format.md gives
the method, and how that differs from Es/N0.
"""

import math

from ...cell import Cell
from .format import control_word
from .words import coded_bytes

# Logistic curves from tests/downlink_air.py: the SINR at which half are lost, and the width, in dB.
_BEACON = -3.12, 0.42
_CONTROL_THIRD, _CONTROL_HALF = (-1.68, 0.21), (0.79, 0.11)
_DATA = (-1.36, 0.13), (0.83, 0.10), (3.91, 0.10), (6.01, 0.09), (9.94, 0.11), (13.43, 0.14), (16.84, 0.22)
# The symbols for each coded byte in the two control words that were measured.
_THIRD_SYMBOLS, _HALF_SYMBOLS = 12.9, 8.15


def beacon_loss(sinr_db: float) -> float:
    """The chance that a slot is not heard at all."""
    return _logistic(sinr_db, *_BEACON)


def control_loss(cell: Cell, control_bytes: int, sinr_db: float) -> float:
    """The chance that a slot which was heard has lost its control bytes."""
    symbols = control_word(cell, control_bytes, 0).symbols
    if not symbols:
        return 0.0
    spent = min(symbols / coded_bytes(control_bytes), _THIRD_SYMBOLS)
    share = math.log(_THIRD_SYMBOLS / spent) / math.log(_THIRD_SYMBOLS / _HALF_SYMBOLS)
    half_db, width_db = (a + share * (b - a) for a, b in zip(_CONTROL_THIRD, _CONTROL_HALF, strict=True))
    return _logistic(sinr_db, half_db, width_db)


def data_loss(mcs: int, sinr_db: float) -> float:
    """The chance that a data block is lost from a slot which was heard."""
    return _logistic(sinr_db, *_DATA[mcs])


def _logistic(sinr_db: float, half_db: float, width_db: float) -> float:
    return 0.5 - 0.5 * math.tanh((sinr_db - half_db) / (2 * width_db))
