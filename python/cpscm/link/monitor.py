"""Recent figures of a running receiver, for displays."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cell import Cell
from .decoder import SlotResult
from .ledger import decibels

STATS_VERSION = 1


@dataclass
class _Heard:
    slots: int = 0
    decoded: int = 0
    error: float = 0.0


class Monitor:
    """Averages the slots between one `figures` call and the next. Use it from one thread."""

    def __init__(self, cell: Cell) -> None:
        self._cell = cell
        self._reset()

    def _reset(self) -> None:
        self._results: list[tuple[Cell, np.ndarray, np.ndarray, np.ndarray, np.ndarray, list[int]]] = []

    def add(self, result: SlotResult) -> None:
        if len(self._results) >= 512:
            del self._results[:256]
        self._results.append(
            (result.cell, result.active, result.sinr, result.power, result.noise_var, list(result.packets))
        )

    def figures(self, report: dict[str, Any]) -> dict[str, Any]:
        """A receiver's `report()`, with SINR, loss and gain over the latest slots in place of means."""
        heard: dict[int, _Heard] = {}
        streams, relative_error, noise = 0, 0.0, np.zeros(self._cell.antennas)
        # At most 32 slots, evenly spread: a display needs no more, and this holds the GIL.
        sample = self._results[:: max(1, -(-len(self._results) // 32))]
        for cell, active, sinr, power, noise_var, decoded in sample:
            noise += noise_var / len(sample)
            floor = float(noise_var.sum()) / max(1, np.count_nonzero(noise_var))
            for index in np.flatnonzero(active & (sinr > 0)).tolist():
                ue, error = cell.ues[index], 1 / float(sinr[index])
                entry = heard.setdefault(ue.id, _Heard())
                entry.slots, entry.error = entry.slots + 1, entry.error + error
                entry.decoded += index in decoded
                streams += ue.streams
                # Gain is SINR over Es/N0, and a stream's Es is L / L_k of the UE's power.
                relative_error += error * float(power[index]) * cell.max_streams / max(floor, 1e-300)
        load = streams / max(len(sample), 1)
        ues = []
        for totals in report["ues"]:
            entry = heard.get(totals["id"], _Heard())
            recent = {
                "on_air": entry.slots > 0,
                "sinr_db": decibels(entry.slots / entry.error) if entry.slots else None,
                "recent_loss": 1 - entry.decoded / entry.slots if entry.slots else None,
            }
            ues.append({**{key: value for key, value in totals.items() if key != "losses"}, **recent})
        antennas = [
            {**row, "noise_dbfs": decibels(float(n))}
            for row, n in zip(report["antennas"], noise, strict=True)
        ]
        self._reset()
        return {
            "version": STATS_VERSION,
            **report,
            "streams": load,
            "gain_db": decibels(streams / relative_error) if relative_error else None,
            "theory_gain_db": decibels(self._cell.antennas - load / self._cell.max_streams) if load else None,
            "antennas": antennas,
            "ues": ues,
        }
