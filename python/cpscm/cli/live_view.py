"""A running receiver's figures: a table in the terminal, and JSON on a PUB socket."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from ..modem.notes import names
from ..net.stats_output import Watcher
from .report import air_lines, any_moves, downlink_line, tunnel_lines

_COLUMNS = (
    ("UE", "id", "d"),
    ("SINR dB", "sinr_db", ".1f"),
    ("loss now", "recent_loss", ".0%"),
    ("packets", "packets_ok", ",d"),
    ("lost", "packets_lost", ",d"),
    ("bytes", "bytes", ",d"),
    ("dBFS", "power_dbfs", ".1f"),
    ("offset Hz", "cfo_hz", "+,.0f"),
)
_MEMBER_COLUMNS = (
    ("UE", "id", "d"),
    ("state", "state", "s"),
    ("SINR dB", "sinr_db", ".1f"),
    ("messages", "packets_ok", ",d"),
    ("abandoned", "packets_lost", ",d"),
    ("resent", "retries", ",d"),
    ("bytes", "bytes", ",d"),
    ("queued", "queued_bytes", ",d"),
)
_DOPPLER = ("Doppler Hz", "doppler_hz", ".0f")
_OTHER_LINES = 11


@contextlib.contextmanager
def terminal(console: Console, title: str) -> Iterator[Watcher]:
    """Drawn in rich's own thread, so that a slow terminal does not hold up the samples."""
    latest: dict[str, Any] = {}

    def draw() -> RenderableType:
        stats = latest.copy()
        if not stats.get("samples"):
            return Text(f"{title}: waiting for samples")
        return render(title, stats, console.height - _OTHER_LINES)

    with Live(console=console, get_renderable=draw, refresh_per_second=2, transient=True):
        yield latest.update


def cell_line(stats: dict[str, Any]) -> Text:
    """A live cell's totals."""
    ok, lost, resent = (
        sum(ue[key] for ue in stats["ues"]) for key in ("packets_ok", "packets_lost", "retries")
    )
    joined = "{members} of {registered} UEs joined, {policy}".format(**stats["control"])
    lines = [f"Cell: {joined}", f"Messages: {ok:,} delivered, {lost:,} abandoned; {resent:,} packets resent"]
    if "tunnel" in stats:  # null or not, only a cell with a downlink has the key
        lines += [downlink_line(stats["ues"]), *tunnel_lines(stats)]
    return Text("\n".join(lines))


def members(ues: list[dict[str, Any]], rows: int) -> RenderableType:
    """A live cell's UEs. If they do not all fit, those that lost data and then the busiest come first."""
    if len(ues) > rows:
        ues = sorted(
            ues,
            key=lambda ue: (ue["packets_lost"], ue["state"] != "absent", ue["queued_bytes"], ue["bytes"]),
            reverse=True,
        )
    return _table(
        (*_MEMBER_COLUMNS, _DOPPLER) if any_moves(ues) else _MEMBER_COLUMNS,
        ues,
        rows,
        lambda ue: "red" if ue["packets_lost"] else None if ue["state"] == "active" else "dim",
    )


def _heard(ues: list[dict[str, Any]], rows: int) -> RenderableType:
    if len(ues) > rows:
        ues = sorted(ues, key=lambda ue: not ue["on_air"])
    columns = (*_COLUMNS, _DOPPLER) if any_moves(ues) else _COLUMNS
    return _table(
        columns, ues, rows, lambda ue: "red" if ue["recent_loss"] else None if ue["on_air"] else "dim"
    )


def _table(
    columns: tuple[tuple[str, str, str], ...],
    ues: list[dict[str, Any]],
    rows: int,
    style: Callable[[dict[str, Any]], str | None],
) -> RenderableType:
    table, rows = Table(box=box.SIMPLE_HEAD, collapse_padding=True), max(rows, 1)
    for heading, _, _ in columns:
        table.add_column(heading, justify="right")
    for ue in ues[:rows]:
        table.add_row(*(_figure(ue.get(key), form) for _, key, form in columns), style=style(ue))
    return Group(table, Text(f"and {len(ues) - rows} more UEs", style="dim")) if len(ues) > rows else table


def render(title: str, stats: dict[str, Any], rows: int) -> RenderableType:
    ues, air = stats["ues"], air_lines(stats)
    rows -= len(air)
    if "control" in stats:
        totals = cell_line(stats)
        table: RenderableType = Group(totals, members(ues, rows - len(totals.split())))
    else:
        table = _heard(ues, rows)
    levels = [row["level_dbfs"] for row in stats["antennas"] if row["level_dbfs"] is not None]
    clipped = sum(row["clipped"] for row in stats["antennas"])
    lines = [
        Text(f"{title}: {'locked' if stats['locked'] else 'searching'}", style="bold"),
        Text(
            f"Slots: {stats['slots']:,} decoded, {stats['slots_dropped']:,} dropped, "
            f"{stats['slots_lost']:,} lost in {stats['gaps']:,} gaps"
        ),
        Text(
            f"Gain: {_figure(stats['gain_db'], '.1f')} dB; M - Kv/L is "
            f"{_figure(stats['theory_gain_db'], '.1f')} dB with {stats['streams']:.1f} streams"
        ),
        Text(
            f"Antennas: {_figure(min(levels, default=None), '.1f')} to "
            f"{_figure(max(levels, default=None), '.1f')} dBFS, {clipped:,} values clipped",
            style="red" if clipped else "",
        ),
    ]
    after = [Text(stats["warning"], style="red")] if stats["warning"] else []
    if mismatched := [ue for ue in ues if ue.get("cell_mismatch")]:
        after.append(
            Text(f"{names(mismatched)}: a good SINR but no good packet; the cells differ", style="red")
        )
    return Group(*lines, *map(Text, air), table, *after)


def _figure(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
