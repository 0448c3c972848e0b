"""UEs' recordings through the simulated air into an antenna recording: `cpscm channel --input`."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cell import Cell
from ..errors import InputError
from ..recording.reader import RATE_TOLERANCE, Reader
from ..recording.sources import Sources
from ..recording.stored_cell import cell_fields
from ..recording.writer import Writer
from ..sim.channel import SILENT_SLOTS, Channel


@dataclass(frozen=True)
class MixSettings:
    inputs: tuple[str, ...]  # recordings with a channel for each UE, as `cpscm tx` and `cpscm ue` write them
    output: str  # NAME.sigmf-meta
    ue_ids: tuple[int, ...] = ()  # for each channel in turn; if empty, those that the recordings state
    slots: int | None = None  # take only this many from each input
    protected: tuple[str, ...] = ()  # files, beside the inputs, that the output may not overwrite


def mix_recordings(
    channel: Channel, settings: MixSettings, poll: Callable[[], bool] = lambda: True
) -> dict[str, Any]:
    """The inputs start together, after one silent slot. Ends early if `poll` returns False."""
    cell = channel.cell
    cell.require_fixed("cpscm channel --input")
    stated = [_stated_ues(cell, name) for name in settings.inputs]
    ue_ids = _choose_ues(settings, stated)
    indices = [cell.ue_index(ue_id) for ue_id in ue_ids]
    readers = [
        Reader(cell, [name], channels=len(ids)) for name, ids in zip(settings.inputs, stated, strict=True)
    ]
    streams = [
        _slots(reader, len(ids), cell.slot_samples) for reader, ids in zip(readers, stated, strict=True)
    ]
    silences = [np.zeros((len(ids), cell.slot_samples), np.complex64) for ids in stated]
    fields = {"core:description": f"CP-SCM uplink of UE {', '.join(map(str, ue_ids))}, on simulated air"}
    inputs: list[Any] = [*settings.protected, *(path for reader in readers for path in reader.paths)]
    slots, stopped = 0, False
    with Writer(
        settings.output, cell.sample_rate, cell.antennas, fields=fields | cell_fields(cell), inputs=inputs
    ) as writer:
        writer.write(list(channel.apply({})))
        for blocks in itertools.islice(itertools.zip_longest(*streams), settings.slots):
            if stopped := not poll():
                break
            filled = [
                quiet if block is None else block for block, quiet in zip(blocks, silences, strict=True)
            ]
            writer.write(list(channel.apply(dict(zip(indices, itertools.chain(*filled), strict=True)))))
            slots += 1
        for _ in range(SILENT_SLOTS):
            writer.write(list(channel.apply({})))
    return {
        "output": str(writer.meta_path),
        "ue_ids": ue_ids,
        "antennas": cell.antennas,
        "slots": slots,
        "samples": writer.samples,
        "sample_rate": cell.sample_rate,
        "ended": not stopped,
        "notes": sorted({note for reader in readers for note in reader.notes + reader.cell_notes}),
    }


def _stated_ues(cell: Cell, name: str) -> list[int | None]:
    """The UE of each of the recording's channels, where it says."""
    ue_ids: list[int | None] = []
    for track in Sources([name]).tracks:
        metadata = track.metadata
        if metadata.sample_rate and abs(metadata.sample_rate / cell.sample_rate - 1) > RATE_TOLERANCE:
            raise InputError(
                f"{track.label} has a sample rate of {metadata.sample_rate:.10g}, but the cell's is "
                f"{cell.sample_rate:.10g}; make it with `cpscm tx` and this cell"
            )
        ue_ids += metadata.ue_ids if len(metadata.ue_ids) == metadata.channels else [None] * metadata.channels
    return ue_ids


def _choose_ues(settings: MixSettings, stated: list[list[int | None]]) -> list[int]:
    channels = sum(map(len, stated))
    for name, ids in zip(settings.inputs, stated, strict=True):
        if None in ids and not settings.ue_ids:
            raise InputError(f"{name} does not say which UE sent it; give --ue with an id for each channel")
    ue_ids = list(settings.ue_ids) or [ue_id for ids in stated for ue_id in ids if ue_id is not None]
    if len(ue_ids) != channels:
        raise InputError(f"--ue lists {len(ue_ids)} UEs, but the inputs hold {channels}; give an id for each")
    if twice := [ue_id for ue_id in ue_ids if ue_ids.count(ue_id) > 1]:
        raise InputError(f"UE {twice[0]} is in the inputs twice; give one recording for each UE")
    return ue_ids


def _slots(reader: Reader, channels: int, size: int) -> Iterator[np.ndarray]:
    """[channels, size] at the recording's own level. Gaps, and the rest of a last slot, are silent."""
    slot, filled = np.zeros((channels, size), np.complex64), 0
    rows: np.ndarray
    for block in reader.blocks():
        if isinstance(block, int):
            rows = np.broadcast_to(np.complex64(0), (channels, block))
        elif block[0].dtype == np.int16:
            rows = (np.array(block, np.float32) / np.float32(32768)).view(np.complex64)[..., 0]
        else:
            rows = np.nan_to_num(block, posinf=0, neginf=0) * 10 ** (-reader.gain_db / 20)
        while count := min(size - filled, rows.shape[1]):
            slot[:, filled : filled + count], rows = rows[:, :count], rows[:, count:]
            filled += count
            if filled == size:
                yield slot
                slot, filled = np.zeros_like(slot), 0
    if filled:
        yield slot
