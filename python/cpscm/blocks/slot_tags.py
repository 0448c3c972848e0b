"""What the stage receiver knows of a slot, as f64 vectors tagged on the slot's first item."""

from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ..cell import Cell
from ..errors import InputError
from ..kernels.estimate.bundles import ChannelEstimate
from ..phy.estimate.estimator import known_channel
from ..phy.sync.slot_finder import SlotTiming
from .messages import from_vector, to_vector

SYNC_TAG = pmt.intern("sync")  # slot, start (chips), frequency offset (bins), partial
# [K] each: active, phase step, its precision, power, delay; then noise_var [M]
CHANNEL_TAG = pmt.intern("channel")
TRACK_TAG = pmt.intern("track")  # phase steps [K], then error variance [Kv]
IDLE_TAG = pmt.intern("idle")  # the transmitter has no packet for this slot


def sync_value(timing: SlotTiming) -> Any:
    return to_vector([timing.slot, timing.start, timing.cfo_bins, timing.partial], "f64")


def parse_sync(values: np.ndarray) -> SlotTiming:
    return SlotTiming(
        int(values[0]), int(values[1]), float(values[2]), np.zeros(0, np.complex64), bool(values[3])
    )


def channel_value(channel: ChannelEstimate) -> Any:
    fields = (
        channel.active,
        channel.phase_step_rad,
        channel.phase_step_precision,
        channel.power,
        channel.delay_chips,
        channel.noise_var,
    )
    return to_vector(np.concatenate(fields), "f64")


def parse_channel(cell: Cell, values: np.ndarray) -> ChannelEstimate:
    """Everything but the taps and their error, which travel as a message."""
    by_ue, noise_var = np.split(values, [5 * len(cell.ues)])
    return known_channel(np.zeros((0, 0, 0)), noise_var, by_ue.reshape(5, -1))


def read(block: gr.basic_block, port: int, key: Any, source: str) -> np.ndarray:
    """The tag on the next item of an input. `source` names the block that should have put it there."""
    first = block.nitems_read(port)
    tags = block.get_tags_in_range(port, first, first + 1, key)
    if not tags:
        raise InputError(f"a slot came without its {key} tag; put a {source} block upstream")
    return from_vector(tags[0].value)
