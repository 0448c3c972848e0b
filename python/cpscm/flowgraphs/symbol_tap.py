"""Scoring the symbols of a receiver that is built from stage blocks."""

from ..blocks import slot_tags
from ..blocks.base import Arrays, SlotBlock, symbol_ports
from ..sim.scorer import Scorer


class SymbolTap(SlotBlock):
    """Hands the phase tracker's K streams to a Scorer."""

    def __init__(self, scorer: Scorer) -> None:
        super().__init__(scorer.cell, symbol_ports(scorer.cell), [])
        self._scorer = scorer

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        timing = slot_tags.parse_sync(self.cell, slot_tags.read(self, 0, slot_tags.SYNC_TAG, "synchroniser"))
        values = slot_tags.read(self, 0, slot_tags.CHANNEL_TAG, "channel_estimator")
        channel = slot_tags.parse_channel(self.cell, values)
        self._scorer.add_symbols(timing.start + channel.delay_chips, channel.active, inputs)
