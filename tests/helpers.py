"""Small cells and flowgraph harnesses for the block tests."""

import threading

import numpy as np
import pmt
from gnuradio import blocks, gr
from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.flowgraphs.run import run

# Odd sizes and unequal grants, so that swapped axes or ports cannot go unnoticed.
CELL = Cell(
    antennas=3,
    fft_size=28,
    cp_length=6,
    max_streams=4,
    ues=(Ue(7, 2, "16qam"), Ue(2, 1), Ue(9, 3, "bpsk"), Ue(4, 1, "64qam")),
    data_frames=3,
)
# Items per call: every source's limit, and the block's own in units.
CUTS = (1, 5, 100_000)


def source(values, vlen=1, tags=()):
    values = np.asarray(values)
    make = blocks.vector_source_b if values.dtype == np.uint8 else blocks.vector_source_c
    return make(values.reshape(-1).tolist(), False, vlen, list(tags))


def tag(offset, key, value=pmt.PMT_T):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def tags_of(sink, key):
    return [(t.offset, pmt.to_python(t.value)) for t in sink.tags() if str(t.key) == key]


def finish(top, runner=run, seconds=60):
    """Run to the end; a hang fails the test."""
    hung = threading.Event()
    watchdog = threading.Timer(seconds, lambda: (hung.set(), top.stop()))
    watchdog.start()
    try:
        runner(top)
    finally:
        watchdog.cancel()
        assert not hung.is_set(), "the flowgraph hung"


def stream(block, inputs, cut=CUTS[-1], tags=(), top=None):
    """Run arrays through a block, with `tags` on every input. Returns its vector sinks."""
    top = top or gr.top_block()
    top.set_max_noutput_items(cut)
    block.set_max_noutput_items(cut * block.output_multiple())
    for index, (values, kind) in enumerate(zip(inputs, block.in_sig(), strict=True)):
        feed = source(values, kind.shape[0], tags)
        # With tags, a vector source gives all its items at once or never runs.
        feed.set_max_noutput_items(max(cut, feed.output_multiple()))
        top.connect(feed, (block, index))
    sinks = []
    for index, kind in enumerate(block.out_sig()):
        make = blocks.vector_sink_b if kind.base == np.uint8 else blocks.vector_sink_c
        sinks.append(make(kind.shape[0]))
        top.connect((block, index), sinks[-1])
    finish(top)
    return sinks


def check(make_block, inputs, expected, atol=1e-5):
    """The block gives `expected`, and the very same under every cut."""
    runs = [[sink.data() for sink in stream(make_block(), inputs, cut)] for cut in CUTS]
    for got, wanted in zip(runs[0], expected, strict=True):
        np.testing.assert_allclose(got, np.reshape(wanted, -1), rtol=0, atol=atol)
    assert all(other == runs[0] for other in runs[1:]), "the output depends on the scheduler's cuts"


def dft(size):
    return np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(size)) / size) / np.sqrt(size)


def qam16(bits):
    """3GPP TS 38.211 section 5.1.4."""
    b = 1.0 - 2 * bits.reshape(-1, 4).T
    return (b[0] * (2 - b[2]) + 1j * b[1] * (2 - b[3])) / np.sqrt(10)


def stored(debug):
    messages = map(debug.get_message, range(debug.num_messages()))
    return [(pmt.to_python(pmt.car(m)), bytes(pmt.u8vector_elements(pmt.cdr(m)))) for m in messages]
