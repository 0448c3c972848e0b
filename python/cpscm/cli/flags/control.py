"""The options that `bs`, `ue` and `ctl` have for a scheduled cell."""

import argparse
import math
from importlib import import_module
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...mac.policies import POLICIES, Demand, Policy
from ...net.control_server import TIMEOUT_S
from ...net.control_sockets import ENDPOINT
from ...nodes.control import LEAD_SLOTS, REAL_TIME_LEAD_S, ClientSettings, ServerSettings
from .common import bounded


def add_control(parser: argparse.ArgumentParser, server: bool) -> None:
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
    add(
        "--target-loss",
        type=float,
        metavar="X",
        help="the share of first tries lost (default: 0.01)",
    )
    add(
        "--min-sinr",
        dest="min_sinr_db",
        type=float,
        metavar="DB",
        help="limits a slot's load (default: 6; LDPC: -3)",
    )
    add("--attempts", dest="max_attempts", type=int, metavar="N", help="tries for a packet (default: 4)")
    add(
        "--lead",
        dest="lead_s",
        type=bounded(float, 0, 10),
        metavar="S",
        help=f"how far ahead to plan (default: {LEAD_SLOTS} slots, and {REAL_TIME_LEAD_S} s more on a USRP)",
    )
    add(
        "--peer-timeout",
        type=bounded(float, 1, 3600),
        metavar="S",
        help=f"remove the UEs of a process that is silent this long (default: {TIMEOUT_S:g})",
    )


def server_settings(args: argparse.Namespace) -> ServerSettings | None:
    """None if no flag of the group is given."""
    given = _given(
        endpoint=args.control or None,
        key=args.key,
        authorised=tuple(args.authorised) if args.authorised else None,
        peer_timeout_s=args.peer_timeout,
        lead_s=args.lead_s,
        policy=_imported(args.policy) if args.policy and ":" in args.policy else args.policy,
        target_esn0_db=args.target_esn0_db,
        target_loss=args.target_loss,
        min_sinr_db=args.min_sinr_db,
        max_attempts=args.max_attempts,
    )
    return ServerSettings(**given) if given else None


def client_settings(args: argparse.Namespace) -> ClientSettings | None:
    """None if no flag of the group is given."""
    given = _given(endpoint=args.control or None, key=args.key, server_key=args.server_key)
    return ClientSettings(**given) if given else None


def _given(**values: Any) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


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
