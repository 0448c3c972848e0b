"""The whole receiver: samples in, decoded slots out."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..cell import Cell
from ..phy.slot_finder import Cut
from ..phy.synchroniser import Synchroniser
from .decoder import SlotResult, decode_slot
from .ledger import Ledger, Message
from .transmitter import check_link


class Receiver:
    """Calls `deliver(result, messages)` for each slot, in order.

    Args:
        origin: the number of the first sample. Slot numbers count from sample 0.
        detail: results keep their symbols and taps.
        recording: packets numbered before the first one heard count as lost if there was time for them.
    """

    def __init__(
        self,
        cell: Cell,
        deliver: Callable[[SlotResult, list[Message]], None],
        origin: int = 0,
        detail: bool = False,
        recording: bool = False,
    ) -> None:
        check_link(cell)
        self.cell, self._deliver, self.detail = cell, deliver, detail
        self.finder = Synchroniser(cell, origin)
        self.ledger = Ledger(cell, -(-origin // cell.slot_samples) if recording else None)
        self._chips = np.empty((cell.antennas, cell.slot_length), np.complex64)

    def feed(self, antennas: Sequence[np.ndarray]) -> None:
        """Samples at the radio's rate: a contiguous complex64 [n] or int16 [n, 2] for each antenna."""
        self._take(self.finder.feed(antennas))

    def skip(self, count: int) -> None:
        """`count` samples are missing from the stream."""
        self._take(self.finder.skip(count))

    def finish(self) -> None:
        """The stream has ended: deliver what is left."""
        self._take(self.finder.finish())
        self.ledger.last_slot = self.finder.last_whole_slot()

    def _take(self, cuts: Iterator[Cut]) -> None:
        for cut in cuts:
            self.finder.copy(cut, self._chips)
            result = decode_slot(self.cell, cut, self._chips, self.detail)
            self._deliver(result, self.ledger.add(result))
