"""The convolutional code against LDPC: in white noise, beside capacity, and through the whole receiver."""

import dataclasses
import math
from fractions import Fraction

import numpy as np

from ..cell import CODES, PRESETS, Cell, Ue
from ..coding import packet
from ..coding.rates import needed_db
from ..modem.transmitter import packet_symbols
from ..phy.detect.soft_symbols import soft_bits
from ..sim.channel import noise_variance
from ..sim.draws import gaussian
from .model import Claim, Guide, Plot, Point, Samples, Scenario, Study, Tables, equal_ues, select
from .statistics import crossing
from .trials import pilots

_LOSS = 0.01
_PACKETS = 32  # in a trial
_SCHEMES = (("qpsk", "1/2"), ("16qam", "1/2"), ("64qam", "3/4"))
_LAB_GRIDS = {"convolutional": (-4.0, -0.5), "ldpc": (-5.5, -3.0)}  # first and last, in dB


def white_noise_cell(code: str, modulation: str, code_rate: str) -> Cell:
    """A cell whose packets have 1536 symbols, as those of the rate table do."""
    return Cell(_PACKETS, 128, 8, 1, equal_ues(_PACKETS, 1, modulation, code_rate), code=code)


def white_noise(scenario: Scenario, seed: int) -> Samples:
    """A packet of each UE through the mapper, white noise, the demapper and the decoder."""
    cell, rng = scenario.cell, np.random.default_rng(seed)
    sent = [packet.Packet(rng.bytes(packet.payload_size(cell, ue)), 0) for ue in cell.ues]
    symbols = np.hstack([packet_symbols(cell, ue.id, own) for ue, own in zip(cell.ues, sent, strict=True)])
    noise, everyone = gaussian(rng, symbols.shape), np.ones(len(sent), bool)
    found: Samples = []
    for esn0_db in scenario.esn0_db:
        variance = noise_variance(esn0_db)
        heard = (symbols + math.sqrt(variance) * noise).astype(np.complex64)
        decoded = packet.decode(cell, soft_bits(cell, heard, np.full(cell.total_streams, variance)), everyone)
        right = [own for index, own in enumerate(sent) if decoded.get(index) == own]
        metrics = {
            "packet_loss": [len(sent) - len(right), len(sent)],
            "throughput": 8 * sum(len(own.payload) for own in right) / symbols.size,
        }
        found.append(({"esn0_db": esn0_db}, metrics))
    return found


def coding(quick: bool) -> Study:
    points = []
    for code in CODES:
        for scheme in _SCHEMES:
            needed = needed_db(code)[scheme]
            width = 1.25 if code == "ldpc" else 3
            scenario = Scenario(white_noise_cell(code, *scheme), _grid(needed - width, needed + 0.75, 0.25))
            labels = {"scheme": _name(*scheme), "code": code}
            points.append(Point("loss", labels, white_noise, scenario, 3 if quick else 30))
        for esn0_db in _grid(-5, 26, 1):
            scenario = Scenario(_best_cell(code, esn0_db), (esn0_db,))
            points.append(Point("throughput", {"code": code}, white_noise, scenario, 2 if quick else 6))
        scenario = Scenario(PRESETS["lab"].replace(code=code), _grid(*_LAB_GRIDS[code], 0.5), slots=10)
        points.append(Point("lab", {"code": code}, pilots, scenario, 2 if quick else 16))
    return Study("coding", points, _plots(), _claims)


def _plots() -> list[Plot]:
    esn0_db = np.linspace(-5, 26, 63)
    capacity = Guide("capacity", np.log2(1 + 10 ** (esn0_db / 10)).tolist(), esn0_db.tolist())
    limits = tuple(
        Guide("capacity", [1e-5, 1], [_least_esn0_db(*scheme)] * 2, {"scheme": _name(*scheme)})
        for scheme in _SCHEMES
    )
    loss = Plot("loss", "White noise, 1536 symbols a packet", "loss", "esn0_db", "packet_loss", ("code",))
    return [
        dataclasses.replace(loss, colour=("scheme",), style=("code",), guides=limits),
        Plot(
            "throughput",
            "White noise, with the modulation and rate that the rate table picks",
            "throughput",
            "esn0_db",
            "throughput",
            ("code",),
            guides=(capacity,),
        ),
        dataclasses.replace(
            loss,
            name="lab",
            table="lab",
            title="The whole receiver: lab, QPSK 1/2, Rayleigh",
            guides=(Guide("1% loss", [_LOSS]),),
        ),
    ]


def _name(modulation: str, code_rate: str) -> str:
    return f"{modulation.upper()} {code_rate}"


def _grid(first: float, last: float, step: float) -> tuple[float, ...]:
    return tuple(np.arange(first, last + step / 2, step, dtype=float).tolist())


def _least_esn0_db(modulation: str, code_rate: str) -> float:
    """Where log2(1 + Es/N0) equals the scheme's bits a symbol."""
    bits = Ue(0, 1, modulation).bits_per_symbol * float(Fraction(code_rate))
    return 10 * math.log10(2**bits - 1)


def _best_cell(code: str, esn0_db: float) -> Cell:
    """With the scheme that carries most among those that the table allows, or else the most robust."""
    table = needed_db(code)
    allowed = [scheme for scheme in table if table[scheme] <= max(esn0_db, min(table.values()))]
    cells = (white_noise_cell(code, *scheme) for scheme in allowed)
    return max(cells, key=lambda cell: packet.payload_size(cell, cell.ues[0]))


def _claims(tables: Tables) -> list[Claim]:
    cases = {f"white noise, {_name(*s)}": select(tables["loss"], scheme=_name(*s)) for s in _SCHEMES}
    claims = []
    for name, rows in (cases | {"lab, QPSK 1/2": tables["lab"]}).items():
        before, after = (crossing(select(rows, code=code), "packet_loss", _LOSS) for code in CODES)
        text = f"{name}: LDPC moves 1% loss from {before:.1f} to {after:.1f} dB"
        claims.append(Claim(text, before - after, "dB", low=2))
    return claims
