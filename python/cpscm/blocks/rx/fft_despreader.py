"""Frames to frequency bins."""

from ...cell import Cell
from ...phy.waveform.frames import to_bins
from ..base import Arrays, CellSource, FrameBlock, Port


class fft_despreader(FrameBlock):
    """Unitary FFT of each antenna, with the shared spreading removed: vectors [M, N] in and out."""

    def __init__(self, cell: CellSource) -> None:
        cell = Cell.load(cell)
        frame = Port(vlen=cell.antennas * cell.fft_size)
        super().__init__(cell, [frame], [frame])

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        frames = inputs[0].reshape(-1, self.cell.antennas, self.cell.fft_size)
        outputs[0].reshape(frames.shape)[:] = to_bins(self.cell, frames)
