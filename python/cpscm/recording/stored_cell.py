"""The cell that a recording was made with, kept in its metadata so that a reader can name a difference."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any

from ..cell import Cell, Ue
from ..cell.file import stored_settings

KEY = "cpscm:cell"
AIR_FORMAT_KEY, LDPC_AIR_FORMAT = "cpscm:air_format", 2
# These do not change what is on the air. The UEs are compared one by one.
_NOT_COMPARED = ("antennas", "iterations", "ues", "id")
_SHOWN = 8


def cell_fields(cell: Cell) -> dict[str, Any]:
    """The global fields that hold every setting of the cell."""
    stored = stored_settings(cell)
    # A scheduled cell's UEs send on their grants, not on these settings.
    stored["ues"] = (
        [] if cell.live else [dataclasses.asdict(ue) | {"pilot": cell.pilot(ue.id)} for ue in cell.ues]
    )
    # A release that does not know the code then refuses the recording, and says why.
    mark = {AIR_FORMAT_KEY: LDPC_AIR_FORMAT} if cell.code == "ldpc" else {}
    return {KEY: json.loads(json.dumps(stored)), **mark}


def differences(stored: Mapping[str, Any], cell: Cell) -> str | None:
    """A sentence that names how `cell` differs from the stored one, if it does."""
    ours = cell_fields(cell)[KEY]
    found = _compare(stored, ours, Cell, "")
    if isinstance(listed := stored.get("ues"), list) and listed:
        theirs = {ue["id"]: ue for ue in listed if isinstance(ue, dict) and isinstance(ue.get("id"), int)}
        for ue in ours["ues"]:
            if ue["id"] in theirs:
                found += _compare(theirs.pop(ue["id"]), ue, Ue, f"UE {ue['id']}'s ")
            else:
                found.append(f"UE {ue['id']} is only in this cell")
        found += [f"UE {ue_id} is only in the recording's cell" for ue_id in theirs]
    if not found:
        return None
    rest = f"; and {len(found) - _SHOWN} more" if len(found) > _SHOWN else ""
    return f"the recording was made with another cell: {'; '.join(found[:_SHOWN])}{rest}"


def _compare(theirs: Mapping[str, Any], ours: Mapping[str, Any], kind: Any, owner: str) -> list[str]:
    found = []
    for field in dataclasses.fields(kind):
        # A recording from before a setting existed was made with its default.
        name, was = field.name, theirs.get(field.name, field.default)
        now = ours.get(name, field.default)
        if name not in _NOT_COMPARED and was is not dataclasses.MISSING and was != now:
            there, here = json.dumps(was, default=str)[:80], json.dumps(now)
            found.append(f"{owner}{name} is {there} there and {here} here")
    return found
