"""Synchronisation and estimation, on signals mixed by code that is not the module's."""

import air
import numpy as np
import pytest
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.phy.waveform.shaping import LEVEL
from hypothesis import given, settings
from hypothesis import strategies as st
from link import OFFSETS, SMALL, rayleigh, receive, send
from reference import gaussian


@pytest.mark.parametrize("seed", range(12))
def test_blind_start_with_every_offset(seed):
    rng = np.random.default_rng(seed)
    cell = SMALL.replace(spreading=["per-user", "zadoff-chu", "none"][seed % 3], oversampling=1 + seed % 2)
    counts = rng.permutation([0, 1, 2, 3, 4, 4])
    sent, signals = send(rng, cell, counts)
    start, common = int(rng.integers(3 * cell.slot_samples)) * (seed > 1), [0.3, -0.3, 0.9, -1.2][seed % 4]
    samples, cfo_hz, _ = air.mix(
        rng, cell, signals, rayleigh(rng, cell), start=start, common=common, **OFFSETS
    )
    got, results, receiver = receive(cell, air.to_sc16(samples))
    assert got == sent
    assert [result.active.tolist() for result in results] == [(counts > n).tolist() for n in range(4)]
    for totals, offset in zip(receiver.packet_stats.report(), cfo_hz, strict=True):
        assert totals["packets_lost"] == 0
        assert totals["cfo_hz"] is None or abs(totals["cfo_hz"] - offset) < 30


def test_reports_timing_power_and_sinr():
    rng, cell = np.random.default_rng(0), SMALL.replace(oversampling=1)
    _, signals = send(rng, cell, 6)
    gains, delays = 10 ** (np.array([0, -3, 2, -6, 0, 4]) / 20), [100, 107, 103, 101, 108, 100]
    taps = np.zeros((4, 6, 109), complex)
    taps[:, range(6), delays] = gains * np.exp(2j * np.pi * rng.random((4, 6)))
    padded = np.pad(signals, ((0, 0), (0, 200)))
    samples = sum(np.outer(taps[:, k, d], np.roll(padded[k], d)) for k, d in enumerate(delays))
    samples += LEVEL * 0.1 * gaussian(rng, *samples.shape)
    _, results, receiver = receive(cell, samples.astype("F"), detail=True)
    for k, (ue, totals) in enumerate(zip(cell.ues, receiver.packet_stats.report(), strict=True)):
        assert totals["timing_chips"] == pytest.approx(delays[k], abs=0.1)
        assert totals["power_dbfs"] == pytest.approx(
            10 * np.log10((LEVEL * gains[k]) ** 2 * ue.streams / 4), abs=0.2
        )
        symbols = np.stack([result.symbols[:, cell.stream_slice(ue.id)] for result in results])
        error = symbols - (np.sign(symbols.real) + 1j * np.sign(symbols.imag)) / 2**0.5
        assert totals["sinr_db"] == pytest.approx(-10 * np.log10(np.mean(abs(error) ** 2)), abs=0.4)


def test_unequal_gains_a_dead_antenna_and_bad_samples():
    rng, cell = np.random.default_rng(1), Cell.load("lab")
    sent, signals = send(rng, cell, 3)
    samples, _, _ = air.mix(rng, cell, signals, rayleigh(rng, cell), start=500)
    plain = receive(cell, samples)[1][1]
    gains = np.array([1, 30, 0.01, 1, 0, 1, 5, 1], "f")
    samples *= gains[:, None]
    samples[0, [3000, 9000]], samples[7] = [np.nan, np.inf], 0.3 * gaussian(rng, samples.shape[1])
    got, results, receiver = receive(cell, samples)
    assert got == sent and receiver.finder.buffer.non_finite == 2
    np.testing.assert_allclose(results[1].noise_var[:7], (plain.noise_var * gains**2)[:7], rtol=0.1)
    assert results[1].noise_var[7] == pytest.approx(0.09, rel=0.1)
    # Six antennas of eight leave a gain of 2 in place of 4.
    assert np.mean(10 * np.log10(plain.sinr / results[1].sinr)) == pytest.approx(3, abs=0.7)


@pytest.mark.parametrize("users", [9, 16, 20])
def test_ues_that_share_a_cyclic_shift(users):
    rng = np.random.default_rng(users)
    cell = Cell(8, 256, 32, 4, [Ue(k, 1, "16qam") for k in range(users)])
    sent, signals = send(rng, cell, [1] + [3] * (users - 1))
    samples, _, _ = air.mix(rng, cell, signals, rayleigh(rng, cell, 12), 25, start=99, common=0.3, **OFFSETS)
    got, _, receiver = receive(cell, samples)
    assert got == sent and not any(totals["packets_lost"] for totals in receiver.packet_stats.report())


