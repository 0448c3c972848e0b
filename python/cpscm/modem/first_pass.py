"""The compiled call for a batch of slots: its arrays, and its output as results."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from ..cell import Cell
from ..coding import packet
from ..coding.rates import most_variance
from ..kernels import slot
from ..kernels.estimate.symptoms import SURVEY
from ..kernels.runtime.buffers import Workspace
from ..kernels.runtime.clock import STAGES, make_clock
from ..kernels.slot import SlotReceiver, Slots
from ..kernels.sync.tracking import FOUND
from ..kernels.waveform.frames import Chips
from ..phy.detect.demodulator import make_demodulator
from ..phy.sync.tracker import make_tracker
from .decoder import SlotResult
from .harq import Try


class FirstPass:
    """Synchronises, detects and decodes slots that are expected at `locks`, which it updates.

    Args:
        fixed: the slots' timing and frequency are given, and are not measured.

    Attributes:
        receiver: the working arrays, as the latest slot left them.
        slots: what goes in and comes out for each slot.
        last: the index of the slot at which the latest `run` stopped.
    """

    def __init__(
        self, cell: Cell, fixed: bool, locks: np.ndarray, dcs: np.ndarray, memory: Workspace
    ) -> None:
        count, users, plan = len(locks), len(cell.ues), packet.make_plan(memory, cell)
        self.cell, self.memory, self.last = cell, memory, 0
        self.receiver = SlotReceiver(
            tracker=memory.bundle(make_tracker, cell, fixed),
            demodulator=memory.bundle(make_demodulator, cell),
            llrs=memory.array("llrs", (packet.slot_bits(cell),), np.float32),
            packets=plan,
            most_variance=most_variance(cell) if cell.iterations > 1 else _unlimited(users),
            slot_length=cell.slot_length,
            chip_rate=cell.chip_rate,
            clock=make_clock(),
        )
        self.slots = Slots(
            locks=locks,
            dcs=dcs,
            tried=np.ones((count, users), bool),
            active=np.zeros((count, users), bool),
            passed=np.zeros((count, users), bool),
            data=memory.array("batch data", (count, *packet.make_outputs(memory, cell)[0].shape), np.uint8),
            figures=np.empty((count, 4, users)),
            noise_var=np.empty((count, cell.antennas), np.float32),
            stray_power=np.empty(count),
            symptoms=np.zeros(count, np.int64),
        )

    def hold_back(self, tries: Mapping[int, Try], decodes: bool) -> None:
        """Leave retries undecoded, since they are to be combined first; or without `decodes`, everything."""
        self.slots.tried[:] = decodes
        for index, each in tries.items():
            self.slots.tried[:, index] &= not each.retry

    def run(self, chips: Chips, first: int, end: int) -> list[SlotResult]:
        """The slots from `first` up to `end`, as far as `kernels.slot.receive` goes and finds them."""
        slots, seconds = self.slots, self.receiver.clock.seconds
        seconds[:] = 0
        self.last = last = slot.receive(self.receiver, chips, slots, first, end)
        found = slots.locks["found"][last] == FOUND
        results = [self._result(index) for index in range(first, last + 1 if found else last)]
        if results:
            # The receiver only sums the times, so the last slot carries those of all.
            results[-1].seconds.update(zip(STAGES, seconds.tolist(), strict=False))
        return results

    def _result(self, index: int) -> SlotResult:
        slots = self.slots
        sinr, cfo_hz, timing_chips, power = slots.figures[index]
        return SlotResult(
            cell=self.cell,
            slot=int(slots.locks["slot"][index]),
            partial=False,
            active=slots.active[index],
            sinr=sinr,
            cfo_hz=cfo_hz,
            timing_chips=timing_chips,
            power=power,
            noise_var=slots.noise_var[index],
            packets=packet.parse_passed(self.receiver.packets, slots.data[index], slots.passed[index]),
            stray_power=float(slots.stray_power[index]),
            doppler_hz=np.zeros(len(sinr)) if slots.symptoms[index] == SURVEY else None,
        )


@lru_cache(64)
def _unlimited(users: int) -> np.ndarray:
    return np.full(users, np.inf)
