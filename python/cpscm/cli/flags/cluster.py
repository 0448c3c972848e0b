"""The `--cluster` flag."""

import argparse


def add_cluster(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--cluster",
        metavar="ADDRESS|local",
        help="work on a Dask scheduler, such as tcp://127.0.0.1:8786, or on worker processes started here",
    )
