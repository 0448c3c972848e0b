"""What a receiver's report means for the data, in sentences."""

from collections.abc import Mapping, Sequence
from typing import Any

Ues = Sequence[Mapping[str, Any]]


def names(ues: Ues) -> str:
    return f"UE{'s' * (len(ues) != 1)} {', '.join(str(ue['id']) for ue in ues)}"


def packets(count: int) -> str:
    return f"{count} packet{'s' * (count != 1)}"


def mismatch_note(ue: Mapping[str, Any]) -> str:
    return (
        f"UE {ue['id']} has a good SINR ({ue['sinr_db']:.1f} dB) but no good packet: the two ends' cells "
        "differ. Compare its id, streams, modulation and code_rate, and give both ends the same file "
        "and the same --code"
    )


def ue_notes(ues: Ues) -> list[str]:
    """Why the bytes of a fixed cell's UEs are, or may be, incomplete."""
    lines = [
        f"UE {ue['id']} starts at packet {ue['first_sequence']}: the start of what it sent is missing"
        for ue in ues
        if ue["start_missing"]
    ]
    if unfinished := [ue for ue in ues if ue["unfinished"]]:
        lines.append(f"{names(unfinished)} had more to send after the last packet received")
    for ue in ues:
        if ue["cell_mismatch"]:
            lines.append(mismatch_note(ue))
        elif ue["packets_lost"] and not ue["packets_ok"]:
            lines.append(
                f"UE {ue['id']} was heard but never decoded; check its SINR, and that it uses this cell"
            )
        elif ue["unfinished"] and ue["slots_unheard"]:
            lines.append(
                f"UE {ue['id']} was last heard in slot {ue['last_heard_slot']}, and went unheard in "
                f"{ue['slots_unheard']} slots: it may have lost more packets than are counted"
            )
        elif ue["packets_ok"] and not (ue["complete"] or is_damaged(ue)):
            lines.append(
                f"UE {ue['id']} fell idle with its input still open, last heard in slot "
                f"{ue['last_heard_slot']}: no loss was seen, but what it sent unheard cannot be counted"
            )
    silent = [ue for ue in ues if not ue["packets_ok"] and not ue["packets_lost"]]
    if 0 < len(silent) < len(ues):
        lines.append(f"nothing was heard from {names(silent)}")
    return lines


def member_notes(ues: Ues) -> list[str]:
    """The same for a scheduled cell's UEs."""
    lines = [mismatch_note(ue) for ue in ues if ue["cell_mismatch"]]
    lines += [
        f"UE {ue['id']} resumed at message {ue['first_sequence']}, byte {ue['first_byte']} of what it sent: "
        f"an earlier base station has the start, and may have delivered the first {ue['may_repeat']} "
        "of these messages too"
        for ue in ues
        if ue["first_sequence"] or ue["may_repeat"]
    ]
    if unfinished := [ue for ue in ues if ue["unfinished"]]:
        lines.append(f"{names(unfinished)} had more to send after the last message delivered")
    return lines


def energy_notes(totals: Mapping[str, Any]) -> list[str]:
    """From `StrayEnergy.report()`."""
    lines = []
    if totals["stray_slots"]:
        lines.append(
            f"energy that belongs to no UE of this cell, at {totals['stray_power_dbfs']:.1f} dBFS, was heard "
            f"on unused pilots in {totals['stray_slots']} slots; check that the cell lists every UE"
        )
    if totals["unsynchronised_dbfs"] is not None:
        lines.append(
            f"energy well above the noise, up to {totals['unsynchronised_dbfs']:.0f} dBFS, was heard where "
            "no slot was found: interference, or a transmitter with another cell or tuning"
        )
    return lines


def is_damaged(ue: Mapping[str, Any]) -> bool:
    """Something that the UE sent, or had to send, is known to be missing."""
    return bool(ue["packets_lost"] or ue["start_missing"] or ue["unfinished"])
