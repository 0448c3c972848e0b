"""Output files: never on top of an input, and one for each UE's bytes."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..errors import InputError

_HELD_BYTES = 2**20


def prepare(outputs: Iterable[Path], inputs: Iterable[str | os.PathLike[str] | int]) -> None:
    """Create the outputs empty, unless one is an input (a path or descriptor) under any name."""
    outputs, taken = list(outputs), {_identity(source) for source in inputs} - {None}
    for path in outputs:
        if _identity(path) in taken:
            raise InputError(f"{path} is an input and would be overwritten; choose another output")
    for path in outputs:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(b"")
        except OSError as error:
            raise InputError(f"cannot create {path}: {error.strerror}; choose another output") from None


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}; free some space or write elsewhere") from error


def _identity(source: str | os.PathLike[str] | int) -> tuple[int, int] | None:
    try:
        status = os.stat(source)
    except OSError:
        return None
    return status.st_dev, status.st_ino


class UeFiles:
    """ue<ID>.bin in a folder. None is held open: a cell may have more UEs than a process has files."""

    def __init__(
        self, folder: Path, ue_ids: Iterable[int], inputs: Iterable[str | os.PathLike[str]] = ()
    ) -> None:
        self.paths = {ue_id: folder / f"ue{ue_id}.bin" for ue_id in ue_ids}
        prepare(self.paths.values(), inputs)
        self._held: dict[int, list[bytes]] = {}
        self._size = 0

    def write(self, ue_id: int, payload: bytes) -> None:
        self._held.setdefault(ue_id, []).append(payload)
        self._size += len(payload) + 64  # with the object's own size
        if self._size > _HELD_BYTES:
            self.flush()

    def flush(self) -> None:
        self._size = 0
        while self._held:
            ue_id, payloads = self._held.popitem()
            with writing(self.paths[ue_id]), open(self.paths[ue_id], "ab") as file:
                file.write(b"".join(payloads))
