"""Cell files."""

import dataclasses
import os
import sys
from typing import Any

from ..errors import InputError
from .model import Cell, Ue
from .presets import PRESETS
from .text import read_text
from .values import integer, refuse_unknown

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT_VERSION = 1
MAX_BYTES = 2**20


def load(source: str | os.PathLike[str]) -> Cell:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the cell is {source!r}; give a Cell, a preset's name or a file's path")
    if isinstance(source, str) and source in PRESETS:
        return PRESETS[source]
    if not os.path.exists(source):
        if isinstance(source, str) and source.lower() in PRESETS:
            return PRESETS[source.lower()]
        raise InputError(f"{str(source)!r} is neither a cell file nor a preset ({', '.join(PRESETS)})")
    text = read_text(source, MAX_BYTES)
    try:
        return from_document(tomllib.loads(text))
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f'{source} is not valid TOML: {error}. Text needs quotes, as in "qpsk".') from None


def from_document(document: dict[str, Any]) -> Cell:
    version = integer("version", document.get("version", 1), 1, 2**31)
    if version > FORMAT_VERSION:
        raise InputError(f"this is cell format {version}, newer than {FORMAT_VERSION}; upgrade gr-cpscm")
    refuse_unknown("the file", document, ("version", "cell", "ue"))
    tables = document.get("ue", [])
    if not isinstance(tables, list):
        raise InputError("write each UE as [[ue]], with double brackets")
    settings = _fields("[cell]", document.get("cell"), Cell)
    ues = tuple(Ue(**_fields(f"[[ue]] number {n}", table, Ue)) for n, table in enumerate(tables, 1))
    return Cell(**settings, ues=ues)


def to_document(cell: Cell) -> dict[str, Any]:
    settings = dataclasses.asdict(cell)
    ues = list(settings.pop("ues"))
    return {"version": FORMAT_VERSION, "cell": settings, "ue": ues}


def _fields(where: str, table: object, kind: type) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} is missing or is not a table; add it")
    fields = [field for field in dataclasses.fields(kind) if field.name != "ues"]
    refuse_unknown(where, table, [field.name for field in fields])
    missing = [f.name for f in fields if f.default is dataclasses.MISSING and f.name not in table]
    if missing:
        raise InputError(f"{where} lacks {', '.join(missing)}; add it")
    return table
