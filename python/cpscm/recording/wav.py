"""WAV files with I on the left and Q on the right, as SDR programs write them.

scipy.io.wavfile cannot stream 24-bit samples, and libsndfile reads a truncated file without a word.
"""

import struct
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .metadata import Metadata
from .storage import Member
from .track import Track

_PCM, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
# By format tag and bytes per value. 24-bit values are widened as they are read.
_TYPES = {
    (_PCM, 1): "u1",
    (_PCM, 2): "i2",
    (_PCM, 3): "i4",
    (_PCM, 4): "i4",
    (_FLOAT, 4): "f4",
    (_FLOAT, 8): "f8",
}
_UNKNOWN_SIZE = 0xFFFFFFFF
_MAX_CHUNKS = 1024


def matches(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64") and b"WAVE".startswith(start[8:12])


def tracks(member: Member, file: Any) -> list[Track]:
    """Each pair of channels is an antenna."""
    order = ">" if file.read(4) == b"RIFX" else "<"
    metadata, long_size, position = None, None, 12
    for _ in range(_MAX_CHUNKS):
        file.seek(position)
        name, size = _unpack(order + "4sI", file.read(8))
        position += 8
        if name == b"data":
            break
        if name == b"fmt ":
            metadata = _format(order, file.read(min(size, 40)))
        elif name == b"ds64":
            long_size = _unpack("<QQ", file.read(16))[1]
        position += size + size % 2
    if metadata is None or name != b"data":
        raise InputError("its WAV header lacks a fmt chunk followed by a data chunk; export it again")
    if size == _UNKNOWN_SIZE and long_size is not None:
        size = long_size
    room, notes = member.size - position, []
    if size in (0, _UNKNOWN_SIZE) and size != room and not _is_chunk(file, order, position, member.size):
        # The writer went to a pipe, or was stopped before it could fill in the length.
        notes.append(f"{member.label} states no length, so it is read to its end")
        size = room
    elif size > room:
        raise InputError(
            f"its WAV header states {size} bytes of samples, but only {room} follow: the file is truncated; "
            "copy it again"
        )
    elif room - size >= 8 and not any(
        _is_chunk(file, order, position + size + pad, member.size) for pad in {0, size % 2}
    ):
        raise InputError(
            f"its WAV header states {size} bytes of samples, but {room} follow; "
            "mend the header, or export it again (as RF64 if it is over 4 GiB)"
        )
    track = Track(member.label, replace(member, offset=position, size=size), metadata)
    track.notes += notes
    return [track]


def _unpack(layout: str, data: bytes) -> tuple[Any, ...]:
    if len(data) < struct.calcsize(layout):
        raise InputError("its WAV header is truncated or damaged, and leads to no samples; copy it again")
    return struct.unpack_from(layout, data)


def _is_chunk(file: Any, order: str, position: int, end: int) -> bool:
    """Whether a further chunk, or a tag that a music player added, begins here."""
    file.seek(position)
    if len(head := file.read(8)) < 8:
        return False
    name, size = struct.unpack(order + "4sI", head)
    return name[:3] in (b"ID3", b"TAG") or (all(32 <= c < 127 for c in name) and position + 8 + size <= end)


def _format(order: str, chunk: bytes) -> Metadata:
    tag, channels, rate, _, frame_bytes, bits = _unpack(order + "HHIIHH", chunk)
    if tag == _EXTENSIBLE:
        (tag,) = _unpack(order + "24xI", chunk)
    if not channels or channels % 2:
        raise InputError(
            f"it is a WAV file of {channels} channel{'s' * (channels != 1)}; "
            "record in stereo, with I on the left and Q on the right"
        )
    width = -(-bits // 8)
    if (tag, width) not in _TYPES:
        raise InputError(
            f"its WAV format is {tag} with {bits} bits; export it as PCM of 8 to 32 bits, or as floats"
        )
    if frame_bytes != channels * width or not rate:
        raise InputError(
            f"its WAV header is inconsistent: {channels} channels of {bits} bits in frames of "
            f"{frame_bytes} bytes, at {rate} samples a second; export it again"
        )
    return Metadata(np.dtype(order + _TYPES[tag, width]), channels // 2, float(rate), packed_24=width == 3)
