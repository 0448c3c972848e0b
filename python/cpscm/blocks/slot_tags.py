"""What the stage receiver knows of a slot, as f64 vectors tagged on the slot's first item."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..cell import Cell
from ..errors import InputError
from ..phy.estimate.estimator import ChannelEstimate
from ..phy.sync.slot_finder import SlotTiming
from .messages import from_vector, to_vector

SYNC_TAG = pmt.intern("sync")  # slot, start (chips), frequency offset (bins), partial
CHANNEL_TAG = pmt.intern("channel")  # [K] each: active, steps, trust, power, delay; then noise_var [M]
TRACK_TAG = pmt.intern("track")  # steps [K], then error variance [Kv]
IDLE_TAG = pmt.intern("idle")  # the transmitter has no packet for this slot


def sync_value(cut: SlotTiming) -> Any:
    return to_vector([cut.slot, cut.start, cut.cfo, cut.partial], "f64")


def parse_sync(values: np.ndarray) -> SlotTiming:
    return SlotTiming(
        int(values[0]), int(values[1]), float(values[2]), np.zeros(0, np.complex64), bool(values[3])
    )


def channel_value(channel: ChannelEstimate) -> Any:
    fields = (channel.active, channel.steps, channel.trust, channel.power, channel.delay, channel.noise_var)
    return to_vector(np.concatenate(fields), "f64")


def parse_channel(cell: Cell, values: np.ndarray) -> ChannelEstimate:
    """Everything but the taps and their error, which travel as a message."""
    active, steps, trust, power, delay, noise = np.split(values, len(cell.ues) * np.arange(1, 6))
    return ChannelEstimate(np.zeros(0), noise, 0 * noise, active > 0, steps, trust, power, delay)


def read(block: gr.basic_block, port: int, key: Any, source: str) -> np.ndarray:
    """The tag on the next item of an input. `source` names the block that should have put it there."""
    first = block.nitems_read(port)
    tags = block.get_tags_in_range(port, first, first + 1, key)
    if not tags:
        raise InputError(f"a slot came without its {key} tag; put a {source} block upstream")
    return from_vector(tags[0].value)
