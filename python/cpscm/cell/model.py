"""The cell: its fields, rules and derived sizes."""

from __future__ import annotations

import dataclasses
import math
import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..errors import InputError
from .file import FORMAT_VERSION, checked_table, read_toml
from .presets import PRESET_TABLES
from .ue import CODES, DEFAULT_CODE, MAX_FFT_SIZE, Ue, checked_code_rate
from .values import choice, integer, quantity, refuse_unknown

SPREADINGS = ("per-user", "zadoff-chu", "none")

MAX_ANTENNAS = 1024
MAX_UES = 4096
MAX_FRAMES = 4096
MAX_ITERATIONS = 64
MAX_CHIP_RATE = 1e11  # oversampled, still a rate that SigMF can state
MAX_ARRAY = 2**29  # complex values in the largest working array: 4 GiB


@dataclass(frozen=True)
class Cell:
    """M antennas, frames of N chips after a prefix, L streams, and the UEs that share them.

    `pilot_frames = 0` picks the fewest, 2 at least, that separate all UEs. In a `live` cell the
    UEs are only registered: a scheduler grants each up to its `streams`, slot by slot. `code` is the
    channel code of all UEs: "convolutional", or "ldpc" for that of 3GPP TS 38.212. With `downlink`, a
    live cell's grants, and data for its UEs, go over the air and not over a wire.
    """

    antennas: int
    fft_size: int
    cp_length: int
    max_streams: int
    ues: tuple[Ue, ...]
    chip_rate: float = 15.36e6
    oversampling: int = 1
    spreading: str = "per-user"
    zc_root: int = 1
    data_frames: int = 12
    pilot_frames: int = 0
    iterations: int = 1
    live: bool = False
    code: str = DEFAULT_CODE
    downlink: bool = False

    @staticmethod
    def load(source: str | os.PathLike[str] | Cell) -> Cell:
        """The cell that a preset's name or a TOML file describes. A Cell passes through."""
        return source if isinstance(source, Cell) else _load(source)

    def replace(self, **changes: Any) -> Cell:
        """A validated copy with some fields changed. An automatic pilot count is worked out afresh."""
        if self.pilot_frames == self._default_pilot_frames:
            changes.setdefault("pilot_frames", 0)
        if changes.get("live") is False:
            changes.setdefault("downlink", False)
        return dataclasses.replace(self, **changes)

    def granted(self, ues: Iterable[Ue]) -> Cell:
        """The fixed cell that some grants amount to. This runs every slot, so it checks only them."""
        cell = object.__new__(Cell)
        settings = {name: getattr(self, name) for name in _FIELDS}
        vars(cell).update(settings, ues=tuple(ues), live=False, downlink=False)
        cell._check_code_rates()
        cell._check_grants()
        return cell

    def require_fixed(self, user: str) -> None:
        if self.live:
            raise InputError(
                f"{user} needs fixed grants, and this cell is live; give one without live = true"
            )

    def iterating(self, iterations: int | None) -> Cell:
        """This cell, with `iterations` in place of its own unless that is None."""
        return self if iterations is None else self.replace(iterations=iterations)

    def __post_init__(self) -> None:
        fft_size = integer("fft_size", self.fft_size, 1, MAX_FFT_SIZE)
        vars(self).update(
            antennas=integer("antennas", self.antennas, 1, MAX_ANTENNAS),
            fft_size=fft_size,
            cp_length=integer("cp_length", self.cp_length, 0, fft_size - 1),
            max_streams=integer("max_streams", self.max_streams, 1, fft_size),
            ues=tuple(self.ues),
            chip_rate=quantity("chip_rate", self.chip_rate),
            oversampling=integer("oversampling", self.oversampling, 1, 2),
            spreading=choice("spreading", self.spreading, SPREADINGS),
            zc_root=integer("zc_root", self.zc_root, 1, 2**31 - 1),
            data_frames=integer("data_frames", self.data_frames, 1, MAX_FRAMES),
            iterations=integer("iterations", self.iterations, 1, MAX_ITERATIONS),
            code=choice("code", self.code, CODES),
        )
        pilot_frames = integer("pilot_frames", self.pilot_frames, 0, MAX_FRAMES)
        vars(self).update(pilot_frames=pilot_frames or self._default_pilot_frames)
        self._check_waveform()
        self._check_ues()
        self._check_code_rates()
        if not self.live:
            self._check_grants()
        self._check_size()

    def _check_waveform(self) -> None:
        if self.fft_size % self.max_streams:
            below = self.fft_size - self.fft_size % self.max_streams
            raise InputError(
                f"fft_size {self.fft_size} is not a multiple of max_streams {self.max_streams}; "
                f"use {below} or {below + self.max_streams}"
            )
        if not isinstance(self.live, bool):
            raise InputError(f"live is {self.live!r}; it must be true or false")
        if not isinstance(self.downlink, bool):
            raise InputError(f"downlink is {self.downlink!r}; it must be true or false")
        if self.downlink and not self.live:
            raise InputError("a downlink carries a scheduler's grants; set live = true beside downlink")
        if self.live and self.pilot_frames < 2:
            raise InputError(
                "a live cell measures frequency between pilot frames; set pilot_frames to 2 or more"
            )
        if not 1 <= self.chip_rate <= MAX_CHIP_RATE:
            raise InputError(
                f"chip_rate is {self.chip_rate:g}; it must be from 1 to {MAX_CHIP_RATE:g} chips per second"
            )
        if self.spreading == "zadoff-chu" and math.gcd(self.zc_root, self.fft_size) != 1:
            raise InputError(
                f"zc_root {self.zc_root} shares a factor with fft_size {self.fft_size}; "
                "use a root coprime to it, such as 1"
            )

    def _check_ues(self) -> None:
        if not 1 <= len(self.ues) <= MAX_UES:
            raise InputError(f"the cell has {len(self.ues)} UEs; give it 1 to {MAX_UES} [[ue]] tables")
        seen = set()
        for ue in self.ues:
            if not isinstance(ue, Ue):
                raise InputError(f"ues holds {ue!r}; give Ue(id, streams) objects")
            if ue.id in seen:
                raise InputError(f"duplicate UE id {ue.id}; give each UE its own")
            seen.add(ue.id)
            if ue.streams > self.max_streams:
                raise InputError(
                    f"UE {ue.id} has {ue.streams} streams but max_streams is {self.max_streams}; "
                    "lower its streams or raise max_streams"
                )

    def _check_code_rates(self) -> None:
        for ue in self.ues:
            if ue.code_rate not in CODES[self.code]:
                checked_code_rate(f"UE {ue.id}: code_rate", ue.code_rate, self.code)

    def _check_grants(self) -> None:
        if self.total_streams > self.antennas * self.max_streams:
            raise InputError(
                f"the UEs hold {self.total_streams} streams, but antennas x max_streams separates at most "
                f"{self.antennas * self.max_streams}; grant fewer streams, or raise antennas or max_streams"
            )
        if self.pilot_frames * self.pilot_shifts < len(self.ues):
            raise InputError(
                f"pilot_frames = {self.pilot_frames} separates {self.pilot_frames * self.pilot_shifts} UEs, "
                f"not {len(self.ues)}; raise it to {self._default_pilot_frames}, or leave it out"
            )
        owners: dict[int, int] = {}
        for ue in self.ues:
            pilot, count = self.pilot(ue.id), self.pilot_frames * self.pilot_shifts
            if pilot >= count:
                raise InputError(
                    f"UE {ue.id} has pilot {pilot}; give one below {count}, or raise pilot_frames"
                )
            if owners.setdefault(pilot, ue.id) != ue.id:
                raise InputError(
                    f"UEs {owners[pilot]} and {ue.id} both have pilot {pilot}; give each its own"
                )

    def _check_size(self) -> None:
        streams = min(self.total_streams, self.antennas * self.max_streams)
        sizes = {
            "antennas x UEs x fft_size": self.antennas * len(self.ues) * self.fft_size,
            "streams^2 x fft_size / max_streams": streams**2 * max(self.stream_length, 16),
            "antennas x samples in a slot": self.antennas * self.slot_samples,
            "max_streams^2 x 64": self.max_streams**2 * 64,
        }
        for name, size in sizes.items():
            if size > MAX_ARRAY:
                raise InputError(f"{name} is {size}, above the limit of {MAX_ARRAY}; make the cell smaller")

    @property
    def _default_pilot_frames(self) -> int:
        return 2 if self.live else max(2, -(-len(self.ues) // self.pilot_shifts))

    @cached_property
    def pilot_shifts(self) -> int:
        """UEs that one pilot frame separates."""
        return self.fft_size // max(self.cp_length, 1)

    @cached_property
    def stream_length(self) -> int:
        """P = N/L: symbols per stream and frame."""
        return self.fft_size // self.max_streams

    @cached_property
    def total_streams(self) -> int:
        """Kv: the streams of all UEs."""
        return sum(ue.streams for ue in self.ues)

    @cached_property
    def frame_length(self) -> int:
        """Chips in a frame, with its prefix."""
        return self.cp_length + self.fft_size

    @cached_property
    def slot_frames(self) -> int:
        return self.pilot_frames + self.data_frames

    @cached_property
    def slot_length(self) -> int:
        """Chips in a slot."""
        return self.slot_frames * self.frame_length

    @cached_property
    def slot_samples(self) -> int:
        """Radio samples in a slot."""
        return self.slot_length * self.oversampling

    @property
    def sample_rate(self) -> float:
        """The radio's rate, in samples per second."""
        return self.chip_rate * self.oversampling

    @property
    def theory_gain_db(self) -> float | None:
        """M - Kv/L in dB. None at full load, where the formula gives zero."""
        gain = self.antennas - self.total_streams / self.max_streams
        return 10 * math.log10(gain) if gain > 0 else None

    def ue_index(self, ue_id: int) -> int:
        """A UE's position in file order."""
        if ue_id not in self._indices:
            ids = ", ".join(str(ue.id) for ue in self.ues[:20]) + (", ..." if len(self.ues) > 20 else "")
            raise InputError(f"the cell has no UE {ue_id!r}; its ids are {ids}")
        return self._indices[ue_id]

    def ue(self, ue_id: int) -> Ue:
        return self.ues[self.ue_index(ue_id)]

    def pilot(self, ue_id: int) -> int:
        index = self.ue_index(ue_id)
        return index if (given := self.ues[index].pilot) is None else given

    def stream_slice(self, ue_id: int) -> slice:
        """Where a UE's streams lie among the Kv."""
        index = self.ue_index(ue_id)
        first = sum(ue.streams for ue in self.ues[:index])
        return slice(first, first + self.ues[index].streams)

    @cached_property
    def _indices(self) -> dict[int, int]:
        return {ue.id: index for index, ue in enumerate(self.ues)}

    # Tables are cached by cell and looked up on every slot, so the hash is worked out once.
    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        # Numbers only: a string's hash would not survive pickling to another process.
        grants = tuple((ue.id, ue.streams, ue.bits_per_symbol, ue.pilot or 0) for ue in self.ues)
        code = list(CODES).index(self.code)
        return hash((self.antennas, self.fft_size, self.cp_length, self.max_streams, grants, code))


_FIELDS = [field.name for field in dataclasses.fields(Cell)]


def _load(source: str | os.PathLike[str]) -> Cell:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"the cell is {source!r}; give a Cell, a preset's name or a file's path")
    if isinstance(source, str) and source in PRESETS:
        return PRESETS[source]
    if not os.path.exists(source):
        if isinstance(source, str) and source.lower() in PRESETS:
            return PRESETS[source.lower()]
        raise InputError(f"{str(source)!r} is neither a cell file nor a preset ({', '.join(PRESETS)})")
    return read_toml(source, "cell", FORMAT_VERSION, _from_document)


def _from_document(document: dict[str, Any]) -> Cell:
    refuse_unknown("the file", document, ("version", "cell", "ue"))
    tables = document.get("ue", [])
    if not isinstance(tables, list):
        raise InputError("write each UE as [[ue]], with double brackets")
    settings = checked_table("[cell]", document.get("cell"), Cell)
    ues = tuple(Ue(**checked_table(f"[[ue]] number {n}", table, Ue)) for n, table in enumerate(tables, 1))
    return Cell(**settings, ues=ues)


PRESETS = {name: _from_document(tables) for name, tables in PRESET_TABLES.items()}
