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
from .checks import LARGEST, LARGEST_COUNT, Field, real_vector
from .messages import to_vector

SYNC_TAG = pmt.intern("sync")  # slot, start (chips), frequency offset (bins), partial
# [K] each: active, phase step, its precision, power, delay; then noise_var [M]
CHANNEL_TAG = pmt.intern("channel")
TRACK_TAG = pmt.intern("track")  # phase steps [K], then error variance [Kv]
MEASURED_SINR_TAG = pmt.intern("measured_sinr")  # [Kv], on the slot's last frame
IDLE_TAG = pmt.intern("idle")  # the transmitter has no packet for this slot


def sync_value(timing: SlotTiming) -> Any:
    return to_vector([timing.slot, timing.start, timing.cfo_bins, timing.partial], "f64")


def parse_sync(cell: Cell, value: Any) -> SlotTiming:
    fields = [
        Field("slot", 1, -LARGEST_COUNT, LARGEST_COUNT, whole=True),
        Field("start", 1, -LARGEST_COUNT, LARGEST_COUNT, whole=True),
        Field("frequency offset", 1, -2 * cell.fft_size, 2 * cell.fft_size),
        Field("partial", 1, 0, 1, whole=True),
    ]
    values = _checked("sync", value, fields, "synchroniser")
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


def parse_channel(cell: Cell, value: Any) -> ChannelEstimate:
    """Everything but the taps and their error, which travel as a message."""
    users = len(cell.ues)
    fields = [
        Field("on the air", users, 0, 1, whole=True),
        phase_steps(cell),
        Field("phase step precision", users, 0, np.inf),  # infinite when the step is known
        Field("power", users),
        Field("delay", users, -LARGEST, LARGEST),
        Field("noise variance", cell.antennas),
    ]
    by_ue, noise_var = np.split(_checked("channel", value, fields, "channel_estimator"), [5 * users])
    return known_channel(np.zeros((0, 0, 0)), noise_var, by_ue.reshape(5, -1))


def parse_track(cell: Cell, value: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each UE's phase step, and each stream's error variance, which is infinite if it is silent."""
    fields = [phase_steps(cell), Field("error variance", cell.total_streams, 0, np.inf)]
    steps, variance = np.split(_checked("track", value, fields, "phase_tracker"), [len(cell.ues)])
    return steps, variance


def parse_sinr(streams: int, value: Any) -> np.ndarray:
    return _checked("sinr", value, [Field("linear SINR", streams)], "mmse_detector")


def phase_steps(cell: Cell) -> Field:
    """In radians a frame. No offset is beyond the sample rate, which is at most two turns a chip."""
    most = 4 * np.pi * cell.frame_length
    return Field("phase step", len(cell.ues), -most, most)


def _checked(key: str, value: Any, fields: list[Field], source: str) -> np.ndarray:
    return real_vector(f"the {key} tag", value, fields, f"it must come from a {source} with the same cell")


def read(block: gr.basic_block, port: int, key: Any, source: str) -> Any:
    """The unchecked value of the tag on an input's next item. `source` should have put it there."""
    first = block.nitems_read(port)
    tags = block.get_tags_in_range(port, first, first + 1, key)
    if not tags:
        raise InputError(f"a slot came without its {key} tag; put a {source} block upstream")
    return tags[0].value
