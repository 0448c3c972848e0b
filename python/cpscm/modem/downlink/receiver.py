"""A UE's receiver: samples in, the slots of its own cell out."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...cell import Cell
from .format import DataBlock


class Heard(NamedTuple):
    slot: int  # the base station's number
    start_sample: float  # where the slot began, in this radio's samples
    cfo_hz: float
    sinr_db: float
    control: bytes | None  # None if it failed its CRC
    data: tuple[DataBlock, ...] = ()  # the blocks for this receiver's UEs that passed


class DownlinkReceiver:
    """A one-antenna SampleSink that calls `deliver(heard)` for each beacon of its cell, in the feeding thread."""

    def __init__(
        self,
        cell: Cell,
        deliver: Callable[[Heard], None],
        ue_ids: Iterable[int] = (),
        real_time: bool = False,
    ) -> None:
        raise NotImplementedError

    def begin(self, sample: int) -> None: ...
    def feed(self, antennas: Sequence[np.ndarray]) -> None: ...
    def skip(self, count: int) -> None: ...
    def drain(self) -> None: ...
    def finish(self) -> None: ...
    def close(self) -> None: ...
    def report(self) -> dict[str, Any]:
        raise NotImplementedError
