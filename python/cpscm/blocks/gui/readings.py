"""The base station's messages as the panels read them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pmt

from ...cell import Cell, Ue
from ...errors import InputError
from ...modem.monitor import STATS_VERSION
from ..messages import from_vector
from .schedules import Schedules, Share


def _fields(message: Any, port: str, keys: set[str]) -> dict[str, Any]:
    """A PMT dict's entries, with their values still PMTs."""
    try:
        items = pmt.dict_items(message)
        pairs = [pmt.nth(index, items) for index in range(pmt.length(items))]
        fields = {pmt.symbol_to_string(pmt.car(pair)): pmt.cdr(pair) for pair in pairs}
    except (ValueError, TypeError, RuntimeError):
        fields = {}
    if not keys <= fields.keys():
        raise InputError(
            f"the dashboard's {port} port got another message; connect the base station's {port}"
        )
    return fields


class Stats:
    """A `stats` message. Rows are converted on demand: all of a large cell's would stall the receiver."""

    def __init__(self, cell: Cell, message: Any) -> None:
        self._fields = _fields(message, "stats", {"version", "ues", "antennas"})
        if self["version"] != STATS_VERSION:
            raise InputError(f"the stats have version {self['version']}; use a sender of {STATS_VERSION}")
        antennas, ues = (pmt.length(self._fields[key]) for key in ("antennas", "ues"))
        if (antennas, ues) != (cell.antennas, len(cell.ues)):
            raise InputError(
                f"the base station has {antennas} antennas and {ues} UEs, but the dashboard's cell has "
                f"{cell.antennas} and {len(cell.ues)}; give both the same cell"
            )
        if cell.downlink and "air" not in self._fields:
            raise InputError(
                "the dashboard's cell has a downlink, and these stats have none; give both the same cell"
            )

    def __getitem__(self, key: str) -> Any:
        return pmt.to_python(self._fields[key])

    def get(self, key: str) -> Any:
        """None for a key that an earlier release does not send."""
        return self[key] if key in self._fields else None

    def ue(self, index: int) -> dict[str, Any]:
        return pmt.to_python(pmt.vector_ref(self._fields["ues"], index))

    def column(self, table: str, key: str) -> list[Any]:
        """One value from each row of "ues" or "antennas"."""
        rows, name = self._fields[table], pmt.intern(key)
        return [
            pmt.to_python(pmt.dict_ref(pmt.vector_ref(rows, index), name, pmt.PMT_NIL))
            for index in range(pmt.length(rows))
        ]


class Scope:
    """A `scope` message: for each UE on the air, `symbols` [n] and `taps` [M, T]."""

    def __init__(self, cell: Cell, message: Any) -> None:
        fields = _fields(message, "scope", {"slot", "ue_ids", "symbols", "taps"})
        self.slot: int = pmt.to_python(fields["slot"])
        ids = pmt.to_python(fields["ue_ids"])
        self.symbols: dict[int, np.ndarray] = {}
        self.taps: dict[int, np.ndarray] = {}
        if ids:
            taps = from_vector(fields["taps"])
            if len(taps) % (cell.antennas * len(ids)):
                raise InputError("the scope's taps do not fit the dashboard's cell; use the base station's")
            self.symbols = dict(zip(ids, from_vector(fields["symbols"]).reshape(len(ids), -1), strict=True))
            self.taps = dict(zip(ids, taps.reshape(cell.antennas, len(ids), -1).swapaxes(0, 1), strict=True))


@dataclass
class View:
    """What every panel's `draw` is given: the latest messages and the user's selection."""

    page: tuple[Ue, ...]
    selected: Ue
    schedules: Schedules
    stats: Stats | None = None
    scope: Scope | None = None


def rate_name(user: Ue | Share) -> str:
    return f"{user.modulation.upper()} {user.code_rate.replace('none', 'uncoded')}"


def figure(value: float | None, form: str, unit: str = "") -> str:
    return "-" if value is None else f"{value:{form}}{unit}"
