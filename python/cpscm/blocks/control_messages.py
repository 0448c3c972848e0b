"""Control messages and grants on message ports."""

from typing import Any

import numpy as np
import pmt

from ..cell import Cell
from ..errors import InputError
from ..mac import control
from ..mac.control import Json
from ..modem.grants import GrantTable, parse_grant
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
    except (ValueError, TypeError) as error:
        raise InputError(f"the message is unusable ({error}); send a PMT dict, or JSON in a PDU") from None


def take_grants(cell: Cell, table: GrantTable, message: Any) -> None:
    """From one grant as a dict, a list of them, or a schedule."""
    given = read_control(message)
    if isinstance(given, dict):
        given = control.entries(given, "grants") if "type" in given else [given]
    for grant in [parse_grant(cell, fields) for fields in (given if isinstance(given, list) else [given])]:
        table.add(grant)
