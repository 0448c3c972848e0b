"""Antenna streams to frames."""

import numpy as np

from ...cell import Cell
from ...phy.waveform.frames import strip_prefix
from ..base import Arrays, CellSource, FrameBlock, Port


class cp_remover(FrameBlock):
    """Drops the prefix: M streams in, one vector [M, N] a frame out. Sample 0 starts a frame."""

    def __init__(self, cell: CellSource) -> None:
        cell = Cell.load(cell)
        frame = Port(vlen=cell.antennas * cell.fft_size)
        super().__init__(cell, [Port(cell.frame_length)] * cell.antennas, [frame])

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        frames = strip_prefix(self.cell, np.stack(inputs).reshape(len(inputs), -1))
        outputs[0].reshape(frames.shape)[:] = frames
