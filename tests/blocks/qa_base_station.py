"""The one-block receiver on a radio's terms: time stamps, gaps, 16-bit samples and overload."""

import threading

import air
import numpy as np
import pmt
import pytest
from gnuradio import blocks, cpscm, gr
from gnuradio.cpscm.modem.job import run_job
from gnuradio.cpscm.modem.receiver import Receiver
from helpers import finish, stored, tag
from link import OFFSETS, SMALL, rayleigh, send

RATE, SLOT, START = int(SMALL.sample_rate), SMALL.slot_samples, 300
EPOCH = 1_800_000_000 * RATE // SLOT * SLOT  # GPS-like times are beyond a double's reach, in samples


def on_air(slots):
    rng = np.random.default_rng(0)
    sent, signals = send(rng, SMALL, slots)
    return sent, air.mix(rng, SMALL, signals, rayleigh(rng, SMALL), 18, start=START, tail=400, **OFFSETS)[0]


def time_tag(offset, sample):
    whole, part = divmod(EPOCH + int(sample), RATE)
    return tag(int(offset), "rx_time", pmt.make_tuple(pmt.from_uint64(whole), pmt.from_double(part / RATE)))


def run(samples, kept, extra_tags=(), ports=("pdus",)):
    """Each antenna delivers its own list of (first, last) sample ranges, as sc16."""
    top, station = gr.top_block(), cpscm.base_station(SMALL, "sc16")
    for port, (row, ranges) in enumerate(zip(air.to_sc16(samples), kept, strict=True)):
        offsets = np.cumsum([0] + [last - first for first, last in ranges])
        tags = [time_tag(offset, first) for offset, (first, _) in zip(offsets, ranges, strict=False)]
        values = np.concatenate([row[first:last] for first, last in ranges]).view(np.int32).ravel()
        top.connect(blocks.vector_source_i(values.tolist(), False, 1, [*tags, *extra_tags]), (station, port))
    stores = [blocks.message_debug() for _ in ports]
    for name, store in zip(ports, stores, strict=True):
        top.msg_connect(station, name, store, "store")
    finish(top)
    return station.report(), *stores


def test_a_hundred_overflows():
    rng, count = np.random.default_rng(1), 700
    sent, samples = on_air(count)
    begins = START + SLOT * (3 + 6.8 * np.arange(100)) + rng.integers(0, SLOT, 100)
    gaps = [(int(b), int(b + np.exp(rng.uniform(0, np.log(3 * SLOT))))) for b in begins]
    edges = [0, *np.ravel(gaps), samples.shape[1]]
    report, store = run(samples, [list(zip(edges[::2], edges[1::2], strict=True))] * 4)
    touched = {n for first, last in gaps for n in range((first - START) // SLOT, (last - START) // SLOT + 1)}
    messages = stored(store)
    assert all(data == sent[meta["ue_id"] - 1][meta["sequence"]].payload for meta, data in messages)
    assert all(meta["slot"] == EPOCH // SLOT + meta["sequence"] for meta, _ in messages)
    for totals in report["ues"]:
        got = {meta["sequence"] for meta, _ in messages if meta["ue_id"] == totals["id"]}
        assert got >= set(range(count)) - touched
        assert totals["packets_lost"] == count - len(got) == report["slots_lost"]
    assert report["gaps"] == 100 and report["slots"] + report["slots_lost"] == count


def test_separate_sources_are_aligned_and_a_repeated_stamp_is_no_gap():
    _, samples = on_air(8)
    end = samples.shape[1]
    one, other = [(0, 30000), (30000, end)], [(177, 4 * SLOT + 2000), (4 * SLOT + 2777, end)]
    report, _ = run(samples, [one, one, other, other])
    assert (report["gaps"], report["slots_lost"]) == (1, 1)
    assert [(ue["packets_ok"], ue["packets_lost"]) for ue in report["ues"]] == [(7, 1)] * 6


def test_wrong_rate_and_unshared_time_are_refused():
    samples, whole = on_air(1)[1], [[(0, SLOT)]] * 4
    with pytest.raises(cpscm.InputError, match=r"7692307\.69.*7680000.*master clock"):
        run(samples, whole, [tag(0, "rx_rate", pmt.from_double(200e6 / 26))])
    top, station = gr.top_block(), cpscm.base_station(SMALL)
    for port in range(4):
        top.connect(
            blocks.vector_source_c([0] * 99, False, 1, [time_tag(0, 60 * RATE * port)]), (station, port)
        )
    with pytest.raises(cpscm.InputError, match="PPS"):
        finish(top)


def test_stats_and_scope(monkeypatch):
    monkeypatch.setattr("gnuradio.cpscm.blocks.rx.base_station.INTERVAL_S", 0)
    samples = on_air(40)[1]
    samples[2, 5000:5003] = 2
    _, stats, scope = run(samples, [[(0, samples.shape[1])]] * 4, ports=("stats", "scope"))
    figures = [pmt.to_python(stats.get_message(n)) for n in range(stats.num_messages())]
    last = [f for f in figures if f["streams"]][-1]
    assert last["theory_gain_db"] == pytest.approx(3.01, abs=0.01) and 1 < last["gain_db"] < 3.3
    assert [antenna["clipped"] for antenna in last["antennas"]] == [0, 0, 3, 0]
    assert last["antennas"][0]["level_dbfs"] == pytest.approx(-20, abs=1.5)
    shown = pmt.to_python(scope.get_message(0))
    assert shown["ue_ids"] == [1, 2, 3, 4, 5, 6] and abs(abs(shown["symbols"]) - 1).mean() < 0.15


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize("live", [False, True])
def test_only_a_live_receiver_drops_slots(live, workers, monkeypatch):
    monkeypatch.setattr("gnuradio.cpscm.phy.sync.synchroniser.BACKLOG_S", 0.004)
    slots, fed = [], threading.Event()
    receiver = Receiver(SMALL, lambda result, _: slots.append(result.slot), live=live, workers=workers)

    def slow(job):
        assert not live or fed.wait(120)
        tracked = run_job(job)
        tracked.outputs[0].seconds["decoder"] = 1000
        return tracked

    receiver.job = slow
    for piece in np.array_split(on_air(20)[1], 20, axis=1):
        receiver.feed(list(piece))
    fed.set()
    receiver.finish()
    report = receiver.report()
    assert slots == sorted(slots) and len(slots) + report["slots_dropped"] == 20
    assert (report["slots_dropped"] > 0) == live == ("slowest stage is decoder" in str(report["warning"]))
