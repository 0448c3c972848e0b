"""A recording, played as a radio would give it."""

import os
import sys
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from ...cell import Cell
from ...errors import InputError
from ...recording.reader import Reader
from ..base import CellSource
from ..paced_source import PacedSource
from ..timed_sink import RX_TIME, time_stamp

Name = str | os.PathLike[str]


class sigmf_source(PacedSource):
    """M streams from anything that `cpscm rx` reads, with `rx_time` at the start and after each gap.

    Args:
        path: a recording, or several that hold the antennas in order.
        repeat: start again at the end, on the next whole slot so that the slot grid holds.
        raw_format: the sample type of files that have no metadata.
        slots_per_second: the most to play in a second of wall-clock time; 0 is no limit.
    """

    def __init__(
        self,
        cell: CellSource,
        path: Name | Sequence[Name],
        repeat: bool = False,
        raw_format: str | None = None,
        slots_per_second: float = 0.0,
    ) -> None:
        cell = Cell.load(cell)
        names = [path] if isinstance(path, str | os.PathLike) else list(path)
        if not names or not all(os.fspath(name) for name in names):
            raise InputError("no recording is named; give the path of a .sigmf-meta file")
        self._reader, self._repeat = Reader(cell, names, raw_format or None), repeat
        for note in self._reader.notes:
            print(f"cpscm: {note}", file=sys.stderr)
        super().__init__(cell, slots_per_second)

    def rewind(self) -> None:
        self._rows = self._play()

    def next_rows(self) -> np.ndarray | None:
        return next(self._rows, None)

    def _play(self) -> Iterator[np.ndarray]:
        sample, expected = 0, None
        while True:
            before = expected
            for block in self._reader.blocks():
                if isinstance(block, int):
                    sample += block
                    continue
                if sample != expected:
                    self._stamp(sample)
                rows = np.array(block)
                if rows.dtype == np.int16:
                    rows = (rows * np.float32(1 / 32768)).view(np.complex64)[..., 0]
                sample = expected = sample + rows.shape[1]
                yield rows
            if not self._repeat or expected == before:
                return
            sample += -sample % self.cell.slot_samples

    def _stamp(self, sample: int) -> None:
        value = time_stamp(sample / Fraction(self.cell.sample_rate))
        for antenna in range(self.cell.antennas):
            self.add_item_tag(antenna, self.nitems_written(antenna), RX_TIME, value)
