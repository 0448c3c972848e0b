"""Receiving and transmitting at once on one device, each direction on a thread of its own."""

import dataclasses
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from ...cell import Cell
from ...errors import InputError
from ...modem.alignment import SampleSink
from ...modem.bursts import BurstSource
from ..duplex import FirstChannelOnly, both_reports, directions
from ..settings import SoapySettings
from .devices import Device, explained, opened
from .receiving import ReceiveStreams, receive_streams
from .timing import choose_references, set_time
from .transmitting import TransmitStreams, transmit_streams
from .tuning import check, tune


def duplex(
    cell: Cell,
    settings: SoapySettings,
    sink: SampleSink,
    source: BurstSource,
    poll: Callable[[], bool],
    *,
    station: bool,
) -> dict[str, Any]:
    """`Radio.duplex`. Of several devices, the first transmits."""
    receiving, sending = directions(cell, settings, station)
    check(sending)
    with opened(settings.addresses) as devices:
        _refuse_unable(devices[0])
        choose_references(devices, cell, settings, own_time=True)
        receivers = tune(devices, cell, receiving, cell.antennas if station else 1, transmit=False)
        if receivers[0].channels > 1 and _is_b210(devices[0]):
            source = FirstChannelOnly(source)
            sending = dataclasses.replace(sending, gains_db=(*sending.gains_db, 0.0))
        sending = dataclasses.replace(sending, subdevs=sending.subdevs[:1])
        transmitters = tune(devices[:1], cell, sending, len(source.ue_ids), transmit=True)
        with receive_streams(cell, receivers) as rx, transmit_streams(cell, transmitters, True) as tx:
            set_time(devices, own_time=True)
            return _run(rx, tx, sink, source, sending.lead_s, poll, devices)


def _refuse_unable(device: Device) -> None:
    api, handle = device.api, device.handle
    remedy = "a downlink needs a radio such as a LimeSDR, a bladeRF or a USRP"
    with explained(remedy):
        if not (handle.getNumChannels(api.SOAPY_SDR_TX) and handle.getFullDuplex(api.SOAPY_SDR_TX, 0)):
            raise InputError(f"{device.address} cannot receive and transmit at once; {remedy}")
        if not device.has_time:
            raise _no_stamps(device)


def _no_stamps(device: Device) -> InputError:
    return InputError(
        f"{device.address} gives no time stamps, so it cannot send in step with what it receives; "
        "a downlink needs a radio such as a LimeSDR, a bladeRF or a USRP"
    )


def _is_b210(device: Device) -> bool:
    return device.driver == "uhd" and str(device.handle.getHardwareKey()).upper().startswith("B2")


def _run(
    rx: ReceiveStreams,
    tx: TransmitStreams,
    sink: SampleSink,
    source: BurstSource,
    lead_s: float,
    poll: Callable[[], bool],
    devices: Sequence[Device],
) -> dict[str, Any]:
    over = threading.Event()
    sent: Future[dict[str, Any]] | None = None
    with ThreadPoolExecutor(1, "cpscm-transmit") as pool:

        def going() -> bool:
            nonlocal sent
            # The transmitter starts second: some radios' clocks run only while they receive.
            if sent is None and rx.flowing:
                if not rx.timed:
                    raise _no_stamps(devices[0])
                sent = pool.submit(tx.run, source, lead_s, lambda: not over.is_set())
            if (sent and sent.done()) or not poll():
                over.set()
            return not over.is_set()

        try:
            received = rx.run(sink, going)
        finally:
            over.set()
    return both_reports(received, sent.result() if sent else tx.report())
