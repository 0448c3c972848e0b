"""NumPy's .npy files, of one antenna or of all."""

import math
import tokenize
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib import format as npy_format

from ..cell.model import MAX_ANTENNAS
from ..errors import InputError
from .metadata import Metadata
from .storage import Member
from .track import Track

_PAIR_TYPES = ("i1", "i2", "i4", "u1", "u2", "u4", "f4", "f8")


def matches(start: bytes) -> bool:
    return start.startswith(npy_format.MAGIC_PREFIX)


def tracks(member: Member, file: Any) -> list[Track]:
    """Complex [n], [antennas, n] or [n, antennas], or real [n, 2]. The longer axis is time."""
    shape, fortran_order, dtype = _header(file)
    # The axes as they lie in the file, the slowest first.
    axes = [size for size in (shape[::-1] if fortran_order else shape) if size != 1]
    if dtype.kind == "c":
        component = np.empty(0, dtype).real.dtype
    elif dtype.str[1:] in _PAIR_TYPES and len(axes) == 2 and axes[1] == 2:
        component, axes = dtype, axes[:1]
    else:
        raise InputError(f"it is a .npy array of {dtype}, shape {shape}; save complex (I/Q) samples")
    if len(axes) > 2 or min(shape, default=0) < 0 or (len(axes) == 2 and not 0 < min(axes) <= MAX_ANTENNAS):
        raise InputError(f"its array has shape {shape}; save [samples], or [antennas, samples]")
    stated, room = math.prod(shape) * dtype.itemsize, member.size - file.tell()
    if stated != room:
        cause = "the file is truncated; copy it again" if stated > room else "save one array in each file"
        raise InputError(f"its .npy header states {stated} bytes of samples, but {room} follow: {cause}")
    data = replace(member, offset=file.tell(), size=room)
    if len(axes) < 2 or axes[0] >= axes[1]:
        return [Track(member.label, data, Metadata(component, axes[1] if len(axes) == 2 else 1))]
    size = room // axes[0]
    rows = [
        replace(data, label=f"antenna {row} of {member.label}", offset=data.offset + row * size, size=size)
        for row in range(axes[0])
    ]
    return [Track(row.label, row, Metadata(component)) for row in rows]


def _header(file: Any) -> tuple[tuple[int, ...], bool, np.dtype]:
    try:
        major, _ = npy_format.read_magic(file)
        if major not in (1, 2, 3):
            raise ValueError(f"version {major} is unknown")
        # Version 3 differs from 2 only in allowing UTF-8 names for fields.
        read = npy_format.read_array_header_1_0 if major == 1 else npy_format.read_array_header_2_0
        return read(file)
    except (ValueError, TypeError, SyntaxError, MemoryError, tokenize.TokenError) as error:
        reason = str(error).partition("\n")[0][:100]
        raise InputError(f"its .npy header is truncated or damaged ({reason}); save it again") from None
