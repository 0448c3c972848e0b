"""The flags that say how the cell's signal lies in the samples."""

import argparse

from ...cell.values import quantity
from ...errors import InputError


def add_conversion(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--offset-hz",
        type=hertz,
        default=0.0,
        metavar="HZ",
        help="where the cell's carrier lies in the samples, after --swap-iq (default: 0)",
    )
    add("--swap-iq", action="store_true", help="conjugate the samples, for a radio that swaps I and Q")


def hertz(text: str) -> float:
    try:
        return quantity("the value", text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
