"""How far each UE's input has been delivered, across its sessions."""

from typing import Any, NamedTuple

from ..cell.values import integer
from ..errors import InputError
from ..modem.grants import MAX_SLOT
from .control import Json


class Resume(NamedTuple):
    """Where in the UE's input a session begins. A UE that does not say begins a new input."""

    stream: str | None = None
    first_message: int = 0
    first_byte: int = 0
    may_repeat: int = 0

    @staticmethod
    def parse(join: Json) -> "Resume":
        stream = join.get("stream")
        if stream is not None and (not isinstance(stream, str) or len(stream) > 64):
            raise InputError("stream must be text of at most 64 characters")
        return Resume(stream, *(integer(key, join.get(key, 0), 0, MAX_SLOT) for key in Resume._fields[1:]))


class Progress:
    """Messages are numbered from the start of the UE's input."""

    def __init__(self) -> None:
        self.finished = self.known = 0  # delivered or abandoned; reported
        self.total: int | None = None  # once the input has ended
        self.duplicates = 0  # came again in a new session, and were withheld
        self._first: Resume | None = None
        self._stream: str | None = None
        self._cut_short = False  # an earlier input was left unfinished

    def join(self, resume: Resume) -> None:
        if resume.stream is None or resume.stream != self._stream:
            self._cut_short |= self.known > self.finished
            self.finished = self.known = resume.first_message
            self._stream, self.total = resume.stream, None
        elif resume.first_message > self.finished:  # another base station took some in between
            self._cut_short, self.finished = True, resume.first_message
        self._first = self._first or resume

    def report(self, abandoned: int) -> dict[str, Any]:
        first = self._first or Resume()
        unfinished = self._cut_short or max(self.known, self.total or 0) > self.finished
        return {
            "stream": self._stream,
            "first_sequence": first.first_message,
            "first_byte": first.first_byte,
            "may_repeat": first.may_repeat,
            "duplicates": self.duplicates,
            "start_missing": first.first_message > 0,
            "unfinished": unfinished,
            "complete": self.total is not None and not (unfinished or abandoned or first.first_message),
        }
