"""What `PacketStats.report()` says about each UE, for people."""

from typing import Any

from rich import box
from rich.table import Table

from ..modem.notes import Ues, is_damaged, packets

_COLUMNS = (
    ("UE", "id", "d"),
    ("packets", "packets_ok", ",d"),
    ("lost", "packets_lost", ",d"),
    ("bytes", "bytes", ",d"),
    ("SINR\ndB", "sinr_db", ".1f"),
    ("power\ndBFS", "power_dbfs", ".1f"),
    ("offset\nHz", "cfo_hz", "+,.0f"),
    ("timing\nchips", "timing_chips", ".1f"),
)
_LOSSES_SHOWN = 5


def ue_table(ues: Ues) -> Table:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
    for heading, _, _ in _COLUMNS:
        table.add_column(heading, justify="right", overflow="fold")
    for ue in ues:
        cells = ("-" if ue[key] is None else format(ue[key], spec) for _, key, spec in _COLUMNS)
        table.add_row(*cells, style="red" if is_damaged(ue) else None if ue["packets_ok"] else "dim")
    return table


def losses(ues: Ues) -> list[str]:
    """A line for each of a UE's first few runs of lost packets."""
    lines = []
    for ue in ues:
        shown = ue["losses"][:_LOSSES_SHOWN]
        for loss in shown:
            places = (
                ("from number", "first_sequence"),
                ("after slot", "after_slot"),
                ("before slot", "before_slot"),
            )
            where = "".join(f", {words} {loss[key]}" for words, key in places if loss[key] is not None)
            lines.append(
                f"UE {ue['id']}: {packets(loss['packets'])} lost at byte {loss['byte_offset']}{where}"
            )
        if rest := ue["packets_lost"] - sum(loss["packets"] for loss in shown):
            lines.append(f"UE {ue['id']}: {rest} more lost; --json says where")
    return lines


def radio_lines(radio: dict[str, Any]) -> list[str]:
    """A radio's totals and notes, for people."""
    counts = [f"{key.replace('_', ' ')} {value:,}" for key, value in radio.items() if type(value) is int]
    lines = [f"Radio: {', '.join(counts)}"] if counts else []
    return lines + [f"Note: {note}" for note in radio.get("notes", ())]
