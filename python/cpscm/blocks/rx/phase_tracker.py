"""Removing each UE's own frequency offset from its symbols."""

import numpy as np

from ...cell import Cell
from ...phy.detect.soft_symbols import derotate
from .. import slot_tags
from ..base import Arrays, CellSource, SlotBlock, joined_symbols, symbol_ports
from ..messages import SINR_TAG, to_vector


class phase_tracker(SlotBlock):
    """K symbol streams in and out. Tags each slot with the phase steps and error variances found."""

    def __init__(self, cell: CellSource) -> None:
        cell = Cell.load(cell)
        super().__init__(cell, symbol_ports(cell), symbol_ports(cell))

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        cell = self.cell
        channel = slot_tags.parse_channel(
            cell, slot_tags.read(self, 0, slot_tags.CHANNEL_TAG, "channel_estimator")
        )
        sinr = np.concatenate(
            [
                slot_tags.parse_sinr(ue.streams, slot_tags.read(self, port, SINR_TAG, "mmse_detector"))
                for port, ue in enumerate(cell.ues)
            ]
        )
        first = self.nitems_read(0)
        for tag in self.get_tags_in_range(0, first, first + inputs[0].size, slot_tags.MEASURED_SINR_TAG):
            sinr = slot_tags.parse_sinr(cell.total_streams, tag.value)
        soft = derotate(
            cell,
            joined_symbols(cell, inputs),
            sinr,
            channel.phase_step_rad,
            channel.phase_step_precision,
        )
        found = to_vector(np.concatenate([soft.phase_step_rad, soft.variance]), "f64")
        self.add_item_tag(0, self.nitems_written(0), slot_tags.TRACK_TAG, found)
        for output, ue in zip(outputs, cell.ues, strict=True):
            output[0] = soft.symbols[:, cell.stream_slice(ue.id)].ravel()
