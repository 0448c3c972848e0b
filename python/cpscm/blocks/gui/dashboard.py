"""The base station's figures on screen."""

import time
from collections import deque
from typing import Any

import pmt
from gnuradio import gr
from PyQt5 import QtCore, QtWidgets

from ...cell import Cell
from ...errors import InputError
from ..base import CellSource, GuardedBlock
from .plots import Plots
from .readings import Scope, Stats
from .schedules import HISTORY
from .window import Window

_REFRESH_MS = 250
_STALE_S = 3.0
_PORTS = ("stats", "scope")


class _Inbox(GuardedBlock):
    """Keeps the latest messages of each port, so a slow display never builds a queue."""

    def __init__(self) -> None:
        super().__init__([], [])
        self.latest: dict[str, Any] = {}
        for port in _PORTS:
            self.listen(port, lambda message, port=port: self.latest.update({port: message}))  # type: ignore[misc]
        # With room for the replies to an operator, which share the port.
        self.schedules: deque[Any] = deque(maxlen=2 * HISTORY)
        self.listen("schedules", self.schedules.append)


class dashboard(gr.hier_block2):
    """Shows the `stats` and `scope` messages of `base_station`, and a `scheduler`'s `schedules`.

    In a cell with a downlink, all three come from `duplex_base_station`.

    Make it in the Qt thread.

    Attributes:
        widget: the QWidget to place in a window.
    """

    def __init__(self, cell: CellSource) -> None:
        self.cell = Cell.load(cell)
        if not isinstance(QtWidgets.QApplication.instance(), QtWidgets.QApplication):
            raise InputError(
                "the dashboard needs Qt; set Generate Options to QT GUI, or make a QApplication first"
            )
        super().__init__("dashboard", gr.io_signature(0, 0, 0), gr.io_signature(0, 0, 0))
        self._inbox = _Inbox()
        for port in (*_PORTS, "schedules"):
            self.message_port_register_hier_in(port)
            self.msg_connect(self, port, self._inbox, port)
        self._plots = Plots(self, self._inbox)
        self.widget = Window(self.cell, self._plots)
        self._heard: float | None = None
        self._timer = QtCore.QTimer(self.widget)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(_REFRESH_MS)

    @property
    def error(self) -> Exception | None:
        return self._inbox.error

    def refresh(self) -> None:
        """Draw what has come since the last call. A timer calls this in the Qt thread."""
        # PyQt aborts the process when an exception leaves a slot.
        self._inbox._guard(self._draw)
        if self.error is not None:
            self.widget.status.show_failure(str(self.error))

    def _draw(self) -> None:
        scheduled = len(self._inbox.schedules)
        for _ in range(scheduled):
            self.widget.view.schedules.add(self._inbox.schedules.popleft())
        stats, scope = (self._inbox.latest.pop(port, pmt.PMT_NIL) for port in _PORTS)
        if not pmt.is_null(stats):
            self._heard = time.monotonic()
            self.widget.view.stats = Stats(self.cell, stats)
            if not self.widget.view.stats["streams"]:
                self.widget.view.scope = None  # silence sends no scope to replace the last one
        if not pmt.is_null(scope):
            self.widget.view.scope = Scope(self.cell, scope)
        if scheduled or not (pmt.is_null(stats) and pmt.is_null(scope)):
            self.widget.draw()
        if self._heard is not None and time.monotonic() - self._heard > _STALE_S:
            self.widget.status.show_stale()
