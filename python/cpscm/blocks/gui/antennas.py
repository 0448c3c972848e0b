"""Level, noise and clipping for each antenna."""

from ...cell import Cell
from .readings import Stats, View, figure
from .table import Table


class Antennas(Table):
    def __init__(self, cell: Cell) -> None:
        super().__init__(["Antenna", "dBFS", "Noise", "Clipped"])
        self.setRowCount(cell.antennas)
        self._stats: Stats | None = None
        self._clipped = [0] * cell.antennas

    def draw(self, view: View) -> None:
        if view.stats is None or view.stats is self._stats:
            return
        self._stats, before = view.stats, self._clipped
        levels, noises, self._clipped = (
            view.stats.column("antennas", key) for key in ("level_dbfs", "noise_dbfs", "clipped")
        )
        for row, (level, noise, clipped) in enumerate(zip(levels, noises, self._clipped, strict=True)):
            texts = [str(row), figure(level, ".1f"), figure(noise, ".1f"), f"{clipped:,}"]
            # Red means clipping now, so that it goes out when the gain has been turned down.
            self.set_row(row, texts, (1, 3) if clipped > before[row] else ())
