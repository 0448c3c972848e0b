"""The simulated air between K transmitters and M antennas."""

import os

import numpy as np
import pmt

from ..cell import Cell
from ..sim.channel import Channel
from .base import Arrays, CellSource, FrameBlock, Port
from .messages import NOISE_TAG, taps_message

_TAPS = pmt.intern("taps")


class channel_model(FrameBlock):
    """Block fading and noise: K streams in, M out. Each slot's taps leave on `taps` before its samples.

    The arguments are those of `sim.channel.Channel`.
    """

    def __init__(
        self,
        cell: CellSource,
        channel: str | os.PathLike[str] = "rayleigh",
        esn0_db: float = 20.0,
        seed: int = 0,
        frames_per_slot: int = 0,
    ) -> None:
        cell = Cell.load(cell)
        self._channel = Channel(cell, channel, esn0_db, seed, frames_per_slot)
        self._tagged_noise_var = 0.0
        frame = Port(cell.frame_length)
        super().__init__(cell, [frame] * len(cell.ues), [frame] * cell.antennas)
        self.message_port_register_out(_TAPS)

    def set_esn0_db(self, esn0_db: float) -> None:
        """Change the noise, from the next slot on. A `noise_var` tag marks the place."""
        self._channel.set_esn0_db(esn0_db)

    def prepare(self) -> None:
        # A new run counts items, and so slots, from 0. An unlock() carries on.
        if self.nitems_read(0) == 0:
            self._channel.rewind()

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        samples = self._channel.apply(np.stack(inputs).reshape(len(inputs), -1), self._announce)
        for output, antenna in zip(outputs, samples, strict=True):
            output[:] = antenna.reshape(output.shape)

    def _announce(self, slot: int, taps: np.ndarray, noise_var: float) -> None:
        self.message_port_pub(_TAPS, taps_message(slot, taps, noise_var))
        if slot and noise_var != self._tagged_noise_var:
            for antenna in range(self.cell.antennas):
                self.add_item_tag(
                    antenna, slot * self._channel.slot_length, NOISE_TAG, pmt.from_double(noise_var)
                )
        self._tagged_noise_var = noise_var
