"""`cpscm bs`: the base station, from a radio's samples to the UEs' messages."""

import argparse
import os
from typing import Any

from rich.console import Console

from ..errors import InputError
from ..modem.notes import is_damaged, names
from ..nodes.base_station import BaseStationSettings, run_base_station
from ..recording.outputs import kept_note
from ..recording.writer import DATATYPES
from . import live_view, report
from .flags.cluster import add_cluster
from .flags.common import add_cell_and_limits, add_downlink, add_iterations, load_cell
from .flags.control import add_control, server_settings
from .flags.conversion import add_conversion
from .flags.packets import add_inputs, add_outputs, add_tunnel, inputs_by_ue, output_settings, tunnel_settings
from .flags.radio import add_radio, radio_settings

_MEMBERS_SHOWN = 32


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add_cell_and_limits(parser)
    add_downlink(parser)
    add("--workers", type=int, default=0, metavar="N", help="decoding threads (default: to suit the cell)")
    add("--record", metavar="NAME.sigmf-meta", help="also write the samples, with gaps marked")
    add("--record-format", choices=DATATYPES, default="cf32", help="their type (default: %(default)s)")
    add("--stats", metavar="ENDPOINT", help="bind a PUB socket that gives the live figures as JSON")
    add("--quiet", action="store_true", help="no live table")
    add_conversion(parser)
    add_iterations(parser)
    add_cluster(parser)
    add_outputs(parser)
    add_inputs(parser, station=True)
    add_tunnel(parser)
    add_control(parser, server=True)
    add_radio(parser, transmit=False)


def run(args: argparse.Namespace) -> dict[str, Any]:
    try:
        cell = load_cell(args)
        if cell.downlink and args.peer_timeout is not None:
            raise InputError("--peer-timeout is for UEs on the wire, and this cell has a downlink; drop it")
        settings = _settings(args)
        console, display = Console(stderr=True), None
        if console.is_terminal and not args.quiet:
            display = live_view.terminal(console, f"{args.cell} on {settings.radio.name}")
        result = {"cell": args.cell, **run_base_station(cell, settings, display=display)}
        result["failure"] = result["failure"] or _incomplete(result, settings)
        return result
    finally:
        if args.stdout_descriptor is not None:
            os.close(args.stdout_descriptor)


def _incomplete(result: dict[str, Any], settings: BaseStationSettings) -> str | None:
    """Plain bytes do not show their own holes, as framed messages do, so the exit status must."""
    outputs, ended = settings.outputs, result["stopped_by"] == "end"
    written = [ue for ue in result["ues"] if outputs.directory or ue["id"] == outputs.descriptor_ue_id]
    # A run that is told to stop is expected to cut a transmission short.
    if damaged := [ue for ue in written if (is_damaged(ue) if ended else ue["packets_lost"])]:
        return f"part of what {names(damaged)} sent is missing from the output; the report says where"
    if outputs.descriptor_ue_id is not None and result["messages_dropped"].get("stdout"):
        return "messages were dropped at standard output, so its bytes are incomplete; read them faster"
    if ended and (undelivered := _undelivered(result)):
        return f"not all of the input for {names(undelivered)} is known to have arrived; send it again"
    return None


def _undelivered(result: dict[str, Any]) -> list[dict[str, Any]]:
    fed = [ue for ue in result["ues"] if ue.get("downlink", {}).get("has_input")]
    return [ue for ue in fed if not ue["downlink"]["complete"]]


def _settings(args: argparse.Namespace) -> BaseStationSettings:
    if args.record_format != BaseStationSettings.record_format and not args.record:
        raise InputError("--record-format has no effect without --record; give that too, or drop it")
    return BaseStationSettings(
        radio=radio_settings(args),
        outputs=output_settings(args),
        control=server_settings(args),
        slots=args.slots,
        seconds=args.seconds,
        workers=args.workers,
        cluster=args.cluster,
        record=args.record,
        record_format=args.record_format,
        stats_endpoint=args.stats,
        protected=(args.cell,),
        offset_hz=args.offset_hz,
        swap_iq=args.swap_iq,
        inputs=inputs_by_ue(args),
        tunnel=tunnel_settings(args),
    )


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
        if "tunnel" in result and result["ues"]:
            console.print(report.downlink_table(result["ues"][:_MEMBERS_SHOWN]))
        lines = [f"UE {ue['id']}: not all of its downlink input was delivered" for ue in _undelivered(result)]
    else:
        console.print(report.ue_table(result["ues"]))
        lines = report.losses(result["ues"])
    console.print(report.antenna_table(result["antennas"]))
    notes = result["notes"] + ([result["warning"]] if result["warning"] else [])
    notes += report.dropped_notes(result["messages_dropped"])
    notes += [kept_note(result["files_kept"])] if result["files_kept"] else []
    lines += report.air_lines(result) + report.radio_lines(result["radio"])
    for line in lines + [f"Note: {note}" for note in notes]:
        console.print(line, soft_wrap=True)
