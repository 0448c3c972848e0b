"""Slots on the base station's own clock, for a live cell, whose UEs adjust to it."""

from ...cell import Cell
from .slot_finder import SlotTiming
from .synchroniser import Synchroniser


def early_chips(cell: Cell) -> int:
    """How long before its nominal start a slot is cut, to leave room for precursors."""
    return cell.cp_length // 4


def target_timing(cell: Cell) -> float:
    """The mean arrival time, in chips after a slot's nominal start, that is the middle of the window."""
    return cell.cp_length / 2 - early_chips(cell)


class FixedSlotClock(Synchroniser):
    """Yields every slot, whether or not anyone sent in it. Of the offsets it removes only DC."""

    def __init__(self, cell: Cell, origin: int = 0) -> None:
        super().__init__(cell, origin)
        self.locked = True
        self._grid_slot = -(-origin // cell.slot_samples)
        self._position = self._grid = self._grid_slot * cell.slot_length - early_chips(cell)

    def _next(self) -> SlotTiming | None:
        timing = self._track()
        self._position += self.cell.slot_length
        return timing
