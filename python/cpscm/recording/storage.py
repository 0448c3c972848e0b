"""Files in a folder or inside an archive, read where they lie. Nothing is ever extracted."""

import bz2
import contextlib
import gzip
import lzma
import os
import stat
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

from ..cell.text import decode
from ..errors import InputError

MAX_METADATA_BYTES = 2**24
MAX_MEMBERS = 2**13
_COMPRESSIONS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ": lzma.open,
    b"BZh": bz2.open,
}
# zipfile raises RuntimeError for encryption and for methods that it lacks.
_DAMAGE = (OSError, EOFError, RuntimeError, tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError)


@contextlib.contextmanager
def reading(label: object) -> Iterator[None]:
    try:
        yield
    except _DAMAGE as error:
        reason = getattr(error, "strerror", None) or str(error).partition("\n")[0].rstrip(":")
        raise InputError(
            f"cannot read {label}: {reason}; check the path, and that the file is whole"
        ) from None


@dataclass(frozen=True)
class Member:
    """`size` bytes from `offset` of the stream that `open` gives."""

    label: str
    path: Path  # the file on disk that holds it
    size: int
    open: Callable[[], Any]
    offset: int = 0

    def text(self) -> str:
        if self.size > MAX_METADATA_BYTES:
            raise InputError(
                f"{self.label} is over the limit of {MAX_METADATA_BYTES} bytes for metadata; "
                "remove its annotations, or check that it is the right file"
            )
        with reading(self.label), self.open() as file:
            file.seek(self.offset)
            return decode(file.read(self.size))


def on_disk(path: Path) -> Member:
    with reading(path):
        status = path.stat()
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path} is a folder, pipe or device; name a recording's file")
    return Member(str(path), path, status.st_size, partial(open, path, "rb", buffering=0))


def in_archive(path: Path) -> dict[PurePosixPath, Member]:
    """The regular files of a tar (plain or compressed) or zip archive. Links are not followed."""
    members = {}
    with reading(path):
        with on_disk(path).open() as file:
            magic = file.read(8)
        for count, (name, member) in enumerate(
            _zip(path) if magic.startswith(b"PK\3\4") else _tar(path, magic)
        ):
            if count >= MAX_MEMBERS:
                raise InputError(f"{path} has over {MAX_MEMBERS} entries; archive one recording at a time")
            # macOS adds a "._" twin to every file that it archives.
            if member is not None and not os.path.basename(name).startswith("._"):
                members[PurePosixPath(name)] = member
    return members


def _tar(path: Path, magic: bytes) -> Iterator[tuple[str, Member | None]]:
    opener = partial(
        next((f for mark, f in _COMPRESSIONS.items() if magic.startswith(mark)), open), path, "rb"
    )
    with opener() as file, tarfile.open(fileobj=file, mode="r:") as archive:
        for entry in archive:
            if entry.issparse():
                raise InputError(f"{entry.name} in {path} is stored sparse; extract the archive first")
            member = Member(f"{entry.name} in {path}", path, entry.size, opener, entry.offset_data)
            yield entry.name, member if entry.isfile() else None


def _zip(path: Path) -> Iterator[tuple[str, Member | None]]:
    def opener(entry: zipfile.ZipInfo) -> Any:
        # An open member keeps the file open after the archive is closed.
        with zipfile.ZipFile(path) as archive:
            return archive.open(entry)

    with zipfile.ZipFile(path) as archive:
        for entry in archive.infolist():
            member = Member(f"{entry.filename} in {path}", path, entry.file_size, partial(opener, entry))
            yield entry.filename, None if entry.is_dir() else member
