"""Delay profiles that fill the prefix, UEs of very unequal power, and the SINR that is reported."""

import json

import air
import numpy as np
import pytest
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.kernels.detect.error_power import variance_from_distance
from gnuradio.cpscm.kernels.runtime.jit import kernel
from gnuradio.cpscm.modem.receiver import Receiver
from link import SMALL, rayleigh, receive, send
from reference import FORMULAS, gaussian, table

CELLS = [
    SMALL,
    SMALL.replace(oversampling=1),
    Cell.load("lab"),
    SMALL.replace(ues=[Ue(k, 1) for k in range(8)]),
]


def sparse_taps(rng, cell, paths):
    """paths[k] lists a UE's (delay as a share of the prefix, level in dB)."""
    taps = np.zeros((cell.antennas, len(cell.ues), cell.cp_length * cell.oversampling), complex)
    for k, own in enumerate(paths):
        for share, level_db in own:
            phases = np.exp(2j * np.pi * rng.random(cell.antennas))
            taps[:, k, int(share * cell.cp_length) * cell.oversampling] += 10 ** (level_db / 20) * phases
    return taps


@pytest.mark.parametrize("cell", CELLS)
@pytest.mark.parametrize("span", [0.55, 0.7, 0.85])
@pytest.mark.parametrize("kind", ["late", "early", "weak and late", "echo", "three groups", "dense"])
def test_any_profile_within_the_prefix(cell, span, kind):
    rng, users = np.random.default_rng([len(cell.ues), int(100 * span), len(kind)]), len(cell.ues)
    odd = rng.integers(users)
    paths = {
        "late": [[(span * (k == odd), 0)] for k in range(users)],
        "early": [[(span * (k != odd), 0)] for k in range(users)],
        "weak and late": [[(span, -12)] if k == odd else [(0, 0)] for k in range(users)],
        "echo": [[(0, -2), (span, -5)]] * users,
        "three groups": [[(k % 3 * span / 2, 0)] for k in range(users)],
        "dense": [[(share, -13) for share in np.linspace(0, span, 20)]] * users,
    }[kind]
    sent, signals = send(rng, cell, 3)
    samples = air.mix(rng, cell, signals, sparse_taps(rng, cell, paths), 22, start=777, tail=999)[0]
    got, results, _ = receive(cell, samples)
    assert got == sent
    # At two samples a chip, the pulse's tails reach past a prefix that is this full.
    assert 10 * np.log10(np.median([result.sinr for result in results])) > (15 if span > 0.8 else 20)


def test_a_late_ue_that_joins_a_running_cell():
    rng = np.random.default_rng(0)
    sent, signals = send(rng, SMALL, [6, 6, 3, 6, 6, 6])
    signals[2] = np.pad(signals[2], (3 * SMALL.slot_samples, 0))
    taps = sparse_taps(rng, SMALL, [[(0.65 * (k == 2), 0)] for k in range(6)])
    assert receive(SMALL, air.mix(rng, SMALL, signals, taps, 20, start=99, tail=999)[0])[0] == sent


@pytest.mark.parametrize("cell", CELLS[:3])
@pytest.mark.parametrize("seed", range(4))
def test_a_spread_of_40_db_and_no_phantom_beside_the_strong_ue(cell, seed):
    rng, users = np.random.default_rng(seed), len(cell.ues)
    strong = int(rng.integers(users))
    counts = np.where(np.arange(users) == (strong + (-1) ** seed) % users, 0, 4)
    sent, signals = send(rng, cell, counts)
    taps = rayleigh(rng, cell, cell.cp_length // 4 * cell.oversampling)
    taps[:, strong] *= 100
    got, results, _ = receive(cell, air.mix(rng, cell, signals, taps, 18, start=321, common=0.1, tail=999)[0])
    assert got == sent
    assert all(result.active.tolist() == (counts > 0).tolist() for result in results)


def test_a_pilot_that_no_ue_holds_is_reported_as_stray():
    rng, wider = np.random.default_rng(1), SMALL.replace(ues=[*SMALL.ues, Ue(7, 1)])
    samples = air.mix(rng, wider, send(rng, wider, 2)[1], rayleigh(rng, wider, 16), 20, tail=999)[0]
    known, unknown = receive(wider, samples)[1][1], receive(SMALL, samples)[1][1]
    assert known.stray_power == 0
    assert unknown.stray_power == pytest.approx(known.power[6], rel=0.2)


@kernel
def undo_bias(distance, count, bits):
    return variance_from_distance(distance, count, bits, 1e-4)


@pytest.mark.parametrize("modulation", FORMULAS)
def test_the_distance_to_the_nearest_point_gives_the_variance(modulation):
    rng, points = np.random.default_rng(2), table(modulation)[1]
    for variance in (1, 0.1, 0.01, 0.001):
        heard = rng.choice(points, 20_000) + variance**0.5 * gaussian(rng, 20_000)
        distance = np.mean(abs(heard[:, None] - points).min(axis=1) ** 2)
        assert undo_bias(distance, len(heard), FORMULAS[modulation][0]) == pytest.approx(variance, rel=0.1)


@pytest.mark.parametrize("modulation", ["bpsk", "16qam", "256qam"])
@pytest.mark.parametrize(
    "flags",
    [
        "--esn0 0",
        "--esn0 12",
        "--esn0 30 --doppler-hz 200",
        "--esn0 30 --doppler-hz 200 --stages",
        "--esn0 10 --doppler-hz 400",
        "--esn0 12 --channel flat --iterations 6",
    ],
)
def test_the_reported_sinr_is_the_true_one(modulation, flags, tmp_path, capsys):
    ues = "".join(
        f'[[ue]]\nid = {k}\nstreams = {1 + k // 5}\nmodulation = "{modulation}"\n' for k in range(1, 7)
    )
    sizes = 'antennas = 4\nfft_size = 256\ncp_length = 32\nmax_streams = 4\nchip_rate = "3.84M"\n'
    (tmp_path / "cell.toml").write_text(f"[cell]\n{sizes}{ues}")
    main(["loopback", str(tmp_path / "cell.toml"), "--slots", "8", "--json", *flags.split()])
    errors_db = [ue["reported_sinr_db"] - ue["sinr_db"] for ue in json.loads(capsys.readouterr().out)["ues"]]
    assert abs(np.mean(errors_db)) < 1.5


def test_latency_counts_from_the_slots_last_sample(monkeypatch):
    rng, clock = np.random.default_rng(3), [0.0]
    samples = air.mix(rng, SMALL, send(rng, SMALL, 6)[1], rayleigh(rng, SMALL, 4), 20)[0]
    receiver = Receiver(SMALL, lambda *_: None, workers=1)
    monkeypatch.setattr("time.perf_counter", lambda: clock[0])
    for clock[0], piece in enumerate(np.split(samples, 6, axis=1)):
        receiver.feed(list(np.ascontiguousarray(piece)))
        receiver.drain()
    # A slot is cut only once some frames of the next have come.
    assert list(receiver.pipeline.latencies)[-3:] == [1, 1, 1]
