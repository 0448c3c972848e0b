"""A running base station, from a radio's samples to the UEs' messages. `cpscm bs` starts this."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..cell import Cell
from ..modem.notes import energy_notes, member_notes, ue_notes
from ..net.control_server import ControlServer
from ..net.control_sockets import listening
from ..net.packet_outputs import Files, OutputSettings, open_outputs
from ..net.stats_output import Watcher, publisher
from ..radio.choice import radio_for
from ..radio.settings import RadioSettings, RecordingSettings, ZmqSettings
from ..recording.reader import Reader
from ..recording.stored_cell import cell_fields
from ..recording.writer import Writer
from . import cluster, control, running
from .control import ServerSettings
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
    real_time = settings.radio.real_time
    control.check(cell, settings.radio, settings.control)
    protected: list[Any] = list(settings.protected)
    notes: list[str] = []
    if isinstance(settings.radio, RecordingSettings):
        reader = Reader(cell, [settings.radio.name])
        protected += reader.paths
        notes += reader.cell_notes
    with contextlib.ExitStack() as stack:
        station = _open_station(cell, settings, stop, stack)
        stack.callback(station.receiver.close)
        if settings.stats_endpoint:
            station.watchers.append(stack.enter_context(publisher(settings.stats_endpoint)))
        station.outputs = open_outputs(cell, settings.outputs, real_time, protected, stop.poll, stack)
        if settings.record:
            writer = Writer(
                settings.record,
                cell.sample_rate,
                cell.antennas,
                settings.record_format,
                fields=cell_fields(cell),
                inputs=protected,
            )
            station.writer = stack.enter_context(writer)
        stack.enter_context(stop.on_signals())
        if display is None:
            say(f"receiving from {settings.radio.name}")
        else:
            station.watchers.append(stack.enter_context(display))
        radio_totals: dict[str, Any] = {}
        with stop.on_fault():
            radio_totals = radio.receive(cell, settings.radio, station, station.poll)
        station.finish()
        return _result(station, radio_totals, notes) | {"live": real_time} | stop.report()


def _open_station(
    cell: Cell, settings: BaseStationSettings, stop: Stop, stack: contextlib.ExitStack
) -> Station:
    options = stack.enter_context(cluster.receiver_options(settings.cluster, settings.workers))
    options.update(recording=isinstance(settings.radio, RecordingSettings), live=settings.radio.real_time)
    if not cell.live:
        return Station(cell, stop, settings.slots, **options)
    server_settings = settings.control or ServerSettings()
    scheduler = control.make_scheduler(cell, server_settings)
    lead = control.lead_slots(cell, server_settings.lead_s, settings.radio.real_time)
    listener = stack.enter_context(listening(server_settings.endpoint, control.server_keys(server_settings)))
    server = ControlServer(scheduler, listener, server_settings.peer_timeout_s)
    return ScheduledStation(scheduler, server, lead, stop, settings.slots, **options)


def _result(station: Station, radio: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    totals = station.figures(station.receiver.report())
    latencies = list(station.receiver.pipeline.latencies)
    median, p99 = (1e3 * np.percentile(latencies, [50, 99])).tolist() if latencies else (None, None)
    return {
        **totals,
        "packets_ok": sum(ue["packets_ok"] for ue in totals["ues"]),
        "packets_lost": sum(ue["packets_lost"] for ue in totals["ues"]),
        "latency_ms": {"p50": median, "p99": p99},
        "messages_dropped": {name: output.dropped for name, output in station.outputs.items()},
        "record": str(station.writer.meta_path) if station.writer else None,
        "files_kept": _files_kept(station),
        "radio": radio,
        "notes": notes
        + (member_notes if "control" in totals else ue_notes)(totals["ues"])
        + energy_notes(totals),
    }


def _files_kept(station: Station) -> list[str]:
    """The outputs that got nothing new, and so still hold an earlier run's data."""
    files, writer = station.outputs.get("files"), station.writer
    paths = files.kept if isinstance(files, Files) else []
    return [str(path) for path in paths + ([writer.meta_path] if writer and writer.kept else [])]
