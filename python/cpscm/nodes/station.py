"""The base station's sample sink: a receiver, a recorder and what follows from them."""

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..cell import Cell
from ..modem.decoder import SlotResult
from ..modem.packet_stats import Message
from ..modem.receiver import Receiver
from ..net.packet_outputs import Output
from ..recording.writer import Writer
from .antennas import AntennaWatch, Piece
from .diagnosis import Reading, piece_size
from .running import Stop

_FLUSH_S, _STATS_S = 0.05, 0.5
_SETTLING_SLOTS = 8


class Station:
    """A SampleSink. Outputs and watchers are called in the feeding thread, and only there."""

    def __init__(self, cell: Cell, stop: Stop, slots: int | None, **receiver_options: Any) -> None:
        self.receiver = Receiver(cell, self._observe, **receiver_options)
        self.antennas = AntennaWatch(cell)
        self.see_raw = self.antennas.see_raw
        # Samples to diagnose, kept from a while after the start until a packet decodes.
        self.undecoded = None if cell.live else Piece(piece_size(Reading(cell, cell.sample_rate)))
        self._settling = _SETTLING_SLOTS * cell.slot_samples
        self.outputs: dict[str, Output] = {}
        self.watchers: list[Callable[[dict[str, Any]], None]] = []  # each gets `Receiver.stats()`
        self.writer: Writer | None = None
        self._cell, self._stop = cell, stop
        self._samples_left = slots * cell.slot_samples if slots else 2**62
        self._next: int | None = None  # the number of the next sample
        self._flushed = self._watched = 0.0
        self._finished = False

    def poll(self) -> bool:
        """What the radio calls, whether or not samples flow."""
        return self._stop.poll()

    def figures(self, totals: dict[str, Any]) -> dict[str, Any]:
        """The receiver's report or stats, as they are to be shown."""
        return totals

    def begin(self, sample: int) -> None:
        if self.writer and self._next is not None:
            # A recording's time cannot go back: mark a gap that keeps the slot grid.
            self.writer.skip((sample - self._next - 1) % self._cell.slot_samples + 1)
        self._next = sample
        self._note_gap()
        self.receiver.begin(sample)

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        if not (count := self._allow(len(antennas[0]))):
            return
        rows = [row[:count] for row in antennas]
        # After a failed write, more would join the recording with no gap marked.
        if self.writer and not self._stop.failure:
            with self._stop.on_fault():
                self.writer.write(rows)
        self.antennas.feed(rows)
        self.receiver.feed(rows)
        if self.undecoded:
            self._settling -= count
            if self._settling < 0:
                self.undecoded.add(rows)
        self._tick()

    def skip(self, count: int) -> None:
        if count := self._allow(count):
            if self.writer:
                self.writer.skip(count)
            self._note_gap()
            self.receiver.skip(count)

    def drain(self) -> None:
        self.receiver.drain()
        self._tick()

    def finish(self) -> None:
        if not self._finished:
            self._finished = True
            self.receiver.finish()
            self._tick()

    def _allow(self, count: int) -> int:
        count = min(count, self._samples_left)
        self._samples_left -= count
        self._next = (self._next or 0) + count
        if not self._samples_left:
            self._stop.request("slots")
        return count

    def _note_gap(self) -> None:
        self.antennas.skip()
        if self.undecoded and not self.undecoded.full:
            self.undecoded.clear()

    def _observe(self, result: SlotResult, messages: list[Message]) -> None:
        self.antennas.add(result)
        if result.packets:
            self.undecoded = None
        self._deliver(result, messages)

    def _deliver(self, result: SlotResult, messages: list[Message]) -> None:
        self._write(messages)

    def _write(self, messages: list[Message]) -> None:
        for output in self.outputs.values():
            with self._stop.on_fault():
                for message in messages:
                    output.write(message)

    def _flush(self) -> None:
        for output in self.outputs.values():
            with self._stop.on_fault():
                output.flush(self._finished)

    def _tick(self) -> None:
        now = time.monotonic()
        if self._finished or now - self._flushed >= _FLUSH_S:
            self._flushed = now
            self._flush()
        if self.watchers and (self._finished or now - self._watched >= _STATS_S):
            self._watched = now
            stats = self.figures(self.receiver.stats())
            for watcher in self.watchers:
                watcher(stats)
