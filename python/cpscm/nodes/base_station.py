"""A running base station, from a radio's samples to the UEs' messages. `cpscm bs` starts this."""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..cell import Cell
from ..modem.notes import energy_notes, member_notes, ue_notes
from ..net import packet_inputs
from ..net.control_server import ControlServer
from ..net.control_sockets import listening
from ..net.downlink_feed import DownlinkFeed
from ..net.packet_outputs import Files, OutputSettings, open_outputs
from ..net.stats_output import Watcher, publisher
from ..net.tunnel import TunnelSettings, open_tunnel
from ..radio.choice import radio_for
from ..radio.duplex import carriers
from ..radio.resampling import STATED_RATE, check_rate, converting, resampled_note, same_rate
from ..radio.settings import RadioSettings, RecordingSettings, ZmqSettings
from ..recording.grant_log import GrantLogWriter
from ..recording.metadata import GRANTS_KEY, GRANTS_VERSION
from ..recording.reader import Reader
from ..recording.stored_cell import cell_fields
from ..recording.writer import Writer
from . import cluster, control, running
from .control import ServerSettings
from .diagnosis import Diagnosis, Reading, diagnose, diagnose_recording
from .downlink_station import DownlinkStation
from .replay import Replay, ReplayStation
from .running import Stop
from .scheduled_station import ScheduledStation
from .station import Station


@dataclass(frozen=True)
class BaseStationSettings:
    """How a base station runs. The defaults are those of `cpscm bs`."""

    radio: RadioSettings = field(default_factory=ZmqSettings)
    outputs: OutputSettings = field(default_factory=OutputSettings)
    control: ServerSettings | None = None  # only for a scheduled cell, where None gives the defaults
    slots: int | None = None  # stop after this many
    seconds: float | None = None  # stop after this long, by the wall clock
    workers: int = 0  # decoding threads; 0 suits the cell
    cluster: str | None = None  # decode on the Dask scheduler at this address, or "local"
    record: str | None = None  # also write the samples to this SigMF recording
    record_format: str = "cf32"
    stats_endpoint: str | None = None  # a PUB socket is bound here, and gives the figures as JSON
    protected: tuple[str, ...] = ()  # files that no output may overwrite
    offset_hz: float = 0.0  # where the cell's carrier lies in the samples, after `swap_iq`
    swap_iq: bool = False  # conjugate the samples
    # With a downlink. By UE id, what to send to it: as `UeSettings.inputs`.
    inputs: Mapping[int, str] = field(default_factory=dict)
    tunnel: TunnelSettings | None = None  # carries IP for the UEs that have no input


def run_base_station(
    cell: Cell,
    settings: BaseStationSettings,
    stop: Stop | None = None,
    display: contextlib.AbstractContextManager[Watcher] | None = None,
    say: Callable[[str], None] = running.say,
) -> dict[str, Any]:
    """Receive until the radio ends, a limit is reached or Ctrl-C, and return the totals.

    Args:
        stop: lets another thread end the run, with `stop.request(reason)`.
        display: entered when all is ready. It gives a function that gets the figures twice a second.
        say: gets notices for people.

    Returns:
        What `cpscm bs --json` prints, without "cell". If an output failed, "failure" says how.
    """
    stop = stop or Stop()
    stop.after(settings.seconds)
    radio = radio_for(settings.radio)
    real_time = settings.radio.receives_in_real_time
    control.check(cell, settings.radio, settings.control, receiving=True)
    control.check_downlink_use(cell, settings.radio, input=settings.inputs, tun=settings.tunnel)
    sources = {ue_id: str(source) for ue_id, source in settings.inputs.items()}
    protected: list[Any] = [*settings.protected, *packet_inputs.files(sources)]
    notes: list[str] = []
    replay = None
    reader, reading = None, Reading(cell, cell.sample_rate, settings.offset_hz, settings.swap_iq)
    if isinstance(settings.radio, RecordingSettings):
        reader = Reader(cell, [settings.radio.name], any_rate=True)
        check_rate(cell, reader.sample_rate, STATED_RATE)
        reading = reading._replace(rate=reader.sample_rate)
        notes += [] if same_rate(cell, reading.rate) else [resampled_note(cell, reading.rate)]
        protected += reader.paths
        notes += reader.cell_notes
        replay = Replay(cell, reader) if cell.live else None
    with contextlib.ExitStack() as stack:
        station = _open_station(cell, settings, stop, stack, replay)
        stack.callback(station.receiver.close)
        sink = converting(cell, station, reading.rate, settings.offset_hz, settings.swap_iq)
        if settings.stats_endpoint:
            station.watchers.append(stack.enter_context(publisher(settings.stats_endpoint)))
        if isinstance(station, DownlinkStation):
            _open_downlink(cell, station, sources, settings.tunnel, stack, say)
        station.outputs |= open_outputs(cell, settings.outputs, real_time, protected, stop.poll, stack)
        if settings.record:
            writer = Writer(
                settings.record,
                cell.sample_rate,
                cell.antennas,
                settings.record_format,
                fields=cell_fields(cell) | ({GRANTS_KEY: GRANTS_VERSION} if cell.live else {}),
                inputs=protected,
            )
            station.writer = stack.enter_context(writer)
            if isinstance(station, ScheduledStation | DownlinkStation | ReplayStation):
                station.record_grants(stack.enter_context(GrantLogWriter(settings.record, protected)))
        stack.enter_context(stop.on_signals())
        if display is None:
            say(f"receiving from {settings.radio.name}")
        else:
            station.watchers.append(stack.enter_context(display))
        radio_totals: dict[str, Any] = {}
        with stop.on_fault():
            if isinstance(station, DownlinkStation):
                radio_totals = radio.duplex(cell, settings.radio, sink, station, station.poll, station=True)
            else:
                radio_totals = radio.receive(cell, settings.radio, sink, station.poll)
        station.finish()
        notes += replay.notes if replay else []
        result = _result(station, radio_totals, notes) | {"live": settings.radio.real_time} | stop.report()
        found = None if result["failure"] else _diagnose(station, reading, reader)
        result["notes"] += [f"nothing was decoded: {found.advice}"] if found else []
        return result | {"diagnosis": found._asdict() if found else None}


