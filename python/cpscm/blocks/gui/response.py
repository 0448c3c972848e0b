"""The estimated frequency response from one UE to the first antennas."""

import numpy as np
from PyQt5 import QtWidgets

from ...cell import Cell
from .plots import COLOURS, Plots
from .readings import View
from .style import centred_label

_POINTS, _LINES = 256, len(COLOURS)
_FLOOR_DB = -100


def response_db(taps: np.ndarray) -> np.ndarray:
    """[M, points] from -1/2 to 1/2 of the chip rate, relative to the mean over band and antennas."""
    step = -(-taps.shape[1] // _POINTS)
    power = abs(np.fft.fftshift(np.fft.fft(taps, _POINTS * step)[:, ::step], axes=1)) ** 2
    return 10 * np.log10(np.maximum(power / (power.mean() or 1), 10 ** (_FLOOR_DB / 10)))


class Response(QtWidgets.QWidget):
    def __init__(self, cell: Cell, plots: Plots) -> None:
        super().__init__()
        self._antennas, self._lines = cell.antennas, min(cell.antennas, _LINES)
        megahertz = (np.arange(_POINTS) / _POINTS - 0.5) * cell.chip_rate / 1e6
        self.plot = plots.lines(self._lines, megahertz, "MHz", "dB")
        self.plot.sink.set_y_axis(-30, 10)
        self.ue, self.group = QtWidgets.QComboBox(), QtWidgets.QComboBox()
        self.ue.addItems(f"UE {ue.id}" for ue in cell.ues)
        for first in range(0, cell.antennas, _LINES):
            self.group.addItem(f"Antennas {first} to {min(first + _LINES, cell.antennas) - 1}")
        grid = QtWidgets.QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        for column, widget in enumerate((QtWidgets.QLabel("<b>Channel response</b>"), self.ue, self.group)):
            grid.addWidget(widget, 0, column)
        grid.addWidget(self.plot.widget, 1, 0, 1, 3)
        grid.setRowStretch(1, 1)
        self._legend = centred_label()
        grid.addWidget(self._legend, 2, 0, 1, 3)
        self.group.setVisible(cell.antennas > _LINES)

    def draw(self, view: View) -> None:
        first = self.group.currentIndex() * _LINES
        keys = zip(range(first, self._antennas), COLOURS, strict=False)
        self._legend.setText(" &nbsp; ".join(f'<b style="color: {tint}">antenna {n}</b>' for n, tint in keys))
        lines = np.full((self._lines, _POINTS), float(_FLOOR_DB))
        if view.scope and (taps := view.scope.taps.get(view.selected.id)) is not None:
            shown = response_db(taps)[first : first + _LINES]
            lines[: len(shown)] = shown
        self.plot.show(lines)
