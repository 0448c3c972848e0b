"""`cpscm ue`: one or more UEs, from their messages to a radio's bursts."""

import argparse
from typing import Any

from ..nodes.ue import UeSettings, run_ues
from . import report
from .flags.common import add_cell_and_limits, add_downlink, load_cell
from .flags.control import add_control, client_settings
from .flags.packets import add_inputs, inputs_by_ue
from .flags.radio import add_radio, radio_settings


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_cell_and_limits(parser)
    add_downlink(parser)
    add_inputs(parser)
    add_control(parser, server=False)
    add_radio(parser, transmit=True)


def run(args: argparse.Namespace) -> dict[str, Any]:
    cell = load_cell(args)
    settings = UeSettings(
        radio=radio_settings(args),
        inputs=inputs_by_ue(args),
        control=client_settings(args),
        slots=args.slots,
        seconds=args.seconds,
        protected=(args.cell,),
    )
    return {"cell": args.cell, **run_ues(cell, settings)}


def show(result: dict[str, Any]) -> None:
    for ue in result["ues"]:
        rest = "" if ue["finished"] else "; not all of its input went"
        if ue.get("abandoned"):
            rest += f"; {ue['abandoned']:,} messages were abandoned after too many tries"
        print(f"UE {ue['id']}: {ue['packets_sent']:,} packets in {result['seconds']:.2f} s{rest}")
    for line in report.radio_lines(result["radio"]):
        print(line)
