"""`cpscm bs`: the base station, from a radio's samples to the UEs' messages."""

import argparse
import contextlib
from typing import Any

import numpy as np
from rich.console import Console

from ..cell import Cell
from ..net import packet_outputs
from ..net.control_server import TIMEOUT_S, ControlServer
from ..net.control_sockets import listening
from ..nodes import running
from ..nodes.scheduled_station import LiveStation
from ..nodes.station import Station
from ..radio import choice
from ..recording.reader import Reader
from ..recording.writer import DATATYPES, Writer
from . import live_view, report
from .flags import cluster
from .flags import common as options
from .flags import control as control_options

_MEMBERS_SHOWN = 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    running.add_arguments(parser)
    add("--workers", type=int, default=0, metavar="N", help="decoding threads (default: to suit the cell)")
    add("--record", metavar="NAME.sigmf-meta", help="also write the samples, with gaps marked")
    add("--record-format", choices=DATATYPES, default="cf32", help="their type (default: %(default)s)")
    add("--stats", metavar="ENDPOINT", help="bind a PUB socket that gives the live figures as JSON")
    add("--quiet", action="store_true", help="no live table")
    options.add_iterations(parser)
    cluster.add_arguments(parser)
    packet_outputs.add_arguments(parser)
    control_options.add_arguments(parser, server=True)
    choice.add_arguments(parser, transmit=False)


def run(args: argparse.Namespace) -> dict[str, Any]:
    cell = Cell.load(args.cell).iterating(args.iterations)
    radio, stop = choice.choose(args), running.Stop(args.seconds)
    recording, live = choice.is_recording(args), args.radio == "uhd" or args.pace
    control_options.check(cell, args, recording)
    inputs = [args.cell, *(Reader(cell, [args.radio]).paths if recording else ())]
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(cluster.receiver_options(args))
        station = _station(cell, args, stop, stack, recording=recording, live=live, **pool)
        stack.callback(station.receiver.close)
        if args.stats:
            station.watchers.append(stack.enter_context(live_view.publisher(args.stats)))
        station.outputs = packet_outputs.open_outputs(cell, args, live, inputs, stop, stack)
        if args.record:
            writer = Writer(args.record, cell.sample_rate, cell.antennas, args.record_format, inputs=inputs)
            station.writer = stack.enter_context(writer)
        stack.enter_context(stop.on_signals())
        where, console = args.air if args.radio == "zmq" else args.radio, Console(stderr=True)
        if console.is_terminal and not args.quiet:
            station.watchers.append(
                stack.enter_context(live_view.terminal(console, f"{args.cell} on {where}"))
            )
        else:
            running.say(f"receiving from {where}")
        totals: dict[str, Any] = {}
        with stop.on_fault():
            totals = radio.receive(cell, args, station, station.poll)
        station.finish()
        return _result(args, station, totals) | {"live": live} | stop.report()


def _station(
    cell: Cell, args: argparse.Namespace, stop: running.Stop, stack: contextlib.ExitStack, **options: Any
) -> Station:
    if not cell.live:
        return Station(cell, stop, args.slots, **options)
    scheduler, lead = control_options.scheduler(cell, args), control_options.lead_slots(cell, args)
    listener = stack.enter_context(
        listening(control_options.endpoint(args), control_options.server_keys(args))
    )
    server = ControlServer(scheduler, listener, args.peer_timeout or TIMEOUT_S)
    return LiveStation(scheduler, server, lead, stop, args.slots, **options)


def _result(args: argparse.Namespace, station: Station, radio: dict[str, Any]) -> dict[str, Any]:
    totals, latencies = station.figures(station.receiver.report()), list(station.receiver.pipeline.latencies)
    median, worst = (1e3 * np.percentile(latencies, [50, 99])).tolist() if latencies else (None, None)
    return {
        "cell": args.cell,
        **totals,
        "packets_ok": sum(ue["packets_ok"] for ue in totals["ues"]),
        "packets_lost": sum(ue["packets_lost"] for ue in totals["ues"]),
        "latency_ms": {"p50": median, "p99": worst},
        "messages_dropped": {name: output.dropped for name, output in station.outputs.items()},
        "record": str(station.writer.meta_path) if station.writer else None,
        "radio": radio,
    }


def show(result: dict[str, Any]) -> None:
    # With --stdout, standard output holds packets and nothing else.
    console = Console(markup=False, highlight=False, stderr="stdout" in result["messages_dropped"])
    console.print(
        f"{result['cell']}: {result['samples']:,} samples in {result['seconds']:.2f} s\n"
        f"Slots: {result['slots']:,} decoded, {result['slots_dropped']:,} dropped, "
        f"{result['slots_lost']:,} lost in {result['gaps']:,} gaps"
    )
    if result["slots"]:
        console.print("Latency: median {p50:.2f} ms, 99% within {p99:.2f} ms".format(**result["latency_ms"]))
    if "control" in result:
        console.print(live_view.cell_line(result))
        console.print(live_view.members(result["ues"], _MEMBERS_SHOWN))
        lines, notes = [], []
    else:
        console.print(report.ue_table(result["ues"]))
        lines, notes = report.losses(result["ues"]), report.notes(result["ues"])
    notes += [result["warning"]] if result["warning"] else []
    notes += [
        f"{count:,} messages were dropped at the {name} output, whose reader was absent or too slow"
        for name, count in result["messages_dropped"].items()
        if count
    ]
    lines += running.radio_lines(result["radio"])
    for line in lines + [f"Note: {note}" for note in notes]:
        console.print(line, soft_wrap=True)
