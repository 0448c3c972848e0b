"""A radio's streams to aligned slots."""

from collections import deque
from typing import Any

import numpy as np
from gnuradio import gr

from ...cell import Cell
from ...phy.cures.findings import Findings
from ...phy.sync.cutting import Cutter
from ...phy.sync.slot_finder import SlotFinder, SlotTiming
from ...phy.sync.synchroniser import Synchroniser
from ...phy.waveform.slot import check_air_format
from ..base import CellSource
from ..slot_tags import SYNC_TAG, sync_value
from .air_tag import AIR_TAG, air_value
from .slot_cutter import EndWatcher, SlotCutter


class synchroniser(gr.hier_block2):
    """Matched filter, slot timing, DC and the common frequency offset. Only slots found come out."""

    def __init__(self, cell: CellSource) -> None:
        cell = Cell.load(cell)
        check_air_format(cell)
        ports = gr.io_signature(cell.antennas, cell.antennas, gr.sizeof_gr_complex)
        super().__init__("synchroniser", ports, ports)
        self._cutter = BlindCutter(cell, cell.slot_length)
        self._cutter.end = EndWatcher(cell.antennas)
        for port in range(cell.antennas):
            self.connect((self, port), (self._cutter, port), (self, port))
            self.connect((self, port), (self._cutter.end, port))

    @property
    def error(self) -> Exception | None:
        return self._cutter.error


class BlindCutter(SlotCutter):
    def make_finder(self) -> SlotFinder:
        self._findings = deque[Findings]()  # one for each slot that waits to be sent
        return Synchroniser(self.cell, Cutter(self.cell, self._keep_cured))

    def _keep_cured(self, timing: SlotTiming, chips: np.ndarray, found: Findings) -> None:
        self._findings.append(found)
        self._keep(timing, chips)

    def emit(self, cut: SlotTiming, chips: np.ndarray) -> tuple[np.ndarray, list[tuple[Any, Any]]]:
        found, tags = self._findings.popleft(), [(SYNC_TAG, sync_value(cut))]
        return chips, tags + ([(AIR_TAG, air_value(self.cell, found))] if found.cures else [])
