"""Expectation propagation, against closed forms, a dense implementation and the linear detector."""

import json
import math
from pathlib import Path

import air
import numpy as np
import pytest
import scipy.signal
from gnuradio.cpscm import Cell, Detector, InputError, Ue, modulate
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.phy.waveform.constellation import hard_bits
from link import OFFSETS, receive, send
from reference import FORMULAS, gaussian, rayleigh, system_matrix, table

LAB = Cell.load("lab")
MEASURED = Path(__file__).resolve().parents[3] / "shared/channels/renew-8x10.npz"


def transmit(rng, cell, taps, esn0_db, frames=12):
    parts = [rng.choice(table(ue.modulation)[1], (frames, ue.streams, cell.stream_length)) for ue in cell.ues]
    chips = np.array([modulate(cell, ue.id, part) for ue, part in zip(cell.ues, parts, strict=True)])
    clean = scipy.signal.oaconvolve(taps.astype("F"), chips[None], axes=2).sum(1)[:, : chips.shape[1]]
    return np.hstack(parts), clean + 10 ** (-esn0_db / 20) * gaussian(rng, *clean.shape)


def bit_errors(cell, symbols, estimates):
    pairs = [
        [hard_bits(x[:, cell.stream_slice(ue.id)], ue.modulation) for x in (symbols, estimates)]
        for ue in cell.ues
    ]
    return np.concatenate([sent != got for sent, got in pairs])


@pytest.mark.parametrize("users", [8, 16])
def test_reaches_the_no_interference_bound(users):
    rng, cell, errors = np.random.default_rng(0), LAB.replace(ues=[Ue(k, 2) for k in range(users)]), []
    for _ in range(12):
        taps = rayleigh(rng, cell, 36)
        symbols, samples = transmit(rng, cell, taps, 2)
        errors.append(bit_errors(cell, symbols, Detector(cell, taps, 10**-0.2, iterations=6).detect(samples)))
    bound = math.erfc(math.sqrt(8 * 10**0.2 / 2)) / 2
    print(f"Kv = {2 * users}: BER {np.mean(errors):.2e}, bound {bound:.2e}")
    assert 0.8 * bound < np.mean(errors) < 4e-4


def test_second_pass_matches_a_dense_implementation():
    rng = np.random.default_rng(1)
    cell = Cell(3, 21, 4, 3, [Ue(1, 2, "16qam"), Ue(2, 1, "bpsk"), Ue(3, 1), Ue(4, 1, "64qam")])
    taps, noise = rayleigh(rng, cell, 4), 0.1
    _, samples = transmit(rng, cell, taps, 10, 16)
    linear = Detector(cell, taps, noise)
    first, means, variances = linear.detect(samples), [], []
    for stream, ue in enumerate(each for each in cell.ues for _ in range(each.streams)):
        x, points, v = first[:, stream], table(ue.modulation)[1], 1 / linear.sinr[stream]
        weights = np.exp(-(abs(x[..., None] - points) ** 2) / v)
        mean = weights @ points / weights.sum(-1)
        posterior = np.mean(weights @ abs(points) ** 2 / weights.sum(-1) - abs(mean) ** 2)
        variances.append(
            max(1 / (1 / posterior - 1 / v), 0.01 * noise / np.sum(abs(taps[:, ue.id - 1]) ** 2))
        )
        means.append((mean / posterior - x / v) / (1 / posterior - 1 / v))
    h, mean, prior = system_matrix(cell, taps), np.hstack(means).T, np.repeat(variances, 7)[:, None]
    y = samples.reshape(3, 16, -1)[:, :, 4:].transpose(0, 2, 1).reshape(len(h), -1)
    w = np.linalg.solve(h * prior.T @ h.conj().T + noise * np.eye(len(h)), h).conj().T
    gain = np.einsum("ij,ji->i", w, h).real[:, None]
    detector = Detector(cell, taps, noise, iterations=2)
    np.testing.assert_allclose(
        detector.detect(samples).reshape(16, -1).T, mean + w @ (y - h @ mean) / gain, atol=5e-3
    )
    np.testing.assert_allclose(1 / detector.sinr, (1 / gain - prior)[::7, 0], rtol=5e-3)


