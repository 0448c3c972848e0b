"""A simulated UE that lives by the downlink: a real one on samples, or one whose receiver is modelled."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..cell import Cell
from ..kernels.waveform.corrections import add_corrected
from ..mac.air.terminal import AirTerminal
from ..mac.air.ue import AirUe
from ..modem.downlink import loss
from ..modem.downlink.receiver import DownlinkReceiver, Heard
from ..modem.traffic import Traffic
from ..phy.waveform.shaping import CEILING
from .channel import Channel
from .interpolation import Resampler

OnSend = Callable[[int, int, np.ndarray], None]
UPLINK_HZ, DOWNLINK_HZ = 2.40e9, 2.48e9
# What a modelled UE is given in place of a receiver and steering. Each is worse than a real UE's.
SEARCH_SLOTS = 12  # from the first beacon on the air to the first one heard
SILENCE_SLOTS = 16  # without a beacon, before it searches again
RESIDUAL_HZ, RESIDUAL_SAMPLES = 30.0, 0.5  # RMS errors of the uplink, drawn anew for each burst
_ESTIMATION_LOSS_DB = 1.5
_SINR_DRAWS = 512


class RealUe:
    """An `AirTerminal` on a radio whose one oscillator is `ppm` fast, and whose time is its own.

    Args:
        downlink: the path from the base station, with this radio's sample clock and carrier offset in it.
    """

    def __init__(
        self, cell: Cell, ue_id: int, downlink: Channel, ppm: float, random: np.random.Generator
    ) -> None:
        self._cell, self._id, self._downlink, self._random = cell, ue_id, downlink, random
        self._ratio = 1 + ppm * 1e-6
        self._clock = Resampler(1, 1 / self._ratio)
        self._resampled = np.zeros(0, np.complex64)
        self._missing = 0

    def switch_on(self, traffic: Traffic, on_send: OnSend) -> None:
        size, seed = self._cell.slot_samples, int(self._random.integers(2**63))
        self.end = AirTerminal(self._cell, self._id, traffic, UPLINK_HZ, DOWNLINK_HZ, False, seed=seed)
        self.end.watch(on_send)
        self._sample = int(self._random.integers(size, 1000 * size))  # the next to be sent
        self.end.begin(self._sample)
        self._asked = self._sample // size + 1
        self._timeline = np.zeros(5 * size, np.complex64)  # from `_sample` on

    def switch_off(self) -> None:
        self.end.close()

    def overflow(self, samples: int) -> None:
        self._missing += samples

    def hear(self, samples: np.ndarray | None) -> None:
        """A slot as the base station sent it, or None if nothing of it arrives."""
        row = self._downlink.apply({} if samples is None else {0: samples})[0]
        if lost := min(self._missing, len(row)):
            self._missing -= lost
            self.end.skip(lost)
        if lost < len(row):
            self.end.feed([np.ascontiguousarray(row[lost:])])
        self.end.drain()

    def send(self) -> np.ndarray:
        """The next slot's time of its signal, on the base station's sample clock."""
        size = self._cell.slot_samples
        count = math.ceil((size - len(self._resampled)) * self._ratio) + 1
        while self._asked * size < self._sample + count:  # a burst may begin up to a slot early
            self._asked += 1
            burst = self.end.burst(self._asked)
            if burst and (row := burst.rows[0]) is not None:
                first = self._asked * size - burst.advance - self._sample
                self._timeline[max(first, 0) : first + len(row)] += row[max(-first, 0) :]
        joined = np.concatenate([self._resampled, self._clock.apply(self._timeline[None, :count])[0]])
        self._timeline = np.concatenate([self._timeline[count:], np.zeros(count, np.complex64)])
        self._sample += count
        self._resampled = joined[size:]
        return joined[:size]


class Broadcast(NamedTuple):
    heard: Heard
    slot: int  # the simulation's number for it


class CleanListener:
    """Decodes the downlink once, without noise, for all the modelled UEs."""

    def __init__(self, cell: Cell, ue_ids: list[int]) -> None:
        self._size = cell.slot_samples
        self._heard: list[Heard] = []
        self._receiver = DownlinkReceiver(cell, self._heard.append, ue_ids)

    def hear(self, samples: np.ndarray) -> list[Broadcast]:
        self._receiver.feed([samples])
        self._receiver.drain()
        slots = [Broadcast(heard, round(heard.start_sample / self._size)) for heard in self._heard]
        self._heard.clear()
        return slots

    def close(self) -> None:
        self._receiver.close()


def sinr_draws_db(downlink: Channel) -> np.ndarray:
    """What one antenna's MMSE equaliser makes of many draws of this channel."""
    cell = downlink.cell
    size = cell.fft_size * cell.oversampling
    taps = np.array([downlink.multipath.taps(slot, 0, [0])[0, 0] for slot in range(0, 97 * _SINR_DRAWS, 97)])
    in_band = abs(np.fft.fftfreq(size, 1.0)) <= 0.5 / cell.oversampling
    snr = abs(np.fft.fft(taps, size)[:, in_band]) ** 2 / max(downlink.noise_var, 1e-4)
    sinr = 1 / np.mean(1 / (1 + snr.astype(float)), axis=1) - 1
    return 10 * np.log10(np.maximum(sinr, 1e-12)) - _ESTIMATION_LOSS_DB


