"""A UE finds the downlink, and steers its uplink by it."""

import numpy as np
import pytest
from downlink_air import (
    DOWNLINK_HZ,
    FIELD,
    UPLINK_HZ,
    at_times,
    broadcast,
    full_slots,
    listen,
    losses,
    through_air,
)
from gnuradio.cpscm.cell import Cell
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.modem.downlink import loss
from gnuradio.cpscm.modem.downlink.format import MCS
from gnuradio.cpscm.modem.downlink.receiver import Heard
from gnuradio.cpscm.modem.downlink.steering import Steering

SLOW = FIELD.replace(chip_rate=480e3)
MMTC = Cell.load("mmtc").replace(downlink=True)


@pytest.mark.parametrize(
    ("cell", "ppm", "count"),
    [(FIELD, 25, 50), (FIELD, -2, 40), (SLOW, -25, 70), (SLOW, 25, 100), (MMTC, -25, 30)],
)
def test_a_ue_finds_the_cell_and_steers_by_it(cell, ppm, count):
    sent, error = full_slots(cell, 10**9, count, 1), ppm * 1e-6
    samples = through_air(cell, broadcast(cell, sent), 10, ppm, delay=3001) + np.complex64(0.02j)
    heard, _ = listen(cell, (samples.view(np.float32) * 2**15).astype(np.int16).reshape(-1, 2))
    assert [(each.slot, each.control, each.data) for each in heard[-20:]] == sent[-20:]
    steering = Steering(cell, UPLINK_HZ, DOWNLINK_HZ)
    assert [steering.follow(each) for each in heard].count(True) == 1
    ahead = count + round(0.1 * cell.sample_rate / cell.slot_samples)
    correction = steering.correction(10**9 + ahead)
    assert abs(correction.sample - 3001 - ahead * cell.slot_samples * (1 + error)) < cell.cp_length / 8
    on_air_hz = (UPLINK_HZ + correction.turns_per_sample * cell.sample_rate) * (1 + error)
    assert abs(on_air_hz - UPLINK_HZ) < 0.005 * cell.chip_rate / cell.fft_size
    assert steering.ppm == pytest.approx(ppm, abs=0.02)


@pytest.mark.parametrize("ppm", [-25, 25])
def test_a_corrected_slot_reaches_the_air_as_it_was_made(ppm):
    error, size = ppm * 1e-6, FIELD.slot_samples
    steering = Steering(FIELD, UPLINK_HZ, DOWNLINK_HZ)
    steering.follow(Heard(0, 0.0, -DOWNLINK_HZ * error / (1 + error), 30.0, b""))
    made = broadcast(FIELD, full_slots(FIELD, 0, 1, 0))
    times = np.arange(size)
    sent = at_times(steering.correction(0).apply(made), size / 2 + (times - size / 2) * (1 + error))
    on_air = (sent * np.exp(2j * np.pi * error * UPLINK_HZ * times / FIELD.sample_rate))[30:-30]
    match = abs(np.vdot(on_air, made[30:-30])) / np.linalg.norm(on_air) / np.linalg.norm(made[30:-30])
    assert 1 - match**2 < 1e-4


def test_steering_follows_a_warming_crystal_and_a_clock_that_the_carrier_does_not_show():
    rng, steering, slot_s = np.random.default_rng(0), Steering(SLOW, 2e9, 2e9), 4032 / 480e3
    period = SLOW.slot_samples * (1 + 20e-6)
    for slot in range(200):
        start, hz = slot * period + rng.normal(0, 0.3), 300 * slot * slot_s + rng.normal(0, 2)
        assert steering.follow(Heard(slot, start, hz, 10.0, b"")) == (slot == 0)
    correction = steering.correction(215)
    assert abs(correction.sample - 215 * period) < 1.5
    assert abs(correction.turns_per_sample * SLOW.sample_rate - 300 * 215 * slot_s) < 5
    assert steering.locked(210 * period) and not steering.locked(230 * period)
    with pytest.raises(InputError, match="carriers"):
        Steering(SLOW, 2e9, 0)


@pytest.mark.parametrize("gap", [0, 64, 128, 576, 1001, 5 * 8064 + 17, 80 * 8064])
def test_a_restarted_base_station_is_followed(gap):
    """Gaps of 64 and 128 samples put the pilots on another cyclic shift, and 576 is a frame."""
    before, after = full_slots(FIELD, 5000, 12, 0), full_slots(FIELD, 3, 24, 0)
    clean = np.concatenate([broadcast(FIELD, before), np.zeros(gap), broadcast(FIELD, after)])
    heard, _ = listen(FIELD, through_air(FIELD, clean, 15))
    assert [each.slot for each in heard[-12:]] == list(range(15, 27))
    steering = Steering(FIELD, UPLINK_HZ, DOWNLINK_HZ)
    assert [steering.follow(each) for each in heard].count(True) == 2
    assert steering.start_sample(27) == pytest.approx(36 * 8064 + gap, abs=1)


def test_another_cells_beacon_is_counted_and_never_delivered():
    other = FIELD.replace(zc_root=3)
    heard, report = listen(FIELD, through_air(other, broadcast(other, full_slots(other, 0, 10, 0)), 20))
    assert not heard and report["foreign_beacons"] >= 8 and report["slot"] is None


def test_echoes_and_short_slots_in_real_time():
    sent = full_slots(MMTC, 0, 8, 3, 900)
    clean = np.convolve(broadcast(MMTC, sent), [0.8, 0, 0, 0.4j, 0, 0, 0, 0, 0, -0.3])
    heard, _ = listen(MMTC, through_air(MMTC, clean, 20, delay=50), real_time=True)
    assert [(each.slot, each.control, each.data) for each in heard] == sent


@pytest.mark.parametrize(("mcs", "esn0_db"), list(enumerate((0.5, 2.5, 6, 8.5, 13.75, 19, 25.25))))
def test_the_loss_curves_are_those_of_the_receiver(mcs, esn0_db):
    clean, needed = broadcast(FIELD, full_slots(FIELD, 0, 30, mcs)), MCS[mcs].needed_db
    assert loss.data_loss(mcs, needed) <= 0.01 < loss.data_loss(mcs, needed - 0.25)
    for below in (3, 0):
        _, _, lost, sinr_db = losses(clean, 30, esn0_db - below)
        assert lost == pytest.approx(loss.data_loss(mcs, sinr_db), abs=0.15)
    assert sinr_db == pytest.approx(needed, abs=0.4)


@pytest.mark.parametrize(("control_bytes", "esn0_db"), [(40, -2), (40, 1), (200, 1), (200, 3)])
def test_the_beacon_and_control_curves_too(control_bytes, esn0_db):
    clean = broadcast(FIELD, full_slots(FIELD, 0, 60, 0, control_bytes))
    beacons, control, _, sinr_db = losses(clean, 60, esn0_db)
    assert beacons == pytest.approx(loss.beacon_loss(sinr_db), abs=0.2)
    assert control == pytest.approx(loss.control_loss(FIELD, control_bytes, sinr_db), abs=0.1)
