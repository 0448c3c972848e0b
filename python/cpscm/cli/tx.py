"""`cpscm tx`: a file as one UE's signal, in a SigMF recording."""

import argparse
from typing import Any

from ..cell import PRESETS, Cell
from ..coding.packet import FIRST, LAST, payload_size
from ..modem.traffic import FileTraffic
from ..modem.transmitter import Packetiser, check_link, numbered, slot_samples
from ..recording.writer import DATATYPES, Writer


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("cell", metavar="CELL", help=f"a cell file, or a preset: {', '.join(PRESETS)}")
    add("--ue", type=int, required=True, metavar="ID", help="the UE that sends")
    add("--input", required=True, metavar="FILE", help="the bytes to send; - is standard input")
    add("--output", required=True, metavar="NAME.sigmf-meta", help="the samples go to NAME.sigmf-data")
    add("--format", choices=DATATYPES, default="cf32", help="the samples' type (default: %(default)s)")


def run(args: argparse.Namespace) -> dict[str, Any]:
    cell = Cell.load(args.cell)
    cell.require_fixed("cpscm tx")
    room = payload_size(cell, cell.ue(args.ue))
    check_link(cell)
    packets = Packetiser(FileTraffic(args.input))
    # An empty file is sent as one empty packet, so that the receiver can tell it from silence.
    packet = packets.next(room) or numbered(0, b"", FIRST | LAST)
    inputs = [0 if args.input == "-" else args.input, args.cell]
    fields = {"core:description": f"CP-SCM uplink of UE {args.ue}", "cpscm:ue_id": args.ue}
    size = 0
    with Writer(args.output, cell.sample_rate, 1, args.format, fields=fields, inputs=inputs) as writer:
        while True:
            writer.write([slot_samples(cell, args.ue, packet)])
            size += len(packet.payload)
            if (following := packets.next(room)) is None:
                break
            packet = following
    return {
        "cell": args.cell,
        "ue": args.ue,
        "output": str(writer.meta_path),
        "bytes": size,
        "slots": writer.samples // cell.slot_samples,
        "samples": writer.samples,
        "sample_rate": cell.sample_rate,
    }


def show(result: dict[str, Any]) -> None:
    print(
        f"UE {result['ue']}: {result['bytes']:,} bytes in {result['slots']:,} slots, "
        f"{result['samples']:,} samples at {result['sample_rate'] / 1e6:g} MS/s, in {result['output']}"
    )
