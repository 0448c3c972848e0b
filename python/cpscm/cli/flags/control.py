"""The options that `bs`, `ue` and `ctl` have for a live cell."""

import argparse
import math
from importlib import import_module
from pathlib import Path

from ...cell import Cell
from ...errors import InputError
from ...mac.policies import POLICIES, Demand, Policy, find_policy
from ...mac.scheduler import Scheduler
from ...modem.grants import MAX_PENDING
from ...net import control_keys
from ...net.control_server import TIMEOUT_S
from ...net.control_sockets import ENDPOINT, ClientKeys, ServerKeys
from ...nodes.running import bounded

_TUNING = ("target_esn0_db", "target_loss", "min_sinr_db", "max_attempts")
_LIVE_ONLY = ("control", "key", "server_key", "authorised", "policy", "peer_timeout", "lead_s", *_TUNING)
_LEAST_LEAD, _MOST_LEAD = 4, 4096  # slots
# The air's default window, the slot that a burst reaches into, and room for the wire.
_AIR_LEAD, _RADIO_LEAD_S = 8, 0.1


def add_arguments(parser: argparse.ArgumentParser, server: bool) -> None:
    add = parser.add_argument_group("live cells").add_argument
    add("--control", metavar="ENDPOINT", help=f"where the base station listens (default: {ENDPOINT})")
    add("--key", type=Path, metavar="NAME.key", help="this end's secret key; needed off loopback")
    if not server:
        add("--server-key", type=Path, metavar="NAME.pub", help="the base station's public key")
        return
    add(
        "--authorised",
        type=Path,
        nargs="+",
        action="extend",
        metavar="PATH",
        help="the clients' .pub files, or folders of them",
    )
    add("--policy", metavar="NAME", help=f"{', '.join(POLICIES)} (the default), or MODULE:FUNCTION")
    add(
        "--target-esn0",
        dest="target_esn0_db",
        type=float,
        metavar="DB",
        help="of power control (default: 15)",
    )
    add("--target-loss", type=float, metavar="X", help="the share of packets lost on the air (default: 0.01)")
    add("--min-sinr", dest="min_sinr_db", type=float, metavar="DB", help="limits a slot's load (default: 6)")
    add("--attempts", dest="max_attempts", type=int, metavar="N", help="tries for a packet (default: 4)")
    add(
        "--lead",
        dest="lead_s",
        type=bounded(float, 0, 10),
        metavar="S",
        help=f"how far ahead to plan (default: {_AIR_LEAD} slots, and {_RADIO_LEAD_S} s more on a USRP)",
    )
    add(
        "--peer-timeout",
        type=bounded(float, 1, 3600),
        metavar="S",
        help=f"remove the UEs of a process that is silent this long (default: {TIMEOUT_S:g})",
    )


def check(cell: Cell, args: argparse.Namespace, recording: bool) -> None:
    if cell.live and recording:
        raise InputError(
            "a recording carries no grants, so a live cell cannot use one; give --radio zmq or uhd"
        )
    if not cell.live and any(vars(args).get(name) is not None for name in _LIVE_ONLY):
        raise InputError(
            "a fixed cell has no control plane or scheduler; drop their options, or set live = true"
        )


def endpoint(args: argparse.Namespace) -> str:
    return args.control or ENDPOINT


def server_keys(args: argparse.Namespace) -> ServerKeys | None:
    if bool(args.key) != bool(args.authorised):
        raise InputError("CURVE needs the base station's key and its clients'; give --key and --authorised")
    return args.key and ServerKeys(
        control_keys.read(args.key, "secret"), control_keys.authorised(args.authorised)
    )


def client_keys(args: argparse.Namespace) -> ClientKeys | None:
    if bool(args.key) != bool(args.server_key):
        raise InputError("CURVE needs this end's key and the base station's; give --key and --server-key")
    return args.key and ClientKeys(
        control_keys.read(args.key, "secret"), control_keys.read(args.server_key, "public")
    )


def lead_slots(cell: Cell, args: argparse.Namespace) -> int:
    slot_s = cell.slot_samples / cell.sample_rate
    most = max(_LEAST_LEAD, min(_MOST_LEAD, MAX_PENDING // (2 * cell.pilot_shifts * cell.pilot_frames)))
    if args.lead_s is None:
        return min(most, _AIR_LEAD + (args.radio == "uhd") * math.ceil(_RADIO_LEAD_S / slot_s))
    if args.lead_s > most * slot_s:
        raise InputError(
            f"--lead is {args.lead_s:g} s, over {most} slots; give less than {most * slot_s:.3g}"
        )
    return max(_LEAST_LEAD, math.ceil(args.lead_s / slot_s))


def scheduler(cell: Cell, args: argparse.Namespace) -> Scheduler:
    options = {name: value for name in _TUNING if (value := getattr(args, name)) is not None}
    if args.policy is not None:
        options["policy"] = _imported(args.policy) if ":" in args.policy else find_policy(args.policy)
    return Scheduler(cell, **options)


def _imported(name: str) -> Policy:
    """For the command line only: no message names code."""
    module, _, attribute = name.partition(":")
    try:
        function = getattr(import_module(module), attribute)
    except Exception as error:
        raise InputError(f"cannot load the policy {name}: {error}; check the name and PYTHONPATH") from None

    def policy(demand: Demand) -> float:
        try:
            if math.isnan(priority := float(function(demand))):
                raise ValueError("it gave NaN")
        except Exception as error:
            raise InputError(
                f"the policy {name} failed: {error!r}; make it give a number for {demand}"
            ) from None
        return priority

    policy(Demand(0, 1, 1, 1.0, 1.0))  # so that a mistake shows before any UE depends on it
    return policy
