"""Data frames to slots."""

from ...cell import Cell
from ...phy.waveform.slot import check_air_format, insert_pilots, pilot_chips
from ..base import Arrays, CellSource, Port, SlotBlock
from ..slot_tags import IDLE_TAG


class pilot_inserter(SlotBlock):
    """Puts the UE's pilot frames in the middle of each slot. A slot tagged `idle` becomes silence."""

    def __init__(self, cell: CellSource, ue_id: int) -> None:
        cell = Cell.load(cell)
        check_air_format(cell)
        self._pilots = pilot_chips(cell, ue_id)
        super().__init__(cell, [Port(cell.data_frames * cell.frame_length)], [Port(cell.slot_length)])

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        first = self.nitems_read(0)
        idle = self.get_tags_in_range(0, first, first + 1, IDLE_TAG)
        outputs[0][0] = 0 if idle else insert_pilots(self.cell, inputs[0][0], self._pilots)