class ModelledUe:
    """The real MAC and transmitter. It loses downlink slots as the receiver's measured curves say."""

    def __init__(self, cell: Cell, ue_id: int, random: np.random.Generator) -> None:
        self._cell, self._id, self._random = cell, ue_id, random
        self._rows: dict[int, np.ndarray] = {}

    def switch_on(self, traffic: Traffic, on_send: OnSend) -> None:
        self.end = AirUe(self._cell, self._id, traffic, seed=int(self._random.integers(2**63)))
        self.end.on_send = on_send
        self._rows.clear()
        self._search_slots = SEARCH_SLOTS  # beacons still to go by
        self._latest: Broadcast | None = None

    def switch_off(self) -> None:
        pass

    def hear(self, broadcast: Broadcast, sinr_db: float) -> None:
        heard, chance = broadcast.heard, self._random.random
        if chance() < loss.beacon_loss(sinr_db):
            return
        if self._search_slots:
            self._search_slots -= 1
            return
        control = heard.control
        if control is not None and chance() < loss.control_loss(self._cell, len(control), sinr_db):
            control = None
        own = [b for b in heard.data if b.ue_id == self._id and chance() >= loss.data_loss(b.mcs, sinr_db)]
        self._latest = broadcast
        self.end.hear(heard.slot, control, own, sinr_db)

    def send(self, slot: int) -> np.ndarray | None:
        """Its signal in the simulation's `slot`. The next slot's burst may begin in it."""
        if self._latest and slot - self._latest.slot > SILENCE_SLOTS:
            self._latest, self._search_slots = None, SEARCH_SLOTS
            self.end.beacon_lost()
        burst = self._latest and self.end.burst(slot + 1 - self._latest.slot + self._latest.heard.slot)
        if burst and (row := burst.rows[0]) is not None:
            late = round(self._random.normal(0, RESIDUAL_SAMPLES))
            first, offset = divmod((slot + 1) * len(row) + max(late - burst.advance, -len(row)), len(row))
            head = self._row(first)[offset:]
            tail = self._row(first + 1)[:offset] if offset else head[:0]
            error = self._random.normal(0, RESIDUAL_HZ) / self._cell.sample_rate
            add_corrected(row, error, 1.0, CEILING, head, tail)
        return self._rows.pop(slot, None)

    def _row(self, slot: int) -> np.ndarray:
        if slot not in self._rows:
            self._rows[slot] = np.zeros(self._cell.slot_samples, np.complex64)
        return self._rows[slot]
