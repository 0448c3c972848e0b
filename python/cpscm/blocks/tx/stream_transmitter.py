"""One UE's symbols to chips."""

from ...cell import Cell
from ...phy.waveform.modulator import modulate
from ..base import Arrays, CellSource, FrameBlock, Port


class stream_transmitter(FrameBlock):
    """Interleaves, spreads and prefixes: L_k * P symbols in and CP + N chips out, each frame."""

    def __init__(self, cell: CellSource, ue_id: int) -> None:
        cell = Cell.load(cell)
        self.ue = cell.ue(ue_id)
        super().__init__(cell, [Port(self.ue.streams * cell.stream_length)], [Port(cell.frame_length)])

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        symbols = inputs[0].reshape(-1, self.ue.streams, self.cell.stream_length)
        outputs[0][:] = modulate(self.cell, self.ue.id, symbols).reshape(outputs[0].shape)
