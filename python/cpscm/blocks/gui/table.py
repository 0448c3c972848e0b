"""A compact, read-only table."""

from collections.abc import Container, Sequence

from PyQt5 import QtCore, QtGui, QtWidgets

from .style import BAD, CENTRE, IDLE


class Table(QtWidgets.QTableWidget):
    def __init__(self, headings: Sequence[str]) -> None:
        super().__init__(0, len(headings))
        self.setHorizontalHeaderLabels(headings)
        self.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.Stretch)
        self.verticalHeader().hide()
        self.verticalHeader().setMinimumSectionSize(1)
        self.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 5)
        self.setEditTriggers(self.NoEditTriggers)
        self.setSelectionMode(self.NoSelection)
        self.setFocusPolicy(QtCore.Qt.FocusPolicy.NoFocus)
        self.setAlternatingRowColors(True)
        self.setShowGrid(False)
        self.setSizePolicy(QtWidgets.QSizePolicy.Ignored, QtWidgets.QSizePolicy.Ignored)

    def set_row(self, row: int, texts: Sequence[str], bad: Container[int] = (), idle: bool = False) -> None:
        """`bad` holds the columns to show in red."""
        for column, text in enumerate(texts):
            if (item := self.item(row, column)) is None:
                self.setItem(row, column, item := QtWidgets.QTableWidgetItem())
                item.setTextAlignment(CENTRE)
            item.setText(text)
            colour = BAD if column in bad else IDLE if idle else None
            item.setForeground(QtGui.QBrush(QtGui.QColor(colour)) if colour else self.palette().text())
