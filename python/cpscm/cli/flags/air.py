"""The simulator's flags."""

import argparse
import dataclasses

from ...sim.fading import CHANNELS
from ...sim.impairments import Impairments


def add_air(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--esn0", type=float, default=20.0, metavar="DB", help="Es/N0 per antenna (default: %(default)g)")
    add("--seed", type=int, default=0, metavar="S", help="fixes all that is random (default: %(default)s)")
    add(
        "--channel",
        default="rayleigh",
        metavar="NAME|FILE",
        help=f"{', '.join(CHANNELS)}, or a .npz, .npy or .mat of taps [M, K, T] (default: %(default)s)",
    )
    add = parser.add_argument_group(
        "impairments", "A list has a value for each UE, radio or tone, as in --ue-cfo-hz -50,20,1k."
    ).add_argument
    for field in dataclasses.fields(Impairments):
        flag, text = "--" + field.name.replace("_", "-"), field.metadata["help"]
        if field.type is bool:
            add(flag, action="store_true", help=text)
        else:
            default = " (default: %(default)g)" if field.default else ""
            add(flag, default=field.default, metavar="N" if field.type is int else "X", help=text + default)


def impairment_settings(args: argparse.Namespace) -> Impairments:
    return Impairments(**{field.name: vars(args)[field.name] for field in dataclasses.fields(Impairments)})
