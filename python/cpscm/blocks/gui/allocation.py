"""Who holds which streams: slots along x, streams up y."""

from functools import lru_cache

import numpy as np
from PyQt5 import QtCore, QtGui, QtWidgets

from .readings import View, rate_name
from .schedules import HISTORY, Share
from .style import CENTRE

RANGING = "#c9ced6"
_NOBODY = -1
_HINT = "Each colour is a UE; a grey column is a ranging slot. Point at the chart to hold it and name a UE."


@lru_cache(4096)
def ue_colour(ue_id: int) -> int:
    """As RGB32. Steps of the golden ratio keep close ids, which are stacked together, far apart in hue."""
    saturation, value = ((0.65, 0.9), (0.45, 0.95), (0.7, 0.7))[ue_id % 3]
    return QtGui.QColor.fromHsvF(ue_id * 0.61803398875 % 1, saturation, value).rgb()


class Allocation(QtWidgets.QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.setMouseTracking(True)
        self.setMinimumSize(400, 200)
        self._slots: dict[int, list[Share]] = {}
        self._first = 0
        self._owners = np.full((8, HISTORY), _NOBODY)  # UE ids [stream, slot]
        self._colours = np.zeros(self._owners.shape, np.uint32)
        self._pointer: QtCore.QPoint | None = None

    def draw(self, view: View) -> None:
        # A chart that scrolls cannot be pointed at.
        if self._slots and self._pointed():
            return
        self._slots = dict(view.schedules.slots)
        self._first = max(max(self._slots, default=0) + 1 - HISTORY, 0)
        most = max((sum(share.streams for share in shares) for shares in self._slots.values()), default=0)
        self._owners = np.full((most // 8 * 8 + 8, HISTORY), _NOBODY)
        self._colours = np.zeros(self._owners.shape, np.uint32)
        for slot, shares in self._slots.items():
            column = slot - self._first
            if shares and shares[0].ranging:
                self._owners[:, column], self._colours[:, column] = (
                    shares[0].ue_id,
                    QtGui.QColor(RANGING).rgb(),
                )
            ids = [share.ue_id for share in shares for _ in range(share.streams)]
            self._owners[: len(ids), column] = ids
            self._colours[: len(ids), column] = list(map(ue_colour, ids))
        self.update()

    def readout(self) -> str:
        """The line above the chart."""
        if not self._slots:
            return "No schedules yet. Connect the scheduler's schedules port to the dashboard."
        if not (at := self._pointed()):
            return _HINT
        slot = self._first + at[1]
        if (shares := self._slots.get(slot)) is None:
            return f"Slot {slot:,}: no schedule"
        share = next((share for share in shares if share.ue_id == self._owners[at]), None)
        if share is None:
            streams = sum(share.streams for share in shares)
            return f"Slot {slot:,}: {_count(len(shares), 'UE')} on {_count(streams, 'stream')}"
        use = "ranging" if share.ranging else f"{_count(share.streams, 'stream')}, {rate_name(share)}"
        return f"Slot {slot:,}: UE {share.ue_id}, {use}"

    def centre(self, slot: int, stream: int) -> QtCore.QPoint:
        """Where a slot's stream is drawn."""
        return self._point(slot - self._first + 0.5, stream + 0.5).toPoint()

    def mouseMoveEvent(self, event: QtGui.QMouseEvent) -> None:
        self._pointer = event.pos()
        self.update()

    def leaveEvent(self, event: object) -> None:
        self._pointer = None
        self.update()

    def paintEvent(self, event: object) -> None:
        area, rows, colours = self._area(), len(self._owners), self._colours
        if (at := self._pointed()) and self._owners[at] != _NOBODY:
            colours = np.where(self._owners == self._owners[at], colours, colours & np.uint32(0x30FFFFFF))
        # One scaled image costs far less than thousands of rectangles.
        pixels = colours[::-1].tobytes()
        with QtGui.QPainter(self) as painter:
            painter.fillRect(area, self.palette().base())
            painter.drawImage(area, QtGui.QImage(pixels, HISTORY, rows, QtGui.QImage.Format_ARGB32))
            painter.setPen(self.palette().base().color())
            for column in range(1, HISTORY if area.width() >= 4 * HISTORY else 0):
                painter.drawLine(self._point(column, 0), self._point(column, rows))
            painter.setPen(self.palette().mid().color())
            painter.drawRect(area)
            painter.setPen(self.palette().text().color())
            self._label(painter)

    def _label(self, painter: QtGui.QPainter) -> None:
        area, line, rows = self._area(), self.fontMetrics().height(), len(self._owners)

        def write(x: float, y: float, text: str) -> None:
            painter.drawText(
                QtCore.QRectF(x - self.width(), y - line, 2 * self.width(), 2 * line), CENTRE, text
            )

        write(area.center().x(), line, self.readout())
        for stream in range(0, rows + 1, 4 * -(-rows // 48)):
            write(area.left() - line, self._point(0, stream).y(), str(stream))
        for column in range(-self._first % 20, HISTORY, 20):
            write(self._point(column + 0.5, 0).x(), area.bottom() + 0.8 * line, f"{self._first + column:,}")
        write(area.center().x(), area.bottom() + 2 * line, "Slot")
        painter.translate(line, area.center().y())
        painter.rotate(-90)
        write(0, 0, "Streams")

    def _area(self) -> QtCore.QRectF:
        line = self.fontMetrics().height()
        return QtCore.QRectF(self.rect().adjusted(7 * line // 2, 2 * line, -2 * line, -3 * line))

    def _point(self, column: float, stream: float) -> QtCore.QPointF:
        area = self._area()
        return QtCore.QPointF(
            area.left() + area.width() * column / HISTORY,
            area.bottom() - area.height() * stream / len(self._owners),
        )

    def _pointed(self) -> tuple[int, int] | None:
        """The stream and column under the pointer."""
        if self._pointer is None:
            return None
        area, rows = self._area(), len(self._owners)
        up = (area.bottom() - self._pointer.y()) / area.height()
        along = (self._pointer.x() - area.left()) / area.width()
        return (int(up * rows), int(along * HISTORY)) if 0 <= up < 1 and 0 <= along < 1 else None


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"
