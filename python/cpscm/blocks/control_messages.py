"""Control messages and grants on message ports."""

import base64
from typing import Any

import numpy as np
import pmt

from ..cell import Cell
from ..cell.values import integer, number
from ..errors import InputError
from ..mac import control
from ..mac.control import Json
from ..modem.grants import MAX_SLOT, GrantTable, parse_grant
from .checks import LARGEST
from .messages import from_vector, to_vector

# A whole cell's schedule, report or batch. The limit for one peer on the wire is far lower.
_MAX_BYTES = 2**26


def control_pdu(sent: Json) -> Any:
    """The JSON as a PDU's bytes: converting to PMT value by value would take longer than a slot."""
    return pmt.cons(pmt.PMT_NIL, to_vector(np.frombuffer(control.encode(sent), np.uint8), "u8"))


def read_control(message: Any) -> Any:
    """A control PDU's message, or the Python value of any other PMT."""
    if pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message)):
        return control.decode(from_vector(pmt.cdr(message)).tobytes(), _MAX_BYTES)
    try:
        return pmt.to_python(message)
    except (ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"the message is unusable ({error}); send a PMT dict, or JSON in a PDU") from None


def take_grants(cell: Cell, table: GrantTable, message: Any) -> None:
    """From one grant as a dict, a list of them, or a schedule."""
    given = read_control(message)
    if isinstance(given, dict):
        given = control.entries(given, "grants") if "type" in given else [given]
    for grant in [parse_grant(cell, fields) for fields in (given if isinstance(given, list) else [given])]:
        table.add(grant)


def check_timed(received: Json) -> Json:
    """Check the fields of a report, batch or schedule: a block keeps these, and acts on them later."""
    kind = received["type"]
    if kind in ("report", "batch", "schedule"):
        integer(f"the {kind}'s slot", received.get("slot"), -MAX_SLOT, MAX_SLOT)
    if kind == "batch":
        received["messages"] = [control.checked(each) for each in control.entries(received, "messages")]
    elif kind == "report":
        number("the report's noise", received.get("noise"), 0, LARGEST)
        received["ues"] = control.entries(received, "ues")
        for heard in received["ues"]:
            _check_heard(heard)
    return received


def _check_heard(heard: Any) -> None:
    if not isinstance(heard, dict) or "payload" not in heard:
        raise InputError(
            "each of a report's ues must be an object with a payload; send the base station's reports"
        )
    integer("the report's ue_id", heard.get("ue_id"), 0, 2**32)
    for key, low in (("sinr", 0), ("power", 0), ("cfo_hz", -LARGEST), ("timing_chips", -LARGEST)):
        number(f"the report's {key}", heard.get(key), low, LARGEST)
    try:
        if heard["payload"] is not None:
            base64.b64decode(heard["payload"], validate=True)
    except (TypeError, ValueError):
        raise InputError("the report's payload is unusable; send base64, or null for a lost packet") from None
