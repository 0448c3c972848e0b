"""What a study is: points to measure, figures to draw and claims to check."""

import dataclasses
import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..cell import Cell, Ue
from ..cell.file import to_document
from ..sim.channel import Channel
from ..sim.fading import CHANNELS
from ..sim.impairments import Impairments

Row = dict[str, Any]
Tables = Mapping[str, list[Row]]
# One trial's findings: pairs of further labels, such as Es/N0, and a sample of each metric.
Samples = list[tuple[Row, Row]]


@dataclass(frozen=True)
class Scenario:
    """Everything that a trial depends on, but for its seed."""

    cell: Cell
    esn0_db: tuple[float, ...] = ()
    channel: str = "rayleigh"
    impairments: Impairments = field(default_factory=Impairments)
    slots: int = 1

    @property
    def effective_impairments(self) -> Impairments:
        """A sweep may share a setting among channels of which only some use it."""
        return self.impairments.effective(self.cell, self.channel)

    def taps_channel(self) -> Channel | None:
        """The channel, if it comes from a file."""
        return None if self.channel in CHANNELS else Channel(self.cell, self.channel, waveform="frames")

    def document(self) -> Row:
        channel = self.channel
        if channel not in CHANNELS:
            # By content, so that a moved file resumes and an edited one does not.
            channel = "sha256:" + hashlib.sha256(Path(channel).read_bytes()).hexdigest()
        return {
            "cell": to_document(self.cell),
            "esn0_db": self.esn0_db,
            "channel": channel,
            "impairments": self.impairments.document(),
            "slots": self.slots,
        }


@dataclass(frozen=True)
class Point:
    """`trials` calls of `measure(scenario, seed)`, which must be pure and importable by name."""

    table: str
    labels: Row
    measure: Callable[[Scenario, int], Samples]
    scenario: Scenario
    trials: int


@dataclass(frozen=True)
class Guide:
    """A line from theory. Without `x` it is level, in the colour of the curve whose labels it names."""

    label: str
    y: Sequence[float]
    x: Sequence[float] = ()
    curve: Row = field(default_factory=dict)


@dataclass(frozen=True)
class Plot:
    """`y` against `x`, with a colour for each value of `colour` and a line style for each of `style`."""

    name: str
    title: str
    table: str
    x: str
    y: str
    colour: tuple[str, ...] = ()
    style: tuple[str, ...] = ()
    guides: tuple[Guide, ...] = ()
    log_x: bool = False


@dataclass(frozen=True)
class Claim:
    """It holds if the measured value lies from `low` to `high`. NaN, not measured, never holds."""

    claim: str
    measured: float
    unit: str
    low: float = -float("inf")
    high: float = float("inf")

    def document(self) -> Row:
        return {**dataclasses.asdict(self), "holds": bool(self.low <= self.measured <= self.high)}


@dataclass(frozen=True)
class Study:
    name: str
    points: Sequence[Point]
    plots: Sequence[Plot]
    claims: Callable[[Tables], list[Claim]] | None = None
    seed: int = 0


def equal_ues(count: int, streams: int, modulation: str = "qpsk", code_rate: str = "1/2") -> tuple[Ue, ...]:
    return tuple(Ue(n + 1, streams, modulation, code_rate) for n in range(count))


def select(rows: Sequence[Row], **labels: Any) -> list[Row]:
    return [row for row in rows if all(row.get(key) == value for key, value in labels.items())]


def value(rows: Sequence[Row], metric: str, **labels: Any) -> float:
    (row,) = select(rows, **labels)
    return row.get(metric, float("nan"))
