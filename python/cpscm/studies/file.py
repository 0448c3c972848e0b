"""Study files: a sweep over any cell, UE or channel parameters."""

import dataclasses
import itertools
import math
from pathlib import Path
from typing import Any

from ..cell import PRESETS, Cell
from ..cell.file import read_toml
from ..cell.model import MAX_UES
from ..cell.values import choice, integer, number, refuse_unknown
from ..errors import InputError
from ..modem.transmitter import check_link
from ..sim.channel import Channel
from ..sim.draws import MAX_SEED
from ..sim.fading import CHANNELS
from ..sim.impairments import Impairments
from .model import Plot, Point, Row, Scenario, Study
from .plots import literal
from .trials import perfect_csi, pilots

FORMAT_VERSION = 1
MAX_ROWS, MAX_SAMPLES = 4096, 10**6
_MAX_TRIAL_VALUES = 2**26  # complex samples that one trial holds at a time
_QUICK_TRIALS = 3
_CELL = [field.name for field in dataclasses.fields(Cell) if field.name not in ("ues", "live")]
_UE = ["streams", "modulation", "code_rate"]
_AIR = [field.name for field in dataclasses.fields(Impairments)]
PARAMETERS = ["esn0_db", "csi", "channel", "users", *_UE, *_CELL, *_AIR]
_MEASURES = {"perfect": perfect_csi, "pilots": pilots}
_NOT_IN_BARE_FRAMES = ("code", "code_rate", "pilot_frames", "oversampling")
_TITLES = {"gain_db": "Processing gain", "ber": "Bit errors before decoding", "packet_loss": "Packet loss"}


def load(path: Path, quick: bool = False) -> Study:
    return read_toml(path, "study", FORMAT_VERSION, lambda document: _study(document, path, quick))


def _study(document: Row, path: Path, quick: bool) -> Study:
    if "cell" in document and "study" not in document:
        raise InputError(
            'this is not a study file; start with [study], and name the cell there: cell = "lab"'
        )
    refuse_unknown("the file", document, ("version", "study", "set", "sweep"))
    head = _table(document, "study", ["cell", "seed", "trials", "slots"])
    fixed, sweep = (_table(document, name, PARAMETERS) for name in ("set", "sweep"))
    if not isinstance(name := head.get("cell"), str) or not name:
        raise InputError('[study] needs a cell; give a preset or a path, as in cell = "lab"')
    cell = Cell.load(name if name.lower() in PRESETS else path.parent / name)
    cell.require_fixed("a study")
    trials = integer("trials", head.get("trials", 20), 2, MAX_SAMPLES)
    slots = integer("slots", head.get("slots", 4), 1, 4096)
    _check_sweep(fixed, sweep, trials)
    trials = min(trials, _QUICK_TRIALS) if quick else trials

    # Es/N0 is swept inside a trial, which then passes through the channel only once.
    levels = sweep.get("esn0_db", [fixed.get("esn0_db", 20)])
    grid = tuple(number("esn0_db", level, -100, 200) for level in levels)
    outer = {key: values for key, values in sweep.items() if key != "esn0_db"}
    points = []
    for values in itertools.product(*outer.values()):
        swept = dict(zip(outer, values, strict=True))
        try:
            scenario, actual = _scenario(cell, {**fixed, **swept}, grid, slots, path.parent)
        except InputError as error:
            raise InputError(f"with {swept}: {error}" if swept else str(error)) from None
        labels = {key: _label(actual[key]) for key in outer}
        points.append(Point("sweep", labels, _MEASURES[actual["csi"]], scenario, trials))
    if len(set(grid)) < len(grid) or len({tuple(p.labels.values()) for p in points}) < len(points):
        raise InputError("a list in [sweep] has the same value twice; remove one")
    _refuse_without_effect(points, sweep)
    x, *rest = sweep
    metrics = ["gain_db", "ber"] + ["packet_loss"] * any(point.measure is pilots for point in points)
    plots = [
        Plot(y, f"{_TITLES[y]}: {literal(Path(name).stem)}", "sweep", x, y, tuple(rest[:1]), tuple(rest[1:]))
        for y in metrics
    ]
    return Study(path.stem, points, plots, seed=integer("seed", head.get("seed", 0), 0, MAX_SEED))


