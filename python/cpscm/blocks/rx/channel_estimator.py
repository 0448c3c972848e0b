"""Pilots to channel taps."""

import numpy as np
import pmt

from ...cell import Cell
from ...kernels.runtime.buffers import Workspace
from ...phy.cures.equivalent import cured_slot
from ...phy.waveform.slot import check_air_format
from ..base import Arrays, CellSource, Port, SlotBlock
from ..messages import taps_message
from ..slot_tags import CHANNEL_TAG, channel_value
from .air_tag import AIR_TAG, air_value

_TAPS = pmt.intern("taps")


class channel_estimator(SlotBlock):
    """Aligned slots in, their data frames out. Each slot's channel leaves on `taps` before its samples."""

    def __init__(self, cell: CellSource) -> None:
        cell = Cell.load(cell)
        check_air_format(cell)
        data = Port(cell.data_frames * cell.frame_length)
        super().__init__(cell, [Port(cell.slot_length)] * cell.antennas, [data] * cell.antennas)
        self.message_port_register_out(_TAPS)
        self._memory = Workspace()

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        chips = np.vstack(inputs)
        data, channel, found = cured_slot(self.cell, chips, self._memory)
        number = self.nitems_read(0) // self.cell.slot_length
        self.message_port_pub(
            _TAPS, taps_message(number, channel.taps, channel.noise_var + channel.error_var)
        )
        self.add_item_tag(0, self.nitems_written(0), CHANNEL_TAG, channel_value(channel))
        self.add_item_tag(0, self.nitems_written(0), AIR_TAG, air_value(self.cell, found))
        for output, row in zip(outputs, data, strict=True):
            output[0] = row
