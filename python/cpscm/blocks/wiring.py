"""Making a flowgraph own the blocks that are connected in it.

GNU Radio's C++ side calls into a Python block but holds no reference to it, so a block that only the
flowgraph knows is collected and the next call crashes the interpreter. A block is never told where it
is connected. So `install` wraps the connect methods of `gr.hier_block2`, and each flowgraph or hier
block then holds our blocks, and the hier blocks that may contain them, for as long as it lives.
"""

import functools
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

from gnuradio import blocks, gr

from .failure import running_aliases

Endpoint = tuple[Any, Any]
_ATTRIBUTE = "_cpscm_wiring"


class Owned:
    """A block that its flowgraph keeps alive.

    Attributes:
        optional_inputs: any of its complex stream inputs may be left open, or end before the others.
        end_watchers: for such a block, by input port: a sink on the same stream, which is done when
            the stream has ended, or None for an open port. Python cannot ask the stream itself.
    """

    optional_inputs = False
    end_watchers: dict[int, Any]


class _Wiring:
    """What is connected in one flowgraph or hier block."""

    def __init__(self) -> None:
        self.wires: Counter[Any] = Counter()  # by block; its keys are the references that matter
        self.inputs: dict[Any, dict[int, Any]] = {}  # end watchers of the connected optional inputs
        self.fillers: dict[Endpoint, Any] = {}

    def fill_gaps(self, owner: gr.hier_block2) -> None:
        """GNU Radio refuses an open port below a connected one, so it gets a stream of no items."""
        gaps = {
            (block, port)
            for block, ports in self.inputs.items()
            for port in set(range(max(ports, default=0))) - ports.keys()
        }
        for end in self.fillers.keys() - gaps:
            self.remove_filler(owner, end)
        for block, port in gaps - self.fillers.keys():
            filler = self.fillers[block, port] = blocks.vector_source_c([])
            owner.primitive_connect(filler.to_basic_block(), 0, block.to_basic_block(), port)
        for block, ports in self.inputs.items():
            block.end_watchers = {port: ports.get(port) for port in range(max(ports, default=-1) + 1)}

    def watch_end(self, owner: gr.hier_block2, source: Endpoint, sink: Endpoint, connected: bool) -> None:
        ports, stream = self.inputs.setdefault(sink[0], {}), (source[0].to_basic_block(), source[1])
        if connected:
            ports[sink[1]] = blocks.null_sink(gr.sizeof_gr_complex)
            owner.primitive_connect(*stream, ports[sink[1]].to_basic_block(), 0)
        elif sink[1] in ports:
            owner.primitive_disconnect(*stream, ports.pop(sink[1]).to_basic_block(), 0)

    def remove_filler(self, owner: gr.hier_block2, end: Endpoint) -> None:
        if (filler := self.fillers.pop(end, None)) is not None:
            owner.primitive_disconnect(filler.to_basic_block(), 0, end[0].to_basic_block(), end[1])

    def release_unused(self, owner: gr.hier_block2) -> None:
        """A disconnected block runs on until `unlock()`, so it is let go at a later change."""
        unused = [block for block, wires in self.wires.items() if wires <= 0]
        if unused and isinstance(owner, gr.top_block):
            running = running_aliases(owner)
            for block in unused:
                if running.isdisjoint(_aliases(block)):
                    del self.wires[block]
                    self.inputs.pop(block, None)


def _wiring(owner: gr.hier_block2) -> _Wiring:
    return vars(owner).setdefault(_ATTRIBUTE, _Wiring())


def _aliases(block: Any) -> Iterator[str]:
    yield block.alias()
    if isinstance(block, gr.hier_block2):
        for inner in _wiring(block).wires:
            yield from _aliases(inner)


def _endpoints(points: tuple[Any, ...]) -> list[Endpoint]:
    return [tuple(p) if isinstance(p, tuple | list) and len(p) == 2 else (p, 0) for p in points]


def _tracked(method: Callable[..., None], change: int, stream: bool) -> Callable[..., None]:
    @functools.wraps(method)
    def tracked(owner: gr.hier_block2, *points: Any, **named: Any) -> None:
        ends = _endpoints((*points, *named.values()))
        if not any(isinstance(block, Owned | gr.hier_block2) and block is not owner for block, _ in ends):
            return method(owner, *points, **named)
        if stream and len(ends) > 2:
            # One wire at a time, so that those made before a refused one are counted.
            for pair in pairwise(points):
                tracked(owner, *pair)
            return None
        wiring = _wiring(owner)
        wiring.release_unused(owner)
        sink, port = ends[-1]
        optional = stream and len(ends) == 2 and isinstance(sink, Owned) and sink.optional_inputs
        try:
            if optional and change > 0:
                wiring.remove_filler(owner, (sink, port))
            method(owner, *points, **named)
            for block, _ in ends:
                if isinstance(block, Owned | gr.hier_block2) and block is not owner:
                    wiring.wires[block] += change
            if optional:
                wiring.watch_end(owner, ends[0], ends[1], change > 0)
        finally:
            wiring.fill_gaps(owner)
        return None

    return tracked


def _disconnect_all(owner: gr.hier_block2) -> None:
    owner._impl.disconnect_all()
    wiring = _wiring(owner)
    wiring.wires = Counter(dict.fromkeys(wiring.wires, 0))
    wiring.inputs.clear()
    wiring.fillers.clear()


@functools.cache
def install() -> None:
    """Wrap the methods, once. Wires between other blocks are made exactly as before."""
    for name, change in (("connect", 1), ("disconnect", -1), ("msg_connect", 1), ("msg_disconnect", -1)):
        method = getattr(gr.hier_block2, name)
        setattr(gr.hier_block2, name, _tracked(method, change, stream=not name.startswith("msg")))
    gr.hier_block2.disconnect_all = _disconnect_all
