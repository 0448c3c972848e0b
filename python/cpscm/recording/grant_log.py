"""The file beside a scheduled cell's recording that holds its grants: a JSON object on each line.

docs/how-to/recordings.md lists the entries. It is written and read as a stream.
"""

import contextlib
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from .metadata import GRANTS, GRANTS_VERSION, stem
from .outputs import prepare, writing
from .storage import Member, reading

_MAX_LINE_BYTES = 2**22


class GrantLogWriter:
    """A context manager. Entries go to a draft until `keep`, so as to spare an earlier recording's."""

    def __init__(self, recording: str | os.PathLike[str], inputs: Iterable[Any] = ()) -> None:
        self.path = Path(stem(os.fspath(recording)) + GRANTS)
        existed = self.path.exists()
        prepare([self.path], inputs)
        if not existed:
            self.path.unlink()
        self.kept = False
        self._draft = self.path.with_name(f".cpscm-{os.urandom(8).hex()}")
        with writing(self.path):
            self._file = open(self._draft, "wb")  # noqa: SIM115
        self.add({"type": "header", "version": GRANTS_VERSION})

    def __enter__(self) -> "GrantLogWriter":
        return self

    def __exit__(self, *_: object) -> None:
        # A full disk has been reported by `flush`.
        with contextlib.suppress(OSError):
            self._file.close()
        self._draft.unlink(missing_ok=True)

    def add(self, entry: Mapping[str, Any]) -> None:
        with writing(self.path):
            self._file.write(json.dumps(entry, separators=(",", ":")).encode() + b"\n")

    def flush(self) -> None:
        with writing(self.path):
            self._file.flush()

    def keep(self) -> None:
        """The recording has its first samples."""
        with writing(self.path):
            self._draft.replace(self.path)
        self.kept = True


def read_entries(member: Member) -> Iterator[dict[str, Any]]:
    """The entries after the header. A last line that is cut short is left out, as a last sample is."""
    with reading(member.label), io.BufferedReader(member.open()) as file:
        file.seek(member.offset)
        left, number = member.size, 0
        while (line := file.readline(min(left, _MAX_LINE_BYTES))).endswith(b"\n") or len(line) < left:
            left, number = left - len(line), number + 1
            try:
                entry = json.loads(line)
            except (ValueError, RecursionError):
                entry = None
            if not isinstance(entry, dict) or not isinstance(entry.get("type"), str):
                raise InputError(f"line {number} of {member.label} is damaged; copy the file again")
            if number > 1:
                yield entry
            elif entry.get("version") != GRANTS_VERSION:
                raise InputError(
                    f"{member.label} has version {entry.get('version')!r}, not {GRANTS_VERSION}; "
                    "upgrade gr-cpscm"
                )
