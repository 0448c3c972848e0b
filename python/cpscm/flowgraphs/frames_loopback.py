"""The paper's chain in one flowgraph: bare frames, with no pilots or packets."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
from gnuradio import analog, blocks, gr

from ..blocks.base import CellSource
from ..blocks.rx.bin_grouper import bin_grouper
from ..blocks.rx.cp_remover import cp_remover
from ..blocks.rx.fft_despreader import fft_despreader
from ..blocks.rx.mmse_detector import mmse_detector
from ..blocks.rx.stream_splitter import stream_splitter
from ..blocks.sim.channel_model import channel_model
from ..blocks.sim.link_probe import link_probe
from ..blocks.tx.stream_transmitter import stream_transmitter
from ..blocks.tx.symbol_mapper import symbol_mapper
from ..cell import Cell
from ..cell.values import integer
from ..sim.impairments import Impairments


class FramesLoopback(gr.top_block):
    """Sends `slots` slots of random bits, detects them with the true channel, and scores them on `probe`."""

    def __init__(
        self,
        cell: CellSource,
        esn0_db: float,
        slots: int,
        seed: int = 0,
        channel: str | os.PathLike[str] = "rayleigh",
        impairments: Impairments | Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__("cpscm_loopback")
        self.cell = cell = Cell.load(cell)
        self.frames = integer("slots", slots, 1, 10**9) * cell.data_frames
        self.channel = channel_model(cell, channel, esn0_db, seed, waveform="frames", impairments=impairments)
        self.probe = link_probe(cell, max(esn0_db + self.channel.simulator.excess_db, -100))
        # GNU Radio holds no reference to a Python block, so every one is kept here.
        self.transmitters = [self._add_transmitter(index, int(seed)) for index in range(len(cell.ues))]
        self.receiver = self._add_receiver()

    def slots_done(self) -> int:
        return self.probe.frames() // self.cell.data_frames

    def report(self) -> dict[str, Any]:
        return {
            "slots_missed": self.frames // self.cell.data_frames - self.slots_done(),
            **self.probe.report(),
        }

    def _add_transmitter(self, index: int, seed: int) -> list[gr.basic_block]:
        cell, ue = self.cell, self.cell.ues[index]
        # Never 0, which GNU Radio takes to mean the clock.
        bit_seed = int(np.random.default_rng([seed, ue.id]).integers(1, 2**31))
        bits = self.frames * ue.streams * cell.stream_length * ue.bits_per_symbol
        mapper = symbol_mapper(cell, ue.id)
        chain = [
            analog.random_uniform_source_b(0, 2, bit_seed),
            blocks.head(gr.sizeof_char, bits),
            mapper,
            stream_transmitter(cell, ue.id),
        ]
        self.connect(*chain, (self.channel, index))
        self.connect(mapper, (self.probe, index))
        return chain

    def _add_receiver(self) -> list[gr.basic_block]:
        cell = self.cell
        remover, detector, splitter = cp_remover(cell), mmse_detector(cell), stream_splitter(cell)
        chain = [remover, fft_despreader(cell), bin_grouper(cell), detector, splitter]
        for antenna in range(cell.antennas):
            self.connect((self.channel, antenna), (remover, antenna))
        self.connect(*chain)
        self.msg_connect(self.channel, "taps", detector, "taps")
        for index in range(len(cell.ues)):
            self.connect((splitter, index), (self.probe, len(cell.ues) + index))
        return chain
