"""Control messages: versioned JSON, checked before anything acts on it.

docs/reference/control-plane.md lists them.
"""

import base64
import json
from typing import Any

from ..cell.fingerprint import fingerprint as fingerprint
from ..errors import InputError
from ..modem.decoder import SlotResult

CONTROL_VERSION = 1
MAX_BYTES = 2**16  # from a UE or an operator

Json = dict[str, Any]


class ControlError(InputError):
    """A message that is refused. It has changed nothing."""

    def __init__(self, code: str, text: str, ue_id: int | None = None) -> None:
        super().__init__(text)
        self.code, self.ue_id = code, ue_id

    def reply(self) -> Json:
        return message("error", code=self.code, text=str(self)[:1000], ue_id=self.ue_id)


def message(kind: str, **fields: Any) -> Json:
    return {"version": CONTROL_VERSION, "type": kind, **fields}


def encode(sent: Json) -> bytes:
    return json.dumps(sent, separators=(",", ":")).encode()


def decode(data: bytes, max_bytes: int = MAX_BYTES) -> Json:
    if len(data) > max_bytes:
        raise ControlError("too_large", f"the message has {len(data)} bytes; send at most {max_bytes}")
    try:
        received = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise ControlError("malformed", f"the message is not JSON ({error}); send one JSON object") from None
    return checked(received)


def checked(received: Any) -> Json:
    if not isinstance(received, dict) or not isinstance(received.get("type"), str):
        raise ControlError("malformed", "a message must be an object with a version and a type")
    if received.get("version") != CONTROL_VERSION:
        raise ControlError("version", f"the message is not of version {CONTROL_VERSION}; upgrade both ends")
    return received


def entries(received: Json, key: str) -> list[Any]:
    if not isinstance(values := received.get(key, []), list):
        raise ControlError("malformed", f"{key} must be a list")
    return values


def slot_report(result: SlotResult) -> Json:
    """What the scheduler learns from a slot: its noise, and each UE that was heard."""
    heard = []
    for index in result.active.nonzero()[0].tolist():
        packet = result.packets.get(index)
        heard.append(
            {
                "ue_id": result.cell.ues[index].id,
                **{
                    key: float(getattr(result, key)[index])
                    for key in ("sinr", "cfo_hz", "timing_chips", "power")
                },
                "payload": packet and base64.b64encode(packet.payload).decode(),
            }
        )
    noise = float(result.noise_var.sum()) / max(1, int((result.noise_var > 0).sum()))
    return message("report", slot=result.slot, noise=noise, ues=heard)
