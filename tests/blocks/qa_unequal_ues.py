"""A UE that has finished, or was never connected, is silence while the others go on."""

import numpy as np
import pytest
from gnuradio import blocks, cpscm, gr
from helpers import CELL, CUTS, finish, source, stream
from reference import gaussian

SIZE = CELL.slot_samples


def test_files_of_unequal_length_all_arrive(tmp_path):
    cell = cpscm.Cell(3, 132, 21, 4, tuple(cpscm.Ue(number, 1) for number in (1, 2, 3)), data_frames=8)
    rng, top = np.random.default_rng(1), gr.top_block()
    files = {1: rng.bytes(150), 2: rng.bytes(700), 3: rng.bytes(8)}
    channel, station = cpscm.channel_model(cell, esn0_db=30), cpscm.base_station(cell)
    received, senders = dict.fromkeys(files, b""), []

    def keep(result, messages):
        for message in messages:
            received[message.ue_id] += message.payload

    station.watch(keep)
    for port, (ue_id, data) in enumerate(files.items()):
        (tmp_path / str(ue_id)).write_bytes(data)
        senders.append(cpscm.ue_transmitter(cell, ue_id, "file", tmp_path / str(ue_id)))
        top.connect(senders[-1], (channel, port))
    for antenna in range(cell.antennas):
        top.connect((channel, antenna), (station, antenna))
    finish(top, seconds=500)
    assert received == files


@pytest.mark.parametrize("cut", CUTS[1:])
@pytest.mark.parametrize("slots", [{0: 1, 1: 9, 2: 0, 3: 2.5}, {0: 3}, {3: 4, 1: 2}, {2: 2, 0: 5}])
def test_ended_and_open_ports_equal_zeros(slots, cut):
    rng, top = np.random.default_rng(2), gr.top_block()
    top.set_max_noutput_items(cut)
    channel, padded = cpscm.channel_model(CELL), np.zeros((4, max(slots.values()) * SIZE), complex)
    for port, count in slots.items():
        samples = gaussian(rng, int(count * SIZE))
        padded[port, : len(samples)] = samples
        top.connect(source(samples), (channel, port))
    sinks = [blocks.vector_sink_c() for _ in range(CELL.antennas)]
    for antenna, sink in enumerate(sinks):
        top.connect((channel, antenna), sink)
    finish(top)
    assert [s.data() for s in sinks] == [s.data() for s in stream(cpscm.channel_model(CELL), padded)]
