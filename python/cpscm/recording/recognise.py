"""Telling what a file holds from its bytes, whatever its name."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError
from . import meta_sink, npy, wav
from .storage import Member, on_disk, reading
from .track import Track

_PROBES, _WINDOW_BYTES = 16, 4096


def with_header(path: Path) -> tuple[list[Track], list[Path]] | None:
    """The tracks of a WAV, .npy or File Meta Sink file, and the files that they need. None for any other."""
    if not os.path.isfile(path):
        return None
    member, detached = on_disk(path), None
    headers, samples = Path(f"{path}{meta_sink.DETACHED}"), Path(str(path).removesuffix(meta_sink.DETACHED))
    start = _start(member)
    kind = next((kind for kind in (wav, npy, meta_sink) if kind.matches(start)), None)
    if kind is meta_sink and samples != path:
        if not os.path.isfile(samples):
            raise InputError(f"{samples.name}, the samples of {path}, is missing; put it beside it")
        detached = on_disk(samples)
    elif kind is None:
        if not (os.path.isfile(headers) and meta_sink.matches(_start(on_disk(headers)))):
            return None
        kind, member, detached = meta_sink, on_disk(headers), member
    with reading(member.label), member.open() as file:
        try:
            if detached:
                return meta_sink.tracks(member, file, detached), [member.path, detached.path]
            return kind.tracks(member, file), [path]
        except InputError as error:
            raise InputError(f"{member.label}: {error}") from None


def _start(member: Member) -> bytes:
    with reading(member.label), member.open() as file:
        return bytes(file.read(16))


def hold_int16(members: Sequence[Member]) -> bool:
    """Whether raw files hold 16-bit pairs and not floats. One answer serves all: an antenna may be dead."""
    # The probes may all fall in the silence around a short burst. Then look everywhere.
    for probes in (_PROBES, None):
        votes = sum(1 if _is_int16(pairs) else -1 for each in members for pairs in _windows(each, probes))
        if votes:
            return votes > 0
    return False


def _windows(member: Member, probes: int | None) -> Iterator[np.ndarray]:
    """Evenly spread stretches as int16 [n, 2], without their zeros."""
    step = max(1, member.size // _WINDOW_BYTES // probes if probes else 1) * _WINDOW_BYTES
    with reading(member.label), member.open() as file:
        for position in range(0, member.size, step):
            file.seek(position)
            data = file.read(_WINDOW_BYTES)
            words = np.frombuffer(data, "<u4", len(data) // 4)
            if np.count_nonzero(words) >= 64:
                yield words[words != 0].view("<i2").reshape(-1, 2)


def _is_int16(pairs: np.ndarray) -> bool:
    """Read as a float, a pair has the top bits of Q as its exponent, which then leaps about."""
    exponents = (pairs[:, 1] >> 7) & 0xFF
    leaps = np.mean(abs(np.diff(exponents)) > 32)
    low, high = np.sort(np.sqrt(np.mean(np.square(pairs, dtype=np.float64), axis=0)))
    # Random bytes leap too, but have an RMS of 18,900. Weak samples with a DC offset never change sign.
    return bool(high < 4 * low and (high < 4000 or (leaps > 0.1 and high < 17000)))