def _open_downlink(
    cell: Cell,
    station: DownlinkStation,
    sources: Mapping[int, str],
    settings: TunnelSettings | None,
    stack: contextlib.ExitStack,
    say: Callable[[str], None],
) -> None:
    inputs, tunnel = packet_inputs.open_inputs(cell, sources, stack), None
    others = [ue.id for ue in cell.ues if ue.id not in inputs]
    if settings:
        station.outputs["tunnel"] = tunnel = stack.enter_context(open_tunnel(settings, others, True))
        say(f"{tunnel.name} is up as {tunnel.address}; the air is neither encrypted nor authenticated")
    else:
        for ue_id in others:
            station.air.close(ue_id)  # so that a UE does not wait for what will never come
    station.data = DownlinkFeed(station.air, inputs, tunnel)


def _diagnose(station: Station, reading: Reading, reader: Reader | None) -> Diagnosis | None:
    if station.undecoded is None:
        return None
    if reader:
        return diagnose_recording(reading, reader)
    if not station.undecoded.count:
        return None
    # The station's samples are converted already, so undo that for the advice to be about the radio's.
    rows = station.undecoded.samples()
    rows *= np.exp(2j * np.pi * reading.offset_hz / reading.rate * np.arange(rows.shape[1]))
    return diagnose(reading, rows.conj() if reading.swap_iq else rows)


def _open_station(
    cell: Cell, settings: BaseStationSettings, stop: Stop, stack: contextlib.ExitStack, replay: Replay | None
) -> Station:
    options = stack.enter_context(cluster.receiver_options(settings.cluster, settings.workers))
    options.update(
        recording=isinstance(settings.radio, RecordingSettings), live=settings.radio.receives_in_real_time
    )
    if not cell.live:
        return Station(cell, stop, settings.slots, **options)
    if replay:
        return ReplayStation(cell, replay, stop, settings.slots, **options)
    server_settings = settings.control or ServerSettings()
    scheduler = control.make_scheduler(cell, server_settings)
    listener = stack.enter_context(listening(server_settings.endpoint, control.server_keys(server_settings)))
    if cell.downlink:
        carriers(cell, settings.radio)  # refused before any output is made
        lead = control.downlink_lead_slots(cell, server_settings.lead_s, settings.radio)
        return DownlinkStation(scheduler, listener, lead, stop, settings.slots, **options)
    lead = control.lead_slots(cell, server_settings.lead_s, settings.radio.real_time)
    server = ControlServer(scheduler, listener, server_settings.peer_timeout_s)
    return ScheduledStation(scheduler, server, lead, stop, settings.slots, **options)


def _result(station: Station, radio: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    totals = station.figures(station.receiver.report())
    antennas, faults = station.antennas.report(totals)
    latencies = list(station.receiver.pipeline.latencies)
    median, p99 = (1e3 * np.percentile(latencies, [50, 99])).tolist() if latencies else (None, None)
    return {
        **totals,
        "antennas": antennas,
        "packets_ok": sum(ue["packets_ok"] for ue in totals["ues"]),
        "packets_lost": sum(ue["packets_lost"] for ue in totals["ues"]),
        "latency_ms": {"p50": median, "p99": p99},
        "messages_dropped": {name: output.dropped for name, output in station.outputs.items()},
        "record": str(station.writer.meta_path) if station.writer else None,
        "files_kept": _files_kept(station),
        "radio": radio,
        "notes": notes
        + faults
        + (member_notes if "control" in totals else ue_notes)(totals["ues"])
        + energy_notes(totals),
    }


def _files_kept(station: Station) -> list[str]:
    """The outputs that got nothing new, and so still hold an earlier run's data."""
    files, writer = station.outputs.get("files"), station.writer
    paths = files.kept if isinstance(files, Files) else []
    return [str(path) for path in paths + ([writer.meta_path] if writer and writer.kept else [])]
