"""Frequency bins to virtual antennas."""

from ...cell import Cell
from ...phy.waveform.frames import group_bins
from ..base import Arrays, CellSource, FrameBlock, Port


class bin_grouper(FrameBlock):
    """Stacks bins n, n + P, ... of all antennas: vectors [M, N] in, [P, ML] out."""

    def __init__(self, cell: CellSource) -> None:
        cell = Cell.load(cell)
        frame = Port(vlen=cell.antennas * cell.fft_size)
        super().__init__(cell, [frame], [frame])

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        bins = inputs[0].reshape(-1, self.cell.antennas, self.cell.fft_size)
        outputs[0][:] = group_bins(self.cell, bins).reshape(outputs[0].shape)
