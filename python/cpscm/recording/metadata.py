"""SigMF metadata, read as people write it. The sigmf package's reader refuses too much of that."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..cell.model import MAX_ANTENNAS
from ..cell.text import mend_pasted
from ..cell.values import integer, quantity
from ..errors import InputError
from ..phy.waveform.slot import AIR_FORMAT
from .datatypes import component_type
from .stored_cell import AIR_FORMAT_KEY, LDPC_AIR_FORMAT
from .stored_cell import KEY as CELL_KEY

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.bz2", ".sigmf.zip")
GRANTS, GRANTS_KEY = ".cpscm-grants", "cpscm:grants"
FORMAT_VERSION = GRANTS_VERSION = 1
VERSIONS = {"cpscm:format": FORMAT_VERSION, AIR_FORMAT_KEY: AIR_FORMAT}
_NEWEST_READ = VERSIONS | {AIR_FORMAT_KEY: LDPC_AIR_FORMAT}
_LARGEST = 2**63 - 1
# Strings come first, so that nothing inside one is touched.
_SLIPS = re.compile(r'("(?:[^"\\]|\\.)*"?)|,(?=\s*[\]}])|(?<![\d.])([\d.]+[kKMG])\b')


class Capture(NamedTuple):
    start: int  # in the dataset
    header_bytes: int
    global_index: int | None


@dataclass(frozen=True)
class Metadata:
    component: np.dtype
    channels: int = 1
    sample_rate: float | None = None
    captures: tuple[Capture, ...] = ()
    trailing_bytes: int = 0
    dataset: str | None = None
    cell: dict[str, Any] | None = field(default=None, compare=False)  # as `stored_cell` wrote it
    ue_ids: tuple[int, ...] = ()  # the sender of each channel, in a UE's recording
    has_grants: bool = False  # a scheduled cell's grants are in a file beside it
    packed_24: bool = False  # only the top three bytes of each component are stored


def parse_recording(text: str) -> Metadata:
    document = _load(text)
    fields = _section(document, "global")
    for key, known in _NEWEST_READ.items():
        if (version := _count(fields, key, known)) > known:
            raise InputError(f"{key} is {version}, newer than this version's {known}; upgrade gr-cpscm")
    if fields.get("core:metadata_only") is True:
        raise InputError("core:metadata_only says that it has no samples; use the whole recording")
    if "core:datatype" not in fields:
        raise InputError('core:datatype is missing; add it, as in "core:datatype": "ci16_le"')
    rate, dataset = fields.get("core:sample_rate"), fields.get("core:dataset")
    return Metadata(
        component=component_type("core:datatype", fields["core:datatype"]),
        channels=integer("core:num_channels", fields.get("core:num_channels", 1), 1, MAX_ANTENNAS),
        sample_rate=None if rate is None else quantity("core:sample_rate", rate),
        captures=_captures(document.get("captures") or [], _count(fields, "core:offset")),
        trailing_bytes=_count(fields, "core:trailing_bytes"),
        dataset=_name("core:dataset", dataset) if dataset else None,
        cell=fields[CELL_KEY] if isinstance(fields.get(CELL_KEY), dict) else None,
        ue_ids=_ue_ids(fields.get("cpscm:ue_ids", [fields.get("cpscm:ue_id")])),
        has_grants=GRANTS_KEY in fields,
    )


def parse_collection(text: str) -> list[str]:
    """The names of its recordings, without their suffix."""
    streams = _section(_load(text), "collection").get("core:streams")
    if not isinstance(streams, list) or not 0 < len(streams) <= MAX_ANTENNAS:
        raise InputError(f"core:streams must list from 1 to {MAX_ANTENNAS} recordings; list one per antenna")
    names = []
    for stream in streams:
        # SigMF 1.0 wrote [name, hash]; later versions write an object.
        name = stream.get("name") if isinstance(stream, dict) else stream
        name = name[0] if isinstance(name, list) and name else name
        names.append(stem(_name("a name in core:streams", name)))
    return names


def stem(name: str) -> str:
    """A recording's name without the suffix of either of its two files."""
    return name[: -len(META)] if name.lower().endswith((META, DATA)) else name


def _load(text: str) -> Any:
    for attempt in _readings(text):
        try:
            return json.loads(attempt)
        except (ValueError, RecursionError) as error:
            reason = str(error)
    raise InputError(f"not valid JSON ({reason}); mend it, or check that it is the right file")


def _readings(text: str) -> Iterator[str]:
    """The text as it is, then with ever more of it mended."""
    yield text
    # In East Asian code pages a character's second byte may be a backslash.
    for source in (text, re.sub(r"(?<=[^\x00-\x7f])\\", "?", text)):
        # Comment lines, trailing commas, and 15.36M without quotes.
        source = mend_pasted(re.sub(r"(?m)^[ \t]*(?://|#).*", "", source))
        yield _SLIPS.sub(lambda m: m[1] or (f'"{m[2]}"' if m[2] else " "), source)


def _section(document: Any, key: str) -> dict[str, Any]:
    if not isinstance(document, dict) or not isinstance(document.get(key), dict):
        raise InputError(f'the "{key}" object is missing; check that it is SigMF metadata')
    return {name: value for name, value in document[key].items() if value is not None}


def _count(fields: dict[str, Any], key: str, default: int = 0) -> int:
    return default if fields.get(key) is None else integer(key, fields[key], 0, _LARGEST)


def _ue_ids(listed: object) -> tuple[int, ...]:
    return tuple(listed) if isinstance(listed, list) and all(type(each) is int for each in listed) else ()


def _name(key: str, value: object) -> str:
    if not isinstance(value, str) or not value or not value.isprintable():
        raise InputError(f"{key} is {value!r}; it must be a file's name")
    return value


def _captures(entries: object, offset: int) -> tuple[Capture, ...]:
    entries = [entries] if isinstance(entries, dict) else entries
    if not isinstance(entries, list) or not all(isinstance(entry, dict) for entry in entries):
        raise InputError('"captures" is not a list of objects; write it as [{"core:sample_start": 0}]')
    starts = [_count(entry, "core:sample_start") for entry in entries]
    # Indices ought to count from core:offset, but many writers count from the file's start.
    offset = offset if min(starts, default=0) >= offset else 0
    captures = [
        Capture(
            start - offset,
            _count(entry, "core:header_bytes"),
            None if entry.get("core:global_index") is None else _count(entry, "core:global_index"),
        )
        for start, entry in zip(starts, entries, strict=True)
    ]
    return tuple(sorted(captures, key=lambda capture: capture.start))
