"""From a downlink slot's soft symbols to its bytes."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ...cell import Cell
from ...kernels.runtime.buffers import Workspace
from ...phy.waveform.slot import data_times
from . import format, words
from .format import HEADER_WORD, DataBlock, Header

_LEAST_VARIANCE = 1e-6


class Contents(NamedTuple):
    slot: int
    sinr_db: float
    control: bytes | None
    data: tuple[DataBlock, ...]


class SlotDecoder:
    """Attributes:
    counts: of "beacons", "beacons_failed", "foreign_beacons", "control_failed", "blocks", "blocks_failed".
    """

    def __init__(self, cell: Cell, ue_ids: Iterable[int]) -> None:
        self._cell, self._ue_ids = cell, frozenset(ue_ids)
        self._places = format.symbol_places(format.slot_symbols(cell))
        line = np.vander(data_times(cell), 2)
        # From the header's phase errors to each frame's, by a straight line in time.
        self._fit = line @ np.linalg.pinv(line[self._places[: HEADER_WORD.symbols] // cell.fft_size])
        # The header's plan never changes, so it has memory of its own.
        self._header_memory, self._memory = Workspace(), Workspace()
        self.counts: Counter[str] = Counter()

    def decode(self, slot_symbols: np.ndarray) -> Contents | None:
        """From symbols [data frames, L, P]. None unless they hold a beacon of this cell."""
        header_places, other_places = self._places[: HEADER_WORD.symbols], self._places[HEADER_WORD.symbols :]
        received = slot_symbols.take(header_places)
        content = words.decode(HEADER_WORD, received, 1.0, self._header_memory)
        header = None if content is None else format.parse_header(self._cell, content)
        if content is None or header is None:
            self.counts["beacons_failed" if content is None else "foreign_beacons"] += 1
            return None
        self.counts["beacons"] += 1
        # The detector takes every symbol for QPSK, so QAM spoils its phase and its SINR.
        # The header's symbols are now known, and give both.
        known = words.encode(HEADER_WORD, content)
        phases = self._fit @ (received * known.conj()).imag
        turned = slot_symbols * np.exp(-1j * phases).astype(np.complex64)[:, None, None]
        error, rest = turned.take(header_places) - known, turned.take(other_places)
        variance = float(np.vdot(error, error).real) / len(error)
        variance = max(variance, _LEAST_VARIANCE) if variance < 1e6 else 1e6
        return Contents(header.slot, -10 * float(np.log10(variance)), *self._body(header, rest, variance))

    def _body(
        self, header: Header, symbols: np.ndarray, variance: float
    ) -> tuple[bytes | None, tuple[DataBlock, ...]]:
        word = format.control_word(self._cell, header.control_bytes, header.blocks)
        content = words.decode(word, symbols[: word.symbols], variance, self._memory) if word.symbols else b""
        if content is None:
            self.counts["control_failed"] += 1
            return None, ()
        blocks, end = [], word.symbols
        for entry in format.parse_entries(self._cell, header, content):
            word = format.data_word(self._cell, entry)
            end += word.symbols
            if entry.ue_id in self._ue_ids:
                payload = words.decode(word, symbols[end - word.symbols : end], variance, self._memory)
                self.counts["blocks_failed" if payload is None else "blocks"] += 1
                if payload is not None:
                    blocks.append(DataBlock(entry.ue_id, entry.mcs, payload))
        return content[: header.control_bytes], tuple(blocks)
