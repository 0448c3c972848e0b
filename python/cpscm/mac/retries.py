"""Which lost packets are sent again as they were, to be combined, and which are cut afresh."""

import math
from typing import NamedTuple

from ..cell import Cell
from ..coding.rates import needed_db
from ..modem.grants import Grant
from .arq import Range
from .control import Json

# Tries must together have this many times the capacity that one try needs.
_CAPACITY_MARGIN = 1.3


class Repeat(NamedTuple):
    """A packet whose soft bits the receiver holds."""

    lost: Range
    grant: Grant  # of its latest try


def can_combine(cell: Cell, grant: Grant, sinr: float, tries_left: int) -> bool:
    """Whether the tries that are left would decode the packet, if all had the SINR of this one."""
    needed = 10 ** (needed_db(cell.code)[grant.modulation, grant.code_rate] / 10)
    tries = grant.retry + 1 + tries_left
    return tries * math.log1p(max(sinr, 0)) >= _CAPACITY_MARGIN * math.log1p(needed)


def fits_pin(grant: Grant, pin: Json) -> bool:
    """Whether an operator's pin allows the packet to be sent as it was."""
    return (
        grant.streams <= pin.get("streams", grant.streams)
        and grant.modulation == pin.get("modulation", grant.modulation)
        and grant.code_rate == pin.get("code_rate", grant.code_rate)
    )
