"""Recording a radio's streams."""

import os
import sys
import weakref
from collections.abc import Sequence

import numpy as np

from ...cell import Cell
from ...cell.values import choice, quantity
from ...recording.stored_cell import cell_fields
from ...recording.writer import Writer
from ..base import CellSource
from ..timed_sink import SAMPLE_TYPES, TimedSink


class _Recorder:
    """A SampleSink. The recording counts from its own first sample, not from the radio's time 0."""

    def __init__(self, writer: Writer) -> None:
        self._writer = writer

    def begin(self, sample: int) -> None:
        if self._writer.samples:
            # SigMF's index cannot go back. A gap of one sample still tells a reader not to join the parts.
            self._writer.skip(1)
            print(f"cpscm: time went back; {self._writer.meta_path} marks a gap there", file=sys.stderr)

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        self._writer.write(antennas)

    def skip(self, count: int) -> None:
        self._writer.skip(count)

    def finish(self) -> None:
        """Nothing is buffered: the files are valid after every write."""


class sigmf_sink(TimedSink):
    """M streams into one interleaved SigMF recording, aligned by `rx_time` and with gaps marked.

    Args:
        sample_type: of the inputs: "fc32" or "sc16".
        datatype: of the file: "cf32", or "ci16", which is half the size and clips at 1.
        frequency: the carrier in Hz, for the metadata; 0 leaves it out.

    Attributes:
        writer: has `meta_path`, and counts `samples` and `missing` for each antenna.
    """

    def __init__(
        self,
        cell: CellSource,
        path: str | os.PathLike[str],
        sample_type: str = "fc32",
        datatype: str = "cf32",
        frequency: float = 0.0,
    ) -> None:
        cell = Cell.load(cell)
        choice("sample_type", sample_type, SAMPLE_TYPES)  # before an old recording is replaced
        carrier = quantity("frequency", frequency) or None
        self.writer = Writer(
            path, cell.sample_rate, cell.antennas, datatype, frequency=carrier, fields=cell_fields(cell)
        )
        weakref.finalize(self, self.writer.close)
        super().__init__(cell, _Recorder(self.writer), sample_type)
