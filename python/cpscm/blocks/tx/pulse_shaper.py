"""Slots of chips to radio samples."""

from ...cell import Cell
from ...phy.waveform.shaping import shape_slot
from ..base import Arrays, CellSource, Port, SlotBlock


class pulse_shaper(SlotBlock):
    """Sets the transmit level, and with `oversampling = 2` applies the root-raised-cosine pulse."""

    def __init__(self, cell: CellSource) -> None:
        cell = Cell.load(cell)
        super().__init__(cell, [Port(cell.slot_length)], [Port(cell.slot_samples)])

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        outputs[0][0] = shape_slot(self.cell, inputs[0][0])
