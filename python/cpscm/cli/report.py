"""What `PacketStats.report()` says about each UE, for people."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.table import Table

Ues = Sequence[Mapping[str, Any]]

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
        table.add_row(*cells, style="red" if ue["packets_lost"] else None if ue["packets_ok"] else "dim")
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


def notes(ues: Ues) -> list[str]:
    """Why a UE's bytes may be incomplete even where no packet is lost."""
    lines = [
        f"UE {ue['id']} starts at packet {ue['first_sequence']}: the start of what it sent is missing"
        for ue in ues
        if ue["first_sequence"]
    ]
    if unfinished := [ue for ue in ues if ue["unfinished"]]:
        lines.append(f"{names(unfinished)} had more to send after the last packet received")
    silent = [ue for ue in ues if not ue["packets_ok"] and not ue["packets_lost"]]
    if 0 < len(silent) < len(ues):
        lines.append(f"nothing was heard from {names(silent)}")
    return lines


def names(ues: Ues) -> str:
    return f"UE{'s' * (len(ues) != 1)} {', '.join(str(ue['id']) for ue in ues)}"


def packets(count: int) -> str:
    return f"{count} packet{'s' * (count != 1)}"


def radio_lines(radio: dict[str, Any]) -> list[str]:
    """A radio's totals and notes, for people."""
    counts = [f"{key.replace('_', ' ')} {value:,}" for key, value in radio.items() if type(value) is int]
    lines = [f"Radio: {', '.join(counts)}"] if counts else []
    return lines + [f"Note: {note}" for note in radio.get("notes", ())]
