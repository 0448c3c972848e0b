"""The frames of the ZeroMQ air. docs/reference/command-line.md specifies them."""

import enum
import json
import struct
from typing import NamedTuple

import numpy as np

from ...cell import Cell
from ...modem.bursts import Burst
from ...sim.impairments import MAX_START_SLOTS

MAGIC, VERSION = b"CPSA", 1
DOWNLINK_VERSION = 1
MAX_WINDOW = 64
MAX_NUMBER = 2**60
_MAX_HELLO = 2**16
_MAX_CARRIER_HZ = 1e15
_HEADER = struct.Struct("<4sHHqq")


class Kind(enum.IntEnum):
    HELLO = 1
    REFUSE = 2
    ASK = 3
    BURST = 4
    SAMPLES = 5
    TAKEN = 6
    PING = 7
    BYE = 8
    END = 9


class Malformed(ValueError):
    """A frame to count and ignore."""


class Frame(NamedTuple):
    kind: Kind
    slot: int
    value: int
    body: memoryview


def pack(kind: Kind, slot: int = 0, value: int = 0, *body: bytes | memoryview) -> bytes:
    return b"".join([_HEADER.pack(MAGIC, VERSION, kind, slot, value), *body])


def unpack(parts: list[bytes]) -> Frame:
    try:
        (data,) = parts
        magic, version, kind, slot, value = _HEADER.unpack_from(data)
        frame = Frame(Kind(kind), slot, value, memoryview(data)[_HEADER.size :])
    except (ValueError, struct.error):
        raise Malformed from None
    if (magic, version) != (MAGIC, VERSION) or not 0 <= slot < MAX_NUMBER or abs(value) >= MAX_NUMBER:
        raise Malformed
    return frame


def size_limit(cell: Cell, rows: int, slots: int = 1) -> int:
    return _MAX_HELLO + rows * (1 + 8 * slots * cell.slot_samples)


def samples_limit(cell: Cell) -> int:
    """The first slot also carries the start offset, and drift adds a few samples."""
    return size_limit(cell, cell.antennas, MAX_START_SLOTS + 2)


def shape(cell: Cell) -> dict[str, float]:
    """What the air itself needs its peers to agree on. Grants are none of its business."""
    return {"antennas": cell.antennas, "slot_samples": cell.slot_samples, "sample_rate": cell.sample_rate}


def hello_body(cell: Cell, ue_ids: list[int], carriers_hz: tuple[float, float] | None = None) -> bytes:
    """`carriers_hz`, the uplink's and the downlink's, marks a peer that both sends and receives."""
    if carriers_hz is None:
        return json.dumps({"cell": shape(cell), "ues": ue_ids}).encode()
    # The version is part of the shape, so that a channel without this downlink refuses the peer.
    theirs = shape(cell) | {"downlink": DOWNLINK_VERSION}
    return json.dumps({"cell": theirs, "ues": ue_ids, "carriers_hz": carriers_hz}).encode()


def read_hello(frame: Frame) -> tuple[object, list[int]]:
    """The peer's `shape`, and its UEs: none for a base station."""
    try:
        document = json.loads(bytes(frame.body[:_MAX_HELLO]))
        theirs, ids = document["cell"], document["ues"]
    except (ValueError, KeyError, TypeError, RecursionError):
        raise Malformed from None
    if not isinstance(ids, list) or any(type(i) is not int for i in ids) or len(set(ids)) < len(ids):
        raise Malformed
    return theirs, ids


def read_carriers(frame: Frame) -> tuple[float, float] | None:
    """Of a hello that `read_hello` has taken. None if the peer only sends, or only receives."""
    given = json.loads(bytes(frame.body[:_MAX_HELLO])).get("carriers_hz")
    if given is None:
        return None
    if not isinstance(given, list) or len(given) != 2:
        raise Malformed
    if not all(type(hertz) in (int, float) and 0 < hertz < _MAX_CARRIER_HZ for hertz in given):
        raise Malformed
    return float(given[0]), float(given[1])


def _raw(samples: np.ndarray) -> memoryview:
    return np.ascontiguousarray(samples, "<c8").reshape(-1).view(np.uint8).data


def pack_burst(slot: int, burst: Burst | None) -> bytes:
    if burst is None:
        return pack(Kind.BURST, slot)
    present = bytes(row is not None for row in burst.rows)
    rows = (_raw(row) for row in burst.rows if row is not None)
    return pack(Kind.BURST, slot, burst.advance, *rows, present)


def read_burst(frame: Frame, channels: int, slot_samples: int) -> Burst | None:
    if not len(frame.body):
        return None
    present, raw = bytes(frame.body[-channels:]), frame.body[:-channels]
    if (
        len(present) != channels
        or max(present) > 1
        or len(raw) != 8 * slot_samples * sum(present)
        or abs(frame.value) > slot_samples
    ):
        raise Malformed
    samples = np.frombuffer(raw, "<c8").reshape(-1, slot_samples)
    # One NaN would spoil the slot for every UE.
    if not np.isfinite(samples.view("<f4")).all():
        raise Malformed
    rows = iter(samples)
    return Burst([next(rows) if flag else None for flag in present], frame.value)


def pack_samples(slot: int, first: int, antennas: np.ndarray) -> bytes:
    return pack(Kind.SAMPLES, slot, first, _raw(antennas))


def read_samples(frame: Frame, antennas: int) -> np.ndarray:
    if not len(frame.body) or len(frame.body) % (8 * antennas) or frame.value < 0:
        raise Malformed
    # A copy is aligned and writable, which is what the receiver's kernels are compiled for.
    return np.frombuffer(frame.body, "<c8").reshape(antennas, -1).astype(np.complex64)
