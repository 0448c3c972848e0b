"""The simulated air between K transmitters and M antennas."""

import os
import time
from collections.abc import Mapping
from typing import Any

import numpy as np
import pmt

from ...cell import Cell
from ...cell.values import integer
from ...sim.channel import SILENT_SLOTS, Channel
from ...sim.impairments import Impairments
from ...sim.truth import Oracle
from ..base import WORK_CALLED_PRODUCE, WORK_DONE, Arrays, CellSource, FixedRateBlock, Port
from ..messages import NOISE_TAG
from .channel_setters import LiveChannel
from .truth_message import truth_message

_TAPS = pmt.intern("taps")
_SHORTEST_NAP_S, _LONGEST_NAP_S = 1e-4, 1e-2


class channel_model(LiveChannel, FixedRateBlock):
    """Fading, noise and a radio's faults: K streams in, M out, in whole slots.

    If `taps` is connected, each slot's true channel leaves there before its samples. With `slots`,
    the block takes that many, adds a few silent ones, and ends. The other arguments are those of
    `sim.channel.Channel`. In bare frames, a `noise_var` tag marks each change of Es/N0.

    A UE whose port is open, or whose stream has ended, is silent. The block ends when all have ended.
    """

    optional_inputs = True

    def __init__(
        self,
        cell: CellSource,
        channel: str | os.PathLike[str] = "rayleigh",
        esn0_db: float = 20.0,
        seed: int = 0,
        frames_per_slot: int = 0,
        waveform: str = "slots",
        impairments: Impairments | Mapping[str, Any] | None = None,
        slots: int = 0,
    ) -> None:
        self.cell = cell = Cell.load(cell)
        self.simulator = Channel(cell, channel, esn0_db, seed, frames_per_slot, waveform, impairments)
        self.simulator.announce()
        self._oracle = Oracle(self.simulator)
        self._slots = integer("slots", slots, 0, 2**62)
        self._pending = np.zeros((cell.antennas, 0), np.complex64)
        port = Port(self.simulator.slot_samples)
        super().__init__([port] * len(cell.ues), [port] * cell.antennas)
        self.message_port_register_out(_TAPS)

    def prepare(self) -> None:
        self._watchers, self._nap_s = self.end_watchers, _SHORTEST_NAP_S
        self._ended: set[int] = set()
        # A new run counts items, and so slots, from 0. An unlock() carries on.
        if self.nitems_written(0) == 0:
            self.simulator.rewind()
            self._oracle = Oracle(self.simulator)
            self._pending = self._pending[:, :0]

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._pending.size or self._input_ended():
            return [0] * ninputs
        # The scheduler ends a block that asks a finished input for anything, so `process` does the waiting.
        return [0 if port in self._watchers else self.simulator.slot_samples for port in range(ninputs)]

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        if not self._pending.size:
            size = self.simulator.slot_samples
            if self._input_ended():
                if self.simulator.slot >= self._slots + SILENT_SLOTS:
                    return WORK_DONE
                self._pending = self.simulator.apply({})
            elif all(len(row) >= size or port in self._ended for port, row in enumerate(inputs)):
                if max(map(len, inputs)) < size:
                    return WORK_DONE
                taken = [row[:size].reshape(-1) for row in inputs]
                self._step({port: _padded(row, size) for port, row in enumerate(taken) if len(row)})
                for port, row in enumerate(taken):
                    self.consume(port, len(row))
                self._nap_s = _SHORTEST_NAP_S
            else:
                self._wait_for_input()
        count = min(self._pending.shape[1], len(outputs[0]))
        for antenna, output in enumerate(outputs):
            output.reshape(-1)[:count] = self._pending[antenna, :count]
            self.produce(antenna, count)
        self._pending = self._pending[:, count:]
        return WORK_CALLED_PRODUCE

    def _input_ended(self) -> bool:
        return 0 < self._slots <= self.simulator.slot

    def _wait_for_input(self) -> None:
        # Only the next call may rely on an end seen now: items may have come since this one began.
        ended = {port for port, sink in self._watchers.items() if sink is None or sink.detail().done()}
        if ended == self._ended:
            time.sleep(self._nap_s)
            self._nap_s = min(2 * self._nap_s, _LONGEST_NAP_S)
        self._ended = ended

    def _step(self, inputs: Mapping[int, np.ndarray]) -> None:
        simulator = self.simulator
        slot, noise_var, settings = simulator.slot, simulator.noise_var, simulator.settings
        self._pending = simulator.apply(inputs)
        if simulator.settings is not settings:
            self._oracle = Oracle(simulator)
        if not pmt.is_null(self.message_subscribers(_TAPS)):
            self.message_port_pub(_TAPS, truth_message(self._oracle.truth()))
        # Tags do not cross real air, so whole slots carry none.
        if simulator.bare:
            self._forward_tags(1)
            if slot and simulator.noise_var != noise_var:
                value = pmt.from_double(simulator.noise_var)
                for antenna in range(self.cell.antennas):
                    self.add_item_tag(antenna, self.nitems_written(antenna), NOISE_TAG, value)


def _padded(row: np.ndarray, size: int) -> np.ndarray:
    return row if len(row) == size else np.pad(row, (0, size - len(row)))
