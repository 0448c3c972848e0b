"""The strip of figures for the whole cell."""

from PyQt5 import QtCore, QtWidgets

from .readings import View, figure
from .style import BAD, CENTRE, GOOD, IDLE

_TILES = {
    "state": "Receiver",
    "gain": "Measured gain",
    "theory": "Theory, M - Kv/L",
    "interference": "Interference",
    "load": "UEs / streams on air",
    "packets": "Packets good / lost",
    "slots": "Slots received",
    "lost": "Slots lost / gaps",
    "dropped": "Slots dropped",
}
# A live cell's UEs take turns, and what is not decoded is sent again.
_LIVE_TILES = {"load": "UEs heard / mean streams", "packets": "Packets good / failed"}


class Status(QtWidgets.QWidget):
    def __init__(self, live: bool, downlink: bool = False) -> None:
        super().__init__()
        self._live = live
        grid = QtWidgets.QGridLayout(self)
        grid.setContentsMargins(0, 0, 0, 0)
        grid.setVerticalSpacing(0)
        if downlink:  # its extra tile would make the captions touch
            grid.setHorizontalSpacing(14)
        self.values: dict[str, QtWidgets.QLabel] = {}
        tiles = _TILES | (_LIVE_TILES if live else {}) | ({"joined": "UEs active"} if downlink else {})
        for column, (key, caption) in enumerate(tiles.items()):
            self.values[key] = QtWidgets.QLabel()
            grid.addWidget(QtWidgets.QLabel(caption), 0, column, CENTRE)
            grid.addWidget(self.values[key], 1, column, CENTRE)
            grid.setColumnStretch(column, 1)
            self._set(key, "-")
        self._set("state", "Waiting", IDLE)
        self.warning = QtWidgets.QLabel()
        self.warning.setWordWrap(True)
        self.warning.setTextFormat(QtCore.Qt.TextFormat.PlainText)
        self.warning.hide()
        self.warning.setStyleSheet(f"background: {BAD}; color: white; padding: 4px")
        grid.addWidget(self.warning, 2, 0, 1, len(tiles))

    def draw(self, view: View) -> None:
        if (stats := view.stats) is None:
            return
        self._set("state", *(("Locked", GOOD) if stats["locked"] else ("Searching", BAD)))
        self._set("gain", figure(stats["gain_db"], ".2f", " dB"))
        self._set("theory", figure(stats["theory_gain_db"], ".2f", " dB"))
        found = stats.get("interference")
        self._set("interference", f"{found['power_dbfs'] - found['noise_dbfs']:+.0f} dB" if found else "-")
        on_air, good, lost = (sum(stats.column("ues", k)) for k in ("on_air", "packets_ok", "packets_lost"))
        self._set("load", f"{on_air} / {stats['streams']:.0f}")
        self._set("packets", f"{good:,} / {lost:,}", BAD if lost and not self._live else "")
        self._set("slots", f"{stats['slots']:,}")
        self._set("lost", f"{stats['slots_lost']:,} / {stats['gaps']:,}", BAD if stats["slots_lost"] else "")
        self._set("dropped", f"{stats['slots_dropped']:,}", BAD if stats["slots_dropped"] else "")
        if "joined" in self.values:
            states = stats.column("ues", "state")
            self._set("joined", f"{states.count('active')} / {len(states)}")
        self._warn(f"The receiver is {stats['warning']}" if stats["warning"] else "")

    def show_stale(self) -> None:
        self._set("state", "No samples", BAD)

    def show_failure(self, text: str) -> None:
        self._set("state", "Stopped", BAD)
        self._warn(text)

    def _warn(self, text: str) -> None:
        self.warning.setText(text)
        self.warning.setVisible(bool(text))

    def _set(self, key: str, text: str, colour: str = "") -> None:
        tint = f"; color: {colour}" if colour else ""
        self.values[key].setText(f'<span style="font-size: 15pt; font-weight: bold{tint}">{text}</span>')
