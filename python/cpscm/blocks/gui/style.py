"""The look that the panels share."""

from PyQt5 import QtCore, QtWidgets

GOOD, BAD, IDLE = "#1a7f37", "#cf222e", "#808080"
CENTRE = QtCore.Qt.AlignmentFlag.AlignCenter


def centred_label() -> QtWidgets.QLabel:
    label = QtWidgets.QLabel()
    label.setAlignment(CENTRE)
    return label
