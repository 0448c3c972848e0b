"""One or more running UEs, from their messages to a radio's bursts. `cpscm ue` starts this."""

import contextlib
import dataclasses
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..cell import Cell, Ue
from ..coding.packet import FIRST, LAST
from ..errors import InputError
from ..mac.air.terminal import AirTerminal
from ..mac.ues import ScheduledUes
from ..modem.bursts import Burst, BurstSource, FixedBursts
from ..modem.traffic import MessageQueue, Traffic
from ..modem.transmitter import numbered, slot_samples
from ..modem.warm_up import warm_up_transmitter
from ..net import packet_inputs
from ..net.control_client import WiredUes
from ..net.control_sockets import connected
from ..net.packet_outputs import OutputSettings, open_outputs
from ..net.tunnel import TunnelSettings, TunnelTraffic, open_tunnel
from ..radio.choice import radio_for
from ..radio.duplex import carriers
from ..radio.settings import RadioSettings, RecordingSettings, ZmqSettings
from . import control, running
from .control import ClientSettings
from .downlink_ue import DownlinkUe
from .running import Stop


@dataclass(frozen=True)
class UeSettings:
    """How some UEs run on one radio. The defaults are those of `cpscm ue`."""

    # By UE id: a file, a pipe, "-" for standard input, or an endpoint to bind a PULL socket to.
    # With a downlink there is one UE, and None gives it no input.
    inputs: Mapping[int, str | None]
    radio: RadioSettings = field(default_factory=ZmqSettings)
    control: ClientSettings | None = None  # only for a scheduled cell, where None gives the defaults
    slots: int | None = None  # stop after this many
    seconds: float | None = None  # stop after this long, by the wall clock
    protected: tuple[str, ...] = ()  # files, beside the inputs, that a recording may not overwrite
    # With a downlink:
    outputs: OutputSettings = field(default_factory=OutputSettings)  # where its messages go
    tunnel: TunnelSettings | None = None  # in place of an input and outputs


def run_ues(
    cell: Cell, settings: UeSettings, stop: Stop | None = None, say: Callable[[str], None] = running.say
) -> dict[str, Any]:
    """Send until the inputs end, a limit is reached or Ctrl-C, and return the totals.

    Args:
        stop: lets another thread end the run, with `stop.request(reason)`.
        say: gets notices for people.

    Returns:
        What `cpscm ue --json` prints, without "cell". If an input failed, "failure" says how.
    """
    stop = stop or Stop()
    stop.after(settings.seconds)
    if not settings.inputs:
        raise InputError("there are no inputs; give one for each UE that is to send")
    sources = {ue_id: str(source) for ue_id, source in settings.inputs.items() if source is not None}
    radio, radio_settings = radio_for(settings.radio), settings.radio
    control.check(cell, radio_settings, settings.control)
    outputs = settings.outputs
    control.check_downlink_use(
        cell,
        radio_settings,
        tun=settings.tunnel,
        output_dir=outputs.directory,
        output_zmq=outputs.zmq_endpoint,
        stdout=outputs.descriptor is not None,
    )
    if cell.downlink:
        return _run_with_downlink(cell, settings, sources, stop, say)
    if len(sources) < len(settings.inputs):
        raise InputError("there is no --input; give one for each UE")
    if isinstance(radio_settings, RecordingSettings):
        protected = (*radio_settings.protected, *settings.protected, *packet_inputs.files(sources))
        radio_settings = dataclasses.replace(radio_settings, protected=protected)

    def transmit(source: BurstSource, poll: Callable[[], bool]) -> dict[str, Any]:
        _warm_up(cell, source)
        say(f"sending to {radio_settings.name}")
        with stop.on_fault():
            return radio.transmit(cell, radio_settings, _SlotLimit(source, settings.slots), poll)
        return {}

    with contextlib.ExitStack() as stack:
        traffic = packet_inputs.open_inputs(cell, sources, stack)
        stack.enter_context(stop.on_signals())
        if not cell.live:
            fixed = FixedBursts(cell, traffic)
            totals = transmit(fixed, stop.poll)
            ues = [
                {"id": ue_id, "packets_sent": packets.sent, "finished": packets.traffic.ended}
                for ue_id, packets in fixed.packets.items()
            ]
            return {"ues": ues, "radio": totals, **stop.report()}
        client = settings.control or ClientSettings()
        socket = stack.enter_context(connected(client.endpoint, control.client_keys(client)))
        scheduled = ScheduledUes(cell, traffic)
        lock_step = not radio_settings.real_time
        wired = WiredUes(scheduled, socket, lock_step, stop.poll, say)
        try:
            totals = transmit(wired, wired.poll)
        finally:
            wired.leave()
        ues = [
            {
                "id": ue_id,
                "packets_sent": each.sent,
                "finished": each.arq.ended,
                "abandoned": each.abandoned,
            }
            for ue_id, each in scheduled.terminals.items()
        ]
        return {"ues": ues, "control": wired.report(), "radio": totals, **stop.report()}


