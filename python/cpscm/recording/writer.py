"""Writing an interleaved SigMF recording that is valid on disk at every moment."""

import contextlib
import json
import os
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np
import sigmf
import sigmf.validate

from .. import __version__
from ..cell.values import choice
from ..errors import InputError
from .metadata import ARCHIVES, COLLECTION, DATA, FORMAT_VERSION, META, VERSIONS, stem
from .outputs import prepare, replacing, writing

DATATYPES = ("cf32", "ci16")


class Writer:
    """A context manager. The metadata goes first and states no length, so any end leaves it true.

    An earlier recording of the same name stays until the first samples come; `kept` is true till then.

    Args:
        name: either file's name, or their stem.
        start_time: of the first sample. Without a time zone, it is local time.
        fields: more global fields, in the core or cpscm namespace.
        inputs: paths or descriptors that must not be overwritten.
    """

    def __init__(
        self,
        name: str | os.PathLike[str],
        sample_rate: float,
        channels: int = 1,
        datatype: str = "cf32",
        *,
        start_time: datetime | None = None,
        frequency: float | None = None,
        fields: Mapping[str, Any] | None = None,
        inputs: Iterable[str | os.PathLike[str] | int] = (),
    ) -> None:
        base = stem(os.fspath(name))
        if base.lower().endswith((*ARCHIVES, COLLECTION)) or os.path.basename(base) in ("", ".", ".."):
            raise InputError(f"cannot write a recording as {str(name)!r}; give a name that ends in {META}")
        self.meta_path, self.data_path = Path(base + META), Path(base + DATA)
        self.samples = self.missing = 0  # per channel
        self._channels, self._int16 = channels, choice("the datatype", datatype, DATATYPES) == "ci16"
        self._block = np.empty((0, channels, 2), "<i2" if self._int16 else "<f4")
        self._tuning = {} if frequency is None else {"core:frequency": frequency}
        first: dict[str, Any] = {"core:sample_start": 0, "core:global_index": 0, **self._tuning}
        if start_time is not None:
            first["core:datetime"] = start_time.astimezone(timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        self._document: dict[str, Any] = {
            "global": {
                "core:version": sigmf.__specification__,
                "core:datatype": "ci16_le" if self._int16 else "cf32_le",
                "core:sample_rate": sample_rate,
                "core:num_channels": channels,
                "core:recorder": f"gr-cpscm {__version__}",
                "core:extensions": [{"name": "cpscm", "version": f"{FORMAT_VERSION}.0.0", "optional": True}],
                **VERSIONS,
                **(fields or {}),
            },
            "captures": [first],
            "annotations": [],
        }
        sigmf.validate.validate(self._document)
        self._missing_in_metadata = 0  # the missing samples that the metadata accounts for
        prepare([self.data_path, self.meta_path], inputs)
        self.kept = self.data_path.stat().st_size > 0
        if not self.kept:
            try:
                self._write_metadata(self._document)
            except BaseException:
                self.meta_path.unlink()
                self.data_path.unlink()
                raise
        self._file = open(self.data_path, "ab", buffering=0)  # noqa: SIM115

    def __enter__(self) -> "Writer":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._file.close()

    def skip(self, count: int) -> None:
        """`count` samples are missing before the next that are written."""
        self.missing += count

    def write(self, rows: Sequence[np.ndarray]) -> None:
        """A complex [n] or int16 [n, 2] for each channel. All of it reaches the file, or none."""
        if len(rows) != self._channels:
            raise ValueError(f"{len(rows)} rows for {self._channels} channels")
        count = len(rows[0])
        if not count:
            return
        if count > len(self._block):
            self._block = np.empty((count, self._channels, 2), self._block.dtype)
        block = self._block[:count]
        # Whole samples as integers: NumPy copies those far faster than pairs.
        word = f"u{2 * block.itemsize}"
        for channel, row in enumerate(rows):
            block.view(word)[:, channel] = np.ascontiguousarray(self._pairs(row), block.dtype).view(word)
        if self.kept:
            self._replace_earlier()
        if self.missing != self._missing_in_metadata:
            self._mark_gap()
        rest = block.reshape(-1).view(np.uint8).data
        try:
            with writing(self.data_path):
                while len(rest):
                    rest = rest[self._file.write(rest) :]
            self.samples += count
        except BaseException:
            with contextlib.suppress(OSError):
                self._file.truncate(self.samples * block[0].nbytes)
            raise

    def _replace_earlier(self) -> None:
        # The metadata first: if the disk has no room even for that, the earlier recording is still whole.
        self._write_metadata(self._document)
        with writing(self.data_path):
            self._file.truncate(0)
        self.kept = False

    def _pairs(self, row: np.ndarray) -> np.ndarray:
        if row.dtype == np.int16:
            return row if self._int16 else row * np.float32(1 / 32768)
        pairs = np.ascontiguousarray(row, np.complex64).view(np.float32).reshape(-1, 2)
        return np.rint(np.nan_to_num(pairs).clip(-1, 32767 / 32768) * 32768) if self._int16 else pairs

    def _mark_gap(self) -> None:
        captures = list(self._document["captures"])
        capture = {
            "core:sample_start": self.samples,
            "core:global_index": self.samples + self.missing,
            **self._tuning,
        }
        if captures[-1]["core:sample_start"] == self.samples:
            capture = captures.pop() | capture
        self._write_metadata(self._document | {"captures": [*captures, capture]})
        self._missing_in_metadata = self.missing

    def _write_metadata(self, document: dict[str, Any]) -> None:
        with replacing(self.meta_path) as draft:
            draft.write_text(json.dumps(document, indent=2) + "\n")
        self._document = document
