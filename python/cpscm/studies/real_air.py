"""Where the whole receiver stops delivering: under interference, in motion and on cheap oscillators."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from ..cell import PRESETS
from ..sim.impairments import Impairments
from .model import Claim, Plot, Point, Samples, Scenario, Study, Tables, value
from .trials import pilots

_SLOTS = {"level": 5, "count": 5, "doppler": 3, "phase_noise": 3, "offset": 3}  # in a trial, by table
_QPSK, _16QAM, _64QAM = "QPSK 1/2, 20 dB", "16QAM 1/2, 20 dB", "64QAM 3/4, 25 dB"
_LINKS = {_QPSK: ("qpsk", "1/2", 20.0), _16QAM: ("16qam", "1/2", 20.0), _64QAM: ("64qam", "3/4", 25.0)}
# The setting that holds each one's level, and its taps.
_INTERFERERS = {
    "tone": ("tone_db", 1),
    "wideband, one path": ("interferer_db", 1),
    "wideband, 4 taps": ("interferer_db", 4),
    "200 us bursts, 30%": ("burst_db", 1),
}


def delivery(scenario: Scenario, seed: int) -> Samples:
    """The share of packets that the whole receiver delivers."""
    found: Samples = []
    for labels, metrics in pilots(scenario, seed):
        lost, sent = metrics["packet_loss"]
        found.append((labels, {"delivered": [sent - lost, sent], "slots_missed": metrics["slots_missed"]}))
    return found


def interference(quick: bool) -> Study:
    points = [
        _point(
            "level",
            {"interferer": name, "level_db": level},
            _QPSK,
            quick,
            interferer_taps=taps,
            **{key: level},
        )
        for name, (key, taps) in _INTERFERERS.items()
        for level in (0, 10, 20, 30, 40, 50)
    ]
    points += [
        _point(
            "count", {"link": link, "interferers": count}, link, quick, interferer_db=10, interferers=count
        )
        for link in (_QPSK, _16QAM)
        for count in range(1, 7)
    ]

    def claims(tables: Tables) -> list[Claim]:
        wanted = zip(_INTERFERERS, (20, 10, 10, 10), (99, 99, 99, 98), strict=True)
        return [
            _claim(f"{name}, at +{level} dB", tables["level"], least, interferer=name, level_db=level)
            for name, level, least in wanted
        ]

    plots = [
        Plot("level", f"One interferer: lab, {_QPSK}", "level", "level_db", "delivered", ("interferer",)),
        _plot("count", "Wideband interferers of +10 dB each: lab, 8 antennas", "interferers"),
    ]
    return Study("interference", points, plots, claims)


def mobility(quick: bool) -> Study:
    sweeps: list[tuple[str, str, str, Sequence[int]]] = [
        ("doppler", "doppler_hz", _QPSK, (1600, 2400)),
        ("doppler", "doppler_hz", _16QAM, (400, 800, 1400)),
        ("doppler", "doppler_hz", _64QAM, (200, 400, 600, 800)),
        ("phase_noise", "phase_noise_hz", _QPSK, (30, 100, 300, 1000)),
        ("phase_noise", "phase_noise_hz", _64QAM, (3, 10, 30, 100)),
    ]
    points = [
        _point(table, {"link": link, key: x}, link, quick, **{key: x})
        for table, key, link, values in sweeps
        for x in values
    ]
    for hertz in (1500, 5000, 15000, 70000, 200000):
        for name, setting in (("all", {"cfo_hz": hertz}), ("half", {"radio_cfo_hz": (0, hertz)})):
            labels = {"shifted": f"{name} of the antennas", "offset_hz": hertz}
            points.append(_point("offset", labels, _QPSK, quick, **setting))

    def claims(tables: Tables) -> list[Claim]:
        fading, offset = tables["doppler"], tables["offset"]
        return [
            _claim(f"{_64QAM}: 200 Hz of Doppler", fading, 99, link=_64QAM, doppler_hz=200),
            _claim(f"{_16QAM}: 400 Hz of Doppler", fading, 99, link=_16QAM, doppler_hz=400),
            _claim(
                "half of the antennas 1.5 kHz off", offset, 99, shifted="half of the antennas", offset_hz=1500
            ),
            _claim(
                "all of the antennas 70 kHz off", offset, 99, shifted="all of the antennas", offset_hz=70000
            ),
        ]

    title = f"Frequency offsets: lab, {_QPSK}"
    plots = [
        _plot("doppler", "Jakes fading: lab", "doppler_hz"),
        _plot("phase_noise", "Phase noise of the receiver's oscillator: lab", "phase_noise_hz", log_x=True),
        Plot("offset", title, "offset", "offset_hz", "delivered", ("shifted",), log_x=True),
    ]
    return Study("mobility", points, plots, claims)


def _point(table: str, labels: dict[str, Any], link: str, quick: bool, **settings: Any) -> Point:
    modulation, code_rate, esn0_db = _LINKS[link]
    lab = PRESETS["lab"]
    ues = tuple(dataclasses.replace(ue, modulation=modulation, code_rate=code_rate) for ue in lab.ues)
    scenario = Scenario(
        lab.replace(ues=ues), (esn0_db,), impairments=Impairments(**settings), slots=_SLOTS[table]
    )
    return Point(table, labels, delivery, scenario, 2 if quick else 3)


def _plot(table: str, title: str, x: str, log_x: bool = False) -> Plot:
    return Plot(table, title, table, x, "delivered", ("link",), log_x=log_x)


def _claim(text: str, rows: Sequence[dict[str, Any]], least_percent: float, **labels: Any) -> Claim:
    return Claim(f"{text}: delivered", 100 * value(rows, "delivered", **labels), "%", low=least_percent)