def _run_with_downlink(
    cell: Cell, settings: UeSettings, sources: Mapping[int, str], stop: Stop, say: Callable[[str], None]
) -> dict[str, Any]:
    ue_id, radio = _only_ue(cell, settings, sources), settings.radio
    uplink_hz, downlink_hz = carriers(cell, radio)
    real_time = radio.receives_in_real_time
    with contextlib.ExitStack() as stack:
        tunnel = (
            stack.enter_context(open_tunnel(settings.tunnel, [ue_id], False)) if settings.tunnel else None
        )
        inputs = packet_inputs.open_inputs(cell, sources, stack)
        traffic = TunnelTraffic(tunnel, ue_id) if tunnel else inputs.get(ue_id) or _no_input()
        terminal = AirTerminal(cell, ue_id, traffic, uplink_hz, downlink_hz, real_time)
        stack.callback(terminal.close)
        ue = DownlinkUe(terminal, tunnel, stop, say)
        protected = [*settings.protected, *packet_inputs.files(sources)]
        ue.outputs = open_outputs(cell, settings.outputs, real_time, protected, stop.poll, stack, [ue_id])
        if tunnel and isinstance(traffic, TunnelTraffic):
            traffic.held_bytes, ue.outputs["tunnel"] = lambda: terminal.queued_bytes, tunnel
            say(f"{tunnel.name} is up as {tunnel.address}; the air is neither encrypted nor authenticated")
        _warm_up(cell, ue)
        stack.enter_context(stop.on_signals())
        say(f"listening on {radio.name}")
        totals: dict[str, Any] = {}
        with stop.on_fault():
            source = _SlotLimit(ue, settings.slots)
            totals = radio_for(radio).duplex(cell, radio, ue, source, stop.poll, station=False)
        return {**ue.report(), "radio": totals, **stop.report()}


def _only_ue(cell: Cell, settings: UeSettings, sources: Mapping[int, str]) -> int:
    if len(settings.inputs) > 1:
        raise InputError("with a downlink, each UE steers a radio of its own; run one cpscm ue for each")
    if settings.control:
        raise InputError("with a downlink, a UE joins on the air; drop --control, --key and --server-key")
    if settings.tunnel and (sources or settings.outputs.any):
        raise InputError("--tun is the UE's input and its output; drop the others, or drop --tun")
    if not (settings.tunnel or sources or settings.outputs.any):
        raise InputError("the UE has nothing to do; give --input, --tun, or an output such as --output-dir")
    ue_id = cell.ue(next(iter(settings.inputs))).id
    if settings.outputs.descriptor_ue_id not in (None, ue_id):
        raise InputError(f"--stdout names another UE; give {ue_id}, or framed")
    return ue_id


def _no_input() -> Traffic:
    empty = MessageQueue()
    empty.closed = True
    return empty


def _warm_up(cell: Cell, source: BurstSource) -> None:
    """Make a slot for each UE, so that the first burst is as quick as the rest."""
    warm_up_transmitter(cell)
    for ue_id in source.ue_ids:
        granted = _granted_alone(cell, ue_id) if cell.live else cell
        slot_samples(granted, ue_id, numbered(0, b"", FIRST | LAST))


def _granted_alone(cell: Cell, ue_id: int) -> Cell:
    ue = cell.ue(ue_id)
    return cell.granted([Ue(ue.id, ue.streams, ue.modulation, ue.code_rate, 0)])


class _SlotLimit:
    """Ends a source after `slots`. Ending, unlike stopping, lets a radio send what it has queued."""

    def __init__(self, source: BurstSource, slots: int | None) -> None:
        self._source, self._left, self.ue_ids = source, slots, source.ue_ids

    @property
    def ended(self) -> bool:
        return self._left == 0 or self._source.ended

    def burst(self, slot: int) -> Burst | None:
        if self._left == 0:
            return None
        if self._left is not None:
            self._left -= 1
        return self._source.burst(slot)
