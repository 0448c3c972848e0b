"""The MRC-MMSE detector as a stage, with each slot's channel applied to that slot."""

import time
from typing import Any

import pmt
from numpy.typing import ArrayLike

from ...cell import Cell
from ...errors import InputError
from ...phy.detect.detector import Detector, SlotTally
from ..base import Arrays, CellSource, FrameBlock, Port
from ..messages import SINR_TAG, SLOT_TAG, SlotTaps, parse_taps, to_vector
from ..slot_tags import CHANNEL_TAG, MEASURED_SINR_TAG, parse_channel

MAX_STORE_BYTES = 1 << 29
MAX_STORE_SLOTS = 1 << 14


class mmse_detector(FrameBlock):
    """Virtual antennas [P, ML] in, unbiased stream spectra [Kv, P] out, one vector a frame.

    Slot s is the `cell.data_frames` items from s * data_frames on. The block waits for that slot's
    message on `taps`, and tags its first item with `slot` and `sinr` (linear, predicted, [Kv]).
    Its last item gets `measured_sinr`, which takes in how well the samples fitted the channel.

    Args:
        taps: a channel [M, K, T] for every slot, in place of messages.
        noise_var: goes with `taps`; one number, or one for each antenna.
        timeout_s: how long samples may wait for their taps before the flowgraph ends with an error.
        iterations: the most passes, if not the cell's. With more than one, it works in whole slots.
    """

    def __init__(
        self,
        cell: CellSource,
        taps: ArrayLike | None = None,
        noise_var: ArrayLike | None = None,
        timeout_s: float = 5.0,
        iterations: int | None = None,
    ) -> None:
        cell = Cell.load(cell).iterating(iterations)
        if (taps is None) != (noise_var is None):
            raise InputError("fixed taps and noise_var go together; give both, or neither and send messages")
        if not timeout_s > 0:
            raise InputError(f"timeout_s is {timeout_s!r}; give more than 0 seconds")
        self._fixed = None if taps is None or noise_var is None else Detector(cell, taps, noise_var)
        self._detector = self._fixed
        self._timeout_s = timeout_s
        self._deadline: float | None = None
        self._store: dict[int, SlotTaps] = {}
        self._stored_bytes = 0
        self._tally = SlotTally()
        self._unit = cell.data_frames if cell.iterations > 1 else 1
        super().__init__(
            cell,
            [Port(self._unit, cell.antennas * cell.fft_size)],
            [Port(self._unit, cell.total_streams * cell.stream_length)],
        )
        self.listen("taps", self._keep)

    def prepare(self) -> None:
        self._deadline = None
        if self.nitems_read(0) == 0:
            self._store.clear()
            self._stored_bytes = 0

    def admit(self, units: int) -> int:
        slot, frame = divmod(self.nitems_read(0), self.cell.data_frames)
        if frame == 0 and self._fixed is None:
            if slot not in self._store:
                self._wait(slot)
                return 0
            self._deadline = None
            update = self._store.pop(slot)
            self._stored_bytes -= update.taps.nbytes
            self._detector = Detector(self.cell, update.taps, update.noise_var)
        return min(units, (self.cell.data_frames - frame) // self._unit)

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        assert self._detector is not None
        slot, frame = divmod(self.nitems_read(0), self.cell.data_frames)
        first, channel = self.nitems_read(0), None
        if self.cell.iterations > 1 and (tags := self.get_tags_in_range(0, first, first + 1, CHANNEL_TAG)):
            channel = parse_channel(self.cell, tags[0].value)
        virtual = inputs[0].reshape(-1, self.cell.stream_length, self.cell.antennas * self.cell.max_streams)
        if frame == 0:
            self._tally = SlotTally()
        outputs[0][:] = self._detector._equalize(virtual, self._tally, channel).reshape(outputs[0].shape)
        if self._tally.sinr is not None:
            last = self.nitems_written(0) + len(virtual) - 1
            self.add_item_tag(0, last, MEASURED_SINR_TAG, to_vector(self._tally.sinr, "f64"))
        if frame == 0:
            offset = self.nitems_written(0)
            self.add_item_tag(0, offset, SLOT_TAG, pmt.from_uint64(slot))
            self.add_item_tag(0, offset, SINR_TAG, to_vector(self._detector.sinr, "f32"))

    def _wait(self, slot: int) -> None:
        # Messages are handled in this thread, between calls, so waiting means returning.
        if self._deadline is None:
            self._deadline = time.monotonic() + self._timeout_s
        elif time.monotonic() > self._deadline:
            raise InputError(
                f"no taps came for slot {slot} in {self._timeout_s:g} s; connect the taps port to a source "
                f"that sends one message every {self.cell.data_frames} frames, or give fixed taps"
            )
        time.sleep(0.001)

    def _keep(self, message: Any) -> None:
        if self._fixed is not None:
            raise InputError("a taps message came, but the taps are fixed; use one or the other")
        update = parse_taps(message)
        if update.slot * self.cell.data_frames < self.nitems_read(0):
            return  # a repeat: that slot has begun
        if update.slot in self._store:
            self._stored_bytes -= self._store.pop(update.slot).taps.nbytes
        self._stored_bytes += update.taps.nbytes
        if self._store and (len(self._store) >= MAX_STORE_SLOTS or self._stored_bytes > MAX_STORE_BYTES):
            raise InputError(
                f"taps for {len(self._store)} slots are waiting for their samples; "
                f"send one message every {self.cell.data_frames} frames, in step with the stream"
            )
        self._store[update.slot] = update
