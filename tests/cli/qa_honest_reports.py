"""No wrong packet, and no file called complete that is not."""

import contextlib
import dataclasses
import io
import json

import air
import numpy as np
import pytest
from gnuradio import blocks, cpscm, gr
from gnuradio.cpscm import Cell
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.coding.packet import payload_size
from gnuradio.cpscm.modem.receiver import Receiver
from gnuradio.cpscm.modem.traffic import MessageQueue
from gnuradio.cpscm.modem.transmitter import Packetiser, slot_samples
from gnuradio.cpscm.recording.stored_cell import cell_fields, differences
from gnuradio.cpscm.recording.writer import Writer
from helpers import finish
from reference import gaussian

CELL = Cell.load("small")
SLOT = CELL.slot_samples
DELAY_SPAN = 0.85  # of the prefix
POWER_SPAN_DB = 40


def transmit(rng, cell, ue, slots):
    """Messages of up to two packets that fill `slots`, and their samples."""
    queue, messages, room = MessageQueue(), [], payload_size(cell, ue)
    while slots:
        length = min(slots, int(rng.integers(1, 3)))
        messages.append(rng.bytes(length * room - int(rng.integers(room))))
        queue.put(messages[-1])
        slots -= length
    queue.closed = True
    source = Packetiser(queue)
    return messages, np.concatenate(
        [slot_samples(cell, ue.id, p) for p in iter(lambda: source.next(room), None)]
    )


def through_air(rng, cell, signals, esn0_db=25, **options):
    return air.mix(rng, cell, signals, gaussian(rng, cell.antennas, len(signals), 4) / 2, esn0_db, **options)[
        0
    ]


def decode(folder, command, samples, cell=CELL):
    name = folder / "air.sigmf-meta"
    with Writer(name, cell.sample_rate, cell.antennas, fields=cell_fields(cell)) as writer:
        writer.write(list(samples))
    source = "--input" if command == "rx" else "--radio"
    with contextlib.redirect_stdout(io.StringIO()) as out:
        status = main([command, "small", source, str(name), "--output-dir", str(folder), "--json"])
    return status, json.loads(out.getvalue())


def in_block(samples):
    top, station = gr.top_block(), cpscm.base_station(CELL)
    for antenna, row in enumerate(samples):
        top.connect(blocks.vector_source_c(row), (station, antenna))
    finish(top)
    return station.report()


def random_trial(seed):
    """Each UE's messages sent, messages delivered and report."""
    rng = np.random.default_rng(seed)
    sent, signals = zip(*(transmit(rng, CELL, ue, int(rng.integers(2, 9))) for ue in CELL.ues), strict=True)
    span_db = rng.uniform(0, POWER_SPAN_DB)
    for signal in signals:
        signal *= 10 ** (-rng.uniform(0, span_db) / 20)
        if rng.random() < 0.4:  # a fade, which may take the start or the end
            low, high = np.sort(rng.integers(-len(signal) // 2, 3 * len(signal) // 2, 2)).clip(0)
            signal[low:high] *= rng.choice([0, 0.01, 0.2])
    start, tail = rng.integers(2 * SLOT, size=2).tolist()
    spread = rng.uniform(0, DELAY_SPAN)
    samples = through_air(rng, CELL, signals, rng.uniform(15, 45), start=start, tail=tail, spread=spread)
    got = {ue.id: [] for ue in CELL.ues}
    receiver = Receiver(
        CELL, lambda _, messages: [got[m.ue_id].append(m.payload) for m in messages], recording=bool(seed % 2)
    )
    low = high = int(rng.integers(samples.shape[1]))
    if rng.random() < 0.4:
        high += int(rng.integers(1, 2 * SLOT))
    receiver.feed(list(samples[:, :low].copy()))
    if high > low and rng.random() < 0.7:  # otherwise the radio does not own up to it
        receiver.skip(high - low)
    receiver.feed(list(samples[:, high:].copy()))
    receiver.finish()
    return zip(sent, got.values(), receiver.report()["ues"], strict=True)


def test_random_delays_powers_fades_and_gaps():
    called_complete = []
    for seed in range(40):
        for sent, got, report in random_trial(seed):
            assert got == [message for message in sent if message in got], seed
            clean = not (report["packets_lost"] or report["unfinished"]) and report["first_sequence"] == 0
            assert got == sent or not (clean or report["complete"]), seed
            called_complete.append(report["complete"])
    assert 0.1 < np.mean(called_complete) < 0.9


@pytest.mark.parametrize("command", ["rx", "bs", "block"])
def test_a_ue_that_fades_out_is_not_complete_and_one_that_ends_is(command, tmp_path):
    rng = np.random.default_rng(0)
    signals = [transmit(rng, CELL, ue, 3 if ue.id == 2 else 8)[1] for ue in CELL.ues]
    signals[0][3 * SLOT :] = 0
    samples = through_air(rng, CELL, signals, tail=SLOT // 2)
    status, report = (1, in_block(samples)) if command == "block" else decode(tmp_path, command, samples)
    faded, ended = report["ues"][:2]
    assert status == 1 and [ue["complete"] for ue in report["ues"]] == [False] + [True] * 5
    assert (faded["packets_lost"], faded["last_heard_slot"], faded["slots_unheard"]) == (1, 2, 5)
    assert ended["packets_lost"] == 0 and "UE 1 was last heard in slot 2" in " ".join(report["notes"])


@pytest.mark.parametrize("command", ["rx", "bs", "block"])
def test_one_ue_with_another_code_rate_is_named(command, tmp_path, capfd):
    rng = np.random.default_rng(1)
    other = CELL.replace(
        ues=[dataclasses.replace(ue, code_rate="3/4") if ue.id == 3 else ue for ue in CELL.ues]
    )
    samples = through_air(rng, other, [transmit(rng, other, ue, 3)[1] for ue in other.ues], tail=SLOT // 2)
    status, report = (
        (1, in_block(samples)) if command == "block" else decode(tmp_path, command, samples, other)
    )
    notes = " ".join(report["notes"])
    assert status == 1 and [ue["id"] for ue in report["ues"] if ue["cell_mismatch"]] == [3]
    assert "UE 3 has a good SINR" in (capfd.readouterr().err if command == "block" else notes)
    assert command == "block" or """UE 3's code_rate is "3/4" there and "1/2" here""" in notes


@pytest.mark.parametrize("ues", [None, 5, [None, {"id": []}, {"id": 1, "streams": {}}]])
def test_a_garbled_stored_cell_is_only_a_note(ues):
    assert "zc_root is 3 there" in differences({"zc_root": 3, "ues": ues}, CELL)


@pytest.mark.parametrize("burst", [0.0, 0.1])
def test_energy_with_no_slot_in_it_is_noted(burst, tmp_path):
    rng = np.random.default_rng(2)
    samples = through_air(rng, CELL, [transmit(rng, CELL, ue, 3)[1] for ue in CELL.ues], tail=30 * SLOT)
    samples[:, 8 * SLOT : 28 * SLOT] += burst * gaussian(rng, CELL.antennas, 20 * SLOT)
    _, report = decode(tmp_path, "rx", samples)
    # Half of the burst's -20 dBFS lies outside the band.
    assert report["unsynchronised_dbfs"] == (pytest.approx(-23, abs=1) if burst else None)
    assert any("no slot was found" in note for note in report["notes"]) == bool(burst)
