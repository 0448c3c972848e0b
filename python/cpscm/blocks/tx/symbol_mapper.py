"""Bits to constellation points."""

import numpy as np

from ...cell import Cell
from ...phy.waveform.constellation import map_bits
from ..base import Arrays, CellSource, FrameBlock, Port


class symbol_mapper(FrameBlock):
    """Maps one UE's unpacked bits to unit-power symbols, in the order [frame, stream, P]."""

    def __init__(self, cell: CellSource, ue_id: int) -> None:
        cell = Cell.load(cell)
        self.ue = cell.ue(ue_id)
        symbols = self.ue.streams * cell.stream_length
        super().__init__(cell, [Port(symbols * self.ue.bits_per_symbol, dtype=np.uint8)], [Port(symbols)])

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        outputs[0][:] = map_bits(inputs[0], self.ue.modulation).reshape(outputs[0].shape)
