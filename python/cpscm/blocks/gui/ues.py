"""Link figures for each UE of the page."""

from ...cell import Cell
from .readings import View, figure
from .table import Table


class Ues(Table):
    def __init__(self, cell: Cell) -> None:
        super().__init__(
            ["UE", "SINR dB", "Loss %", "Good", "Failed" if cell.live else "Lost", "CFO Hz", "dBFS"]
        )
        self._cell = cell

    def draw(self, view: View) -> None:
        if view.stats is None:
            return
        self.setRowCount(len(view.page))
        for row, ue in enumerate(view.page):
            entry = view.stats.ue(self._cell.ue_index(ue.id))
            loss = entry["recent_loss"]
            texts = [
                str(ue.id),
                figure(entry["sinr_db"], ".1f"),
                figure(loss and 100 * loss, ".0f"),
                f"{entry['packets_ok']:,}",
                f"{entry['packets_lost']:,}",
                figure(entry["cfo_hz"] and round(entry["cfo_hz"]), ".0f"),
                figure(entry["power_dbfs"], ".1f"),
            ]
            bad = [column for column, value in ((2, loss), (4, entry["packets_lost"])) if value]
            self.set_row(row, texts, bad, idle=not entry["on_air"])
