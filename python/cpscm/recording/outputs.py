"""Output files: never on top of an input, and never emptied before there is new data."""

import contextlib
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..errors import InputError

_HELD_BYTES = 2**20


def prepare(outputs: Iterable[Path], inputs: Iterable[str | os.PathLike[str] | int]) -> None:
    """Create the outputs that are missing, and check that the others can be written, leaving their contents.

    An output that is an input (a path or descriptor) under any name is refused.
    """
    outputs, taken = list(outputs), {_identity(source) for source in inputs} - {None}
    for path in outputs:
        if _identity(path) in taken:
            raise InputError(f"{path} is an input and would be overwritten; choose another output")
    for path in outputs:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.open("ab").close()
        except OSError as error:
            raise InputError(f"cannot create {path}: {error.strerror}; choose another output") from None


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise OSError(f"cannot write {path}: {error.strerror}; free some space or write elsewhere") from error


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write, which then takes the place of `path` in one step. A failure leaves the old file."""
    draft = path.with_name(f".cpscm-{os.urandom(8).hex()}")
    try:
        with writing(path):
            yield draft
            draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def kept_note(paths: Iterable[str | Path]) -> str:
    return f"nothing came for {', '.join(map(str, paths))}: what is there is from an earlier run"


def _identity(source: str | os.PathLike[str] | int) -> tuple[int, int] | None:
    try:
        status = os.stat(source)
    except OSError:
        return None
    return status.st_dev, status.st_ino


class UeFiles:
    """ue<ID>.bin in a folder. None is held open: a cell may have more UEs than a process has files.

    An earlier run's file stays as it is until that UE's first message.
    """

    def __init__(
        self, folder: Path, ue_ids: Iterable[int], inputs: Iterable[str | os.PathLike[str] | int] = ()
    ) -> None:
        self.paths = {ue_id: folder / f"ue{ue_id}.bin" for ue_id in ue_ids}
        prepare(self.paths.values(), inputs)
        self._old = {ue_id for ue_id, path in self.paths.items() if path.stat().st_size}
        self._held: dict[int, list[bytes]] = {}
        self._size = 0

    @property
    def kept(self) -> list[Path]:
        """The files that still hold an earlier run's bytes."""
        return [self.paths[ue_id] for ue_id in sorted(self._old)]

    def write(self, ue_id: int, payload: bytes) -> None:
        self._held.setdefault(ue_id, []).append(payload)
        self._size += len(payload) + 64  # with the object's own size
        if self._size > _HELD_BYTES:
            self.flush()

    def flush(self) -> None:
        self._size = 0
        while self._held:
            ue_id, payloads = self._held.popitem()
            mode = "wb" if ue_id in self._old else "ab"
            with writing(self.paths[ue_id]), open(self.paths[ue_id], mode) as file:
                self._old.discard(ue_id)
                file.write(b"".join(payloads))
