"""Stream spectra to each UE's symbols."""

from typing import Any

import pmt

from ...cell import Cell
from ...phy.waveform.frames import to_symbols
from ..base import Arrays, CellSource, FrameBlock, Port
from ..messages import SINR_TAG, to_vector
from ..slot_tags import parse_sinr


class stream_splitter(FrameBlock):
    """P-point IFFT of each stream: vectors [Kv, P] in, one symbol stream for each UE out."""

    def __init__(self, cell: CellSource) -> None:
        cell = Cell.load(cell)
        self._streams = [cell.stream_slice(ue.id) for ue in cell.ues]
        outputs = [Port(ue.streams * cell.stream_length) for ue in cell.ues]
        super().__init__(cell, [Port(vlen=cell.total_streams * cell.stream_length)], outputs)

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        symbols = to_symbols(self.cell, inputs[0].reshape(len(inputs[0]), self.cell.total_streams, -1))
        for output, streams in zip(outputs, self._streams, strict=True):
            output[:] = symbols[:, streams].reshape(output.shape)

    def tag_value(self, output: int, key: Any, value: Any) -> Any:
        if pmt.eq(key, SINR_TAG) and pmt.is_uniform_vector(value):
            return to_vector(parse_sinr(self.cell.total_streams, value)[self._streams[output]], "f32")
        return value
