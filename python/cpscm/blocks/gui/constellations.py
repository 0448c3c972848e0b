"""A constellation for each UE of the page."""

import numpy as np
from PyQt5 import QtWidgets

from .plots import Plots
from .readings import View, rate_name
from .style import centred_label

COLUMNS = 6
# A sink cannot be emptied, so a silent UE gets a point outside the axes.
_NOTHING = np.full(1, 100 + 100j)


class Constellations(QtWidgets.QWidget):
    def __init__(self, plots: Plots, count: int, live: bool) -> None:
        super().__init__()
        self._live = live
        grid = QtWidgets.QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setSpacing(0)
        columns = COLUMNS if count > COLUMNS else -(-count // 2)
        self.plots = [plots.constellation() for _ in range(count)]
        self.titles = [centred_label() for _ in range(count)]
        for place, (plot, title) in enumerate(zip(self.plots, self.titles, strict=True)):
            row, column = divmod(place, columns)
            grid.addWidget(title, 2 * row, column)
            grid.addWidget(plot.widget, 2 * row + 1, column)
            grid.setRowStretch(2 * row + 1, 1)
            grid.setColumnStretch(column, 1)

    def draw(self, view: View) -> None:
        heard = view.scope.symbols if view.scope else {}
        for place, (plot, title) in enumerate(zip(self.plots, self.titles, strict=True)):
            plot.widget.setVisible(place < len(view.page))
            if place >= len(view.page):
                title.clear()
                continue
            ue = view.page[place]
            state = rate_name(ue)
            if self._live:  # only the slot's schedule knows the rate
                share = view.schedules.share(view.scope.slot, ue.id) if view.scope else None
                state = "" if share is None else "ranging" if share.ranging else rate_name(share)
            title.setText(f"<b>UE {ue.id}</b> &nbsp; {state if ue.id in heard else 'silent'}")
            plot.show(heard.get(ue.id, _NOTHING))
