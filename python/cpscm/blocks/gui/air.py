"""The interference's spectrum, each UE's Doppler spread, and the cures in use."""

import numpy as np
from PyQt5 import QtWidgets

from ...cell import Cell
from ...modem.conditions import band_centres_hz
from ...phy.cures.findings import CURES
from .plots import COLOURS, Plots
from .readings import View, figure
from .style import centred_label
from .table import Table

_OFF_THE_PLOT_DB = -300.0


class Air(QtWidgets.QWidget):
    def __init__(self, cell: Cell, plots: Plots) -> None:
        super().__init__()
        self._cell, megahertz = cell, band_centres_hz(cell) / 1e6
        self._nothing = np.full((2, len(megahertz)), _OFF_THE_PLOT_DB)
        self.plot = plots.lines(2, megahertz, "MHz", "dBFS")
        self._axis = (-80, 0)
        self.plot.sink.set_y_axis(*self._axis)
        self.title, legend = centred_label(), centred_label()
        legend.setText(
            f'<b style="color: {COLOURS[0]}">noise</b> &nbsp; '
            f'<b style="color: {COLOURS[1]}">interference and noise</b>'
        )
        self.doppler, self.cures = Table(["UE", "Doppler Hz"]), Table(["Cure", "Slots"])
        self.cures.setRowCount(len(CURES) + 1)
        tables = QtWidgets.QVBoxLayout()
        tables.addWidget(self.doppler, 3)
        tables.addWidget(self.cures, 2)
        grid = QtWidgets.QGridLayout(self)
        for row, widget in enumerate((self.title, self.plot.widget, legend)):
            grid.addWidget(widget, row, 0)
        grid.addLayout(tables, 0, 1, 3, 1)
        grid.setRowStretch(1, 1)
        grid.setColumnStretch(0, 3)
        grid.setColumnStretch(1, 1)

    def draw(self, view: View) -> None:
        if (stats := view.stats) is None:
            return
        self._draw_spectrum(stats.get("interference"))
        self.doppler.setRowCount(len(view.page))
        for row, ue in enumerate(view.page):
            entry = stats.ue(self._cell.ue_index(ue.id))
            texts = [str(ue.id), figure(entry.get("doppler_hz"), ".0f")]
            self.doppler.set_row(row, texts, idle=not entry["on_air"])
        counts, skipped = stats.get("cures") or {}, stats.get("slots_cures_skipped")
        for row, name in enumerate(CURES):
            self.cures.set_row(row, [name, figure(counts.get(name), ",d")], idle=not counts.get(name))
        self.cures.set_row(
            len(CURES), ["no time for cures", figure(skipped, ",d")], (0, 1) if skipped else (), not skipped
        )

    def _draw_spectrum(self, found: dict | None) -> None:
        if not found:
            self.title.setText("<b>Interference</b> &nbsp; none found")
            self.plot.show(self._nothing)
            return
        power, noise, spectrum = found["power_dbfs"], found["noise_dbfs"], np.array(found["spectrum_dbfs"])
        self.title.setText(
            f"<b>Interference</b> &nbsp; {power:.1f} dBFS, {power - noise:+.1f} dB on the noise"
        )
        # In steps of 10 dB, so that the axis stands still.
        axis = 10 * round(noise / 10) - 10, 10 * round(spectrum.max() / 10) + 10
        if axis != self._axis:
            self._axis = axis
            self.plot.sink.set_y_axis(*axis)
        self.plot.show(np.array([np.full(len(spectrum), noise), spectrum]))
