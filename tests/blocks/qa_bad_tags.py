"""Seeded property tests: a spoilt tag or message is an InputError that names it, and a legal one is safe.

Most kernels use raw pointers, which Numba's bounds checks cannot see, so the error itself is asserted.
"""

import os
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, cpscm, gr
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.blocks.control_messages import control_pdu, read_control
from gnuradio.cpscm.blocks.messages import taps_message, to_vector
from gnuradio.cpscm.blocks.sim.truth_message import truth_message
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.sim.truth import SlotTruth
from helpers import finish, tag

CELL = Cell(3, 132, 21, 4, (Ue(7, 2, "16qam", "none"), Ue(2, 2, "qpsk", "none")), data_frames=5)
GOOD = {
    "sync": [3, 4000, 0.1, 0],
    "channel": [1, 1, 0.01, -0.01, 100, np.inf, 1, 1, 2, 3, 0.1, 0.1, 0.1],
    "track": [0.01, -0.01, 0.1, 0.1, 0.1, np.inf],
    "sinr": [10, 0],
}
NOT_NEGATIVE = {"sync": [3], "channel": [0, 1, 4, 5, 6, 7, 10, 11, 12], "track": [2, 3, 4, 5], "sinr": [0, 1]}
BOUNDED = {"sync": [0, 1, 2, 3], "channel": [0, 1, 2, 3, 6, 7, 8, 9, 10], "track": [0, 1], "sinr": [0, 1]}
READERS = {
    "phase_tracker": ("channel", "sinr"),
    "soft_demapper": ("track",),
    "packet_decoder": ("sync", "channel", "track"),
}
JUNK = [pmt.PMT_T, pmt.PMT_NIL, pmt.intern("x"), pmt.from_complex(1j), pmt.cons(pmt.PMT_T, pmt.PMT_T)]


def spoilt(rng, key):
    good = np.array(GOOD[key], float)
    for size in (0, len(good) - 1, rng.integers(1, len(good)), len(good) + rng.integers(1, 9)):
        yield to_vector(np.resize(good, size), "f64")
    for places, value in (
        (range(len(good)), np.nan),
        (range(len(good)), -np.inf),
        (NOT_NEGATIVE[key], -rng.uniform(0.1, 9)),
        (BOUNDED[key], rng.choice([1e200, np.inf])),
    ):
        values = good.copy()
        values[rng.choice(places)] = value
        yield to_vector(values, "f64")
    yield to_vector(good, "c32")
    yield JUNK[rng.integers(len(JUNK))]