@pytest.mark.parametrize("modulation", [*FORMULAS, "mixed"])
@pytest.mark.parametrize("channel", ["rayleigh", "flat", "flat, shared spreading", "measured"])
def test_never_worse_than_linear_and_calibrated(modulation, channel):
    if channel == "measured" and not MEASURED.exists():
        pytest.skip("the measured channels are not in ../shared")
    rng = np.random.default_rng(2)
    for streams in ([1] * 10, [2] * 6 + [1] * 4, [4] * 2 + [3] * 8):
        names = list(FORMULAS) * 2 if modulation == "mixed" else [modulation] * 10
        ues = [Ue(k, count, name) for k, (count, name) in enumerate(zip(streams, names, strict=True))]
        cell = Cell(8, 256, 16, 4, ues, spreading="zadoff-chu" if "shared" in channel else "per-user")
        for esn0_db in (-5, 5, 15, 25, 40):
            taps = (
                np.load(MEASURED)["taps"]
                if channel == "measured"
                else rayleigh(rng, cell, 1 if "flat" in channel else 8)
            )
            symbols, samples = transmit(rng, cell, taps, esn0_db)
            linear, detector = (Detector(cell, taps, 10 ** (-esn0_db / 10), n) for n in (1, 8))
            before, after = linear.detect(samples), detector.detect(samples)
            errors = [bit_errors(cell, symbols, estimates).sum() for estimates in (before, after)]
            assert errors[1] <= errors[0] + 3 * math.sqrt(errors[0]), (streams, esn0_db)
            assert np.mean(abs(after - symbols) ** 2) < 1.02 * np.mean(abs(before - symbols) ** 2), (
                streams,
                esn0_db,
            )
            ratio = np.mean(np.mean(abs(after - symbols) ** 2, (0, 2)) * detector.sinr)
            # Without spreading to mix them, a flat channel's interferers are single symbols, not Gaussian.
            assert "shared" in channel or 0.75 < ratio < 1.35, (streams, esn0_db)


def test_stops_when_settled_and_survives_degenerate_input():
    rng, cell = np.random.default_rng(3), Cell.load("small")
    taps = rayleigh(rng, cell, 8)
    taps[:, 2], taps[0] = 0, 0
    symbols, samples = transmit(rng, cell, taps, 300, 37)
    symbols[:, 4] = 0
    detector = Detector(cell.replace(iterations=20), taps, 0)
    np.testing.assert_allclose(detector.detect(samples), symbols, atol=1e-3)
    assert detector.passes <= 3 and detector.sinr[4] == 0
    samples[1, 99] = np.nan
    assert np.isfinite(detector.detect(samples)).all() and np.isfinite(detector.detect(0 * samples)).all()
    with pytest.raises(InputError, match="iterations"):
        Detector(cell, taps, 1, iterations=0)


def test_receiver_iterates_only_on_hard_slots_and_refines_the_channel():
    rng = np.random.default_rng(4)
    cell = LAB.replace(ues=[Ue(k, 2, "16qam", "3/4") for k in range(16)])
    sent, signals = send(rng, cell, 3)
    taps = rayleigh(rng, cell, 30)
    samples = air.mix(rng, cell, signals, taps, 13, common=0.2, tail=99, **OFFSETS)[0]
    assert not any(receive(cell, samples)[0])
    assert receive(cell.replace(iterations=10), samples)[0] == sent

    cell = LAB.replace(ues=[Ue(k, 1, "64qam", "none") for k in range(12)], iterations=4)
    signals, taps = send(rng, cell, 2)[1], rayleigh(rng, cell, 30)
    results = receive(cell, air.mix(rng, cell, signals, taps, 14, tail=99)[0])[1]
    # Pilots alone lose 0.55 dB of the array's 9.03.
    assert 10 * np.log10(np.mean([r.sinr for r in results])) - 14 > 8.7
    results = receive(cell, air.mix(rng, cell, signals, taps, 30, tail=99)[0])[1]
    assert all(len(r.packets) == 12 and "further passes" not in r.seconds for r in results)


@pytest.mark.parametrize("mode", [["--csi", "perfect"], ["--stages", "--ue-cfo-hz", "200"]])
def test_loopback_flag_reaches_the_stage_blocks(mode, capsys):
    gains = []
    for iterations in ("1", "5"):
        assert main(["loopback", "small", "--esn0", "10", "--iterations", iterations, "--json", *mode]) == 0
        gains.append(json.loads(capsys.readouterr().out)["gain_db"])
    assert gains[1] > gains[0] + 2 and gains[1] < 6.1