@pytest.mark.parametrize("modulation", ["bpsk", "64qam", "256qam"])
def test_other_modulations(modulation):
    rng = np.random.default_rng(2)
    cell = SMALL.replace(ues=[Ue(ue.id, ue.streams, modulation, "3/4") for ue in SMALL.ues])
    sent, signals = send(rng, cell, 3)
    assert (
        receive(cell, air.mix(rng, cell, signals, rayleigh(rng, cell, 8), 32, tail=99, **OFFSETS)[0])[0]
        == sent
    )


@pytest.mark.parametrize("ppm", [-100, 100])
def test_follows_a_drifting_clock_past_a_whole_prefix(ppm):
    """Twenty times the 5 ppm that is promised, to drift that far in a short test."""
    rng = np.random.default_rng(3)
    sent, signals = send(rng, SMALL, 100)
    got, results, _ = receive(
        SMALL, air.mix(rng, SMALL, signals, rayleigh(rng, SMALL, 16), ppm=ppm, tail=99)[0]
    )
    assert got == sent and [result.slot for result in results] == list(range(100))
    assert results[-1].timing_chips[0] - results[0].timing_chips[0] == pytest.approx(-0.4 * ppm, abs=1)


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(4)
    sent, signals = send(rng, SMALL, 10)
    return sent, air.mix(
        rng, SMALL, signals, rayleigh(rng, SMALL), start=1001, common=0.2, tail=99, **OFFSETS
    )[0]


@pytest.mark.parametrize("announced", [False, True])
@pytest.mark.parametrize("gap", [1, 64, 128, 576, 3001, 8064, 20011])
def test_resumes_after_a_gap(mixed, gap, announced):
    sent, samples = mixed
    at = 1001 + 3 * 8064 + 2000
    got, _, receiver = receive(
        SMALL, samples[:, :at], gap * announced or samples[:, :0], samples[:, at + gap :]
    )
    touched = range(3, (at + gap - 1001) // 8064 + 1)
    for own, ours, totals in zip(sent, got, receiver.packet_stats.report(), strict=True):
        assert {p for n, p in enumerate(own) if n not in touched} <= set(ours) <= set(own)
        assert totals["packets_lost"] == 10 - len(ours)
    assert receiver.finder.slots_lost == len(touched) * announced


def test_results_do_not_depend_on_the_workers():
    """Past the feedback delay, with a drifting clock, and with a silence that makes it search again."""
    rng = np.random.default_rng(6)
    sent, signals = send(rng, SMALL, 150)
    for signal in signals:
        signal[10 * SMALL.slot_samples : 12 * SMALL.slot_samples] = 0
    samples = air.mix(rng, SMALL, signals, rayleigh(rng, SMALL, 16), ppm=30, tail=99, common=0.2, **OFFSETS)[
        0
    ]
    got, one, _ = receive(SMALL, *np.array_split(samples, 170, axis=1), workers=1)
    assert got == [own[:10] + own[12:] for own in sent]
    many = receive(SMALL, samples, workers=5)[1]
    for name in ("slot", "sinr", "cfo_hz", "timing_chips"):
        np.testing.assert_array_equal(*([getattr(result, name) for result in run] for run in (one, many)))


@settings(derandomize=True, database=None, max_examples=15, deadline=None)
@given(cuts=st.lists(st.integers(0, 82000), max_size=12))
def test_chunking_changes_nothing(mixed, cuts):
    sent, samples = mixed
    got, results, _ = receive(SMALL, *np.split(samples, sorted(cuts), axis=1))
    assert got == sent
    np.testing.assert_allclose(
        [r.sinr for r in results], [r.sinr for r in receive(SMALL, samples)[1]], rtol=1e-4
    )


@pytest.mark.parametrize("name", ["small", "lab"])
@pytest.mark.parametrize("kind", ["noise", "dc", "tone", "noisy tone", "zeros", "bursts", "nan"])
def test_no_signal_yields_nothing(name, kind):
    rng, cell = np.random.default_rng(5), Cell.load(name)
    noise = 0.1 * gaussian(rng, cell.antennas, 20 * cell.slot_samples)
    time = np.arange(noise.shape[1])
    tone = 0.3 * np.exp(0.37j * time + 6j * rng.random((cell.antennas, 1)))
    samples = {
        "noise": noise,
        "dc": 0 * noise + 0.3 - 0.1j,
        "tone": tone,
        "noisy tone": tone + 0.1 * noise,
        "zeros": 0 * noise,
        "bursts": noise[0] * tone * (time % 5000 < 900),
        "nan": np.nan * noise,
    }[kind]
    got, _, receiver = receive(cell, samples.astype("F"))
    assert not any(got) and not any(totals["packets_lost"] for totals in receiver.packet_stats.report())


def test_dc_is_averaged_over_all_slots():
    rng = np.random.default_rng(7)
    samples = air.mix(rng, SMALL, send(rng, SMALL, 80)[1], rayleigh(rng, SMALL, 16), 25, tail=99)[0]
    without, with_dc = (
        np.mean([1 / r.sinr for r in receive(SMALL, x)[1][60:]]) for x in (samples, samples + 0.03)
    )
    assert 10 * np.log10(with_dc / without) < 0.15
