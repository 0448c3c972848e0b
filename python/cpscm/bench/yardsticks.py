"""Flowgraphs of stock C++ blocks that `cpscm bench` compares ours with."""

import time

import numpy as np
from gnuradio import blocks, fec, fft, gr

from ..cell import Cell

_BUFFER_BYTES = 512 * 1024
_PATIENCE_S = 60


def _rate(top: gr.top_block, sinks: list[gr.basic_block], seconds: float) -> float:
    """Items a second into each of the sinks, once the flowgraph is under way. It is never zero."""
    top.start()
    try:
        marks = [(time.perf_counter(), 0.0)]
        for pause in (0.1, seconds):
            time.sleep(pause)
            # On a busy machine, a short pause can pass without a single item.
            while (items := float(np.mean([sink.nitems_read(0) for sink in sinks]))) == marks[-1][1]:
                if time.perf_counter() > marks[-1][0] + pause + _PATIENCE_S:
                    raise RuntimeError("the yardstick's flowgraph does not run; see cpscm doctor")
                time.sleep(0.001)
            marks.append((time.perf_counter(), items))
    finally:
        top.stop()
        top.wait()
    return (marks[2][1] - marks[1][1]) / (marks[2][0] - marks[1][0])


def floor_rate(cell: Cell, seconds: float) -> float:
    """Samples a second on each antenna for the least any receiver does: drop the prefix, take the FFT."""
    top, item, size = gr.top_block(), gr.sizeof_gr_complex, cell.fft_size
    sinks = [blocks.null_sink(item * size) for _ in range(cell.antennas)]
    for sink in sinks:
        chain = [
            blocks.null_source(item),
            blocks.keep_m_in_n(item, size, cell.frame_length, cell.cp_length),
            blocks.stream_to_vector(item, size),
            fft.fft_vcc(size, True, [], False, 1),
        ]
        for block in chain:
            block.set_min_output_buffer(0, _BUFFER_BYTES // block.output_signature().sizeof_stream_item(0))
        top.connect(*chain, sink)
    return _rate(top, sinks, seconds) * cell.frame_length


def gr_fec_rate(bits: int, seconds: float) -> float:
    """Bits a second out of gr-fec's K = 7, rate 1/2 Viterbi decoder, in one thread."""
    decoder = fec.cc_decoder.make(bits, 7, 2, [109, 79], 0, -1, fec.CC_TERMINATED, False)
    top, sink = gr.top_block(), blocks.null_sink(1)
    top.connect(blocks.null_source(1), fec.decoder(decoder, 1, 1), sink)
    return _rate(top, [sink], seconds)
