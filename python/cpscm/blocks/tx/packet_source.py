"""The base of the blocks that turn traffic into one slot after another."""

import os
import sys
from typing import Any

import numpy as np
import pmt

from ...cell import Cell
from ...cell.values import choice, integer
from ...coding.packet import Packet, payload_size
from ...errors import InputError
from ...modem.traffic import FileTraffic, MessageQueue, RandomTraffic, Traffic
from ...modem.transmitter import Packetiser, check_link
from ..base import WORK_DONE, Arrays, GuardedBlock
from ..messages import from_vector

TRAFFIC = ("pdus", "file", "random")


def pdu_bytes(message: Any) -> bytes:
    if not (pmt.is_pair(message) and pmt.is_u8vector(pmt.cdr(message))):
        raise InputError("the message is not a PDU of bytes; send a pair of metadata and a u8 vector")
    return from_vector(pmt.cdr(message)).tobytes()


class Intake:
    """One UE's `traffic`, as a block's parameters describe it."""

    def __init__(self, ue_id: int, traffic: str, path: str | os.PathLike[str], seed: int) -> None:
        self._ue_id, self._queue, self.dropped = ue_id, MessageQueue(), 0
        self.traffic: Traffic = self._queue
        kind = choice("traffic", traffic, TRAFFIC)
        if kind == "file":
            self.traffic = FileTraffic(path, wait=False)
        elif os.fspath(path):
            raise InputError(f"a path is given but traffic is {kind!r}; set traffic to 'file'")
        elif kind == "random":
            self.traffic = RandomTraffic(integer("seed", seed, 0, 2**64 - 1), ue_id)

    def put(self, message: Any) -> None:
        if self.traffic is not self._queue:
            raise InputError("a PDU came, but traffic is not 'pdus'; change it or disconnect the port")
        if not self._queue.put(pdu_bytes(message)):
            self.dropped += 1
            if self.dropped & (self.dropped - 1) == 0:
                print(
                    f"cpscm: UE {self._ue_id}'s queue is full, {self.dropped} PDUs dropped; send fewer",
                    file=sys.stderr,
                )

    def close(self) -> None:
        self._queue.closed = True


class PacketSource(GuardedBlock):
    """Gives `length` items for every slot, with a packet or without. Subclasses write `fill`.

    Attributes:
        dropped: PDUs that came while the queue was full.
    """

    def __init__(
        self,
        cell: Cell,
        ue_id: int,
        traffic: str,
        path: str | os.PathLike[str],
        seed: int,
        slots: int,
        dtype: type,
        length: int,
    ) -> None:
        check_link(cell)
        self.cell, self.ue, self._length = cell, cell.ue(ue_id), length
        self._slots = integer("slots", slots, 0, 2**62)
        self._intake = Intake(self.ue.id, traffic, path, seed)
        self._packets = Packetiser(self._intake.traffic)
        super().__init__([], [dtype])
        self.set_output_multiple(length)
        self.set_max_noutput_items(4 * length)
        self.set_min_output_buffer(0, 4 * length)
        self.listen("pdus", self._intake.put)
        # The stock handler ends a source as soon as its sender is done, whatever is still queued.
        self.listen("system", lambda _: self._intake.close(), register=False)

    @property
    def dropped(self) -> int:
        return self._intake.dropped

    def cell_at(self, slot: int) -> Cell | None:
        """A cell with the UE's grant for a slot of the stream, or None if it must be silent."""
        return self.cell

    def fill(self, cell: Cell, packet: Packet | None, out: np.ndarray, offset: int) -> None:
        """One slot's items, the first of which is item `offset` of the stream."""
        raise NotImplementedError

    def packets_sent(self) -> int:
        return self._packets.sent

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        written, done = self.nitems_written(0), 0
        while done + self._length <= len(outputs[0]):
            if self._slots and written + done >= self._slots * self._length:
                break
            slot = (written + done) // self._length
            if isinstance(traffic := self._packets.traffic, RandomTraffic):
                traffic.final = slot + 1 == self._slots
            cell = self.cell_at(slot)
            packet = self._packets.next(payload_size(cell, cell.ue(self.ue.id))) if cell else None
            if packet is None and self._packets.traffic.ended and not self._slots:
                break
            self.fill(cell or self.cell, packet, outputs[0][done : done + self._length], written + done)
            done += self._length
            if packet is None:
                break  # back to the scheduler, which may hold PDUs for us
        return done or WORK_DONE
