"""Files from GNU Radio's File Meta Sink: segments of samples, each with a header that is a serialised PMT."""

import io
import math
import struct
from collections.abc import Iterator
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from .metadata import Capture, Metadata
from .storage import Member
from .track import Run, Track

DETACHED = ".hdr"  # what the block adds to the name for detached headers
_KEYS = (b"version", b"rx_rate", b"rx_time", b"size", b"type", b"cplx", b"strt", b"bytes")
# PMT's type tags. Before GNU Radio 3.9, a dict was a list of pairs.
_TRUE, _FALSE, _SYMBOL, _NULL, _PAIR, _DICT, _TUPLE = 0, 1, 2, 6, 7, 9, 12
_NUMBERS = {3: ">i", 4: ">d", 11: ">Q", 13: ">q"}
_SIGNATURES = tuple(
    bytes([tag, _PAIR, _SYMBOL, 0, len(key)]) + key for tag in (_PAIR, _DICT) for key in _KEYS
)
_TYPES = {0: "i1", 1: "<i2", 2: "<i4", 5: "<f4", 6: "<f8"}
_HEADER_BYTES = 256  # the fixed part has 149; the extra dict that follows is not needed


class _Header(NamedTuple):
    rate: float
    seconds: Fraction
    item: tuple[int, int, bool]  # bytes, type code, and whether it is complex
    header_bytes: int
    data_bytes: int


def matches(start: bytes) -> bool:
    return start.startswith(_SIGNATURES)


def tracks(member: Member, file: Any, detached: Member | None = None) -> list[Track]:
    """`member` holds the headers, and the samples too unless they are `detached`."""
    first = _header(file, 0)
    component, channels = _layout(*first.item)
    runs: list[Run] = []
    notes: dict[str, None] = {}
    previous, time, count = first, round(first.seconds * Fraction(first.rate)), 0
    lag = 0
    for header, byte, size in _segments(member, file, detached):
        if header.item != first.item or not math.isclose(header.rate, first.rate, rel_tol=1e-9):
            raise InputError(
                f"its sample type or rate changes part of the way through (from {first.rate:.10g} to "
                f"{header.rate:.10g} samples a second); record with one setting"
            )
        if size != header.data_bytes:
            notes[f"{member.label} was not closed, so its last segment is read to the end of the file"] = None
        # From one header to the next, so that rounding in the block's own clock does not add up.
        step = round((header.seconds - previous.seconds) * Fraction(first.rate))
        if not step:
            # A segment that some other tag begins repeats the last time, and the block's clock then lags.
            lag += count
        elif step != count:  # a new rx_time tag
            step, lag = step - lag, 0
        if step < count and not lag:
            notes[f"{member.label}: rx_time goes back; the samples are read as if they followed on"] = None
        previous, time, count = header, time + max(step, count), size // first.item[0]
        if count:
            _extend(runs, Run(time, time + count, byte), first.item[0])
    if runs and runs[-1].end >= 2**62:
        raise InputError("its rx_time or rx_rate is impossibly large; check that the file is whole")
    # A rate of 1 is the block's default: nobody set it.
    rate = None if first.rate == 1 else first.rate
    metadata = Metadata(component, channels, rate, (Capture(0, 0, runs[0].start if runs else 0),))
    data = detached or member
    track = Track(data.label, data, metadata, runs)
    track.notes += notes
    return [track]


def _segments(member: Member, file: Any, detached: Member | None) -> Iterator[tuple[_Header, int, int]]:
    """Each header, with the place and the size of its samples."""
    position = byte = 0
    end = (detached or member).size
    while position < member.size:
        header = _header(file, position)
        position += header.header_bytes
        if position > member.size:
            raise InputError("its last File Meta Sink header is truncated; copy it again")
        byte, size = byte if detached else position, header.data_bytes
        file.seek(position)
        # The block fills in a segment's size when the segment ends.
        if not size and (position == member.size if detached else not matches(file.read(16))):
            size = end - byte
        if size > end - byte:
            raise InputError(
                f"a File Meta Sink header states {size} bytes of samples, but only {end - byte} follow: "
                f"{detached.label if detached else 'the file'} is truncated; copy it again"
            )
        if header.data_bytes % header.item[0]:
            raise InputError(f"a header states {size} bytes in items of {header.item[0]}; record it again")
        yield header, byte, size
        byte += size
        position += 0 if detached else size
    if byte < end:
        raise InputError(
            f"its headers account for {byte} of {end} bytes of samples: they are truncated, or belong to "
            "another recording; copy both files again"
        )


def _extend(runs: list[Run], new: Run, sample_bytes: int) -> None:
    """Join evenly spaced segments into one run, so that memory does not grow with their number."""
    if runs and runs[-1].end == new.start:
        last = runs[-1]
        length = last.end - last.start
        segment = last.segment or length
        stride = last.stride or new.byte - last.byte
        if not last.segment and stride == length * sample_bytes:
            runs[-1] = last._replace(end=new.end)
            return
        in_step = not length % segment and new.byte == last.byte + length // segment * stride
        if in_step and new.end - new.start <= segment:
            runs[-1] = Run(last.start, new.end, last.byte, segment, stride)
            return
    runs.append(new)


def _layout(item_bytes: int, code: int, is_complex: bool) -> tuple[np.dtype, int]:
    """A vector's elements are antennas. Real vectors are taken as pairs of I and Q."""
    if code not in _TYPES:
        raise InputError(f"its File Meta Sink type is {code}; record bytes, shorts, ints, floats or doubles")
    component = np.dtype(_TYPES[code])
    channels, rest = divmod(item_bytes, 2 * component.itemsize)
    if rest:
        raise InputError(
            f"its items are {item_bytes} bytes of {'complex' if is_complex else 'real'} {component.name}, "
            "which are not pairs of I and Q; record complex samples"
        )
    return component, channels


def _header(file: Any, position: int) -> _Header:
    file.seek(position)
    stream = io.BytesIO(file.read(_HEADER_BYTES))
    try:
        fields, rest = {}, _value(stream)
        while rest is not None:
            (key, value), rest = rest
            fields[key] = value
        whole, fraction = fields["rx_time"]
        item = int(fields["size"]), int(fields["type"]), bool(fields["cplx"])
        seconds = Fraction(whole) + Fraction(fraction)
        header = _Header(float(fields["rx_rate"]), seconds, item, int(fields["strt"]), int(fields["bytes"]))
        sizes_fit = item[0] > 0 and header.header_bytes >= stream.tell() and header.data_bytes >= 0
        if fields["version"] == 0 and 0 < header.rate < math.inf and sizes_fit:
            return header
    except (struct.error, KeyError, TypeError, ValueError, OverflowError):
        pass
    raise InputError(
        f"the File Meta Sink header at byte {position} is truncated or damaged, or the one before it "
        "states a wrong size; copy or record it again"
    )


def _value(stream: io.BytesIO) -> Any:
    def take(layout: str) -> Any:
        return struct.unpack(layout, stream.read(struct.calcsize(layout)))[0]

    tag = take("B")
    if tag in (_PAIR, _DICT):
        return _value(stream), _value(stream)
    if tag == _TUPLE:
        return tuple(_value(stream) for _ in range(take(">I")))
    if tag == _SYMBOL:
        return stream.read(take(">H")).decode()
    return take(_NUMBERS[tag]) if tag in _NUMBERS else {_TRUE: True, _FALSE: False, _NULL: None}[tag]
