"""Finished trials, kept as lines of JSON so that an interrupted study resumes."""

import fcntl
import hashlib
import json
import zlib
from pathlib import Path
from typing import Any

from ..errors import InputError

FORMAT_VERSION = 1


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


class Journal:
    """A header that identifies the settings, then a line for each trial. Nothing is ever removed."""

    def __init__(self, path: Path, settings: Any) -> None:
        self.path = path
        self.done: dict[str, Any] = {}
        self._file = path.open("a+b")
        try:
            self._resume(json.dumps({"version": FORMAT_VERSION, "settings": digest(settings)}).encode())
        except BaseException:
            self.close()
            raise

    def _resume(self, header: bytes) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another study is writing {self.path}; wait for it, or give another --output-dir"
            ) from None
        self._file.seek(0)
        line = self._file.readline(len(header) + 1)
        if not (header + b"\n").startswith(line):
            raise InputError(
                f"{self.path} holds trials of another study, seed, settings or format, and is left as it "
                "is; repeat the original command, give another --output-dir, or delete that file"
            )
        if len(line) <= len(header):
            self._write((header + b"\n")[len(line) :])
            return
        for line in self._file:
            self._read(line)
        if not line.endswith(b"\n"):
            self._write(b"\n")

    def _read(self, line: bytes) -> None:
        """A torn or damaged line is passed over, so its trial runs again."""
        check, _, body = line.rstrip().partition(b" ")
        if body and check == b"%08x" % zlib.crc32(body):
            key, samples = json.loads(body)
            self.done[key] = samples

    def add(self, key: str, samples: Any) -> None:
        body = json.dumps([key, samples]).encode()
        line = b"%08x %s\n" % (zlib.crc32(body), body)
        self._write(line)
        # Fresh and resumed results take the same path, and so cannot differ.
        self._read(line)

    def _write(self, data: bytes) -> None:
        self._file.write(data)
        self._file.flush()

    def close(self) -> None:
        self._file.close()
