"""Recent figures of a running receiver, for displays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..cell import Cell
from .conditions import Conditions
from .decoder import SlotResult
from .packet_stats import decibels

STATS_VERSION = 1
# A display needs no more slots than this, and averaging them holds the GIL.
_SLOTS = 32


@dataclass
class _UeSums:
    slots: int = 0
    decoded: int = 0
    error: float = 0.0
    cfo_hz: float = 0.0
    power: float = 0.0

    def figures(self) -> dict[str, Any]:
        if not self.slots:
            return {"on_air": False, "sinr_db": None, "recent_loss": None}
        return {
            "on_air": True,
            "sinr_db": decibels(self.slots / self.error),
            "recent_loss": 1 - self.decoded / self.slots,
            "cfo_hz": self.cfo_hz / self.slots,
            "power_dbfs": decibels(self.power / self.slots),
        }


class Monitor:
    """Averages an even sample of the slots between one `figures` call and the next. For one thread."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._sample: list[SlotResult] = []
        self._count, self._stride = 0, 1
        # These see every slot, since few slots measure Doppler. Each UE keeps its latest figure.
        self._conditions, self._doppler_hz = Conditions(cell), dict[int, float]()

    def add(self, result: SlotResult) -> None:
        if not result.passes:
            return
        self._conditions.add(result)
        if self._count % self._stride == 0:
            detailed = result.symbols is not None
            self._sample.append(replace(result, symbols=None, taps=None) if detailed else result)
            if len(self._sample) > _SLOTS:
                self._sample, self._stride = self._sample[::2], 2 * self._stride
        self._count += 1

    def figures(self, report: dict[str, Any]) -> dict[str, Any]:
        """A receiver's `report()`, with each UE's latest figures in place of means, and the gain."""
        sample, self._sample = self._sample, []
        self._count, self._stride = 0, 1
        recent, self._conditions = self._conditions, Conditions(self._cell)
        self._doppler_hz |= recent.doppler_hz()
        heard: dict[int, _UeSums] = {}
        streams, relative_error, noise = 0, 0.0, np.zeros(self._cell.antennas)
        for result in sample:
            noise += result.noise_var / len(sample)
            noise_floor = float(result.noise_var.sum()) / max(1, np.count_nonzero(result.noise_var))
            for index in np.flatnonzero(result.active & (result.sinr > 0)).tolist():
                ue = result.cell.ues[index]
                error = 1 / float(result.sinr[index])
                power = float(result.power[index])
                entry = heard.setdefault(ue.id, _UeSums())
                entry.slots += 1
                entry.decoded += index in result.packets
                entry.error += error
                entry.power += power
                entry.cfo_hz += float(result.cfo_hz[index])
                streams += ue.streams
                # Gain is SINR over Es/N0, and a stream's Es is L / L_k of the UE's power.
                relative_error += error * power * self._cell.max_streams / max(noise_floor, 1e-300)
        load = streams / max(len(sample), 1)
        totals = ({key: value for key, value in ue.items() if key != "losses"} for ue in report["ues"])
        levels = zip(report["antennas"], noise.tolist(), strict=True)
        return {
            "version": STATS_VERSION,
            **report,
            "interference": recent.interference(),
            "streams": load,
            "gain_db": decibels(streams / relative_error) if relative_error else None,
            "theory_gain_db": decibels(self._cell.antennas - load / self._cell.max_streams) if load else None,
            "antennas": [{**row, "noise_dbfs": decibels(power)} for row, power in levels],
            "ues": [
                ue | heard.get(ue["id"], _UeSums()).figures() | {"doppler_hz": self._doppler_hz.get(ue["id"])}
                for ue in totals
            ],
        }
