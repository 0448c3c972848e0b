"""A whole UE on its own oscillator, against a real base station, sample by sample."""

import numpy as np
import pytest
from downlink_air import DOWNLINK_HZ, FIELD, UPLINK_HZ
from gnuradio.cpscm.mac.air import terminal as terminal_module
from gnuradio.cpscm.mac.air.station import AirStation
from gnuradio.cpscm.mac.air.terminal import AirTerminal
from gnuradio.cpscm.mac.scheduler import Scheduler
from gnuradio.cpscm.modem.bursts import Burst
from gnuradio.cpscm.modem.downlink.receiver import Heard
from gnuradio.cpscm.modem.downlink.transmitter import downlink_samples
from gnuradio.cpscm.modem.receiver import Receiver
from gnuradio.cpscm.modem.traffic import MessageQueue

SIZE = FIELD.slot_samples


def sample(signal, times):
    """By a windowed sinc."""
    near = np.floor(times).astype(int)[:, None] + np.arange(-5, 7)
    apart = (times[:, None] - near).astype(np.float32)
    return (signal.take(near, mode="clip") * (np.sinc(apart) * np.cos(np.pi * apart / 12) ** 2)).sum(1)


@pytest.mark.parametrize("ppm", [-25, 20])
def test_a_ue_joins_carries_messages_both_ways_and_stops_with_the_beacon(ppm):
    rng, error, most = np.random.default_rng(1), ppm * 1e-6, 260
    offset, flight = 2345.6, 40  # the UE's samples before the base station's first; and each way
    queue, station = MessageQueue(), AirStation(FIELD, Scheduler(FIELD), 6, seed=1)
    ue = AirTerminal(FIELD, 3, queue, UPLINK_HZ, DOWNLINK_HZ, seed=1)
    receiver = Receiver(FIELD, lambda result, _: station.observe(result), workers=1)
    up, down, got_up, got_down = rng.bytes(2000), rng.bytes(2000), [], []
    assert queue.put(up) and station.send(3, down)
    downlink, uplink = np.zeros((2, (most + 4) * SIZE), np.complex64)

    def noisy(signal):
        return (signal + 0.005 * rng.standard_normal(2 * SIZE).view(complex)).astype(np.complex64)

    ue.begin(0)
    for slot in range(most):
        grants, sent = station.plan(slot)
        for grant in grants:
            receiver.grants.add(grant)
        downlink[slot * SIZE : (slot + 1) * SIZE] = downlink_samples(FIELD, sent)
        if burst := ue.burst(slot + 2):
            assert ue.state != "searching"
            uplink[(slot + 2) * SIZE - burst.advance :][:SIZE] += burst.rows[0]
        now = np.arange(slot * SIZE, (slot + 1) * SIZE)
        times = (now - offset) / (1 + error)
        turns = -error * DOWNLINK_HZ * times / FIELD.sample_rate
        ue.feed([noisy(sample(downlink, times - flight) * np.exp(2j * np.pi * turns))])
        turns = error * UPLINK_HZ * now / FIELD.sample_rate
        arrived = sample(uplink, (now - flight) * (1 + error) + offset) * np.exp(2j * np.pi * turns)
        receiver.feed([noisy(arrived * gain) for gain in (0.3, 0.3j, -0.3, 0.2)])
        got_up += station.messages()
        got_down += ue.messages()
        if got_up and got_down:
            break
    assert [message.payload for message in got_up + got_down] == [up, down]
    assert ue.state == "active" and ue.report()["downlink"]["oscillator_ppm"] == pytest.approx(ppm, abs=0.05)
    for _ in range(26):
        ue.feed([noisy(0)])
    assert ue.state == "searching" and ue.report()["downlink"]["beacon_losses"] == 1
    assert not any(ue.burst(later) for later in range(slot + 3, slot + 40))


@pytest.mark.parametrize("error", [-1e-4, 1e-4])
def test_as_the_clocks_slide_no_slot_is_sent_twice_or_out_of_place(error, monkeypatch):
    asked = []
    monkeypatch.setattr(terminal_module.AirUe, "hear", lambda *_: None)
    monkeypatch.setattr(
        terminal_module.AirUe, "burst", lambda _, slot: asked.append(slot) or Burst([np.zeros(8)], 100)
    )
    ue, period = AirTerminal(FIELD, 1, MessageQueue(), UPLINK_HZ, DOWNLINK_HZ), SIZE * (1 + error)
    assert ue.burst(0) is None
    for slot in range(7000):
        ue._hear(Heard(slot, slot * period, -DOWNLINK_HZ * error / (1 + error), 20.0, b""))
        if burst := ue.burst(slot + 5):
            assert (slot + 5) * SIZE - burst.advance == pytest.approx(asked[-1] * period - 100, abs=1)
    assert sorted(np.diff(asked))[-2:] == ([1, 2] if error < 0 else [1, 1]) and min(np.diff(asked)) == 1
    assert ue.burst(7200) is None  # the receiver has stalled
