"""The TOML format of cell files. `Cell.load` builds on it."""

import dataclasses
import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar

from ..errors import InputError
from .text import read_text
from .values import integer, refuse_unknown

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT_VERSION = 1
MAX_BYTES = 2**20
_STORED_ONLY_IF_SET = ("code", "downlink")
_Built = TypeVar("_Built")


def read_toml(
    path: str | os.PathLike[str], kind: str, newest: int, build: Callable[[dict[str, Any]], _Built]
) -> _Built:
    """What `build` makes of a TOML file of format `newest` or older. Every error names the file."""
    text = read_text(path, MAX_BYTES)
    try:
        document = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f'{path} is not valid TOML: {error}. Text needs quotes, as in "qpsk".') from None
    try:
        if (version := integer("version", document.get("version", 1), 1, 2**31)) > newest:
            raise InputError(f"this is {kind} format {version}, newer than {newest}; upgrade gr-cpscm")
        return build(document)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def stored_settings(cell: Any) -> dict[str, Any]:
    """A Cell's fields. Newer ones are left out at their defaults, so that stored digests still match."""
    settings = dataclasses.asdict(cell)
    for field in dataclasses.fields(cell):
        if field.name in _STORED_ONLY_IF_SET and settings[field.name] == field.default:
            del settings[field.name]
    return settings


def to_document(cell: Any) -> dict[str, Any]:
    """The tables of the file that describes this Cell."""
    settings = stored_settings(cell)
    ues = list(settings.pop("ues"))
    return {"version": FORMAT_VERSION, "cell": settings, "ue": ues}


def checked_table(where: str, table: object, kind: type) -> dict[str, Any]:
    """The table, if its keys are fields of the dataclass `kind` and none that is required is missing."""
    if not isinstance(table, dict):
        raise InputError(f"{where} is missing or is not a table; add it")
    fields = [field for field in dataclasses.fields(kind) if field.name != "ues"]
    refuse_unknown(where, table, [field.name for field in fields])
    missing = [f.name for f in fields if f.default is dataclasses.MISSING and f.name not in table]
    if missing:
        raise InputError(f"{where} lacks {', '.join(missing)}; add it")
    return table