def feed(block, tags, items=660):
    """Enough for at least one slot on each input, with `tags` on its first item. Returns the outputs."""
    top, sinks = gr.top_block(), []
    for port, kind in enumerate(block.in_sig()):
        make = blocks.vector_source_f if kind.base == np.float32 else blocks.vector_source_c
        count = block._inputs[port].items if hasattr(block, "_inputs") else items
        width = kind.itemsize // kind.base.itemsize
        marks = [tag(0, key, value) for key, value in tags.items()]
        top.connect(make([0.5] * count * width, False, width, marks), (block, port))
    for port, kind in enumerate(block.out_sig()):
        make = blocks.vector_sink_f if kind.base == np.float32 else blocks.vector_sink_c
        sinks.append(make(kind.itemsize // kind.base.itemsize))
        top.connect((block, port), sinks[-1])
    finish(top, seconds=500)
    return [np.array(sink.data()) for sink in sinks]


def good_tags():
    return {key: to_vector(values, "f64") for key, values in GOOD.items()}


@pytest.mark.parametrize(("name", "key"), [(name, key) for name, keys in READERS.items() for key in keys])
def test_spoilt_slot_tags_are_refused(name, key):
    for value in spoilt(np.random.default_rng(list((name + key).encode())), key):
        with pytest.raises(InputError, match=f"the {key} tag .*same cell"):
            feed(getattr(cpscm, name)(CELL), {**good_tags(), key: value})


def run_legal_extremes():
    rng = np.random.default_rng(3)
    powers, steps = [0, 1e-30, 1e-6, 1, 1e6, 1e30], [0, 1e-9, -3, 3, 1900]
    for _ in range(8):
        precision, variance = rng.choice([*powers, np.inf], 2), rng.choice([*powers, np.inf], 4)
        values = {
            "sync": [rng.integers(2**40), rng.integers(2**40), rng.uniform(-264, 264), rng.integers(2)],
            "channel": [*rng.integers(2, size=2), *rng.choice(steps, 2), *precision, *rng.choice(powers, 7)],
            "track": [*rng.choice(steps, 2), *variance],
            "sinr": rng.choice(powers, 2),
        }
        for name in READERS:
            tags = {key: to_vector(row, "f64") for key, row in values.items()}
            for output in feed(getattr(cpscm, name)(CELL), tags):
                assert output.size and np.isfinite(output).all(), (name, values)


def test_legal_extremes_stay_in_bounds():
    environment = {**os.environ, "NUMBA_BOUNDSCHECK": "1", "PYTHONPATH": os.pathsep.join(sys.path)}
    done = subprocess.run([sys.executable, __file__], env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("make", "key", "values"),
    [
        (cpscm.stream_splitter, "sinr", [to_vector([1, 2, 3], "f32"), to_vector([1, 1, np.nan, 1], "f32")]),
        (
            lambda cell: cpscm.mmse_detector(cell, np.ones((3, 2, 1)), 0.1, iterations=2),
            "channel",
            [to_vector([1] * 10, "f64"), pmt.PMT_T],
        ),
        (cpscm.link_probe, "noise_var", [pmt.PMT_T, pmt.from_double(np.nan), pmt.from_double(-1)]),
        (cpscm.base_station, "rx_rate", [pmt.PMT_T, pmt.from_double(np.nan)]),
        (cpscm.base_station, "rx_time", [pmt.PMT_T, pmt.to_pmt((1, np.nan)), pmt.to_pmt((1, 1e300))]),
    ],
)
def test_other_tags_are_checked(make, key, values):
    for value in values:
        with pytest.raises(InputError, match=key):
            feed(make(CELL), {key: value})


def refusal(block, port, message):
    getattr(block, f"_guarded_{port}")(message)
    error, block.error = block.error, None
    return error


def test_spoilt_truths_and_taps_are_refused():
    good = SlotTruth(0, np.ones((3, 2, 22)), 0.1, 0, 0.0, np.zeros(3), np.zeros(2))
    taps = [{"taps": good.taps * np.nan}, {"noise_var": -1}, {"noise_var": np.nan}, {"noise_var": [1, 1]}]
    for change in taps:
        message = taps_message(*good._replace(**change)[:3])
        assert isinstance(refusal(cpscm.mmse_detector(CELL), "taps", message), InputError), change
    block = cpscm.perfect_csi(CELL)
    for change in (
        {"taps": np.ones((3, 2, 23))},
        {"dc": np.zeros(2)},
        {"dc": np.full(3, np.inf)},
        {"steps": np.zeros(1)},
        {"steps": np.full(2, np.nan)},
        {"cfo": np.nan},
        {"start": -(10**9)},
    ):
        assert "the truth has" in str(refusal(block, "truth", truth_message(good._replace(**change)))), change
    assert refusal(block, "truth", truth_message(good)) is None
    assert "out of order" in str(refusal(block, "truth", truth_message(good)))


def test_junk_on_any_message_port_is_an_input_error():
    live = CELL.replace(live=True)
    junk = [
        *JUNK[2:],
        pmt.cons(JUNK[-1], to_vector([1], "c32")),
        control_pdu({"version": 1, "type": "schedule", "grants": 1}),
    ]
    for block, port in (
        (cpscm.mmse_detector(CELL), "taps"),
        (cpscm.perfect_csi(CELL), "truth"),
        (cpscm.ue_transmitter(CELL, 7), "grants"),
        (cpscm.burst_transmitter(CELL, [7]), "async_msgs"),
        (cpscm.simulated_live_cell(live), "schedules"),
    ):
        for message in junk:
            assert isinstance(error := refusal(block, port, message), InputError), (port, message, error)


def test_the_scheduler_answers_spoilt_reports_and_batches():
    block, replies = cpscm.scheduler(CELL.replace(live=True)), []
    block.message_port_pub = lambda port, message: replies.append(read_control(message))
    heard = {"ue_id": 7, "sinr": 1.0, "power": 1.0, "cfo_hz": 0.0, "timing_chips": 0.0, "payload": None}
    report = {"version": 1, "type": "report", "slot": 0, "noise": 0.1, "ues": [heard]}
    bad = [{**report, key: value} for key in ("slot", "noise", "ues") for value in (None, np.nan, [1])]
    bad += [{**report, "ues": [{**heard, key: value}]} for key in heard for value in ("?", np.inf)]
    bad += [{"version": 1, "type": "batch", "slot": 0, "messages": value} for value in (1, [1], [{}])]
    for message in [*bad, report]:
        assert refusal(block, "control", control_pdu(message)) is None
    assert [reply["type"] for reply in replies] == ["error"] * len(bad) + ["schedule"]


if __name__ == "__main__":
    run_legal_extremes()
