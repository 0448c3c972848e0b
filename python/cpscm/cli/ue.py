"""`cpscm ue`: one or more UEs, from their messages to a radio's bursts."""

import argparse
import os
import sys
from typing import Any

from ..nodes.ue import UeSettings, run_ues
from ..recording.outputs import kept_note
from . import report
from .flags.common import add_cell_and_limits, add_downlink, load_cell
from .flags.control import add_control, client_settings
from .flags.packets import add_inputs, add_outputs, add_tunnel, inputs_by_ue, output_settings, tunnel_settings
from .flags.radio import add_radio, radio_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_cell_and_limits(parser)
    add_downlink(parser)
    add_inputs(parser)
    add_outputs(parser, "data from the downlink")
    add_tunnel(parser)
    add_control(parser, server=False)
    add_radio(parser, transmit=True)


def run(args: argparse.Namespace) -> dict[str, Any]:
    try:
        cell = load_cell(args)
        settings = UeSettings(
            radio=radio_settings(args),
            inputs=inputs_by_ue(args) if args.input else dict.fromkeys(args.ue),
            control=client_settings(args),
            slots=args.slots,
            seconds=args.seconds,
            protected=(args.cell,),
            outputs=output_settings(args),
            tunnel=tunnel_settings(args),
        )
        result = {"cell": args.cell, **run_ues(cell, settings)}
        result["failure"] = result["failure"] or _incomplete(result, settings)
        return result
    finally:
        if args.stdout_descriptor is not None:
            os.close(args.stdout_descriptor)


def _incomplete(result: dict[str, Any], settings: UeSettings) -> str | None:
    """Plain bytes do not show their own holes. A run that is told to stop is expected to cut them short."""
    if not settings.outputs.directory and settings.outputs.descriptor_ue_id is None:
        return None
    if result["messages_dropped"].get("stdout"):
        return "messages were dropped at standard output, so its bytes are incomplete; read them faster"
    if result["stopped_by"] == "end" and not settings.slots and not result["ues"][0]["received_complete"]:
        return (
            "the output is not the whole of what was sent: the air ended, or one end restarted; send it again"
        )
    return None


def show(result: dict[str, Any]) -> None:
    lines, dropped = [], result.get("messages_dropped", {})
    for ue in result["ues"]:
        rest = "" if ue["finished"] or result.get("tunnel") else "; not all of its input went"
        if ue.get("abandoned"):
            rest += f"; {ue['abandoned']:,} messages were abandoned after too many tries"
        if ue.get("unconfirmed"):
            rest += f"; {ue['unconfirmed']:,} messages may have been lost when the base station restarted"
        lines.append(f"UE {ue['id']}: {ue['packets_sent']:,} packets in {result['seconds']:.2f} s{rest}")
        if "downlink" in ue:
            lines += _downlink_lines(ue, result)
    lines += report.tunnel_lines(result) + report.radio_lines(result["radio"])
    notes = report.dropped_notes(dropped) + (
        [kept_note(result["files_kept"])] if result.get("files_kept") else []
    )
    # With --stdout, standard output holds messages and nothing else.
    for line in lines + [f"Note: {note}" for note in notes]:
        print(line, file=sys.stderr if "stdout" in dropped else sys.stdout)


def _downlink_lines(ue: dict[str, Any], result: dict[str, Any]) -> list[str]:
    if not ue["slots_heard"]:
        return ["Downlink: no beacon of this cell was heard, so nothing was sent"]
    joined = "never joined" if ue["join_seconds"] is None else f"joined after {ue['join_seconds']:.2f} s"
    lines = [f"Downlink: {ue['slots_heard']:,} slots heard at {ue['downlink_sinr_db']:.1f} dB; {joined}"]
    received = f"Received: {ue['received_bytes']:,} bytes in {ue['received']:,} messages"
    if not result["messages_dropped"]:
        lines += [f"{received}, discarded; give an output to keep them"] if ue["received"] else []
    elif not result["tunnel"]:
        lines.append(f"{received}, {'complete' if ue['received_complete'] else 'NOT complete'}")
    return lines + ([f"Note: {ue['warning']}"] if ue["warning"] else [])
