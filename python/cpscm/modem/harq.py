"""Hybrid ARQ: a failed packet's soft bits are kept, and those of its retry are added to them.

The grants say all there is to know: `keep` that a retry may follow, and `retry` that this is one.
So a recording's grants are enough to combine as the base station did.
"""

import contextlib
from collections import deque
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ..cell import Cell, Ue
from ..coding import packet
from ..coding.packet import Packet
from ..errors import InputError
from .grants import Grant

MAX_BYTES = 2**26
# The receiver may miss the slot that would have freed a buffer. This is twice the longest lead.
MAX_AGE_SLOTS = 2**13


class Try(NamedTuple):
    """What a slot's job is told of a packet that is a retry, or may get one."""

    retry: bool
    redundancy: int
    keep: bool
    earlier: np.ndarray | None  # the soft bits of the tries before, which are only read


def combine(
    cell: Cell, llrs: np.ndarray, tries: Mapping[int, Try]
) -> tuple[dict[int, Packet], dict[int, np.ndarray]]:
    """Decode the retries among `tries`, from all UEs' LLRs. A first try here is one that has failed.

    Returns the packets that now pass their CRC, and the soft bits to keep. All are by UE index.
    """
    packets, soft_bits = {}, {}
    for index, each in tries.items():
        buffer = packet.soft_buffer(cell, index, llrs, each.redundancy, each.earlier)
        if each.retry and (decoded := packet.decode_soft(cell, cell.ues[index], buffer)) is not None:
            packets[index] = decoded
        elif each.keep:
            soft_bits[index] = buffer
    return packets, soft_bits


def warm_up_combining(cell: Cell) -> None:
    """Load the kernels that a first retry would otherwise wait for."""
    # The densest grant there is: if any coded packet fits in a slot, this one does.
    ue = Ue(cell.ues[0].id, cell.max_streams, "256qam", "8/9")
    granted = cell.granted([ue])
    with contextlib.suppress(InputError):
        bits = packet.encode(granted, ue, Packet(b"", 0))
        combine(granted, 1 - 2 * bits.astype(np.float32), {0: Try(True, 0, False, None)})


class _Kept(NamedTuple):
    slot: int
    grant: Grant
    soft_bits: np.ndarray


class _Flying(NamedTuple):
    slot: int
    grants: list[Grant]  # in the order of the slot's UEs
    silenced: Collection[int]


class SoftBitStore:
    """Soft bits by UE id and offset. Beyond `max_bytes` the oldest go, and their retries stand alone.

    Call `begin` for each slot's job and `accept` for its result, both in order and in one thread.
    """

    def __init__(self, max_bytes: int = MAX_BYTES) -> None:
        self.size_bytes, self._max_bytes = 0, max_bytes
        self._kept: dict[tuple[int, int], _Kept] = {}  # oldest first
        self._flying: deque[_Flying] = deque()

    def waits_for_result(self, grants: Mapping[int, Grant]) -> bool:
        """Whether a retry's earlier try is still being decoded. Only a replay runs that far ahead."""
        retries = {(grant.ue_id, grant.offset) for grant in grants.values() if grant.retry}
        return bool(retries) and any(
            (grant.ue_id, grant.offset) in retries for flying in self._flying for grant in flying.grants
        )

    def begin(self, slot: int, grants: Mapping[int, Grant], silenced: Collection[int]) -> dict[int, Try]:
        """The argument for a slot's job, by UE index. The `silenced` UEs' soft bits are to be freed."""
        ordered = [grants[ue_id] for ue_id in sorted(grants)]
        self._flying.append(_Flying(slot, ordered, silenced))
        return {
            index: Try(grant.retry > 0, grant.redundancy, grant.keep, self._earlier(grant))
            for index, grant in enumerate(ordered)
            if grant.keep or grant.retry
        }

    def accept(self, slot: int, soft_bits: Mapping[int, np.ndarray]) -> None:
        """Take what a slot's job left to keep. Whatever else its grants named is finished with."""
        # A slot that a gap fell on has a job but no result.
        while self._flying[0].slot != slot:
            self._finish(self._flying.popleft(), {})
        self._finish(self._flying.popleft(), soft_bits)

    def _finish(self, job: _Flying, soft_bits: Mapping[int, np.ndarray]) -> None:
        slot, grants, silenced = job
        if silenced:
            for key in [key for key in self._kept if key[0] in silenced]:
                self._free(key)
        for index, grant in enumerate(grants):
            key = grant.ue_id, grant.offset
            self._free(key)
            if index in soft_bits:
                self._kept[key] = _Kept(slot, grant, soft_bits[index])
                self.size_bytes += soft_bits[index].nbytes
        while self._kept:
            key, oldest = next(iter(self._kept.items()))
            # The age is negative once the radio's time has begun again.
            if self.size_bytes <= self._max_bytes and abs(slot - oldest.slot) <= MAX_AGE_SLOTS:
                break
            self._free(key)

    def _earlier(self, grant: Grant) -> np.ndarray | None:
        kept = self._kept.get((grant.ue_id, grant.offset)) if grant.retry else None
        return kept.soft_bits if kept and _coding(kept.grant) == _coding(grant) else None

    def _free(self, key: tuple[int, int]) -> None:
        if kept := self._kept.pop(key, None):
            self.size_bytes -= kept.soft_bits.nbytes


def _coding(grant: Grant) -> tuple[int, int, str, str]:
    return grant.length, grant.streams, grant.modulation, grant.code_rate
