"""What `cpscm loopback` adds for a cell with a downlink."""

import argparse
from typing import Any

from rich.console import Console

from ..cell import Cell
from ..errors import InputError
from ..sim import air_cell
from ..sim.air_link import DOWNLINK_LOAD, AirLink
from ..sim.impairments import Impairments

# Each flag's type, default, placeholder and help.
_FLAGS: dict[str, tuple[type, float | None, str, str]] = {
    "downlink_esn0": (float, air_cell.DOWNLINK_ESN0_DB, "DB", "the downlink's Es/N0 at a UE"),
    "downlink_load": (float, DOWNLINK_LOAD, "X", "messages a slot to all the UEs together"),
    "downlink_loss": (float, 0.0, "X", "the share of downlink slots that each UE misses outright"),
    "oscillator_ppm": (str, air_cell.OSCILLATOR_PPM, "X", "each UE's error: drawn within +-this, or a list"),
    "distance_km": (str, air_cell.DISTANCE_KM, "X", "each UE's distance: drawn from 0 to this, or a list"),
    "real_ues": (
        int,
        None,
        "N",
        "UEs that receive the downlink's samples; the others go by its measured loss curves "
        f"(default: all in a cell of up to {air_cell.MOST_REAL_UES}, otherwise none)",
    ),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("cells with a downlink").add_argument
    for name, (kind, default, metavar, text) in _FLAGS.items():
        shown = "" if default is None else f" (default: {default:g})"
        add("--" + name.replace("_", "-"), type=kind, default=default, metavar=metavar, help=text + shown)


def refuse_flags(args: argparse.Namespace) -> None:
    """For a cell without a downlink."""
    for name, (_, default, _, _) in _FLAGS.items():
        if vars(args)[name] != default:
            raise InputError(
                f"--{name.replace('_', '-')} has no effect without a downlink; "
                "drop it, use the preset field, or give a scheduled cell --downlink"
            )


def build(cell: Cell, args: argparse.Namespace, impairments: Impairments) -> AirLink:
    if args.slots < 1:
        raise InputError(f"slots is {args.slots}; give 1 or more")
    air = air_cell.AirCell(
        cell,
        args.channel,
        args.esn0,
        args.seed,
        impairments,
        args.load,
        args.slots,
        args.downlink_esn0,
        args.oscillator_ppm,
        args.distance_km,
        args.downlink_loss,
        args.real_ues,
    )
    air.channel.announce()
    return AirLink(air, args.downlink_load, policy=args.policy, target_esn0_db=max(-20, min(args.esn0, 60)))


def rows(result: dict[str, Any]) -> dict[str, str]:
    """For the summary table."""
    downlink, seconds = result["downlink"], result["join_s"]
    when = "" if seconds is None else f", the last after {seconds:.2f} s of air time"
    return {
        "UEs joined": f"{result['ues_joined']} of {len(result['ues'])}{when}",
        "Downlink": "{packets_offered:,} offered, {packets_ok:,} delivered, {packets_wrong} wrong".format(
            **downlink
        ),
        "Downlink throughput": f"{downlink['throughput_bits_per_s'] / 1e6:.2f} Mbit/s",
    }


def show_notes(result: dict[str, Any]) -> None:
    console = Console(markup=False, highlight=False)
    if count := result.get("modelled_ues"):
        console.print(
            f"The downlink receivers of {count} UEs are modelled by measured loss curves, with a residual "
            "timing and frequency error. Their MAC and their uplink signals are real."
        )
    if "ues_joined" in result and (missing := len(result["ues"]) - result["ues_joined"]):
        console.print(f"{missing} UEs never joined. Raise --downlink-esn0 or --esn0, or lower --distance-km.")
