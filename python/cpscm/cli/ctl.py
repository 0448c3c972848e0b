"""`cpscm ctl`: view a running scheduled cell, and change its allocations."""

import argparse
import time
from typing import Any

import zmq
from rich import box
from rich.console import Console
from rich.table import Table

from ..cell import ALL_CODE_RATES, MODULATIONS
from ..errors import InputError
from ..mac import control
from ..mac.control import Json
from ..mac.policies import POLICIES
from ..modem.grants import Grant
from ..net.control_sockets import REPLY_LIMIT, connected
from ..net.sockets import offer
from ..nodes.control import ClientSettings, client_keys
from . import report
from .flags.common import bounded
from .flags.control import add_control, client_settings

_FORMS = "status, set UE [--streams N] [--modulation M] [--rate R], release UE, or policy NAME"
_HEADINGS = ("UE", "state", "messages", "abandoned", "resent", "queued", "SINR\ndB", "latest grant", "pinned")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("action", choices=("status", "set", "release", "policy"), help=_FORMS)
    add("subject", nargs="?", metavar="UE|NAME", help=f"a UE's id, or one of {', '.join(POLICIES)}")
    add("--streams", type=int, metavar="N", help="streams to grant the UE; 0 bars it")
    add("--modulation", help=", ".join(MODULATIONS))
    add("--rate", help=f"code rate: {', '.join(ALL_CODE_RATES)}; 1/5, 1/3, 5/6 and 8/9 need an LDPC cell")
    add(
        "--timeout",
        type=bounded(float, 0.01, 3600),
        default=3.0,
        metavar="S",
        help="how long to wait for the answer (default: %(default)g)",
    )
    add_control(parser, server=False)


def run(args: argparse.Namespace) -> dict[str, Any]:
    request = control.encode(_request(args))
    client = client_settings(args) or ClientSettings()
    with connected(client.endpoint, client_keys(client)) as socket:
        deadline, sent = time.monotonic() + args.timeout, False
        while time.monotonic() < deadline:
            sent = sent or offer(socket, request)
            if socket.poll(10, zmq.POLLIN):
                reply = control.decode(socket.recv(), REPLY_LIMIT)
                if reply["type"] != "status":
                    raise InputError(f"the base station refused: {reply.get('text')}")
                return reply
    raise InputError(
        f"nobody answered at {client.endpoint} in {args.timeout:g} s; check that cpscm bs runs a live "
        "cell with this --control, and that both ends have each other's keys or neither has any"
    )


def _request(args: argparse.Namespace) -> Json:
    pin = {"streams": args.streams, "modulation": args.modulation, "code_rate": args.rate}
    pin = {key: value for key, value in pin.items() if value is not None}
    if (args.subject is None) != (args.action == "status") or bool(pin) != (args.action == "set"):
        raise InputError(f"that is no form of {args.action}; give {_FORMS}")
    if args.action == "status":
        return control.message("status")
    if args.action == "policy":
        return control.message("policy", policy=args.subject)
    if not (args.subject.isdecimal() and len(args.subject) <= 10):
        raise InputError(f"the UE is {args.subject!r}; give its id")
    return control.message("set", ue_id=int(args.subject), **pin)


def show(result: dict[str, Any]) -> None:
    console, ues = Console(markup=False, highlight=False), result["ues"]
    members = sum(ue["state"] != "absent" and ue.get("joins") != 0 for ue in ues)
    console.print(f"Slot {result['slot']:,}, {result['policy']}: {members} of {len(ues)} UEs joined")
    table = Table(box=box.SIMPLE_HEAD, collapse_padding=True, pad_edge=False)
    for heading in _HEADINGS:
        table.add_column(heading, justify="right", overflow="fold")
    for ue in ues:
        if ue["state"] != "absent" or ue["pin"] or ue["delivered"] or ue["abandoned"]:
            counts = (f"{ue.get(key, 0):,}" for key in ("delivered", "abandoned", "retries", "queued_bytes"))
            sinr = "-" if ue.get("sinr_db") is None else f"{ue['sinr_db']:.1f}"
            pin = "barred" if ue["pin"].get("streams") == 0 else " ".join(map(str, ue["pin"].values()))
            table.add_row(str(ue["id"]), ue["state"], *counts, sinr, _grant(ue.get("grant")), pin or "-")
    if table.row_count:
        console.print(table)
    served = [ue for ue in ues if "downlink" in ue and (ue["joins"] or ue["downlink"]["queued_bytes"])]
    if served:
        console.print(report.downlink_table(served))
    for line in report.tunnel_lines(result):
        console.print(line, soft_wrap=True)


def _grant(fields: Json | None) -> str:
    if not fields or fields.get("ranging"):
        return "ranging" if fields else "-"
    modulation, rate = fields.get("modulation", Grant.modulation), fields.get("code_rate", Grant.code_rate)
    return f"{fields['streams']} {modulation} {rate}"
