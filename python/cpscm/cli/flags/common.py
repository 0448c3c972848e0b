"""Flags that several commands share."""

import argparse


def add_iterations(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--iterations",
        type=int,
        metavar="N",
        help="the most detector passes (default: the cell's, or 1: linear)",
    )
