"""Each UE of a cell with a downlink: its state, and its data in both directions."""

from collections import deque

import numpy as np

from ...cell import Cell
from .readings import View, figure
from .table import Table

_HEADINGS = (
    "UE",
    "State",
    "Down\nSINR dB",
    "Down\nrate",
    "Down\nkbit/s",
    "Down\nqueue bytes",
    "Down\ndelivered",
    "Down\nretries",
    "Down\ndropped",
    "Up\nkbit/s",
    "Up\ndelivered",
    "Up\nlost",
)
_DROPPED, _LOST = 8, 11
_AVERAGED_UPDATES = 8


class Downlink(Table):
    def __init__(self, cell: Cell) -> None:
        super().__init__(_HEADINGS)
        self._cell = cell
        # At each recent update: the samples received, and each UE's bytes [down and up, UEs].
        self._history: deque[tuple[int, np.ndarray]] = deque(maxlen=_AVERAGED_UPDATES + 1)

    def draw(self, view: View) -> None:
        if (stats := view.stats) is None:
            return
        keys = ("state", "downlink", "bytes", "delivered", "abandoned")
        states, downlinks, up_bytes, delivered, abandoned = (stats.column("ues", key) for key in keys)
        down_kbps, up_kbps = self._rates_kbps(stats["samples"], [[d["bytes"] for d in downlinks], up_bytes])
        self.setRowCount(len(states))
        for row, (ue, state, down) in enumerate(zip(self._cell.ues, states, downlinks, strict=True)):
            present = state != "absent"
            dropped = down["refused"] + down["unconfirmed"]
            texts = [
                str(ue.id),
                state,
                figure(down["sinr_db"] if present else None, ".1f"),
                f"{down['modulation'].upper()} {down['code_rate']}" if present else "-",
                figure(down_kbps[row], ",.0f"),
                *(f"{down[key]:,}" for key in ("queued_bytes", "delivered", "retries")),
                f"{dropped:,}",
                figure(up_kbps[row], ",.0f"),
                f"{delivered[row]:,}",
                f"{abandoned[row]:,}",
            ]
            bad = [column for column, count in ((_DROPPED, dropped), (_LOST, abandoned[row])) if count]
            self.set_row(row, texts, bad, idle=not present)

    def _rates_kbps(self, samples: int, counts: list[list[int]]) -> list[list[float | None]]:
        """Over air time, so that a simulation which runs slowly shows the rates that a radio would."""
        if self._history and samples < self._history[-1][0]:
            self._history.clear()
        if not self._history or samples > self._history[-1][0]:
            self._history.append((samples, np.array(counts)))
        (first, before), (last, after) = self._history[0], self._history[-1]
        if first == last:
            return [[None] * len(row) for row in counts]
        return (8e-3 * (after - before) * self._cell.sample_rate / (last - first)).tolist()
