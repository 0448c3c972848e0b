"""What `PacketStats.report()` says about each UE, for people."""

import math
import statistics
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
_DOPPLER = ("Doppler\nHz", "doppler_hz", ".0f")
_ANTENNA_COLUMNS = (
    ("level\ndBFS", "busy_dbfs", ".1f"),
    ("noise\ndBFS", "noise_dbfs", ".1f"),
    ("values\nclipped", "clipped", ",d"),
    ("late\nchips", "late_chips", "+.0f"),
    ("offset\nHz", "offset_hz", "+,.0f"),
)
_TUNNEL_DROPS = {
    "queue_drops": "queue full",
    "no_route": "no such UE joined",
    "wrong_source": "wrong source",
    "wrong_destination": "wrong destination",
    "malformed": "not IPv4",
    "refused": "refused by the host",
}
_LOSSES_SHOWN, _ANTENNAS_SHOWN = 5, 16
_PEAK_DB = 6  # above the median band


def any_moves(ues: Ues) -> bool:
    """Whether a Doppler column would show anything."""
    return any((ue.get("doppler_hz") or 0) >= 1 for ue in ues)


def air_lines(totals: dict[str, Any]) -> list[str]:
    """The interference and the cures. Nothing on clean air."""
    lines = []
    if found := totals.get("interference"):
        power, spectrum = found["power_dbfs"], found["spectrum_dbfs"]
        peaked = max(spectrum) > statistics.median(spectrum) + _PEAK_DB
        shape = f"strongest near {found['peak_hz'] / 1e6:+.2f} MHz" if peaked else "across the band"
        lines.append(
            f"Interference: {power:.1f} dBFS, {power - found['noise_dbfs']:+.1f} dB on the noise, "
            f"{shape}, in {found['slots']:,} slots"
        )
    if used := [f"{name} {count:,}" for name, count in totals.get("cures", {}).items() if count]:
        lines.append(f"Slots that needed a cure: {', '.join(used)}")
    return lines


def ue_table(ues: Ues) -> Table:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
    columns = (*_COLUMNS, _DOPPLER) if any_moves(ues) else _COLUMNS
    for heading, _, _ in columns:
        table.add_column(heading, justify="right", overflow="fold")
    for ue in ues:
        cells = ("-" if ue[key] is None else format(ue[key], spec) for _, key, spec in columns)
        table.add_row(*cells, style="red" if is_damaged(ue) else None if ue["packets_ok"] else "dim")
    return table


def antenna_table(antennas: list[dict[str, Any]]) -> Table:
    """Of a large array, only the antennas with a fault, the weakest and the strongest."""
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True)
    for heading in ("antenna", *(column[0] for column in _ANTENNA_COLUMNS), "fault"):
        table.add_column(heading, justify="right", overflow="fold")
    shown = list(range(len(antennas)))
    if len(shown) > _ANTENNAS_SHOWN:
        by_level = sorted(shown, key=lambda index: antennas[index]["busy_dbfs"] or -math.inf)
        shown = [
            index for index in shown if antennas[index]["faults"] or index in (by_level[0], by_level[-1])
        ]
        table.caption = f"{len(shown)} of {len(antennas)} antennas; --json gives all"
    for index in shown:
        row = antennas[index]
        cells = ("-" if row[key] is None else format(row[key], spec) for _, key, spec in _ANTENNA_COLUMNS)
        table.add_row(str(index), *cells, ", ".join(row["faults"]), style="red" if row["faults"] else None)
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
            # A scheduled cell's messages have no such list.
            lines.append(f"UE {ue['id']}: {rest} " + ("more lost; --json says where" if shown else "lost"))
    return lines


def tunnel_lines(totals: dict[str, Any]) -> list[str]:
    if not (tunnel := totals.get("tunnel")):
        return []
    drops = ", ".join(f"{words} {tunnel[key]:,}" for key, words in _TUNNEL_DROPS.items() if tunnel[key])
    counts = "Tunnel {name}, {address}: {sent:,} packets sent, {received:,} received".format(**tunnel)
    return [counts + (f"; dropped: {drops}" if drops else "")]


def dropped_notes(dropped: dict[str, int]) -> list[str]:
    return [
        f"{count:,} messages were dropped at the {name} output, whose reader was absent or too slow"
        for name, count in dropped.items()
        if count
    ]


def downlink_line(ues: Ues) -> str:
    """The cell's totals."""
    keys = ("delivered", "bytes", "queued_bytes", "retries", "unconfirmed")
    ok, size, queued, resent, unconfirmed = (sum(ue["downlink"][key] for ue in ues) for key in keys)
    line = f"Downlink: {ok:,} messages ({size:,} bytes) delivered, {queued:,} bytes queued; {resent:,} resent"
    return line + (f"; {unconfirmed:,} unconfirmed" if unconfirmed else "")


def downlink_table(ues: Ues) -> Table:
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    for heading in (
        "UE",
        "downlink\nmessages",
        "bytes",
        "unconfirmed",
        "resent",
        "queued",
        "SINR\ndB",
        "rate",
    ):
        table.add_column(heading, justify="right", overflow="fold")
    for ue in ues:
        link = ue["downlink"]
        counts = (
            f"{link[key]:,}" for key in ("delivered", "bytes", "unconfirmed", "retries", "queued_bytes")
        )
        heard = link["sinr_db"] is not None
        quality = (f"{link['sinr_db']:.1f}", f"{link['modulation']} {link['code_rate']}") if heard else "--"
        table.add_row(str(ue["id"]), *counts, *quality, style="red" if link["unconfirmed"] else None)
    return table


def radio_lines(radio: dict[str, Any]) -> list[str]:
    """A radio's totals and notes, for people."""
    counts = [f"{key.replace('_', ' ')} {value:,}" for key, value in radio.items() if type(value) is int]
    lines = [f"Radio: {', '.join(counts)}"] if counts else []
    return lines + [f"Note: {note}" for note in radio.get("notes", ())]
