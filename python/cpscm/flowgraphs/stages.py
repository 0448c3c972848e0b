"""Wiring the receiver stage by stage."""

from itertools import pairwise

from gnuradio import gr

from ..blocks.rx.bin_grouper import bin_grouper
from ..blocks.rx.channel_estimator import channel_estimator
from ..blocks.rx.cp_remover import cp_remover
from ..blocks.rx.fft_despreader import fft_despreader
from ..blocks.rx.mmse_detector import mmse_detector
from ..blocks.rx.packet_decoder import packet_decoder
from ..blocks.rx.phase_tracker import phase_tracker
from ..blocks.rx.soft_demapper import soft_demapper
from ..blocks.rx.stream_splitter import stream_splitter
from ..blocks.rx.synchroniser import synchroniser
from ..cell import Cell


class StageReceiver:
    """The stage blocks, connected in `top`.

    Args:
        front: a block to stand in for the synchroniser and the channel estimator.

    Attributes:
        input: takes the M radio streams.
        tracker: gives each UE's final symbols.
        decoder: gives the packets.
    """

    def __init__(self, top: gr.top_block, cell: Cell, front: gr.basic_block | None = None) -> None:
        first = [synchroniser(cell), channel_estimator(cell)] if front is None else [front]
        detector = mmse_detector(cell)
        self.input = first[0]
        self.tracker = phase_tracker(cell)
        self.decoder = packet_decoder(cell)
        middle = [cp_remover(cell), fft_despreader(cell), bin_grouper(cell), detector, stream_splitter(cell)]
        self._blocks: list[gr.basic_block] = [
            *first,
            *middle,
            self.tracker,
            soft_demapper(cell),
            self.decoder,
        ]
        for source, sink in pairwise(self._blocks):
            for port in range(source.output_signature().min_streams()):
                top.connect((source, port), (sink, port))
        top.msg_connect(first[-1], "taps", detector, "taps")
