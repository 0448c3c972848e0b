"""What every block shares: reporting errors, and working in whole units."""

import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pmt
from gnuradio import gr
from gnuradio.gr.gateway import py_io_signature

from ..cell import Cell
from .failure import abort
from .wiring import Owned, install

CellSource = Cell | str | os.PathLike[str]
Arrays = Sequence[np.ndarray]

WORK_DONE = -1
WORK_CALLED_PRODUCE = -2
_BUFFER_BYTES = 1 << 19

install()


class GuardedBlock(Owned, gr.basic_block):
    """A block whose exceptions are kept on `error`, printed once, and end the whole flowgraph.

    Subclasses write `process` for `general_work` and `prepare` for `start`, and take messages
    through `listen`.
    """

    def __init__(self, in_sig: Sequence[Any], out_sig: Sequence[Any]) -> None:
        inputs = py_io_signature(1 if self.optional_inputs else len(in_sig), len(in_sig), in_sig)
        super().__init__(type(self).__name__, inputs, list(out_sig))
        self.error: Exception | None = None
        self.end_watchers = {}

    def prepare(self) -> None:
        """Runs in the block's thread at each start, and after each `unlock()`."""

    def conclude(self) -> None:
        """Runs in the block's thread when its streams have ended, but not on `stop()` or `lock()`."""

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        """As `general_work`."""
        raise NotImplementedError

    def listen(self, port: str, handler: Callable[[Any], None], register: bool = True) -> None:
        """Add a message input."""

        def guarded(message: Any) -> None:
            self._guard(handler, message)

        # The gateway looks a handler up on the block, by name.
        guarded.__name__ = f"_guarded_{port}"
        setattr(self, guarded.__name__, guarded)
        if register:
            self.message_port_register_in(pmt.intern(port))
        self.set_msg_handler(pmt.intern(port), guarded)

    def start(self) -> bool:
        self.error = None
        self._guard(self.prepare)
        return True

    def stop(self) -> bool:
        if self.detail().done():
            self._guard(self.conclude)
        return True

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1] * ninputs

    def general_work(self, inputs: Arrays, outputs: Arrays) -> int:
        return self._guard(self.process, inputs, outputs)

    def _guard(self, function: Callable[..., Any], *args: Any) -> Any:
        if self.error is None:
            try:
                return function(*args)
            except Exception as error:
                self.error = error
                abort(self, error)
        return WORK_DONE


class Port(NamedTuple):
    """A stream port that carries `items` items a unit, each of `vlen` values."""

    items: int = 1
    vlen: int = 1
    dtype: type = np.complex64

    @property
    def signature(self) -> np.dtype:
        return np.dtype((self.dtype, (self.vlen,)))


class FixedRateBlock(GuardedBlock):
    """Turns whole units (usually frames) on every input into whole units on every output.

    Subclasses write `convert`. Input 0's tags go to each output once, at the scaled offset.
    A last, partial unit is dropped. Output buffers hold at least `min_units`.
    """

    def __init__(self, inputs: Sequence[Port], outputs: Sequence[Port], min_units: int = 4) -> None:
        super().__init__([port.signature for port in inputs], [port.signature for port in outputs])
        self._inputs, self._outputs = inputs, outputs
        widest_input = max(port.items for port in inputs)
        # The rate and the multiple together make GNU Radio size upstream buffers for a whole unit.
        if outputs:
            self._multiple = max(port.items for port in outputs)
            self.set_relative_rate(self._multiple, widest_input)
        else:
            # A sink is ended once any finished input holds less than the multiple, and is not called
            # until items x rate, rounded down, reaches it: hence the narrowest port, and a higher rate.
            self._multiple = min(port.items for port in inputs)
            self.set_relative_rate(2 * self._multiple, 2 * widest_input - 1)
        self.set_output_multiple(self._multiple)
        self.set_tag_propagation_policy(gr.TPP_DONT)

        unit_bytes = max(port.items * port.signature.itemsize for port in outputs or inputs)
        items = self._multiple * max(min_units, 4, min(256, _BUFFER_BYTES // unit_bytes))
        for index in range(len(outputs)):
            self.set_min_output_buffer(index, items)
        if self._multiple > 1:
            # A flowgraph-wide limit below one unit would round down to no work at all.
            self.set_max_noutput_items(items)

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        """Fill `outputs` from `inputs`. Each array is [units, items * vlen]."""
        raise NotImplementedError

    def admit(self, units: int) -> int:
        """How many of the units on offer to convert now."""
        return units

    def tag_value(self, output: int, key: Any, value: Any) -> Any:
        """The value that a forwarded tag has on one output."""
        return value

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        # One unit is enough to work on. Asking for more makes the scheduler call again with halves.
        return [port.items for port in self._inputs]

    def process(self, inputs: Arrays, outputs: Arrays) -> int:
        offered = [len(array) // port.items for array, port in zip(inputs, self._inputs, strict=True)]
        if outputs:
            offered.append(len(outputs[0]) // self._multiple)
        units = min(offered) and self.admit(min(offered))
        if not units:
            return 0
        self.convert(_whole(inputs, self._inputs, units), _whole(outputs, self._outputs, units))
        if outputs:
            self._forward_tags(units)
        for index, port in enumerate(self._inputs):
            self.consume(index, units * port.items)
        for index, port in enumerate(self._outputs):
            self.produce(index, units * port.items)
        return WORK_CALLED_PRODUCE if outputs else units * self._multiple

    def _forward_tags(self, units: int) -> None:
        first, items = self.nitems_read(0), self._inputs[0].items
        for tag in self.get_tags_in_range(0, first, first + units * items):
            for index, port in enumerate(self._outputs):
                offset = self.nitems_written(index) + (tag.offset - first) * port.items // items
                self.add_item_tag(
                    index, offset, tag.key, self.tag_value(index, tag.key, tag.value), tag.srcid
                )


class FrameBlock(FixedRateBlock):
    """A stage whose unit is one frame of a cell. Its buffers hold two slots."""

    def __init__(self, cell: Cell, inputs: Sequence[Port], outputs: Sequence[Port]) -> None:
        super().__init__(inputs, outputs, min(2 * cell.slot_frames, 256))
        self.cell = cell


def _whole(arrays: Arrays, ports: Sequence[Port], units: int) -> list[np.ndarray]:
    return [array[: units * port.items].reshape(units, -1) for array, port in zip(arrays, ports, strict=True)]


class SlotBlock(FixedRateBlock):
    """A stage whose unit is one slot, taken one at a time so that its tags are the next item's."""

    def __init__(self, cell: Cell, inputs: Sequence[Port], outputs: Sequence[Port]) -> None:
        cell.require_fixed(type(self).__name__)
        super().__init__(inputs, outputs)
        self.cell = cell

    def admit(self, units: int) -> int:
        return 1


def symbol_ports(cell: Cell, bits: bool = False) -> list[Port]:
    """A port for each UE that carries a slot's symbols, or their LLRs."""
    symbols = cell.data_frames * cell.stream_length
    if bits:
        return [Port(symbols * ue.streams * ue.bits_per_symbol, dtype=np.float32) for ue in cell.ues]
    return [Port(symbols * ue.streams) for ue in cell.ues]


def joined_symbols(cell: Cell, inputs: Arrays) -> np.ndarray:
    """One slot from `symbol_ports`, as a new array [data frames, Kv, P]."""
    return np.hstack([port.reshape(cell.data_frames, -1, cell.stream_length) for port in inputs])
