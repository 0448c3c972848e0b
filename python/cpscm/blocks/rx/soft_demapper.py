"""Symbols to log-likelihood ratios."""

import numpy as np

from ...cell import Cell
from ...phy.detect.soft_symbols import soft_bits
from .. import slot_tags
from ..base import Arrays, CellSource, SlotBlock, joined_symbols, symbol_ports


class soft_demapper(SlotBlock):
    """K symbol streams in, K streams of exact LLRs out. Positive means 0."""

    def __init__(self, cell: CellSource) -> None:
        cell = Cell.load(cell)
        super().__init__(cell, symbol_ports(cell), symbol_ports(cell, bits=True))

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        _, variance = slot_tags.parse_track(
            self.cell, slot_tags.read(self, 0, slot_tags.TRACK_TAG, "phase_tracker")
        )
        llrs = soft_bits(self.cell, joined_symbols(self.cell, inputs), variance)
        for output, part in zip(outputs, np.split(llrs, np.cumsum([o.size for o in outputs])), strict=False):
            output[0] = part
