"""Checking a simulated receiver against the packets and symbols that were sent."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..blocks import slot_tags
from ..blocks.base import Arrays, SlotBlock, symbol_ports
from ..coding.packet import FIRST, LAST, Packet, payload_size
from ..modem.decoder import SlotResult
from ..modem.packet_stats import Message
from ..modem.traffic import random_payload
from ..modem.transmitter import numbered, packet_symbols
from ..sim.channel import Channel
from ..sim.score import Score

_FROM_RECEIVER = ("cfo_hz", "timing_chips", "power_dbfs")


class Scorer:
    """For UEs that each send `slots` random packets through `channel`.

    A slot is matched to what was sent by when it arrived, so slots that fail to decode are scored too.
    """

    def __init__(self, channel: Channel, slots: int) -> None:
        self.cell, self._channel, self._slots = channel.cell, channel, slots
        self._symbols = Score(self.cell, channel.noise_var)
        self._streams = [self.cell.stream_slice(ue.id) for ue in self.cell.ues]
        paths = channel.multipath
        weights = np.maximum(paths.path_powers, 1e-30)
        self._delays = np.average(paths.path_delays, axis=1, weights=weights)
        self._ok, self._wrong = np.zeros((2, len(self.cell.ues)), int)
        self._last_symbols = self._last_packets = -1
        # Symbols and packets ask for the same slot, one soon after the other.
        self._sent = lru_cache(8)(self._packets)

    def add(self, result: SlotResult, messages: list[Message]) -> None:
        """A receiver's watcher."""
        number = self._number(result.slot * self.cell.slot_length + result.timing_chips, result.active)
        fresh = number > self._last_packets
        self._last_packets = max(number, self._last_packets)
        for index, packet in result.packets.items():
            (self._ok if fresh and packet == self._sent(number)[index] else self._wrong)[index] += 1
        if result.symbols is not None:
            self._score(number, [result.symbols[:, streams] for streams in self._streams])

    def add_symbols(self, arrivals: np.ndarray, active: np.ndarray, estimates: Sequence[np.ndarray]) -> None:
        """One slot's symbols for each UE, which arrived at these chips."""
        self._score(self._number(arrivals, active), estimates)

    def report(self, receiver: dict[str, Any]) -> dict[str, Any]:
        """`Score.report` with the packet counts, and the measurements in the receiver's own report."""
        report = self._symbols.report()
        for ue, own, ok, wrong in zip(
            report["ues"], receiver["ues"], self._ok.tolist(), self._wrong.tolist(), strict=True
        ):
            ue.update(packets_ok=ok, packets_lost=self._slots - ok, packets_wrong=wrong)
            ue.update({key: own[key] for key in _FROM_RECEIVER}, reported_sinr_db=own["sinr_db"])
        for key in ("packets_ok", "packets_lost", "packets_wrong"):
            report[key] = sum(ue[key] for ue in report["ues"])
        return {"slots_missed": self._slots - report["frames"] // self.cell.data_frames, **report}

    def _number(self, arrivals: np.ndarray, active: np.ndarray) -> int:
        """The slot that was sent, or -1 if there was none."""
        if not active.any():
            return -1
        channel = self._channel
        sent = (arrivals * channel.oversampling - channel.output_time(0)) / channel.ratio - self._delays
        number = round(float(np.median(sent[active])) / channel.slot_samples)
        return number if 0 <= number < self._slots else -1

    def _packets(self, number: int) -> list[Packet]:
        seed, cell = self._channel.seed, self.cell
        payloads = (random_payload(seed, ue.id, number, payload_size(cell, ue)) for ue in cell.ues)
        return [numbered(number, payload, FIRST | LAST) for payload in payloads]

    def _score(self, number: int, estimates: Sequence[np.ndarray]) -> None:
        if number <= self._last_symbols:
            return
        self._last_symbols, cell = number, self.cell
        pairs = zip(cell.ues, self._sent(number), strict=True)
        sent = [packet_symbols(cell, ue.id, packet).reshape(cell.data_frames, -1) for ue, packet in pairs]
        self._symbols.add(sent, [symbols.reshape(cell.data_frames, -1) for symbols in estimates])


class SymbolTap(SlotBlock):
    """Hands the phase tracker's K streams to a Scorer."""

    def __init__(self, scorer: Scorer) -> None:
        super().__init__(scorer.cell, symbol_ports(scorer.cell), [])
        self._scorer = scorer

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        cut = slot_tags.parse_sync(slot_tags.read(self, 0, slot_tags.SYNC_TAG, "synchroniser"))
        values = slot_tags.read(self, 0, slot_tags.CHANNEL_TAG, "channel_estimator")
        channel = slot_tags.parse_channel(self.cell, values)
        self._scorer.add_symbols(cut.start + channel.delay, channel.active, inputs)
