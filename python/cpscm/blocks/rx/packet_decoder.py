"""LLRs to checked packets."""

from typing import Any

import numpy as np

from ...cell import Cell
from ...coding import packet
from ...modem.decoder import measurements
from ...modem.notes import energy_notes, ue_notes
from ...modem.packet_stats import PacketStats
from ...modem.transmitter import check_link
from ...phy.cures.findings import merged
from .. import slot_tags
from ..base import Arrays, CellSource, SlotBlock, symbol_ports
from ..delivery import Delivery, Watcher
from .air_tag import AIR_TAG, parse_air


class packet_decoder(SlotBlock):
    """K streams of LLRs in; each message that arrives whole leaves on `pdus`."""

    def __init__(self, cell: CellSource) -> None:
        cell = Cell.load(cell)
        check_link(cell)
        super().__init__(cell, symbol_ports(cell, bits=True), [])
        self._delivery, self._stats = Delivery(self), PacketStats(cell)

    def watch(self, callback: Watcher) -> None:
        """Internal: call back with each slot's result and messages, in the block's thread."""
        self._delivery.watchers.append(callback)

    def report(self) -> dict[str, Any]:
        """`slots` decoded so far, each UE's totals under `ues`, and `notes` on them."""
        ues, stray = self._stats.report(), self._stats.stray.report()
        air = self._stats.conditions.report()
        return {
            "slots": self._stats.slots,
            **stray,
            **air,
            "ues": ues,
            "notes": ue_notes(ues) + energy_notes(stray),
        }

    def conclude(self) -> None:
        self._stats.last_slot = self._stats.latest_slot
        self._delivery.warn_of_mismatch(self._stats, ended=True)

    def convert(self, inputs: Arrays, outputs: Arrays) -> None:
        cell = self.cell
        timing = slot_tags.parse_sync(cell, slot_tags.read(self, 0, slot_tags.SYNC_TAG, "synchroniser"))
        channel = slot_tags.parse_channel(
            cell, slot_tags.read(self, 0, slot_tags.CHANNEL_TAG, "channel_estimator")
        )
        steps, variance = slot_tags.parse_track(
            cell, slot_tags.read(self, 0, slot_tags.TRACK_TAG, "phase_tracker")
        )
        result = measurements(cell, timing, channel, variance, steps)
        first = self.nitems_read(0)
        found = [parse_air(cell, tag.value) for tag in self.get_tags_in_range(0, first, first + 1, AIR_TAG)]
        result.cures, result.interference, result.doppler_hz = merged(found, float(channel.noise_var.mean()))
        result.packets = packet.decode(cell, np.hstack(inputs)[0], channel.active)
        self._delivery(result, self._stats.add(result))
        self._delivery.warn_of_mismatch(self._stats)
