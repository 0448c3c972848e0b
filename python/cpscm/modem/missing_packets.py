"""Where the first pass left packets missing: further passes, and combining with earlier tries."""

from collections.abc import Mapping

import numpy as np

from ..cell import Cell
from ..coding import packet
from ..coding.packet import Packet
from ..coding.rates import within_reach
from ..kernels.detect.bundles import SoftSymbols
from ..kernels.runtime.buffers import Workspace
from ..phy.detect.demodulator import further_passes
from ..phy.detect.priors import Feedback
from ..phy.detect.soft_symbols import soft_bits
from ..phy.stopwatch import Stopwatch
from ..phy.sync.tracker import measured_timing
from .decoder import SlotResult, measurements
from .first_pass import FirstPass
from .harq import Try, combine
from .transmitter import packet_symbols


def find_missing(first: FirstPass, index: int, result: SlotResult, tries: Mapping[int, Try]) -> SoftSymbols:
    """Add to the result of the slot that `first` has just worked on. Returns its best symbols."""
    cell, parts, watch = first.cell, first.receiver.demodulator, Stopwatch(result.seconds)
    soft = parts.soft
    if cell.iterations > 1:
        first_tries = result.active.copy()
        first_tries[[k for k, each in tries.items() if each.retry]] = False
        packets = _Packets(cell, result.packets, first_tries, first.memory, watch)
        packets.failed(soft, first.slots.tried[index])
        result.passes, _, _, soft = further_passes(cell, parts, first.memory, packets.check)
        watch.lap("further passes")
        packets.finish(soft)
        timing = measured_timing(first.receiver.tracker, first.slots.locks[index])
        last = measurements(cell, timing, parts.estimator.channel, soft.variance, soft.phase_step_rad)
        result.sinr[:], result.cfo_hz[:] = last.sinr, last.cfo_hz
    if left := {k: each for k, each in tries.items() if result.active[k] and k not in result.packets}:
        llrs = soft_bits(cell, soft.symbols, soft.variance, first.receiver.llrs)
        combined, result.soft_bits = combine(cell, llrs, left)
        result.packets.update(combined)
        watch.lap("decoder")
    return soft


class _Packets:
    """Adds to `decoded` between the detector's passes, and after the last."""

    def __init__(
        self, cell: Cell, decoded: dict[int, Packet], wanted: np.ndarray, memory: Workspace, watch: Stopwatch
    ) -> None:
        self._cell, self._decoded, self._memory, self._watch = cell, decoded, memory, watch
        self._missing, self._cancelled = wanted, set[int]()
        self._missing[list(decoded)] = False
        self._failed_on: SoftSymbols | None = None
        self._failed = np.zeros_like(wanted)
        self._extrinsic: np.ndarray | None = None

    def failed(self, soft: SoftSymbols, tried: np.ndarray) -> None:
        """Those that were tried on these symbols need no second try, unless for LDPC's soft output."""
        if self._cell.code != "ldpc":
            self._failed_on, self._failed = soft, tried

    def check(self, soft: SoftSymbols, feedback: Feedback) -> bool:
        """Whether another pass is wanted."""
        cell = self._cell
        if soft is not self._failed_on:
            self._watch.lap("further passes")
            # Decoding costs as much as a pass, so a packet with no chance waits for a better SINR.
            self._decode(soft, self._missing & within_reach(cell, soft.variance), cell.code == "ldpc")
        if not self._missing.any():
            return False
        # A packet that has passed its CRC can be cancelled exactly.
        for index in sorted(self._decoded.keys() - self._cancelled):
            feedback.know(index, packet_symbols(cell, cell.ues[index].id, self._decoded[index]))
            self._cancelled.add(index)
        if self._extrinsic is not None:
            # Of one that has failed, the decoder still knows more than the detector does.
            starts = np.cumsum([0] + [packet.coded_bits(cell, ue) for ue in cell.ues])
            for index in np.flatnonzero(self._failed & self._missing).tolist():
                if cell.ues[index].code_rate != "none":
                    feedback.hint(index, self._extrinsic[starts[index] : starts[index + 1]])
        return True

    def finish(self, soft: SoftSymbols) -> None:
        """Try whatever has not been tried on these symbols."""
        self._decode(soft, self._missing & ~self._failed if soft is self._failed_on else self._missing.copy())

    def _decode(self, soft: SoftSymbols, wanted: np.ndarray, soft_output: bool = False) -> None:
        self._failed_on, self._failed, self._extrinsic = soft, wanted, None
        if not wanted.any():
            return
        llrs = self._memory.array("llrs", (packet.slot_bits(self._cell),), np.float32)
        soft_bits(self._cell, soft.symbols, soft.variance, llrs)
        self._watch.lap("demapper")
        if soft_output:
            new, self._extrinsic = packet.decode_with_extrinsic(self._cell, llrs, wanted)
        else:
            new = packet.decode(self._cell, llrs, wanted)
        self._watch.lap("decoder")
        self._decoded.update(new)
        self._missing[list(new)] = False
