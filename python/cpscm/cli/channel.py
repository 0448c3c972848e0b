"""`cpscm channel`: the simulated air between `cpscm ue` and `cpscm bs` processes, or between files."""

import argparse
import dataclasses
from typing import Any

from ..cell.values import quantity
from ..errors import InputError
from ..nodes import running
from ..nodes.mixer import MixSettings, mix_recordings
from ..radio.zmq.air import AirSettings, downlink_objection, serve
from ..radio.zmq.frames import MAX_WINDOW
from ..radio.zmq.ue_link import DownlinkSettings
from ..sim.channel import Channel
from .flags.air import add_air, impairment_settings
from .flags.common import add_cell_and_limits, add_downlink, bounded, load_cell


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_cell_and_limits(parser)
    add_downlink(parser)
    add, default = parser.add_argument, " (default: %(default)s)"
    add("--air", dest="endpoint", metavar="ENDPOINT", help="where to listen" + default)
    add("--ues", type=bounded(int, 0), metavar="N", help="start only when this many UEs have joined")
    add("--until-done", action="store_true", help="end, with the base station, when every UE has left")
    add("--speed", type=bounded(float, 1e-6), metavar="X", help="at most X times real time" + default)
    add(
        "--window",
        type=bounded(int, 2, MAX_WINDOW),
        metavar="N",
        help="slots that UEs may run ahead of the base station" + default,
    )
    add(
        "--timeout",
        type=bounded(float, 0.1, 3600),
        metavar="S",
        help="drop a peer whose connection is silent for this long" + default,
    )
    parser.set_defaults(**dataclasses.asdict(AirSettings()))
    add = parser.add_argument_group("a cell with a downlink").add_argument
    add(
        "--downlink-esn0",
        type=float,
        metavar="DB",
        help=f"Es/N0 at a UE's antenna (default: {DownlinkSettings.esn0_db:g})",
    )
    add(
        "--oscillator-ppm",
        metavar="X",
        help="each UE's oscillator error: drawn within +-this, or a list "
        f"(default: {DownlinkSettings.oscillator_ppm})",
    )
    add = parser.add_argument_group(
        "recordings", "Mix files for `cpscm rx`, and open no socket."
    ).add_argument
    add("--input", nargs="+", action="extend", metavar="RECORDING", help="from `cpscm tx` or `cpscm ue`")
    add("--output", metavar="NAME.sigmf-meta", help="the antennas' recording")
    add(
        "--ue",
        nargs="+",
        action="extend",
        type=int,
        metavar="ID",
        help="the UE of each input channel (default: as the recordings state)",
    )
    add_air(parser)


def run(args: argparse.Namespace) -> dict[str, Any]:
    cell, stop = load_cell(args), running.Stop()
    if args.ues > len(cell.ues):
        raise InputError(f"--ues is {args.ues}, but the cell has {len(cell.ues)} UEs; give no more than that")
    channel = Channel(cell, args.channel, args.esn0, args.seed, impairments=impairment_settings(args))
    channel.announce()
    downlink = _downlink_settings(args, channel)
    if args.input or args.output or args.ue:
        with stop.on_signals():
            return {"cell": args.cell, **mix_recordings(channel, _mix_settings(args), stop.poll)}
    settings = AirSettings(
        **{field.name: vars(args)[field.name] for field in dataclasses.fields(AirSettings)}
    )
    with stop.on_signals():
        return {"cell": args.cell, **serve(channel, settings, stop.poll, running.say, downlink)}


def _downlink_settings(args: argparse.Namespace, channel: Channel) -> DownlinkSettings:
    settings = DownlinkSettings(channel=args.channel)
    if channel.cell.downlink and not args.input:
        if objection := downlink_objection(channel):
            raise InputError(objection)
    elif args.downlink_esn0 is not None or args.oscillator_ppm is not None:
        flag = "--oscillator-ppm" if args.downlink_esn0 is None else "--downlink-esn0"
        if args.input:
            raise InputError(f"{flag} has no effect with --input; drop it")
        raise InputError(f"{flag} has no effect, since the cell has no downlink; drop it, or add --downlink")
    if args.downlink_esn0 is not None:
        settings = dataclasses.replace(settings, esn0_db=args.downlink_esn0)
    if (text := args.oscillator_ppm) is not None:
        errors = tuple(quantity("--oscillator-ppm", item) for item in text.removesuffix(",").split(","))
        settings = dataclasses.replace(settings, oscillator_ppm=errors if "," in text else errors[0])
    return settings


def _mix_settings(args: argparse.Namespace) -> MixSettings:
    if not (args.input and args.output):
        raise InputError("mixing recordings needs both --input and --output; give both")
    for name, default in dataclasses.asdict(AirSettings()).items():
        if name != "slots" and vars(args)[name] != default:
            flag = "air" if name == "endpoint" else name.replace("_", "-")
            raise InputError(f"--{flag} has no effect with --input; drop it")
    return MixSettings(
        tuple(args.input), args.output, tuple(args.ue or ()), args.slots, protected=(args.cell, args.channel)
    )


def show(result: dict[str, Any]) -> None:
    if "output" in result:
        print(
            f"{result['cell']}: {result['slots']:,} slots of UE {', '.join(map(str, result['ue_ids']))} "
            f"on {result['antennas']} antennas, {result['samples']:,} samples in {result['output']}"
        )
        for note in result["notes"] + ([] if result["ended"] else ["stopped before the inputs' end"]):
            print(f"Note: {note}")
        return
    print(
        "{cell}: {slots:,} slots, {air_seconds:.2f} s of air in {seconds:.2f} s, {bursts:,} bursts\n"
        "Peers: {joined} joined, {left} left, {dropped} vanished\n"
        "{slots_unheard:,} slots had no base station; {malformed:,} frames were malformed".format(**result)
    )
    if downlink := result.get("downlink"):
        errors = ", ".join("UE {id} {oscillator_ppm:+.1f} ppm".format(**ue) for ue in downlink["ues"])
        print(f"Downlink: {downlink['slots']:,} slots" + (f"; oscillators: {errors}" if errors else ""))
