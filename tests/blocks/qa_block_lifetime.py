"""A flowgraph keeps its blocks alive, and lets them go with itself."""

import gc
import time
import weakref

import pytest
from gnuradio import blocks, cpscm, gr
from gnuradio.cpscm.flowgraphs.stages import StageReceiver
from helpers import finish

CELL = cpscm.Cell(3, 132, 21, 4, (cpscm.Ue(1, 1), cpscm.Ue(2, 1)), data_frames=8)


def build(stages):
    """Only weak references leave, and the transmitters sit in hier blocks that nobody keeps."""
    top, debug = gr.top_block(), blocks.message_debug()
    channel = cpscm.channel_model(CELL, esn0_db=30, slots=4)
    made = [channel]
    for port, ue in enumerate(CELL.ues):
        inner = gr.hier_block2("ue", gr.io_signature(0, 0, 0), gr.io_signature(1, 1, 8))
        made.append(cpscm.ue_transmitter(CELL, ue.id, "random", slots=4))
        inner.connect(made[-1], inner)
        top.connect(inner, (channel, port))
    receiver = StageReceiver(top, CELL) if stages else cpscm.base_station(CELL)
    first, last = (receiver.input, receiver.decoder) if stages else (receiver, receiver)
    for antenna in range(CELL.antennas):
        top.connect((channel, antenna), (first, antenna))
    top.msg_connect(last, "pdus", debug, "store")
    return top, [weakref.ref(block) for block in (*made, first, last)]


@pytest.mark.parametrize("stages", [False, True])
def test_blocks_live_exactly_as_long_as_their_flowgraph(stages):
    top, made = build(stages)
    gc.collect()
    assert all(block() is not None for block in made)
    finish(top, seconds=500)
    assert [ue["packets_ok"] for ue in made[-1]().report()["ues"]] == [4, 4]
    gone = weakref.ref(top)
    del top
    # The watchdog's thread and the one that waited hold the flowgraph until they have returned.
    for _ in range(600):
        gc.collect()
        if gone() is None and not any(block() for block in made):
            break
        time.sleep(0.05)
    assert [block() for block in made] == [None] * len(made)


def test_blocks_that_were_swapped_out_do_not_pile_up():
    top, sink, made = gr.top_block(), blocks.null_sink(8), []
    for _ in range(5):
        block = cpscm.ue_transmitter(CELL, 1, "random", slots=1)
        made.append(weakref.ref(block))
        top.connect(block, sink)
        finish(top, seconds=500)
        top.disconnect(block, sink)
    gc.collect()
    assert [block() is not None for block in made] == [False] * 4 + [True]
