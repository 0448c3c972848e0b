"""`--radio RECORDING`: a SigMF recording in the radio's place."""

import math
import time
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from ..cell import Cell
from ..errors import InputError
from ..modem.alignment import SampleSink
from ..modem.bursts import BurstSource
from ..recording.reader import Reader
from ..recording.stored_cell import cell_fields
from ..recording.writer import Writer
from .resampling import converting
from .settings import RecordingSettings
from .timeline import Timeline

# As a radio's buffer would, a paced replay overflows when its reader is this far behind.
_BUFFER_S = 0.25


def receive(
    cell: Cell, settings: RecordingSettings, sink: SampleSink, poll: Callable[[], bool]
) -> dict[str, Any]:
    reader = Reader(cell, [settings.name], any_rate=True)
    sink = converting(cell, sink, reader.sample_rate)
    drain = getattr(sink, "drain", lambda: None)
    position = overflows = missed = 0
    sink.begin(0)
    started = time.monotonic()
    for block in _blocks(cell, reader, settings.loop):
        count = block if isinstance(block, int) else len(block[0])
        position += count
        due = started + position / reader.sample_rate
        if settings.pace and time.monotonic() < due:
            drain()
            while (early := due - time.monotonic()) > 0 and poll():
                time.sleep(min(early, 0.05))
        if not poll():
            break
        # An overflow empties the buffer, so it lasts until the replay has caught up.
        if settings.pace and time.monotonic() - due > (0.01 if missed else _BUFFER_S):
            if not missed:
                overflows += 1
            missed += count
            continue
        if missed:
            sink.skip(missed)
            missed = 0
        if isinstance(block, int):
            sink.skip(block)
        else:
            sink.feed(block)
    if missed:
        sink.skip(missed)
    sink.finish()
    slow = "the replay overflowed: samples were not taken in real time. Lower chip_rate, or drop --pace"
    notes = reader.notes + ([slow] if overflows else [])
    return {"recording": settings.name, "overflows": overflows, "gain_db": reader.gain_db, "notes": notes}


def duplex(
    cell: Cell,
    settings: RecordingSettings,
    sink: SampleSink,
    source: BurstSource,
    poll: Callable[[], bool],
    *,
    station: bool,
) -> dict[str, Any]:
    """Replays the uplink. Nothing is sent."""
    if not station:
        raise InputError(
            "a UE of a cell with a downlink must hear its base station, and a recording cannot answer it; "
            "give --radio zmq, uhd or soapy"
        )
    report = receive(cell, settings, sink, poll)
    report["notes"].append("a recording replays the uplink only, so no downlink was sent")
    return report


def _blocks(cell: Cell, reader: Reader, loop: bool) -> Iterator[list[np.ndarray] | int]:
    yield from reader.blocks()
    # Each pass starts on the slot grid of the first.
    slot = cell.slot_samples * Fraction(reader.sample_rate) / Fraction(cell.sample_rate)
    length = position = reader.samples + reader.missing
    period, passes = math.ceil(length / slot) * slot, 0
    while loop and reader.samples:
        passes += 1
        if seam := round(passes * period) - position:
            yield seam
        position += seam + length
        yield from reader.blocks()


def transmit(
    cell: Cell, settings: RecordingSettings, source: BurstSource, poll: Callable[[], bool]
) -> dict[str, Any]:
    """A channel for each UE."""
    channels = range(len(source.ue_ids))
    timeline, silence = Timeline(cell.slot_samples), np.zeros(cell.slot_samples, np.complex64)
    fields: dict[str, Any] = {"core:description": f"CP-SCM uplink of UE {', '.join(map(str, source.ue_ids))}"}
    fields |= cell_fields(cell) | {"cpscm:ue_ids": list(source.ue_ids)}
    with Writer(
        settings.name, cell.sample_rate, len(channels), fields=fields, inputs=settings.protected
    ) as writer:

        def write(slot: int) -> bool:
            # Silent slots are left out, or an idle pipe would fill the disk.
            if rows := timeline.take(slot):
                writer.write([rows.get(channel, silence) for channel in channels])
            return bool(rows)

        slot = 0
        while not source.ended and poll():
            if burst := source.burst(slot):
                timeline.place(slot, channels, burst)
            if not write(slot - 1) and not burst:
                time.sleep(cell.slot_samples / cell.sample_rate)
            slot += 1
        write(slot - 1)
        write(slot)
    return {"recording": str(writer.meta_path), "slots": writer.samples // cell.slot_samples}
