"""A UE's receiver: samples in, the slots of its own cell out."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...cell import Cell
from ..decoder import SlotResult
from ..packet_stats import Message
from ..receiver import Receiver
from .decoder import SlotDecoder
from .format import DataBlock, DownlinkSlot, broadcast_cell
from .transmitter import downlink_symbols
from .tuner import Tuner, search_centres

# Pilots without a header, this many slots running, are a false lock: on the wrong cyclic shift, for one.
_FALSE_LOCK_SLOTS = 8
_SEARCH_SLOTS = 32  # without a beacon, before the search begins afresh at the next centre
_RETUNE = 0.01  # of the chip rate: further off, the matched filter cuts into the signal
# Longer slots are decoded in the feeding thread, which is cheaper and gives the grants sooner.
_THREADED_BELOW_S = 2e-3
_COUNTS = ("beacons", "beacons_failed", "foreign_beacons", "control_failed", "blocks", "blocks_failed")


class Heard(NamedTuple):
    slot: int  # the base station's number
    start_sample: float  # where the slot began, in this radio's samples
    cfo_hz: float
    sinr_db: float
    control: bytes | None  # None if it failed its CRC
    data: tuple[DataBlock, ...] = ()  # the blocks for this receiver's UEs that passed


class DownlinkReceiver:
    """A one-antenna SampleSink that calls `deliver(heard)` in the feeding thread for each beacon of its cell.

    Kernels and plans are ready when the constructor returns.

    Args:
        ue_ids: whose data blocks to decode.
        real_time: the samples come from a radio, so short slots may be dropped to keep up.
    """

    def __init__(
        self,
        cell: Cell,
        deliver: Callable[[Heard], None],
        ue_ids: Iterable[int] = (),
        real_time: bool = False,
    ) -> None:
        self.cell, self._deliver = cell, deliver
        threaded = real_time and cell.slot_length / cell.chip_rate < _THREADED_BELOW_S
        self._receiver = Receiver(broadcast_cell(cell), self._accept, detail=True, live=threaded, workers=1)
        self._receiver.kind = "symbols"
        SlotDecoder(cell, ()).decode(downlink_symbols(cell, DownlinkSlot(0, b"\0")))
        self._decoder, self._tuner = SlotDecoder(cell, ue_ids), Tuner(cell)
        self._centres = search_centres(cell)
        self._last: Heard | None = None
        self._off_tune = False
        self._headless = self._searches = self._waited = 0

    @property
    def sample(self) -> int:
        """The number of the next sample."""
        return self._receiver.finder.sample

    def begin(self, sample: int) -> None:
        self._receiver.begin(sample)
        self._headless = self._waited = 0

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        step = self.cell.slot_samples
        for first in range(0, len(antennas[0]), step):
            piece = antennas[0][first : first + step]
            self._waited += len(piece)
            self._receiver.feed([self._tuner.apply(piece)])
            self._mind_search()

    def skip(self, count: int) -> None:
        self._receiver.skip(count)

    def drain(self) -> None:
        """Wait for the slots whose samples have come, and deliver them."""
        self._receiver.drain()

    def finish(self) -> None:
        self._receiver.finish()

    def close(self) -> None:
        self._receiver.close()

    def report(self) -> dict[str, Any]:
        """Totals since the start, and the latest beacon's figures. Safe to call from another thread."""
        inner, last = self._receiver.report(), self._last
        return {
            **{key: inner[key] for key in ("samples", "gaps", "slots_lost", "slots_dropped", "antennas")},
            **{key: self._decoder.counts[key] for key in _COUNTS},
            **{key: last and getattr(last, key) for key in ("slot", "sinr_db", "cfo_hz")},
        }

    def _mind_search(self) -> None:
        known = [self._last.cfo_hz] if self._last and self._is_far(self._last.cfo_hz) else []
        if self._off_tune and self._last:
            hz = self._last.cfo_hz
        elif self._waited > _SEARCH_SLOTS * self.cell.slot_samples:
            self._searches, self._waited = self._searches + 1, 0
            centres = known + self._centres
            hz = centres[self._searches % len(centres)]
        elif self._headless >= _FALSE_LOCK_SLOTS:
            hz = self._tuner.hz
        else:
            return
        self._receiver.begin(self.sample)
        self._headless, self._off_tune = 0, False
        self._tuner.tune(hz)

    def _is_far(self, hz: float) -> bool:
        return self.cell.oversampling > 1 and abs(hz) > _RETUNE * self.cell.chip_rate

    def _accept(self, result: SlotResult, _: list[Message]) -> None:
        if result.partial:
            return
        symbols, result.symbols, result.taps = result.symbols, None, None  # the monitor keeps results
        contents = self._decoder.decode(symbols) if symbols is not None and result.active[0] else None
        if contents is None:
            self._headless += 1
            return
        self._headless = self._waited = self._searches = 0
        cell, residual_hz = self.cell, float(result.cfo_hz[0])
        start = (result.slot * cell.slot_length + float(result.timing_chips[0])) * cell.oversampling
        self._off_tune = self._is_far(residual_hz)
        self._last = Heard(contents.slot, start, self._tuner.hz + residual_hz, *contents[1:])
        self._deliver(self._last)