def _table(document: Row, name: str, valid: list[str]) -> Row:
    table = document.get(name, {})
    if not isinstance(table, dict):
        raise InputError(f"{name} is not a table; write it as [{name}], with single brackets")
    refuse_unknown(f"[{name}]", table, valid)
    return table


def _check_sweep(fixed: Row, sweep: Row, trials: int) -> None:
    if not sweep:
        raise InputError("there is nothing to sweep; add [sweep] with a list, such as esn0_db = [0, 10, 20]")
    for key, values in sweep.items():
        if key in fixed:
            raise InputError(f"{key} is in both [set] and [sweep]; keep one")
        if not isinstance(values, list) or not values:
            raise InputError(f"{key} in [sweep] is {values!r}; give a list of values, or move it to [set]")
    rows = math.prod(map(len, sweep.values()))
    if rows > MAX_ROWS or rows * trials > MAX_SAMPLES:
        raise InputError(
            f"the sweep has {rows} combinations of {trials} trials; the limits are {MAX_ROWS} combinations "
            f"and {MAX_SAMPLES} trials in all. Split it, or use fewer trials of more slots"
        )


def _refuse_without_effect(points: list[Point], sweep: Row) -> None:
    """A swept setting must matter at every point, or its curve is flat. One in [set] must matter at some."""
    scenarios = [point.scenario for point in points]
    unused = [each.impairments.without_effect(each.cell, each.channel) for each in scenarios]
    for point, reasons in zip(points, unused, strict=True):
        if point.measure is perfect_csi:
            reason = 'with csi = "perfect", which sends bare, uncoded frames; set csi = "pilots"'
            reasons.update(dict.fromkeys(_NOT_IN_BARE_FRAMES, reason))
        for name, reason in reasons.items():
            if len(sweep.get(name, ())) > 1:
                raise InputError(f"{name} has no effect {reason}, or take it out of [sweep]")
    for name, reason in unused[0].items():
        if scenarios[0].impairments.changed().get(name) and all(name in reasons for reasons in unused):
            raise InputError(f"{name} has no effect {reason}, or remove it")


def _scenario(
    base: Cell, given: Row, grid: tuple[float, ...], slots: int, folder: Path
) -> tuple[Scenario, Row]:
    """The scenario, and every parameter as it was understood."""

    def among(keys: list[str]) -> Row:
        return {key: given[key] for key in keys if key in given}

    ues = base.ues
    if "users" in given:
        count = integer("users", given["users"], 1, MAX_UES)
        ues = tuple(dataclasses.replace(ues[n % len(ues)], id=n + 1, pilot=None) for n in range(count))
    cell = base.replace(ues=tuple(dataclasses.replace(ue, **among(_UE)) for ue in ues), **among(_CELL))
    impairments = Impairments(**among(_AIR))
    csi = choice("csi", given.get("csi", "perfect"), _MEASURES)
    shown = channel = str(given.get("channel", "rayleigh"))
    try:
        shown = channel = choice("channel", channel, CHANNELS)
    except InputError:
        if (folder / channel).is_file() or Path(channel).suffix:
            channel = str((folder / channel).resolve())
        else:
            raise
    if (slots + 2) * max(cell.antennas, len(ues)) * cell.slot_samples > _MAX_TRIAL_VALUES:
        raise InputError(f"a trial of {slots} slots would hold too much memory; lower slots or data_frames")
    # Refused now, and not by a worker an hour into the run.
    if csi == "pilots":
        check_link(cell)
    elif impairments.start_samples or impairments.drift_ppm:
        raise InputError('start_samples and drift_ppm need the synchroniser; set csi = "pilots"')
    waveform = "slots" if csi == "pilots" else "frames"
    Channel(cell, channel, waveform=waveform, impairments=impairments.effective(cell, channel))
    actual = {**vars(cell), **vars(cell.ues[0]), **vars(impairments)}
    actual.update(users=len(ues), csi=csi, channel=shown)
    return Scenario(cell, grid, channel, impairments, slots), actual


def _label(value: Any) -> Any:
    if value is None:
        return "off"
    return " ".join(f"{item:g}" for item in value) if isinstance(value, tuple) else value
