"""A UE and a base station that work on files alone. `cpscm tx` and `cpscm rx` start these."""

import itertools
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..cell import Cell
from ..coding.packet import FIRST, LAST, payload_size
from ..modem.decoder import SlotResult
from ..modem.notes import energy_notes, member_notes, ue_notes
from ..modem.packet_stats import Message
from ..modem.receiver import Receiver
from ..modem.traffic import FileTraffic
from ..modem.transmitter import Packetiser, check_link, numbered, slot_samples
from ..radio.resampling import STATED_RATE, check_rate, converting, resampled_note, same_rate
from ..recording.outputs import UeFiles, kept_note
from ..recording.reader import Reader
from ..recording.stored_cell import cell_fields
from ..recording.writer import Writer
from .antennas import AntennaWatch
from .cluster import receiver_options
from .diagnosis import Reading, diagnose_recording
from .replay import Replay


@dataclass(frozen=True)
class EncodeSettings:
    ue_id: int
    input: str  # the bytes to send; "-" is standard input
    output: str  # NAME.sigmf-meta
    sample_format: str = "cf32"
    protected: tuple[str, ...] = ()  # files, beside the input, that the output may not overwrite


@dataclass(frozen=True)
class DecodeSettings:
    inputs: tuple[str, ...]  # a SigMF recording, collection or archive, or one file for each antenna
    output_dir: str | Path  # gets a file ue<ID>.bin for each UE
    sample_format: str | None = None  # of raw files; None is cf32
    workers: int = 0  # decoding threads; 0 suits the cell
    cluster: str | None = None  # decode on the Dask scheduler at this address, or "local"
    protected: tuple[str, ...] = ()  # files, beside the inputs, that no output may overwrite
    offset_hz: float = 0.0  # where the cell's carrier lies in the samples, after `swap_iq`
    swap_iq: bool = False  # conjugate the samples
    sample_rate: float | None = None  # None is the rate that the files state, or else the cell's


def encode_file(cell: Cell, settings: EncodeSettings) -> dict[str, Any]:
    """Write a file's bytes as one UE's signal, and return the totals."""
    cell.require_fixed("cpscm tx")
    room = payload_size(cell, cell.ue(settings.ue_id))
    check_link(cell)
    packets = Packetiser(FileTraffic(settings.input))
    # An empty file is sent as one empty packet, so that the receiver can tell it from silence.
    packet = packets.next(room) or numbered(0, b"", FIRST | LAST)
    inputs = [0 if settings.input == "-" else settings.input, *settings.protected]
    fields = {"core:description": f"CP-SCM uplink of UE {settings.ue_id}", "cpscm:ue_id": settings.ue_id}
    fields |= cell_fields(cell)
    size = 0
    with Writer(
        settings.output, cell.sample_rate, 1, settings.sample_format, fields=fields, inputs=inputs
    ) as writer:
        while True:
            writer.write([slot_samples(cell, settings.ue_id, packet)])
            size += len(packet.payload)
            if (following := packets.next(room)) is None:
                break
            packet = following
    return {
        "ue": settings.ue_id,
        "output": str(writer.meta_path),
        "bytes": size,
        "slots": writer.samples // cell.slot_samples,
        "samples": writer.samples,
        "sample_rate": cell.sample_rate,
    }


def decode_recording(cell: Cell, settings: DecodeSettings) -> dict[str, Any]:
    """Decode a recording of the antennas into a file for each UE, and return the totals."""
    reader = Reader(cell, list(settings.inputs), settings.sample_format, any_rate=True)
    with receiver_options(settings.cluster, settings.workers) as pool:
        return _decode(cell, reader, settings, pool)


def _decode(cell: Cell, reader: Reader, settings: DecodeSettings, pool: dict[str, Any]) -> dict[str, Any]:
    def deliver(result: SlotResult, messages: list[Message]) -> None:
        watch.add(result)
        write(replay.messages(result) if replay else messages)

    def write(messages: list[Message]) -> None:
        for message in messages:
            files.write(message.ue_id, message.payload)

    rate = reader.sample_rate if settings.sample_rate is None else settings.sample_rate
    check_rate(cell, rate, STATED_RATE if settings.sample_rate is None else "--sample-rate")
    reading, watch = Reading(cell, rate, settings.offset_hz, settings.swap_iq), AntennaWatch(cell)
    replay = Replay(cell, reader) if cell.live else None
    # The receiver may refuse the cell, and must do so before an earlier run's files are touched.
    receiver = Receiver(cell, deliver, recording=True, **pool)
    if replay:
        replay.start(receiver)
    sink = converting(cell, watch.before(receiver), rate, settings.offset_hz, settings.swap_iq)
    files = UeFiles(
        Path(settings.output_dir), [ue.id for ue in cell.ues], [*reader.paths, *settings.protected]
    )
    started = time.perf_counter()
    try:
        for block in reader.blocks():
            if isinstance(block, int):
                sink.skip(block)
            else:
                sink.feed(block)
        sink.finish()
        write(replay.finish(receiver) if replay else [])
    finally:
        files.flush()
    seconds = time.perf_counter() - started
    ues = receiver.packet_stats.report()
    if replay:
        ues = [ue | {"losses": []} for ue in replay.ues(ues)]
    for ue in ues:
        ue["file"] = str(files.paths[ue["id"]])
        if ue["power_dbfs"] is not None:
            ue["power_dbfs"] -= reader.gain_db
    stray = receiver.packet_stats.stray.report()
    for key in ("stray_power_dbfs", "unsynchronised_dbfs"):
        if stray[key] is not None:
            stray[key] -= reader.gain_db
    notes = reader.notes + reader.cell_notes + (replay.notes if replay else [])
    if files.kept:
        notes.append(kept_note(files.kept))
    if reader.missing:
        notes.append(f"the recording has gaps of {reader.missing} samples in all")
    totals = receiver.report()
    if zeroed := int(totals["non_finite"]):
        notes.append(f"{zeroed} I or Q values were not finite or far out of range, and were read as zero")
    if not same_rate(cell, rate):
        notes.append(resampled_note(cell, rate))
    antennas, faults = watch.report(totals)
    for antenna, key in itertools.product(antennas, ("level_dbfs", "busy_dbfs", "noise_dbfs")):
        if antenna[key] is not None:
            antenna[key] -= reader.gain_db
    # The diagnosis reads the recording again.
    samples, missing = reader.samples, reader.missing
    found = None if replay or any(ue["packets_ok"] for ue in ues) else diagnose_recording(reading, reader)
    return {
        "antennas": cell.antennas,
        "sample_rate": cell.sample_rate,
        "input_sample_rate": rate,
        "samples": samples,
        "samples_missing": missing,
        "slots": receiver.packet_stats.slots,
        "seconds": seconds,
        "packets_ok": sum(ue["packets_ok"] for ue in ues),
        "packets_lost": sum(ue["packets_lost"] for ue in ues),
        "ues": ues,
        "antenna_reports": antennas,
        "diagnosis": found._asdict() if found else None,
        **stray,
        **receiver.packet_stats.conditions.report(reader.gain_db),
        "notes": notes
        + ([] if found and found.cause == "format" else faults)
        + (member_notes if replay else ue_notes)(ues)
        + energy_notes(stray),
    }
