"""What a UE puts at the head of each uplink packet. docs/reference/air-control.md specifies it."""

import base64
from collections.abc import Sequence
from typing import NamedTuple

from ...modem.traffic import MAX_MESSAGE
from ..control import Json
from .bits import BitReader, BitWriter, Malformed
from .broadcast import COUNT_BITS, TAG_BITS, VERSION

REPORT_BYTES, FEEDBACK_BYTES = 8, 9  # a report without its sizes; what feedback adds
HELLO_BYTES = 32  # at most
DOWNLINK_OFFSET_BITS, HISTORY_SLOTS = 24, 32
MAX_SIZES = 255
_MAX_COUNT = 2**49 - 1


class Hello(NamedTuple):
    """Begins a session."""

    session: int
    stream: int  # drawn when the UE starts
    slot: int  # the low 16 bits of the uplink slot that it is sent in, so that a replay is refused
    first_message: int  # where in the UE's input the session begins
    first_byte: int
    received: int  # downlink messages that it has had from this base station


class Feedback(NamedTuple):
    """Acknowledges downlink data. As decoded, `offset` and `slot` have only their low bits."""

    offset: int  # every byte before it has come
    slot: int  # the latest downlink slot heard
    blocks: int  # bit n: a block came in slot `slot` - n


class Report(NamedTuple):
    tag: int
    sinr_db: float  # of the downlink
    first: int  # the number of the message that `sizes` begin with; as decoded, its low COUNT_BITS
    sizes: Sequence[int] = ()
    unreported: int = 0  # messages behind those, up to 255
    final: bool = False  # the input ends with those
    feedback: Feedback | None = None
    data: bytes = b""  # the bytes that the grant named


def encode(sent: Hello | Report) -> bytes:
    out = BitWriter()
    out.put(VERSION, 4)
    if isinstance(sent, Hello):
        out.put(8, 4)
        out.put(sent.session, 32)
        out.put(sent.stream, 32)
        out.put(sent.slot, 16)
        for count in (sent.first_message, sent.first_byte, sent.received):
            out.put_number(count)
        return out.bytes()
    out.put(sent.final << 1 | (sent.feedback is not None), 4)
    out.put(sent.tag, TAG_BITS)
    out.put(max(-128, min(round(2 * sent.sinr_db), 127)), 8)
    out.put(sent.first, COUNT_BITS)
    out.put(len(sent.sizes), 8)
    out.put(min(sent.unreported, 255), 8)
    for size in sent.sizes:
        out.put_number(size)
    if sent.feedback:
        out.put(sent.feedback.offset, DOWNLINK_OFFSET_BITS)
        out.put(sent.feedback.slot, 16)
        out.put(sent.feedback.blocks, HISTORY_SLOTS)
    return out.bytes() + sent.data


def decode(payload: bytes) -> Hello | Report:
    """Raises Malformed, and nothing else."""
    source = BitReader(payload)
    version, hello, _, final, has_feedback = map(source.get, (4, 1, 1, 1, 1))
    if version != VERSION:
        raise Malformed(f"the packet is of version {version}, not {VERSION}; upgrade both ends")
    if hello:
        return Hello(*map(source.get, (32, 32, 16)), *(source.get_number(_MAX_COUNT) for _ in range(3)))
    tag, sinr_db = source.get(TAG_BITS), source.get_signed(8) / 2
    first, count, unreported = map(source.get, (COUNT_BITS, 8, 8))
    sizes = [source.get_number(MAX_MESSAGE) for _ in range(count)]
    feedback = Feedback(*map(source.get, (DOWNLINK_OFFSET_BITS, 16, HISTORY_SLOTS))) if has_feedback else None
    return Report(
        tag, sinr_db, first, sizes, unreported, bool(final), feedback, payload[source.position // 8 :]
    )


def take_heads(slot_report: Json) -> dict[int, Hello | Report | None]:
    """Leave only the data in the payloads of a `control.slot_report`. None stands for a malformed head."""
    heads: dict[int, Hello | Report | None] = {}
    for heard in slot_report["ues"]:
        if heard["payload"] is not None:
            try:
                head = decode(base64.b64decode(heard["payload"]))
            except Malformed:
                head = None
            heads[heard["ue_id"]] = head
            heard["payload"] = head and base64.b64encode(getattr(head, "data", b"")).decode()
    return heads
