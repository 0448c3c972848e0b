"""Linear against iterative detection: uncoded with perfect CSI, and coded through the whole receiver."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from ..cell import PRESETS, Cell
from .model import Claim, Guide, Plot, Point, Scenario, Study, Tables, equal_ues, select, value
from .statistics import crossing
from .trials import perfect_csi, pilots

_LAB = PRESETS["lab"]
_PASSES = (1, 6)  # linear, then iterative
_LOSS = 0.01


class _Case(NamedTuple):
    cell: Cell
    grids: tuple[tuple[float, float, float], ...]  # first, last and step in dB, for each of _PASSES
    target_db: float


_DENSE = tuple(dataclasses.replace(ue, modulation="16qam", code_rate="3/4") for ue in _LAB.ues)
_CASES = {
    "lab, 16QAM 3/4": _Case(_LAB.replace(ues=_DENSE), ((6.5, 9.5, 0.5), (3, 6, 0.5)), 1.5),
    "full load, 16QAM 3/4": _Case(
        _LAB.replace(ues=equal_ues(16, 2, "16qam", "3/4")), ((16, 22, 1), (7.5, 10.5, 0.5)), 5
    ),
    "full load, QPSK 1/2": _Case(_LAB.replace(ues=equal_ues(16, 2)), ((0.5, 3.5, 0.5), (-4.5, -1.5, 0.5)), 0),
}


def iterations(quick: bool) -> Study:
    points = []
    for total in (16, 32):
        for passes in _PASSES:
            cell = _LAB.replace(ues=equal_ues(total // 2, 2), iterations=passes)
            scenario = Scenario(cell, _grid(-6, 14 if passes == 1 and total == 32 else 6, 1), slots=2)
            labels = {"total_streams": total, "iterations": passes}
            points.append(Point("uncoded", labels, perfect_csi, scenario, 3 if quick else 20))
    for name, case in _CASES.items():
        for passes, grid in zip(_PASSES, case.grids, strict=True):
            scenario = Scenario(case.cell.replace(iterations=passes), _grid(*grid), slots=10)
            points.append(
                Point("coded", {"cell": name, "iterations": passes}, pilots, scenario, 2 if quick else 16)
            )
    esn0_db = np.linspace(-6, 4.5, 43)
    ber = ndtr(-np.sqrt(_LAB.antennas * 10 ** (esn0_db / 10)))
    plots = [
        Plot(
            "uncoded",
            "Uncoded QPSK, perfect CSI: M = 8, L = 4",
            "uncoded",
            "esn0_db",
            "ber",
            ("total_streams",),
            ("iterations",),
            (Guide("no interference, gain M", ber.tolist(), esn0_db.tolist()),),
        ),
        Plot(
            "coded",
            "Coded packets with pilots: M = 8, L = 4",
            "coded",
            "esn0_db",
            "packet_loss",
            ("cell",),
            ("iterations",),
            (Guide("1% loss", [_LOSS]),),
        ),
    ]
    return Study("iterations", points, plots, _claims)


def _grid(first: float, last: float, step: float) -> tuple[float, ...]:
    return tuple(np.arange(first, last + step / 2, step, dtype=float).tolist())


def _claims(tables: Tables) -> list[Claim]:
    claims = []
    for total in (16, 32):
        ber = value(tables["uncoded"], "ber", total_streams=total, iterations=_PASSES[1], esn0_db=2)
        claims.append(Claim(f"Kv = {total}: BER at 2 dB with {_PASSES[1]} iterations", ber, "", high=4e-4))
    for name, case in _CASES.items():
        linear, iterated = (
            crossing(select(tables["coded"], cell=name, iterations=passes), "packet_loss", _LOSS)
            for passes in _PASSES
        )
        text = f"{name}: 1% loss moves from {linear:.1f} to {iterated:.1f} dB"
        claims.append(Claim(text, linear - iterated, "dB", low=case.target_db))
    return claims
