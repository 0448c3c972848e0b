"""Where the panels sit. A panel is a QWidget with `draw(view)`."""

from collections.abc import Sequence
from typing import Protocol

from PyQt5 import QtCore, QtWidgets

from ...cell import Cell
from .air import Air
from .allocation import Allocation
from .antennas import Antennas
from .constellations import COLUMNS, Constellations
from .downlink import Downlink
from .plots import Plots
from .readings import View
from .response import Response
from .schedules import Schedules
from .status import Status
from .ues import Ues

PAGE = 2 * COLUMNS
_OPENING_SIZE = QtCore.QSize(1400, 900)
_LEAST_USABLE_SIZE = QtCore.QSize(900, 600)


class Panel(Protocol):
    def draw(self, view: View) -> None: ...


class Window(QtWidgets.QWidget):
    def __init__(self, cell: Cell, plots: Plots) -> None:
        super().__init__()
        self._cell = cell
        self._opened = False
        self.setSizePolicy(QtWidgets.QSizePolicy.Expanding, QtWidgets.QSizePolicy.Expanding)
        self.view = View(cell.ues[:PAGE], cell.ues[0], Schedules(cell))
        self.status, self.tabs = Status(cell.live, cell.downlink), QtWidgets.QTabWidget()
        self.tabs.setTabBarAutoHide(True)
        self._panels: list[Sequence[Panel]] = []
        self.constellations = Constellations(plots, len(self.view.page), cell.live)
        self.ues, self.response, self.antennas = Ues(cell), Response(cell, plots), Antennas(cell)
        self.pager = QtWidgets.QComboBox()
        for first in range(0, len(cell.ues), PAGE):
            page = cell.ues[first : first + PAGE]
            self.pager.addItem(f"UEs {page[0].id} to {page[-1].id}")

        top = QtWidgets.QHBoxLayout()
        top.addWidget(self.status, 1)
        top.addWidget(self.pager)
        layout = QtWidgets.QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addLayout(top)
        layout.addWidget(self.tabs, 1)
        self.pager.setVisible(len(cell.ues) > PAGE and not cell.live)
        self.allocation, self.downlink = Allocation(), Downlink(cell)
        if cell.downlink:
            self.add_tab("UEs and downlink", self.downlink, [self.downlink])
        if cell.live:
            self.add_tab("Allocation", self.allocation, [self.allocation])
            self.response.ue.insertItem(0, "First shown")
            self.response.ue.setCurrentIndex(0)
        self.add_tab("Link", self._link_tab(), [self.constellations, self.ues, self.response, self.antennas])
        self.air = Air(cell, plots)
        self.add_tab("Interference and Doppler", self.air, [self.air])
        self.pager.currentIndexChanged.connect(self._turn)
        self.response.ue.currentIndexChanged.connect(self._select)
        self.response.group.currentIndexChanged.connect(self.draw)
        self.tabs.currentChanged.connect(self.draw)

    def add_tab(self, title: str, widget: QtWidgets.QWidget, panels: Sequence[Panel]) -> None:
        """The `panels` in `widget` are drawn while their tab is the current one."""
        self._panels.append(panels)
        self.tabs.addTab(widget, title)

    def draw(self, *_: object) -> None:
        if self._cell.live:
            self._follow()
        self.status.draw(self.view)
        for panel in self._panels[self.tabs.currentIndex()]:
            panel.draw(self.view)

    def showEvent(self, event: object) -> None:
        # GRC gives each row of its grid an equal share, which would leave half the window to a slider.
        parent = self.parentWidget()
        for grid in parent.findChildren(QtWidgets.QGridLayout) if parent else ():
            if isinstance(grid, QtWidgets.QGridLayout) and (index := grid.indexOf(self)) >= 0:
                grid.setRowStretch(grid.getItemPosition(index)[0], 100)
        if not self._opened:
            self._opened = True
            # Wait until the window has been laid out.
            QtCore.QTimer.singleShot(0, self._make_room)

    def _make_room(self) -> None:
        """Enlarge a window that opened too small: GRC's scroll area hides the size that we need."""
        window = self.window()
        if window.size().expandedTo(_LEAST_USABLE_SIZE) != window.size():
            room = QtWidgets.QApplication.desktop().availableGeometry(window)
            window.resize(window.size().expandedTo(_OPENING_SIZE.boundedTo(room.size())))
            frame = window.frameGeometry()
            if not room.contains(frame):
                frame.moveCenter(room.center())
                window.move(max(frame.left(), room.left()), max(frame.top(), room.top()))

    def _link_tab(self) -> QtWidgets.QWidget:
        tab = QtWidgets.QWidget()
        grid = QtWidgets.QGridLayout(tab)
        if len(self.view.page) <= COLUMNS:
            # Fewer UEs get larger constellations, which stay near square beside the response.
            for place, panel in enumerate((self.constellations, self.response, self.ues, self.antennas)):
                grid.addWidget(panel, *divmod(place, 2))
            for index, (height, width) in enumerate(((77, 60), (23, 40))):
                grid.setRowStretch(index, height)
                grid.setColumnStretch(index, width)
            return tab
        grid.addWidget(self.constellations, 0, 0, 1, 3)
        for column, (panel, share) in enumerate(((self.ues, 37), (self.response, 41), (self.antennas, 22))):
            grid.addWidget(panel, 1, column)
            grid.setColumnStretch(column, share)
        grid.setRowStretch(0, 58)
        grid.setRowStretch(1, 42)
        return tab

    def _turn(self, page: int) -> None:
        self.view.page = self._cell.ues[page * PAGE :][:PAGE]
        self.response.ue.setCurrentIndex(page * PAGE)
        self.draw()

    def _select(self, index: int) -> None:
        if not self._cell.live:
            self.view.selected = self._cell.ues[index]
        self.draw()

    def _follow(self) -> None:
        """Fill the page from the latest slot heard. A UE keeps its place for as long as it is heard."""
        view = self.view
        if view.scope and (heard := view.scope.symbols):
            places = len(self.constellations.plots)
            shown = [ue.id for ue in view.page]
            new = (ue_id for ue_id in heard if ue_id not in shown)
            ids = [ue_id if ue_id in heard else next(new, None) for ue_id in shown] + list(new)
            view.page = tuple(self._cell.ue(ue_id) for ue_id in ids if ue_id is not None)[:places]
        chosen = self.response.ue.currentIndex()
        view.selected = self._cell.ues[chosen - 1] if chosen else view.page[0]
