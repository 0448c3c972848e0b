"""A table's curves as a PNG."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .model import Plot, Row
from .statistics import RATES

_AXES = {
    "esn0_db": "$E_s/N_0$ per antenna (dB)",
    "gain_db": "Processing gain (dB)",
    "spread_db": "Standard deviation of UEs' gains (dB)",
    "ber": "Bit error rate",
    "packet_loss": "Packet loss",
    "throughput": "Payload delivered (bits per symbol)",
    "condition": "Mean condition number",
    "papr_99_db": "99th percentile over mean power (dB)",
    "delay_spread_ns": "RMS delay spread (ns)",
    "delivered": "Share of packets delivered",
    "level_db": "Interferer over the whole signal on an antenna (dB)",
    "interferers": "Interferers",
    "doppler_hz": "Largest Doppler shift (Hz)",
    "phase_noise_hz": "Oscillator linewidth (Hz)",
    "offset_hz": "Frequency offset (Hz)",
    "antennas": "Antennas, M",
    "users": "UEs, K",
    "streams": "Streams per UE, $L_k$",
}
_SYMBOLS = {"users": "K", "antennas": "M", "streams": "$L_k$", "total_streams": "$K_v$"}
_NAMES = {"B^H B": "$B^H B$", "A^H A": "$A^H A$"}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
_MARKERS, _LINES = "os^Dv", ("-", "--", "-.", ":")
_MOST_IN_LEGEND = 24


def draw(plot: Plot, rows: Sequence[Row], note: str, path: Path) -> None:
    figure = Figure(figsize=(7.6, 4.2), dpi=130, constrained_layout=True)
    axes = figure.subplots()
    colours, styles = (
        list(dict.fromkeys(_key(row, keys) for row in rows)) for keys in (plot.colour, plot.style)
    )
    curves: dict[tuple[int, int], list[Row]] = {}
    for row in rows:
        place = colours.index(_key(row, plot.colour)), styles.index(_key(row, plot.style))
        curves.setdefault(place, []).append(row)
    for (colour, style), own in curves.items():
        _curve(axes, plot, own, colour, style)
    for number, guide in enumerate(plot.guides):
        look: dict[str, Any] = {"color": "0.25", "linestyle": ":", "linewidth": 1.3}
        if guide.label not in [earlier.label for earlier in plot.guides[:number]]:
            axes.plot([], [], label=guide.label, **look)
        if guide.curve:
            look["color"] = _COLOURS[colours.index(_key(guide.curve, plot.colour)) % len(_COLOURS)]
        if guide.x:
            axes.plot(guide.x, guide.y, **look)
        else:
            axes.axhline(guide.y[0], **look)
    _scales(axes, plot, rows)
    axes.set(xlabel=_AXES.get(plot.x, plot.x), ylabel=_AXES.get(plot.y, plot.y))
    axes.set_title(plot.title, fontsize=11)
    axes.grid(alpha=0.3)
    handles, labels = axes.get_legend_handles_labels()
    # Curves first, then theory.
    entries = sorted(zip(handles, labels, strict=True), key=lambda e: e[1] in [g.label for g in plot.guides])
    if entries:
        axes.legend(
            *zip(*entries[:_MOST_IN_LEGEND], strict=True),
            title=f"first {_MOST_IN_LEGEND} curves" if len(entries) > _MOST_IN_LEGEND else None,
            loc="upper left",
            bbox_to_anchor=(1, 1),
            fontsize=8.5 if len(entries) < 12 else 6,
            frameon=False,
            handlelength=3,
        )
    figure.supxlabel(note, fontsize=7.5, color="0.4")
    figure.savefig(path, format="png", metadata={"Software": None})


def literal(text: str) -> str:
    """A user's text, which Matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def _key(row: Row, keys: Sequence[str]) -> tuple[Any, ...]:
    return tuple(row[key] for key in keys)


def _text(key: str, value: Any) -> str:
    if isinstance(value, str):
        return _NAMES.get(value, literal(value))
    if key == "iterations":
        return "linear" if value == 1 else f"{value} iterations"
    return f"{_SYMBOLS.get(key, key)} = {value if isinstance(value, bool) else format(value, 'g')}"


def _curve(axes: Axes, plot: Plot, rows: list[Row], colour: int, style: int) -> None:
    label = ", ".join(_text(key, rows[0][key]) for key in (*plot.colour, *plot.style))
    if label.startswith("_"):
        label = " " + label  # or Matplotlib leaves the curve out of the legend
    # A log axis has no place for a rate of zero.
    rows = [row for row in rows if plot.y in row and (plot.y not in RATES or row[plot.y] > 0)]
    named = any(isinstance(row[plot.x], str | bool) for row in rows)
    rows = rows if named else sorted(rows, key=lambda row: row[plot.x])
    y, low, high = (np.array([row[plot.y + end] for row in rows], float) for end in ("", "_low", "_high"))
    axes.errorbar(
        [literal(str(row[plot.x])) if named else row[plot.x] for row in rows],
        y,
        np.nan_to_num(abs(np.array([y - low, high - y])), posinf=0) if rows else None,
        label=label if rows or not label else f"{label} (nothing to plot)",
        color=_COLOURS[colour % len(_COLOURS)],
        marker=_MARKERS[colour % len(_MARKERS)],
        markerfacecolor="white" if style % 2 else None,
        linestyle="none" if named else _LINES[style % len(_LINES)],
        markersize=6 if named else 4,
        linewidth=1.3,
        elinewidth=0.8,
        capsize=2,
    )


def _scales(axes: Axes, plot: Plot, rows: Sequence[Row]) -> None:
    places = list(dict.fromkeys(row[plot.x] for row in rows))
    if plot.log_x:
        axes.set_xscale("log")
        axes.minorticks_off()
    if len(places) <= 10 and all(type(place) is int for place in places):
        axes.set_xticks(places, map(str, places))
    values = [row[plot.y] for row in rows if row.get(plot.y, 0) > 0]
    if plot.y in RATES and values:
        axes.set_yscale("log")
        axes.set_ylim(min(values) / 3, min(1.3, max(values) * 3))
    elif plot.y in RATES:
        axes.text(0.5, 0.5, "No errors were seen", ha="center", transform=axes.transAxes)
    elif plot.y == "delivered":
        axes.set_ylim(-0.03, 1.03)
    elif plot.y in ("spread_db", "condition", "papr_99_db"):
        axes.set_ylim(0, axes.get_ylim()[1] * 1.05)
