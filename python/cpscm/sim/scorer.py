"""Checking a simulated receiver against the packets and symbols that were sent."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..cell import Cell
from ..coding.packet import FIRST, LAST, MORE, Packet, payload_size
from ..modem.decoder import SlotResult
from ..modem.packet_stats import Message
from ..modem.traffic import random_payload
from ..modem.transmitter import numbered, packet_symbols
from .channel import Channel
from .score import Score

_FROM_RECEIVER = ("cfo_hz", "timing_chips", "power_dbfs")


class SentSlot(NamedTuple):
    """What each UE sent in one slot."""

    packets: list[Packet]
    symbols: list[np.ndarray]  # [data frames, L_k, P]


def sent_slot(cell: Cell, number: int, payloads: Sequence[bytes], more: bool = False) -> SentSlot:
    """Slot `number`, in which each UE sends its payload as a whole message."""
    packets = [numbered(number, payload, FIRST | LAST | (MORE if more else 0)) for payload in payloads]
    symbols = [packet_symbols(cell, ue.id, packet) for ue, packet in zip(cell.ues, packets, strict=True)]
    return SentSlot(packets, symbols)


def _random_slot(cell: Cell, seed: int, slots: int, number: int) -> SentSlot:
    payloads = [random_payload(seed, ue.id, number, payload_size(cell, ue)) for ue in cell.ues]
    return sent_slot(cell, number, payloads, more=number < slots - 1)


class SlotMatcher:
    """Tells which slot was sent from when it arrived, so that one with no good packet is scored too."""

    def __init__(self, channel: Channel, slots: int) -> None:
        self._channel, self._slots = channel, slots
        paths = channel.multipath
        weights = np.maximum(paths.path_powers, 1e-30)
        self._mean_delay_samples = np.average(paths.path_delays, axis=1, weights=weights)
        self._mean_delay_samples += channel.oscillators.skew_samples.mean()

    def match(self, arrival_chips: np.ndarray, active: np.ndarray) -> int | None:
        """The slot's number, from each UE's arrival [K] and whether it was heard [K]. None if none fits."""
        if not active.any():
            return None
        channel = self._channel
        arrival_samples = arrival_chips * channel.oversampling - channel.output_time(0)
        sent_samples = arrival_samples / channel.ratio - self._mean_delay_samples
        number = round(float(np.median(sent_samples[active])) / channel.slot_samples)
        return number if 0 <= number < self._slots else None


class Scorer:
    """For UEs that each send `slots` packets through `channel`. No slot counts twice.

    Args:
        sent: gives a slot from its number. By default, `RandomTraffic` with the channel's seed.
        noise_var: what the gain is measured against. By default, the channel's.
    """

    def __init__(
        self,
        channel: Channel,
        slots: int,
        sent: Callable[[int], SentSlot] | None = None,
        noise_var: float | None = None,
    ) -> None:
        self.cell, self._slots = channel.cell, slots
        self.score = Score(self.cell, channel.relative_noise_var if noise_var is None else noise_var)
        self.packets_ok = [0] * len(self.cell.ues)
        self.packets_wrong = [0] * len(self.cell.ues)
        self._matcher = SlotMatcher(channel, slots)
        self._last_symbol_slot = self._last_packet_slot = -1
        # Symbols and packets ask for the same slot, one soon after the other.
        self._sent = sent or lru_cache(8)(partial(_random_slot, self.cell, channel.seed, slots))

    @property
    def slots_missed(self) -> int:
        return self._slots - self.score.frames // self.cell.data_frames

    def add(self, result: SlotResult, messages: list[Message]) -> None:
        """A receiver's watcher."""
        number = self._matcher.match(result.slot * self.cell.slot_length + result.timing_chips, result.active)
        expected = None
        if number is not None and number > self._last_packet_slot:
            self._last_packet_slot = number
            expected = self._sent(number).packets
        for index, packet in result.packets.items():
            if expected is not None and packet == expected[index]:
                self.packets_ok[index] += 1
            else:
                self.packets_wrong[index] += 1
        if result.symbols is not None:
            by_ue = [result.symbols[:, self.cell.stream_slice(ue.id)] for ue in self.cell.ues]
            self._score_symbols(number, by_ue)

    def add_symbols(
        self, arrival_chips: np.ndarray, active: np.ndarray, estimates: Sequence[np.ndarray]
    ) -> None:
        """One slot's symbols for each UE, from a receiver whose results carry none."""
        self._score_symbols(self._matcher.match(arrival_chips, active), estimates)

    def report(self, receiver: dict[str, Any]) -> dict[str, Any]:
        """`Score.report` with the packet counts, and the measurements in the receiver's own report."""
        report = self.score.report()
        for ue, measured, ok, wrong in zip(
            report["ues"], receiver["ues"], self.packets_ok, self.packets_wrong, strict=True
        ):
            ue.update(packets_ok=ok, packets_lost=self._slots - ok, packets_wrong=wrong)
            ue.update({key: measured[key] for key in _FROM_RECEIVER}, reported_sinr_db=measured["sinr_db"])
        for key in ("packets_ok", "packets_lost", "packets_wrong"):
            report[key] = sum(ue[key] for ue in report["ues"])
        return {"slots_missed": self.slots_missed, **report}

    def _score_symbols(self, number: int | None, estimates: Sequence[np.ndarray]) -> None:
        if number is None or number <= self._last_symbol_slot:
            return
        self._last_symbol_slot = number
        frames = self.cell.data_frames
        sent = [symbols.reshape(frames, -1) for symbols in self._sent(number).symbols]
        self.score.add(sent, [symbols.reshape(frames, -1) for symbols in estimates])
