"""`cpscm keygen`: a CURVE key pair for the control plane."""

import argparse
from typing import Any

from ..net import control_keys


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", help="write NAME.key, which is secret, and NAME.pub")


def run(args: argparse.Namespace) -> dict[str, Any]:
    secret, public = control_keys.generate(args.name)
    return {"secret": str(secret), "public": str(public)}


def show(result: dict[str, Any]) -> None:
    print("Keep {secret} on this machine, and give {public} to the other end.".format(**result))
