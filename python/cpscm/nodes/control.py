"""The control plane and scheduler of a scheduled cell: their settings, and what follows from them."""

import math
from dataclasses import dataclass
from pathlib import Path

from ..cell import Cell
from ..errors import InputError
from ..mac.policies import Policy
from ..mac.scheduler import Scheduler
from ..modem.grants import MAX_PENDING
from ..net import control_keys
from ..net.control_server import TIMEOUT_S
from ..net.control_sockets import ENDPOINT, ClientKeys, ServerKeys
from ..radio.duplex import slots_ahead
from ..radio.settings import RadioSettings, RecordingSettings

_MIN_LEAD_SLOTS, _MAX_LEAD_SLOTS = 4, 4096
# The air's default window, the slot that a burst reaches into, and room for the wire.
LEAD_SLOTS = 8
REAL_TIME_LEAD_S = 0.1  # more, on a radio that does not wait
# With a downlink, a UE has its grant when the slot has ended, been cut out and been decoded.
_HEARING_SLOTS, _REAL_TIME_HEARING_S = 4, 0.03


@dataclass(frozen=True)
class ServerSettings:
    """The base station's end. Off loopback it needs `key` and `authorised`."""

    endpoint: str = ENDPOINT
    key: Path | None = None  # the base station's secret key
    authorised: tuple[Path, ...] = ()  # the clients' public keys, or folders of them
    peer_timeout_s: float = TIMEOUT_S  # remove the UEs of a process that is silent this long
    lead_s: float | None = None  # how far ahead to plan; None suits the radio
    # As `Scheduler` takes them. None leaves its default.
    policy: str | Policy | None = None
    target_esn0_db: float | None = None
    target_loss: float | None = None
    min_sinr_db: float | None = None
    max_attempts: int | None = None


@dataclass(frozen=True)
class ClientSettings:
    """A UE's end, or an operator's. Off loopback it needs both keys."""

    endpoint: str = ENDPOINT
    key: Path | None = None  # this end's secret key
    server_key: Path | None = None  # the base station's public key


def check(
    cell: Cell, radio: RadioSettings, control: ServerSettings | ClientSettings | None, receiving: bool = False
) -> None:
    if cell.live and isinstance(radio, RecordingSettings) and not receiving:
        raise InputError(
            "a recording gives a UE no grants, so a live cell's UE cannot use one; give --radio zmq or uhd"
        )
    if cell.live and isinstance(radio, RecordingSettings) and control is not None:
        raise InputError("a replay uses the recorded grants, and has no control plane; drop its options")
    if cell.live and isinstance(radio, RecordingSettings) and radio.loop:
        raise InputError("a scheduled cell's recording holds the grants for one pass; drop --loop")
    if not cell.live and control is not None:
        raise InputError(
            "a fixed cell has no control plane or scheduler; drop their options, or set live = true"
        )


def server_keys(settings: ServerSettings) -> ServerKeys | None:
    if not settings.key and not settings.authorised:
        return None
    if not settings.key or not settings.authorised:
        raise InputError("CURVE needs the base station's key and its clients'; give --key and --authorised")
    return ServerKeys(control_keys.read(settings.key, "secret"), control_keys.authorised(settings.authorised))


def client_keys(settings: ClientSettings) -> ClientKeys | None:
    if not settings.key and not settings.server_key:
        return None
    if not settings.key or not settings.server_key:
        raise InputError("CURVE needs this end's key and the base station's; give --key and --server-key")
    return ClientKeys(
        control_keys.read(settings.key, "secret"), control_keys.read(settings.server_key, "public")
    )


def lead_slots(cell: Cell, lead_s: float | None, real_time: bool) -> int:
    """How many slots ahead of its samples the base station plans."""
    slot_s = cell.slot_samples / cell.sample_rate
    # A slot has at most one grant for each pilot, and the plan may fill half of the grant table.
    slots_that_fit = MAX_PENDING // (2 * cell.pilot_shifts * cell.pilot_frames)
    most = max(_MIN_LEAD_SLOTS, min(_MAX_LEAD_SLOTS, slots_that_fit))
    if lead_s is None:
        radio_slots = math.ceil(REAL_TIME_LEAD_S / slot_s) if real_time else 0
        return min(most, LEAD_SLOTS + radio_slots)
    if lead_s > most * slot_s:
        raise InputError(f"--lead is {lead_s:g} s, over {most} slots; give less than {most * slot_s:.3g}")
    return max(_MIN_LEAD_SLOTS, math.ceil(lead_s / slot_s))


def downlink_lead_slots(cell: Cell, lead_s: float | None, radio: RadioSettings) -> int:
    """From a downlink slot to the uplink slot that it grants. By default, for UEs on radios like ours."""
    if lead_s is None:
        slot_s = cell.slot_samples / cell.sample_rate
        slots = slots_ahead(cell, radio) + _HEARING_SLOTS
        return slots + (math.ceil(_REAL_TIME_HEARING_S / slot_s) if radio.real_time else 0)
    return lead_slots(cell, lead_s, radio.real_time)


def check_downlink_use(cell: Cell, radio: RadioSettings, **options: object) -> None:
    """Refuse those of `options`, named as their flags are, that are given but have no downlink to use."""
    for name in (name for name, given in options.items() if given):
        flag = "--" + name.replace("_", "-")
        if not cell.downlink:
            raise InputError(f"{flag} needs a downlink; set downlink = true in a live cell, or use field")
        if isinstance(radio, RecordingSettings):
            raise InputError(f"a replay sends nothing, so {flag} has no effect; drop it")


def make_scheduler(cell: Cell, settings: ServerSettings) -> Scheduler:
    names = ("policy", "target_esn0_db", "target_loss", "min_sinr_db", "max_attempts")
    options = {name: getattr(settings, name) for name in names}
    return Scheduler(cell, **{name: value for name, value in options.items() if value is not None})
