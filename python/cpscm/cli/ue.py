"""`cpscm ue`: one or more UEs, from their messages to a radio's bursts."""

import argparse
import contextlib
from typing import Any

from ..cell import Cell
from ..link.bursts import Burst, BurstSource, FixedBursts
from ..link.packet import FIRST, LAST
from ..link.transmitter import numbered, slot_samples
from ..radio import choice
from . import packet_inputs, running


def add_arguments(parser: argparse.ArgumentParser) -> None:
    running.add_arguments(parser)
    packet_inputs.add_arguments(parser)
    choice.add_arguments(parser, transmit=True)


def run(args: argparse.Namespace) -> dict[str, Any]:
    cell, radio, stop = Cell.load(args.cell), choice.choose(args), running.Stop(args.seconds)
    args.protected = packet_inputs.files(args)
    with contextlib.ExitStack() as stack:
        source = FixedBursts(cell, packet_inputs.open_inputs(cell, args, stack))
        for ue_id in source.ue_ids:  # so that the first burst is as quick as the rest
            slot_samples(cell, ue_id, numbered(0, b"", FIRST | LAST))
        stack.enter_context(stop.on_signals())
        running.say(f"sending to {args.air if args.radio == 'zmq' else args.radio}")
        totals: dict[str, Any] = {}
        with stop.on_fault():
            totals = radio.transmit(cell, args, _Limited(source, args.slots), stop.poll)
        ues = [
            {"id": ue_id, "packets_sent": packets.sent, "finished": packets.traffic.ended}
            for ue_id, packets in source.packets.items()
        ]
        return {"cell": args.cell, "ues": ues, "radio": totals, **stop.report()}


class _Limited:
    """Ends a source after `slots`. Ending, unlike stopping, lets a radio send what it has queued."""

    def __init__(self, source: BurstSource, slots: int | None) -> None:
        self._source, self._left, self.ue_ids = source, slots, source.ue_ids

    @property
    def ended(self) -> bool:
        return self._left == 0 or self._source.ended

    def burst(self, slot: int) -> Burst | None:
        if self._left == 0:
            return None
        if self._left is not None:
            self._left -= 1
        return self._source.burst(slot)


def show(result: dict[str, Any]) -> None:
    for ue in result["ues"]:
        rest = "" if ue["finished"] else "; its input had not ended"
        print(f"UE {ue['id']}: {ue['packets_sent']:,} packets in {result['seconds']:.2f} s{rest}")
    for line in running.radio_lines(result["radio"]):
        print(line)
