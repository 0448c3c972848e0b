"""Qt without a screen."""

import time
from functools import cache

from PyQt5 import QtWidgets


@cache
def application():
    return QtWidgets.QApplication.instance() or QtWidgets.QApplication(["test", "-platform", "offscreen"])


def wait_for(condition, seconds=240):
    """Run Qt's events until `condition()`. The limit only ends a test that would hang."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "the condition never came true"
        application().processEvents()
        time.sleep(0.01)
