"""The simulated cell, and changing a channel while it runs."""

import numpy as np
import pytest
from gnuradio import blocks, cpscm, gr
from gnuradio.cpscm.sim.channel import Channel

CELL = cpscm.Cell.load("small")


def samples(top, source):
    sinks = [blocks.vector_sink_c() for _ in range(CELL.antennas)]
    for port, sink in enumerate(sinks):
        top.connect((source, port), sink)
    top.run()
    assert source.error is None
    return np.array([sink.data() for sink in sinks])


def test_it_equals_transmitters_and_a_channel():
    settings = {
        "channel": "tdl-a",
        "seed": 3,
        "slots": 3,
        "impairments": {"start_samples": 77, "cfo_hz": 900},
    }
    top, channel = gr.top_block(), cpscm.channel_model(CELL, **settings)
    ues = [cpscm.ue_transmitter(CELL, ue.id, "random", seed=3, slots=3) for ue in CELL.ues]
    for port, ue in enumerate(ues):
        top.connect(ue, (channel, port))
    fused = samples(gr.top_block(), cpscm.simulated_cell(CELL, **settings))
    assert fused.shape[1] == 7 * CELL.slot_samples + 77
    np.testing.assert_allclose(fused, samples(top, channel), atol=1e-6)


@pytest.mark.parametrize(("on_air", "ids"), [(2, {1, 2}), ([3, 6], {3, 6}), (0, set())])
def test_only_the_chosen_ues_send(on_air, ids):
    top, air, station = gr.top_block(), cpscm.simulated_cell(CELL, slots=5), cpscm.base_station(CELL)
    air.set_ues_on_air(on_air)
    for port in range(CELL.antennas):
        top.connect((air, port), (station, port))
    top.run()
    wanted = {ue.id: 5 * (ue.id in ids) for ue in CELL.ues}
    assert {ue["id"]: ue["packets_ok"] for ue in station.report()["ues"]} == wanted == air.packets_sent()


def test_pacing_sleeps_until_each_slot_is_due(monkeypatch):
    naps = []
    clock = type("Clock", (), {"monotonic": lambda: sum(naps), "sleep": naps.append})
    monkeypatch.setattr("gnuradio.cpscm.blocks.paced_source.time", clock)
    samples(gr.top_block(), cpscm.simulated_cell(CELL, slots=2, slots_per_second=8))
    assert naps == pytest.approx([1 / 8] * 6)


@pytest.mark.parametrize(
    "change",
    [{"cfo_hz": 700}, {"ue_cfo_hz": 90}, {"ue_power_db": 5}, {"doppler_hz": 40}, {"correlation": 0.8}],
)
def test_a_live_change_gives_the_channel_that_began_so(change):
    inputs = np.exp(2j * np.pi * np.random.default_rng(0).random((6, CELL.slot_samples)))
    block = cpscm.channel_model(CELL, "tdl-c")
    live, same, plain = block.simulator, Channel(CELL, "tdl-c", impairments=change), Channel(CELL, "tdl-c")
    for channel in (live, same, plain):
        channel.apply(inputs)
    ((name, value),) = change.items()
    getattr(block, f"set_{name}")(value)
    # Silence holds only the echoes of the slot before the change.
    np.testing.assert_array_equal(live.apply({}), plain.apply({}))
    same.apply({})
    changed = live.apply(inputs)
    np.testing.assert_array_equal(changed, same.apply(inputs))
    assert not np.allclose(changed, plain.apply(inputs), atol=1e-3)


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda air: air.set_ues_on_air(7), "0 to 6"),
        (lambda air: air.set_ues_on_air([9]), "9"),
        (lambda air: air.set_doppler_hz(1e5), "half a bin"),
        (lambda air: air.set_slots_per_second(-1), "no limit"),
        (lambda air: air.simulator.change(drift_ppm=1), "cannot change"),
    ],
)
def test_a_bad_setting_is_refused_and_changes_nothing(act, words):
    air = cpscm.simulated_cell(CELL)
    with pytest.raises(cpscm.InputError, match=words):
        act(air)
    np.testing.assert_array_equal(air.next_rows(), cpscm.simulated_cell(CELL).next_rows())
