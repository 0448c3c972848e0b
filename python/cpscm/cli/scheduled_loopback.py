"""What `cpscm loopback` adds for a scheduled cell."""

import argparse
from typing import Any

from rich.console import Console
from rich.table import Table

from ..errors import InputError
from ..mac.policies import POLICIES
from ..sim.scheduled_cell import LOAD
from .report import air_lines

_POLICY = "proportional-fair"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("live cells").add_argument
    add("--policy", choices=POLICIES, default=_POLICY, help="default: %(default)s")
    add(
        "--load",
        type=float,
        default=LOAD,
        metavar="X",
        help="messages for each UE and slot (default: %(default)g)",
    )


def refuse_flags(args: argparse.Namespace) -> None:
    """For a fixed cell, which has no scheduler."""
    for name, default in (("policy", _POLICY), ("load", LOAD)):
        if vars(args)[name] != default:
            raise InputError(f"--{name} has no effect on a fixed cell; drop it, or use a cell with [live]")


def show(result: dict[str, Any], more_rows: dict[str, str] | None = None) -> None:
    console = Console(markup=False, highlight=False)
    console.print(
        f"{result['cell']}: {len(result['ues'])} UEs registered, {result['antennas']} antennas, "
        f"{result['policy']}\n"
        f"{result['join_slots']} slots to join, {result['slots']} of traffic, "
        f"{result['drain_slots']} to finish\n"
    )

    def figure(key: str, form: str, scale: float = 1) -> str:
        return "n/a" if result[key] is None else format(result[key] * scale, form)

    def spread(key: str, form: str) -> str:
        return ", ".join(f"{rank[1:]}%: {value:{form}}" for rank, value in result[key].items()) or "n/a"

    rows = {
        "UEs served": str(result["ues_served"]),
        "Packets": "{packets_offered:,} offered, {packets_ok:,} delivered, {packets_wrong} wrong".format(
            **result
        ),
        "Throughput": figure("throughput_bits_per_s", ".2f", 1e-6) + " Mbit/s",
        "Delay, ms": spread("delay_ms", ".1f"),
        "UEs on the air": spread("ues_on_air", "d"),
        "Fairness (Jain)": f"{figure('fairness', '.3f')} of shares delivered, "
        f"{figure('throughput_fairness', '.3f')} of bytes",
        "Lost on the air": figure("air_loss", ".2%"),
        "Measured gain": f"{figure('gain_db', '.2f')} dB; M - Kv/L is {figure('theory_gain_db', '.2f')} dB",
    }
    table = Table.grid(padding=(0, 2))
    for row in (rows | (more_rows or {})).items():
        table.add_row(*row)
    console.print(table)
    for line in air_lines(result):
        console.print(line, soft_wrap=True)
