"""The UEs of a cell with a downlink, and the air both ways."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..cell import Cell
from ..cell.values import integer, number, quantity
from ..errors import InputError
from ..modem.downlink.format import broadcast_cell
from ..modem.packet_stats import Message
from ..modem.traffic import MessageQueue
from .air_ues import (
    DOWNLINK_HZ,
    UPLINK_HZ,
    CleanListener,
    ModelledUe,
    RealUe,
    sinr_draws_db,
)
from .channel import Channel
from .fading import CHANNELS
from .impairments import Impairments, PerUe
from .scheduled_cell import LOAD, MOST_DRAIN_SLOTS, LoadedCell

DOWNLINK_ESN0_DB, OSCILLATOR_PPM, DISTANCE_KM = 20.0, 20.0, 1.0
MOST_REAL_UES = 16  # by default, a larger cell's UEs are all modelled
_KM_PER_S = 299_792.458
_JOIN_PATIENCE_S, _JOIN_PATIENCE_SLOTS = 3.0, 500  # traffic starts when both have passed, whoever is missing


class AirCell(LoadedCell):
    """The base station's downlink samples in, its M antennas' samples out, a slot at a time.

    The UEs are switched on together. Their traffic is `LoadedCell`'s.

    Args:
        impairments: the uplink's. The downlink shares its delay spread and Doppler.
        oscillator_ppm: each UE's error, drawn within plus or minus this, or a list.
        distance_km: each UE's, drawn from 0 to this, or a list. It sets the delay, and not the level.
        downlink_loss: the share of downlink slots that each UE misses outright, beside those lost to noise.
        real_ues: how many UEs, from the first, receive the downlink's samples. The others are `ModelledUe`s.
            None is all of them in a cell of up to `MOST_REAL_UES`, and otherwise none.

    Attributes:
        just_queued: the UE id and size of each uplink message of the latest step.
        uplink_ended_slot: when the base station had acknowledged the last of the traffic.
    """

    def __init__(
        self,
        cell: Cell,
        channel: str | os.PathLike[str] = "rayleigh",
        esn0_db: float = 20.0,
        seed: int = 0,
        impairments: Impairments | Mapping[str, Any] | None = None,
        load: float = LOAD,
        slots: int = 0,
        downlink_esn0_db: float = DOWNLINK_ESN0_DB,
        oscillator_ppm: PerUe | str = OSCILLATOR_PPM,
        distance_km: PerUe | str = DISTANCE_KM,
        downlink_loss: float = 0.0,
        real_ues: int | None = None,
    ) -> None:
        if not cell.downlink:
            raise InputError("this cell has no downlink; set live = true and downlink = true, or use field")
        count, given = len(cell.ues), Impairments.of(impairments)
        Channel(cell, channel, esn0_db, seed, impairments=given)  # refuses bad settings in the user's terms
        if real_ues is None:
            real_ues = count if count <= MOST_REAL_UES else 0
        real = np.arange(count) < integer("real_ues", real_ues, 0, count)
        self._loss = number("downlink_loss", downlink_loss, 0, 1)
        self._random = random = np.random.default_rng([seed, 0x6169])
        self.ppm = _each_ue("oscillator_ppm", oscillator_ppm, random.uniform(-1, 1, count), -1, 50)
        most_km = _KM_PER_S * cell.slot_length / cell.chip_rate / 4
        self.distance_km = _each_ue("distance_km", distance_km, random.uniform(0, 1, count), 0, most_km)
        delay_chips = self.distance_km / _KM_PER_S * cell.chip_rate
        # A modelled UE starts from the base station's own slot grid, so its uplink has both ways' delay.
        uplink = dataclasses.replace(
            given,
            ue_delay_chips=tuple(given.delays_chips(cell, seed) + np.where(real, 1, 2) * delay_chips),
            ue_cfo_hz=tuple(
                given.frequencies_hz(cell, seed) - given.cfo_hz + real * self.ppm * UPLINK_HZ / 1e6
            ),
        )
        super().__init__(Channel(cell, channel, esn0_db, seed, impairments=uplink), slots, load)

        def downlink(**settings: Any) -> Channel:
            name = channel if str(channel).lower() in CHANNELS else "flat"  # a file holds only uplink taps
            shared = {"delay_spread_ns": given.delay_spread_ns, "doppler_hz": given.doppler_hz}
            path_seed = int(random.integers(2**63))
            return Channel(
                broadcast_cell(cell), name, downlink_esn0_db, path_seed, 0, "slots", shared | settings
            )

        self.ues: dict[int, RealUe | ModelledUe] = {}
        for ue, is_real, ppm, delay in zip(cell.ues, real, self.ppm.tolist(), delay_chips, strict=True):
            own = np.random.default_rng([seed, 0x7565, ue.id])
            if is_real:
                path = downlink(drift_ppm=ppm, cfo_hz=-ppm * DOWNLINK_HZ / 1e6, ue_delay_chips=(delay,))
                self.ues[ue.id] = RealUe(cell, ue.id, path, ppm, own)
            else:
                self.ues[ue.id] = ModelledUe(cell, ue.id, own)
            self.ues[ue.id].switch_on(self._queues[ue.id], self.on_send)
        self._modelled = {key: ue for key, ue in self.ues.items() if isinstance(ue, ModelledUe)}
        self._listener = CleanListener(cell, list(self._modelled)) if self._modelled else None
        self._sinrs_db = sinr_draws_db(downlink()) if self._modelled else np.zeros(1)
        self._faded_until = dict.fromkeys(self.ues, 0)
        self._messages: list[Message] = []
        self.joined_slot: dict[int, int] = {}  # when each UE was first active
        self.just_queued: list[tuple[int, int]] = []
        self.downlink_esn0_db = downlink_esn0_db
        self.uplink_ended_slot: int | None = None

    @property
    def offering(self) -> bool:
        return self.first_slot is not None and self.channel.slot < self.first_slot + self._slots

    @property
    def out_of_time(self) -> bool:
        last = None if self.first_slot is None else self.first_slot + self._slots + MOST_DRAIN_SLOTS
        return last is not None and self.channel.slot >= last

    @property
    def ended(self) -> bool:
        return self.uplink_ended_slot is not None or self.out_of_time

    def step(self, downlink: np.ndarray) -> np.ndarray:
        """What the antennas hear, [M, n], while the slot `downlink` [slot_samples] is sent."""
        slot, downlink = self.channel.slot, np.ascontiguousarray(downlink, np.complex64)
        if downlink.shape != (self.cell.slot_samples,):
            raise InputError(
                f"the downlink has shape {downlink.shape}; give {self.cell.slot_samples} samples"
            )
        self._run_traffic(slot)
        missed = self._random.random(len(self.ues)) < self._loss
        sinrs_db = self._random.choice(self._sinrs_db, len(self.ues)).tolist()
        broadcasts = self._listener.hear(downlink) if self._listener else []
        rows, self._messages = {}, []
        for index, (ue_id, ue) in enumerate(self.ues.items()):
            faded = slot < self._faded_until[ue_id]
            row: np.ndarray | None
            if isinstance(ue, RealUe):
                ue.hear(None if faded or missed[index] else downlink)
                row = ue.send()
            else:
                for broadcast in () if faded or missed[index] else broadcasts:
                    ue.hear(broadcast, sinrs_db[index])
                row = ue.send(slot)
            if row is not None and not faded:
                rows[index] = row
            self._messages += ue.end.messages()
            if ue_id not in self.joined_slot and ue.end.state == "active":
                self.joined_slot[ue_id] = slot
        return self.channel.apply(rows)

    def messages(self) -> list[Message]:
        """Those that the UEs received in the latest step."""
        return self._messages

    def end_traffic(self) -> None:
        """Offer nothing more, so that an endless run ends once the queues are empty."""
        self._slots = self.traffic_slots

    def fade(self, ue_id: int, slots: int) -> None:
        """Nothing passes to or from this UE for so long."""
        self._faded_until[ue_id] = self.channel.slot + slots

    def overflow(self, ue_id: int, samples: int) -> None:
        """The UE's radio loses its next samples."""
        if isinstance(ue := self.ues[ue_id], RealUe):
            ue.overflow(samples)
        else:
            self.fade(ue_id, 1 + samples // self.cell.slot_samples)

    def restart(self, ue_id: int) -> None:
        """The UE starts again with a new radio time and an empty queue, and says no goodbye."""
        self.ues[ue_id].switch_off()
        self._queues[ue_id] = MessageQueue()
        self.ues[ue_id].switch_on(self._queues[ue_id], self.on_send)

    def undelivered(self, ue_id: int) -> int:
        """Messages that the UE itself counts as given up, unconfirmed or still queued, since its start."""
        report = self.ues[ue_id].end.report()
        return int(report["abandoned"] + report["unconfirmed"]) + self._queued_messages(ue_id)

    def close(self) -> None:
        for ue in self.ues.values():
            ue.switch_off()
        if self._listener:
            self._listener.close()

    def report(self) -> dict[str, Any]:
        """Who has joined and when, and which UEs' receivers are modelled."""
        slot_s = self.cell.slot_length / self.cell.chip_rate
        joined = {ue_id: slot * slot_s for ue_id, slot in self.joined_slot.items()}
        return {
            "ues_joined": len(joined),
            "join_s": max(joined.values()) if len(joined) == len(self.ues) else None,
            "real_ues": len(self.ues) - len(self._modelled),
            "modelled_ues": len(self._modelled),
            "ues": [
                {
                    "id": ue_id,
                    "state": ue.end.state,
                    "receiver": "modelled" if ue_id in self._modelled else "real",
                    "join_s": joined.get(ue_id),
                    "oscillator_ppm": float(ppm),
                    "distance_km": float(km),
                }
                for (ue_id, ue), ppm, km in zip(self.ues.items(), self.ppm, self.distance_km, strict=True)
            ],
        }

    def _queued_messages(self, ue_id: int) -> int:
        return self._queues[ue_id].queued_messages + int(self.ues[ue_id].end.report()["queued_messages"])

    def _run_traffic(self, slot: int) -> None:
        if self.first_slot is None:
            seconds = slot * self.cell.slot_length / self.cell.chip_rate
            waited = seconds > _JOIN_PATIENCE_S and slot > _JOIN_PATIENCE_SLOTS
            self.first_slot = slot if waited or len(self.joined_slot) == len(self.ues) else None
        self.just_queued = self._offer(slot) if self.offering else []
        draining = not self.offering and self.first_slot is not None and self.uplink_ended_slot is None
        if draining and not any(map(self._queued_messages, self.ues)):
            self.uplink_ended_slot = slot


def _each_ue(name: str, value: Any, draws: np.ndarray, sign: int, most: float) -> np.ndarray:
    """`draws` scaled by a single value, or else the list. Its values may be negative if `sign` is."""
    if isinstance(value, str) and "," in value:
        value = value.removesuffix(",").split(",")
    if np.ndim(value) == 0:
        return number(name, quantity(name, value), 0, most) * draws
    if len(value) != len(draws):
        raise InputError(
            f"{name} has {len(value)} values; give one for each of the {len(draws)} UEs, or a single spread"
        )
    return np.array([number(name, quantity(name, item), sign * most, most) for item in value])
