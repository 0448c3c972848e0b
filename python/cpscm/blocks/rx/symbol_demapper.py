"""Symbol estimates to bits."""

import numpy as np

from ...cell import Cell
from ...phy.waveform.constellation import hard_bits
from ..base import Arrays, CellSource, FrameBlock, Port


class symbol_demapper(FrameBlock):
    """Decides one UE's symbols: the unpacked bits of the nearest constellation point."""

    def __init__(self, cell: CellSource, ue_id: int) -> None:
        cell = Cell.load(cell)
        self.ue = cell.ue(ue_id)
        symbols = self.ue.streams * cell.stream_length
        super().__init__(cell, [Port(symbols)], [Port(symbols * self.ue.bits_per_symbol, dtype=np.uint8)])

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        outputs[0][:] = hard_bits(inputs[0], self.ue.modulation).reshape(outputs[0].shape)
