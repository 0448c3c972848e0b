"""From the names that a user gives to the files that hold the samples."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path, PurePath, PurePosixPath
from typing import TypeVar

from ..errors import InputError
from .datatypes import component_type
from .metadata import ARCHIVES, COLLECTION, DATA, META, Metadata, parse_collection, parse_recording, stem
from .storage import Member, in_archive, on_disk
from .track import Track

_T = TypeVar("_T")
_Find = Callable[[PurePath], Member | None]


class Sources:
    """`tracks` are in antenna order; `paths` are all the files on disk that they come from."""

    def __init__(self, names: Sequence[str | os.PathLike[str]], raw_format: str | None = None) -> None:
        self.tracks: list[Track] = []
        self.paths: set[Path] = set()
        self._raw = Metadata(component_type("--format", raw_format or "cf32"))
        for name in names:
            self._add(_resolve(Path(name)), raw_format is not None)
        seen = set()
        for track in self.tracks:
            data = track.data
            self.paths.add(data.path)
            if raw_format and track.metadata.component != self._raw.component:
                raise InputError(
                    f"--format {raw_format} contradicts the core:datatype of {track.label}; leave it out"
                )
            place = (data.path.resolve(), data.label.removesuffix(str(data.path)))
            if place in seen:
                raise InputError(f"{data.label} is named twice; name each antenna's recording once")
            seen.add(place)

    def _add(self, path: Path, may_be_raw: bool) -> None:
        name = path.name.lower()
        described = Path(stem(str(path)) + META)
        if name.endswith(COLLECTION):
            self._collection(path, on_disk(path), _find_on_disk)
        elif name.endswith(META):
            self._recording(path, on_disk(path), _find_on_disk)
        elif name.endswith((*ARCHIVES, ".tar", ".tar.gz", ".tgz", ".tar.xz", ".zip")):
            self._archive(path)
        elif name.endswith(DATA) and (os.path.exists(described) or not may_be_raw):
            self._recording(described, on_disk(described), _find_on_disk)
        else:
            self.tracks.append(Track(str(path), on_disk(path), self._raw))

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
