"""The whole receiver under interference, motion and cheap oscillators."""

import numpy as np
import pytest
import real_air
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.kernels.runtime.buffers import Workspace
from gnuradio.cpscm.phy.cures.equivalent import cured_slot
from link import SMALL, receive, send
from reference import gaussian

LAB = Cell.load("lab")


def coded(cell, modulation, rate, **changes):
    return cell.replace(ues=[Ue(ue.id, ue.streams, modulation, rate) for ue in cell.ues], **changes)


def plus(interferer, *arguments, **options):
    return lambda rng, cell, x: x + interferer(rng, cell, x.shape[1], *arguments, **options)


def turned(first_half_hz, second_half_hz):
    return lambda rng, cell, x: x * real_air.turning(
        cell, np.repeat([first_half_hz, second_half_hz], len(x) // 2), x.shape[1]
    )


def skewed(samples):
    return lambda rng, cell, x: np.vstack([x[: len(x) // 2], np.roll(x[len(x) // 2 :], samples, axis=1)])


# The cell, its air, what is then done to the samples, and the cure that should show.
CASES = {
    "tone": (LAB, {"esn0_db": 20}, plus(real_air.tone, 20), "tones"),
    "one path": (LAB, {"esn0_db": 20}, plus(real_air.wideband, 10, 1), "whitening"),
    "four taps": (LAB, {"esn0_db": 20}, plus(real_air.wideband, 10, 4), "whitening"),
    "bursts": (LAB, {"esn0_db": 20}, plus(real_air.wideband, 10, 1, 200e-6, 0.3), "bursts"),
    "bursts by four taps": (LAB, {"esn0_db": 20}, plus(real_air.wideband, 10, 4, 200e-6, 0.3), "bursts"),
    "two oscillators": (LAB, {"esn0_db": 15}, turned(0, 1500), "radios"),
    "oscillators half a bin apart": (LAB, {"esn0_db": 15}, turned(-3000, 4500), "radios"),
    "oscillators a third of a bin apart": (LAB, {"esn0_db": 15}, turned(0, 5000), "radios"),
    "70 kHz": (LAB, {"esn0_db": 15}, turned(70e3, 70e3), None),
    "skew": (LAB, {"esn0_db": 15}, skewed(200), "radios"),
    "200 Hz": (coded(LAB, "64qam", "3/4"), {"esn0_db": 25, "doppler_hz": 200}, None, "tracking"),
    "400 Hz": (coded(LAB, "16qam", "1/2"), {"esn0_db": 20, "doppler_hz": 400}, None, "tracking"),
    "drift": (
        coded(LAB, "64qam", "3/4", oversampling=2),
        {"esn0_db": 25, "ppm": 20, "ue_ppm": 5},
        None,
        "tracking",
    ),
    "phase noise": (coded(SMALL, "16qam", "1/2"), {"esn0_db": 22, "phase_noise": 0.005}, None, "tracking"),
    "small, tone": (SMALL, {"esn0_db": 20}, plus(real_air.tone, 20, 507e3), "tones"),
    "small, interferer": (SMALL, {"esn0_db": 20}, plus(real_air.wideband, 5, 2), "whitening"),
    "small, skew": (SMALL, {"esn0_db": 20}, skewed(-90), "radios"),
}


def on_air(name, slots, seed=0):
    cell, settings, spoil, _ = CASES[name]
    rng = np.random.default_rng(seed)
    sent, signals = send(rng, cell, slots)
    samples = real_air.heard(rng, cell, signals, **settings)
    return cell, sent, (spoil(rng, cell, samples) if spoil else samples).astype("F") / 100


@pytest.mark.parametrize("name", CASES)
def test_every_packet_arrives(name):
    cell, sent, samples = on_air(name, 4)
    got, results, _ = receive(cell, samples)
    assert got == sent
    cures = {cure for result in results for cure in result.cures}
    assert CASES[name][3] in cures if CASES[name][3] else not cures


@pytest.mark.parametrize("cell", [SMALL, LAB, coded(LAB, "256qam", "3/4")])
@pytest.mark.parametrize("esn0_db", [0, 15, 35])
def test_clean_air_gets_no_cure(cell, esn0_db):
    rng = np.random.default_rng(1)
    results = receive(cell, real_air.heard(rng, cell, send(rng, cell, 4)[1], esn0_db) / 100)[1]
    assert len(results) == 4 and not any("cures" in result.seconds for result in results)


def test_a_tone_costs_no_antenna_and_is_reported():
    rng = np.random.default_rng(2)
    clean = real_air.heard(rng, SMALL, send(rng, SMALL, 3)[1], 15) / 100
    tone = real_air.turning(SMALL, 507e3, clean.shape[1]) * np.c_[[0, 0.1, 0, 0]].astype("f")
    before, after = (receive(SMALL, samples)[1][1] for samples in (clean, clean + tone))
    assert np.mean(10 * np.log10(after.sinr / before.sinr)) > -0.5
    assert after.interference.power == pytest.approx(0.01 / 4, rel=0.1)
    assert after.interference.spectrum.argmax() == int((507e3 / 3.84e6 + 0.5) * 64)


def test_the_doppler_spread_is_measured():
    cell, _, samples = on_air("200 Hz", 2)
    assert np.median(receive(cell, samples)[1][1].doppler_hz) == pytest.approx(200, rel=0.15)


@pytest.mark.parametrize("kind", ["interferer", "bursts", "tones", "ofdm"])
def test_other_signals_alone_give_no_ue(kind):
    rng, count = np.random.default_rng(3), 12 * SMALL.slot_samples
    frames = np.fft.ifft(gaussian(rng, count // 576, 512), norm="ortho")
    other = {
        "interferer": lambda: real_air.wideband(rng, SMALL, count, 30, 2),
        "bursts": lambda: real_air.wideband(rng, SMALL, count, 30, 2, 200e-6, 0.3),
        "tones": lambda: sum(real_air.tone(rng, SMALL, count, 30, hz) for hz in (-9e5, 1e4, 4e5)),
        "ofdm": lambda: 30
        * real_air.through_paths(rng, 4, [np.hstack([frames[:, -64:], frames]).ravel()], 3),
    }[kind]()
    got, results, _ = receive(SMALL, ((other + gaussian(rng, *other.shape)) / 1000).astype("F"))
    assert not any(got) and not any(result.active.any() for result in results)


def odd_cell(rng):
    streams, prefix = int(rng.choice([1, 2, 3, 4])), int(rng.choice([8, 13, 32]))
    size, antennas = streams * int(rng.choice([67, 70, 128])), int(rng.choice([1, 2, 3, 5]))
    frames = int(rng.choice([1, 2, 3]))
    users = int(rng.integers(1, 1 + min(antennas * streams, frames * (size // prefix))))
    return Cell(
        antennas,
        size,
        prefix,
        streams,
        [Ue(k, 1, str(rng.choice(["qpsk", "16qam"]))) for k in range(users)],
        chip_rate=15e3 * size,
        oversampling=int(rng.choice([1, 2])),
        spreading=str(rng.choice(["per-user", "zadoff-chu", "none"])),
        data_frames=int(rng.choice([3, 4, 7, 12])),
        pilot_frames=frames,
        iterations=int(rng.choice([1, 3])),
        code=str(rng.choice(["convolutional", "ldpc"])),
    )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("seed", range(40))
def test_any_cell_under_any_mix_of_troubles_gives_no_error_and_no_wrong_packet(seed):
    rng = np.random.default_rng(seed)
    cell = odd_cell(rng)
    sent, signals = send(rng, cell, 4)
    settings = {"doppler_hz": rng.choice([0, 0, 500]), "phase_noise": rng.choice([0, 0, 0.01])}
    samples = real_air.heard(rng, cell, signals, rng.choice([5, 25, 200]), **settings)
    count = samples.shape[1]
    for trouble in (
        lambda x: x + real_air.tone(rng, cell, count, 25, 1e5),
        lambda x: x + real_air.wideband(rng, cell, count, 10, 2),
        lambda x: x + real_air.wideband(rng, cell, count, 20, 2, 2e-4, 0.3),
        lambda x: x * real_air.turning(cell, rng.uniform(0, 3000, cell.antennas), count),
        lambda x: x * (np.arange(cell.antennas) != 1)[:, None],
        lambda x: x * (np.arange(count) % 3001 > 700),
    ):
        samples = trouble(samples) if rng.random() < 0.35 else samples
    samples = (samples * rng.choice([1e-6, 1e-2, 1e3])).astype("F")
    got, results, _ = receive(cell, samples, workers=1, detail=bool(seed % 2))
    assert all(set(ours) <= set(own) for ours, own in zip(got, sent, strict=True))
    assert all(np.isfinite(result.sinr).all() and np.isfinite(result.noise_var).all() for result in results)
    for start in range(real_air.LEAD, count - cell.slot_length, 2 * cell.slot_length):
        frames, channel, *_ = cured_slot(
            cell, samples[:, start : start + cell.slot_length].copy(), Workspace()
        )
        assert np.isfinite(frames).all() and np.isfinite(channel.taps).all()
