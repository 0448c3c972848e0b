"""`cpscm ue`: one or more UEs, from their messages to a radio's bursts."""

import argparse
import contextlib
from collections.abc import Callable
from typing import Any

from ..cell import Cell, Ue
from ..coding.packet import FIRST, LAST
from ..mac.ues import LiveUes
from ..modem.bursts import Burst, BurstSource, FixedBursts
from ..modem.transmitter import numbered, slot_samples
from ..net import packet_inputs
from ..net.control_client import WiredUes
from ..net.control_sockets import connected
from ..nodes import running
from ..radio import choice
from .flags import control as control_options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    running.add_arguments(parser)
    packet_inputs.add_arguments(parser)
    control_options.add_arguments(parser, server=False)
    choice.add_arguments(parser, transmit=True)


def run(args: argparse.Namespace) -> dict[str, Any]:
    cell, radio, stop = Cell.load(args.cell), choice.choose(args), running.Stop(args.seconds)
    control_options.check(cell, args, choice.is_recording(args))
    args.protected = packet_inputs.files(args)

    def transmit(source: BurstSource, poll: Callable[[], bool]) -> dict[str, Any]:
        for ue_id in source.ue_ids:  # so that the first burst is as quick as the rest
            slot_samples(_alone(cell, ue_id) if cell.live else cell, ue_id, numbered(0, b"", FIRST | LAST))
        running.say(f"sending to {args.air if args.radio == 'zmq' else args.radio}")
        with stop.on_fault():
            return radio.transmit(cell, args, _Limited(source, args.slots), poll)
        return {}

    with contextlib.ExitStack() as stack:
        traffic = packet_inputs.open_inputs(cell, args, stack)
        stack.enter_context(stop.on_signals())
        if not cell.live:
            fixed = FixedBursts(cell, traffic)
            totals = transmit(fixed, stop.poll)
            ues = [
                {"id": ue_id, "packets_sent": packets.sent, "finished": packets.traffic.ended}
                for ue_id, packets in fixed.packets.items()
            ]
            return {"cell": args.cell, "ues": ues, "radio": totals, **stop.report()}
        socket = stack.enter_context(
            connected(control_options.endpoint(args), control_options.client_keys(args))
        )
        live = LiveUes(cell, traffic)
        wired = WiredUes(live, socket, args.radio == "zmq", stop.poll, running.say)
        try:
            totals = transmit(wired, wired.poll)
        finally:
            wired.leave()
        ues = [
            {
                "id": ue_id,
                "packets_sent": each.sent,
                "finished": each.arq.ended,
                "abandoned": each.abandoned,
            }
            for ue_id, each in live.terminals.items()
        ]
        return {"cell": args.cell, "ues": ues, "control": wired.report(), "radio": totals, **stop.report()}


def _alone(cell: Cell, ue_id: int) -> Cell:
    ue = cell.ue(ue_id)
    return cell.granted([Ue(ue.id, ue.streams, ue.modulation, ue.code_rate, 0)])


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
        rest = "" if ue["finished"] else "; not all of its input went"
        if ue.get("abandoned"):
            rest += f"; {ue['abandoned']:,} messages were abandoned after too many tries"
        print(f"UE {ue['id']}: {ue['packets_sent']:,} packets in {result['seconds']:.2f} s{rest}")
    for line in running.radio_lines(result["radio"]):
        print(line)
