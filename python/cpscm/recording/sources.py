"""From the names that a user gives to the files that hold the samples."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path, PurePath, PurePosixPath
from typing import TypeVar

from ..errors import InputError
from .datatypes import component_type
from .metadata import (
    ARCHIVES,
    COLLECTION,
    DATA,
    GRANTS,
    META,
    Metadata,
    parse_collection,
    parse_recording,
    stem,
)
from .recognise import hold_int16, with_header
from .storage import Member, in_archive, on_disk
from .track import Track

_T = TypeVar("_T")
_Find = Callable[[PurePath], Member | None]


class Sources:
    """`tracks` are in antenna order; `paths` are all the files on disk that they come from.

    `grant_log` holds a scheduled cell's grants, if the recording has them.
    """

    def __init__(self, names: Sequence[str | os.PathLike[str]], raw_format: str | None = None) -> None:
        self.tracks: list[Track] = []
        self.paths: set[Path] = set()
        self._raw = Metadata(component_type("--format", raw_format or "cf32"))
        self.grant_log: Member | None = None
        for name in names:
            self._add(_resolve(Path(name)), raw_format is not None)
        if raw_format is None:
            self._recognise_int16()
        seen = set()
        for track in self.tracks:
            data = track.data
            self.paths.add(data.path)
            if raw_format and track.metadata.component != self._raw.component:
                raise InputError(
                    f"--format {raw_format} contradicts the core:datatype or header of {track.label}; "
                    "leave it out"
                )
            place = (data.path.resolve(), data.label.removesuffix(str(data.path)))
            if place in seen:
                raise InputError(f"{data.label} is named twice; name each antenna's recording once")
            seen.add(place)

    def _add(self, path: Path, may_be_raw: bool) -> None:
        name = path.name.lower()
        described = Path(stem(str(path)) + META)
        # SigMF metadata may describe a file that has a header of its own, and then has the last word.
        if not (name.endswith(DATA) and os.path.exists(described)) and (found := with_header(path)):
            self.tracks += found[0]
            self.paths.update(found[1])
        elif name.endswith(COLLECTION):
            self._collection(path, on_disk(path), _find_on_disk)
        elif name.endswith(META):
            self._recording(path, on_disk(path), _find_on_disk)
        elif name.endswith((*ARCHIVES, ".tar", ".tar.gz", ".tgz", ".tar.xz", ".zip")):
            self._archive(path)
        elif name.endswith(DATA) and (os.path.exists(described) or not may_be_raw):
            self._recording(described, on_disk(described), _find_on_disk)
        else:
            self.tracks.append(Track(str(path), on_disk(path), self._raw))

    def _recognise_int16(self) -> None:
        raw = [index for index, track in enumerate(self.tracks) if track.metadata is self._raw]
        if hold_int16([self.tracks[index].data for index in raw]):
            metadata = Metadata(component_type("--format", "ci16"))
            for index in raw:
                self.tracks[index] = Track(self.tracks[index].label, self.tracks[index].data, metadata)
            self.tracks[raw[0]].notes.append(
                "the raw samples look like 16-bit integers, not floats, and are read as ci16; "
                "--format states their type"
            )

    def _archive(self, path: Path) -> None:
        members = in_archive(path)
        by_name = {place.name: member for place, member in members.items()}

        def find(place: PurePath) -> Member | None:
            return members.get(PurePosixPath(place)) or by_name.get(place.name)

        collections = [place for place in members if place.name.endswith(COLLECTION)]
        recordings = [place for place in members if place.name.endswith(META)]
        if len(collections) > 1 or not recordings:
            raise InputError(
                f"{path} holds {len(recordings)} recordings and {len(collections)} collections; "
                "it needs a recording, and one collection at most"
            )
        if collections:
            self._collection(collections[0], members[collections[0]], find)
            return
        for place in sorted(recordings, key=lambda place: (len(str(place)), place)):
            self._recording(place, members[place], find)

    def _collection(self, place: PurePath, member: Member, find: _Find) -> None:
        for name in self._parse(member, parse_collection):
            beside, below = place.parent / (name + META), place.parent / name / (PurePath(name).name + META)
            for candidate in (beside, below, place.parent / beside.name):
                if found := find(candidate):
                    self._recording(candidate, found, find)
                    break
            else:
                raise InputError(f"{member.label} lists {name}{META}, which is missing; put it beside it")

    def _recording(self, place: PurePath, member: Member, find: _Find) -> None:
        metadata = self._parse(member, parse_recording)
        # A dataset lies beside its metadata, whatever folder the writer's machine had it in.
        name = (metadata.dataset or "").replace("\\", "/").rpartition("/")[2] or stem(place.name) + DATA
        if not (data := find(place.parent / name)):
            raise InputError(f"{name}, the samples of {member.label}, is missing; put it beside it")
        self.tracks.append(Track(member.label, data, metadata))
        if metadata.has_grants and (log := find(place.parent / (stem(place.name) + GRANTS))):
            self.grant_log = log
            self.paths.add(log.path)

    def _parse(self, member: Member, parse: Callable[[str], _T]) -> _T:
        self.paths.add(member.path)
        text = member.text()
        try:
            return parse(text)
        except InputError as error:
            raise InputError(f"{member.label}: {error}") from None


def _find_on_disk(place: PurePath) -> Member | None:
    return on_disk(Path(place)) if os.path.isfile(place) else None


def _resolve(path: Path) -> Path:
    """The file that a bare name stands for."""
    names = (f"{path}{suffix}" for suffix in ("", COLLECTION, META, *ARCHIVES))
    return next((Path(name) for name in names if os.path.isfile(name)), path)
