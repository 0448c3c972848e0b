"""Flags that several commands share."""

import argparse
import contextlib
import math
from collections.abc import Callable
from typing import Any

from ...cell import CODES, PRESETS, Cell


def add_iterations(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--iterations",
        type=int,
        metavar="N",
        help="the most detector passes (default: the cell's, or 1: linear)",
    )


def add_code(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--code",
        type=str.lower,
        choices=list(CODES),
        help="the channel code, which both ends must agree on (default: the cell's, or convolutional)",
    )


def add_downlink(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--downlink",
        action="store_true",
        help="give a live cell a downlink, as downlink = true in its file does; both ends must agree",
    )


def load_cell(args: argparse.Namespace) -> Cell:
    """The command's cell, as --code, --downlink and --iterations change it."""
    cell = Cell.load(args.cell).iterating(vars(args).get("iterations"))
    if vars(args).get("downlink"):
        cell = cell.replace(downlink=True)
    return cell.replace(code=args.code) if args.code else cell


def bounded(kind: type, low: float, high: float = math.inf) -> Callable[[str], Any]:
    """An argparse type: a number from `low` to `high`."""

    def convert(text: str) -> Any:
        with contextlib.suppress(ValueError):
            if low <= (value := kind(text)) <= high:
                return value
        span = f"from {low:g} to {high:g}" if high < math.inf else f"of {low:g} or more"
        noun = "whole number" if kind is int else "number"
        raise argparse.ArgumentTypeError(f"{text!r} is not a {noun} {span}")

    return convert


def add_cell_and_limits(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cell", metavar="CELL", help=f"a cell file, or a preset: {', '.join(PRESETS)}")
    add_code(parser)
    add("--slots", type=bounded(int, 1), metavar="N", help="stop after this many slots")
    add("--seconds", type=bounded(float, 0), metavar="S", help="stop after this long, by the wall clock")
