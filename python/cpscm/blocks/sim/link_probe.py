"""Measuring a link against the symbols that were sent."""

import threading
import time
from typing import Any

import pmt

from ...cell import Cell
from ...errors import InputError
from ...sim.channel import noise_variance
from ...sim.score import Score
from ..base import Arrays, CellSource, FrameBlock, Port
from ..checks import Field, real_number
from ..messages import NOISE_TAG

MIN_INTERVAL_S = 0.01
_REPORT = pmt.intern("report")


class link_probe(FrameBlock):
    """Bit error rate, SINR and processing gain. Inputs: K sent symbol streams, then K estimated.

    Args:
        esn0_db: the channel's Es/N0, which the gain is measured against.
        interval_s: the least time between messages on `report`.
    """

    def __init__(self, cell: CellSource, esn0_db: float = 20.0, interval_s: float = 1.0) -> None:
        cell = Cell.load(cell)
        if not interval_s >= MIN_INTERVAL_S:
            raise InputError(f"interval_s is {interval_s!r}; give {MIN_INTERVAL_S} seconds or more")
        self._score = Score(cell, noise_variance(esn0_db))
        self._lock = threading.Lock()
        self._interval_s = interval_s
        self._due = 0.0
        super().__init__(cell, [Port(ue.streams * cell.stream_length) for ue in cell.ues] * 2, [])
        self.message_port_register_out(_REPORT)

    def frames(self) -> int:
        """Frames counted so far."""
        return self._score.frames

    def report(self) -> dict[str, Any]:
        """The figures so far, as `Score.report` gives them. Safe while the flowgraph runs."""
        with self._lock:
            return self._score.report()

    def reset(self) -> None:
        """Count afresh."""
        with self._lock:
            self._score = Score(self.cell, self._score.noise_var)

    def set_esn0_db(self, esn0_db: float) -> None:
        """Count afresh, against another noise level."""
        with self._lock:
            self._score = Score(self.cell, noise_variance(esn0_db))

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        users = len(self.cell.ues)
        first, width = self.nitems_read(users), inputs[users].shape[1]
        changes = self.get_tags_in_range(users, first, first + inputs[users].size, NOISE_TAG)
        with self._lock:
            if changes:
                # Frames that were under way when the noise changed would spoil the new count.
                last = max(changes, key=lambda tag: tag.offset)
                noise_var = real_number(
                    "the noise_var tag",
                    last.value,
                    Field("power", 1),
                    "give the linear noise power of a sample",
                )
                self._score = Score(self.cell, noise_var)
                inputs = [frames[(last.offset - first) // width :] for frames in inputs]
            self._score.add(inputs[:users], inputs[users:])
        if (now := time.monotonic()) >= self._due:
            self._due = now + self._interval_s
            self.message_port_pub(_REPORT, pmt.to_pmt(self.report()))
