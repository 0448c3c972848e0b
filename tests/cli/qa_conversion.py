"""`rx` and `bs` on samples at other rates, with wrong settings, and from faulty antennas."""

import functools
import json

import numpy as np
import pytest
from gnuradio.cpscm.cell import Cell
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.coding.packet import FIRST, LAST
from gnuradio.cpscm.modem.transmitter import numbered, slot_samples
from scipy import signal

CELL, SLOTS = Cell.load("small"), 8
RATE, PACKETS = CELL.sample_rate, SLOTS * len(CELL.ues)


def noise(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / 2**0.5


@functools.cache
def air(cell=CELL):
    flags = [FIRST, *[0] * (SLOTS - 2), LAST]
    heard = 0
    for ue in cell.ues:
        slots = [slot_samples(cell, ue.id, numbered(n, b"x" * 20, flag)) for n, flag in enumerate(flags)]
        sent = np.pad(np.concatenate(slots), 3000)
        heard += np.array([signal.lfilter(taps, 1, sent) for taps in noise(ue.id, 4, 4) / 10])
    return heard + 0.004 * noise(0, *heard.shape)


def turned(rows, hz, rate=RATE):
    return rows * np.exp(2j * np.pi * np.multiply.outer(hz, np.arange(rows.shape[1])) / rate)


@pytest.fixture
def run(tmp_path, capsys):
    def command(name, rows, *flags, rate=RATE, stored="<c8", captures=()):
        rows.T.astype(stored, order="C").tofile(tmp_path / "air.sigmf-data")
        fields = {"core:datatype": "cf32_le", "core:sample_rate": rate, "core:num_channels": 4}
        (meta := tmp_path / "air.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
        source = "--input" if name == "rx" else "--radio"
        main([name, "small", source, str(meta), "--output-dir", str(tmp_path / "out"), "--json", *flags])
        return json.loads(capsys.readouterr().out)

    return command


@pytest.mark.parametrize("name", ["rx", "bs"])
@pytest.mark.parametrize("up, down, hz", [(125, 96, -1.5e6), (125, 192, 0), (4, 1, 9e6), (1, 1, 49e3)])
def test_any_rate_and_carrier_decodes(run, name, up, down, hz):
    rate = RATE * up / down
    rows = turned(signal.resample_poly(air(), up, down, axis=1), hz, rate).conj()
    report = run(name, rows, "--swap-iq", "--offset-hz", str(hz), rate=rate)
    assert (report["packets_ok"], report["diagnosis"]) == (PACKETS, None)


def test_a_gap_at_another_rate_costs_only_its_slot(run):
    rows, start = signal.resample_poly(air(), 125, 96, axis=1), 36_500
    captures = [
        {"core:sample_start": at, "core:global_index": at + lost} for at, lost in ((0, 0), (start, 7001))
    ]
    report = run("rx", np.delete(rows, np.s_[start : start + 7001], 1), rate=10e6, captures=captures)
    assert (report["packets_ok"], report["packets_lost"]) == (PACKETS - len(CELL.ues), len(CELL.ues))


def under_many_tones():
    """More than the receiver subtracts, and more than it has antennas."""
    levels = {507_040: 40} | {hz: 25 for hz in range(-1_700_000, 1_800_000, 230_000)}
    gains = np.exp(2j * np.pi * np.random.default_rng(4).random((len(levels), 4, 1)))
    tones = (
        level * turned(gain + 0 * air(), hz) for (hz, level), gain in zip(levels.items(), gains, strict=True)
    )
    return air() + sum(tones) / 10


CAUSES = {
    "add --swap-iq": ("swapped-iq", lambda: air().conj()),
    "--sample-rate 10000000": ("rate", lambda: signal.resample_poly(air(), 125, 96, axis=1)),
    "oversampling = 1": ("oversampling", lambda: air(CELL.replace(oversampling=1))),
    "preset lab": ("cell", lambda: air(Cell.load("lab").replace(antennas=4))),
    "+507,0": ("tone", under_many_tones),
    "silence": ("silence", lambda: 0 * air()),
    "noise alone": ("noise", lambda: 0.01 * noise(1, *air().shape)),
}


@pytest.mark.parametrize("advice", CAUSES)
def test_the_cause_is_named(run, advice):
    cause, make = CAUSES[advice]
    report = run("rx", make())
    assert report["diagnosis"]["cause"] == cause
    assert advice in report["failure"]


def test_a_wrong_byte_order_is_named(run):
    assert "cf32_be" in run("rx", air(), stored=">c8")["failure"]


@pytest.mark.parametrize("name, hz", [("rx", 149e3), ("bs", -1.1e6)])
def test_the_carrier_is_found(run, name, hz):
    found = run(name, turned(air(), hz))["diagnosis"]
    assert found["cause"] == "offset"
    assert float(found["advice"].rpartition("=")[2]) == pytest.approx(hz, abs=100)


FAULTS = [
    (None, lambda row: row),
    (None, lambda row: 3 * row),
    ("dead", lambda row: 0 * row),
    ("dead", lambda row: 0.004 * noise(2, len(row))),
    ("clipped", lambda row: np.clip(row.view(float), -0.08, 0.08).view(complex)),
    ("noisy", lambda row: row + 0.04 * noise(3, len(row))),
    ("late", lambda row: np.roll(row, 100)),
    ("early", lambda row: np.roll(row, -100)),
    ("off frequency", lambda row: turned(row[None], 1e3)[0]),
]


@pytest.mark.parametrize("name, key", [("rx", "antenna_reports"), ("bs", "antennas")])
@pytest.mark.parametrize("fault, spoil", FAULTS)
def test_a_faulty_antenna_is_named(run, name, key, fault, spoil):
    rows = air().copy()
    rows[2] = spoil(rows[2])
    report = run(name, rows)
    assert [row["faults"] for row in report[key]] == [[], [], [fault] if fault else [], []]
    assert not fault or any(f"antenna 2 is {fault}" in note for note in report["notes"])


def test_clipping_shows_through_resampling(run):
    rows = signal.resample_poly(air(), 125, 96, axis=1).copy()
    rows[1] = np.clip(rows[1].view(float), -0.08, 0.08).view(complex)
    assert run("rx", rows, rate=10e6)["antenna_reports"][1]["faults"] == ["clipped"]
