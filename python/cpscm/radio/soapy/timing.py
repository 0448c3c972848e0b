"""Bringing open devices to one reference and one time, as far as they can be."""

import sys
from collections.abc import Callable, Sequence
from typing import Any

from ...cell import Cell
from ...errors import InputError
from ..device_args import fields
from ..settings import SoapySettings
from .devices import Device, explained

NS = 10**9
LOCK_S, GPS_LOCK_S = 10, 120
_OWN = ("internal", "none", "")
_TRIES = 5


def choose_references(
    devices: Sequence[Device], cell: Cell, settings: SoapySettings, own_time: bool = False
) -> None:
    """Select the 10 MHz and the PPS, and wait for lock. Do this before tuning.

    With `own_time`, a downlink gives the slot numbers, so the radio needs no PPS.
    """
    for device in devices:
        if not device.has_pps and len(devices) > 1:
            raise InputError(
                f"{device.address} cannot set its time on a PPS, so its samples cannot be aligned with "
                "another radio's; give one --args"
            )
        if not device.has_pps and cell.live and not own_time:
            raise InputError(
                f"{device.address} cannot set its time on a PPS, so it cannot know the slot numbers of a "
                "scheduled cell; set live = false or downlink = true, or use a radio with a PPS input"
            )
        with explained(f"check the clock and time sources of {device.address}"):
            clock, pps = _select(device, settings)
            if len(devices) > 1 and (clock in _OWN or pps in _OWN):
                raise InputError(
                    "several radios must share 10 MHz and PPS; "
                    "set --clock-source and --time-source to external or gpsdo"
                )
            _await_lock(device, clock, pps)


def set_time(devices: Sequence[Device], own_time: bool = False) -> None:
    """Do this after the streams are made, which can restart a radio's clock, and before they start."""
    first = devices[0]
    with explained("check the time source"):
        if first.has_pps and first.handle.getTimeSource() not in _OWN:
            if not any(_set_on_pps(devices) for _ in range(_TRIES)):
                raise InputError("a radio did not take the time on the PPS; check each cable at PPS IN")
            return
        if first.has_time:
            # The clocks that take no PPS are sample counters, which are safest started from 0.
            first.handle.setHardwareTime(round(first.host.time() * NS) if first.has_pps else 0, "")
        if not own_time:
            warn("with no PPS, the slot grid is this radio's alone; UEs on other radios will miss it")


def _select(device: Device, settings: SoapySettings) -> tuple[str, str]:
    handle, given = device.handle, fields(device.address)
    clock, pps = (
        given.get(key, "internal") if flag in _OWN else flag
        for key, flag in (("clock_source", settings.clock_source), ("time_source", settings.time_source))
    )
    clocks, pulses = list(handle.listClockSources()), list(handle.listTimeSources())
    if pps not in _OWN and not (device.has_pps and pps in pulses):
        raise InputError(f"{device.address} cannot set its time on a PPS from {pps!r}; drop --time-source")
    if clock == "external" and "ref_in" in clocks:
        clock = "ref_in"  # a bladeRF's name for it
    if clock not in _OWN and clock not in clocks:
        remedy = f"it has {', '.join(clocks)}" if clocks else "drop --clock-source"
        raise InputError(f"the driver of {device.address} cannot select the clock {clock!r}; {remedy}")
    # The time source goes first, since choosing it can put the clock source back.
    if pps in pulses:
        handle.setTimeSource(pps)
    if clock in clocks:
        handle.setClockSource(clock)
    for what, wanted, read in (("clock", clock, handle.getClockSource), ("time", pps, handle.getTimeSource)):
        if wanted not in _OWN and read() != wanted:
            raise InputError(
                f"{device.address} has the {what} source {read()!r}, not {wanted!r}; "
                "give --clock-source and --time-source the same value"
            )
    return clock, pps


def _await_lock(device: Device, clock: str, pps: str) -> None:
    sensors = device.handle.listSensors()

    def locked(sensor: str, seconds: float) -> bool:
        return wait(device.host, lambda: device.handle.readSensor(sensor) == "true", seconds)

    if "gpsdo" in (clock, pps):
        if "gps_locked" not in sensors:
            raise InputError(f"{device.address} has no GPSDO; choose another clock and time source")
        if not locked("gps_locked", 0):
            warn(f"waiting up to {GPS_LOCK_S} s for {device.address} to lock to GPS")
        if not locked("gps_locked", GPS_LOCK_S):
            raise InputError(f"{device.address} has no GPS lock; give its antenna a view of the sky")
    if clock not in _OWN and "ref_locked" in sensors and not locked("ref_locked", LOCK_S):
        raise InputError(f"{device.address} did not lock to its {clock} reference; check the 10 MHz")


def _set_on_pps(devices: Sequence[Device]) -> bool:
    """False if the time did not take, as when the host was held up across a pulse."""
    first, host = devices[0].handle, devices[0].host
    named = None
    if first.getTimeSource() == "gpsdo":
        # The reading waits for the receiver's next report, which names the pulse just gone.
        named = int(first.readSensor("gps_time")), _last_pulse(devices[0])
    before = first.getHardwareTime("PPS")
    if not wait(host, lambda: first.getHardwareTime("PPS") != before, 2.5):
        raise InputError(f"{devices[0].address} sees no PPS; check the cable at PPS IN, and the time source")
    edge = _last_pulse(devices[0])
    second = named[0] + round(edge - named[1]) if named else round(edge)
    if not named and abs(edge - second) > 0.3:
        warn(f"the PPS comes {edge - second:+.2f} s from this host's second; run NTP, and take it from GPS")
    for device in devices:
        device.handle.setHardwareTime((second + 1) * NS, "PPS")
    # Some radios show the new time at a pulse only from the second pulse on.
    host.sleep(max(0.0, edge + 2.2 - host.time()))
    for device in devices:
        asked, pulse_ns, answered = host.time(), device.handle.getHardwareTime("PPS"), host.time()
        pulse = edge + (pulse_ns - second * NS) / NS
        if (pulse_ns + 1000) % NS > 2000 or not asked - 1.1 < pulse < answered + 0.1:
            return False
    return True


def _last_pulse(device: Device) -> float:
    """The host's time at the last pulse, from the quickest of a few readings."""
    readings = []
    for _ in range(3):
        asked = device.host.time()
        pulse_ns, now_ns = device.handle.getHardwareTime("PPS"), device.handle.getHardwareTime("")
        readings.append((device.host.time() - asked, asked - (now_ns - pulse_ns) / NS))
    return min(readings)[1]


def wait(host: Any, ready: Callable[[], bool], seconds: float) -> bool:
    deadline = host.monotonic() + seconds
    while True:
        expired = host.monotonic() >= deadline
        if (done := ready()) or expired:
            return done
        host.sleep(0.05)


def warn(text: str) -> None:
    print(f"cpscm: {text}", file=sys.stderr)
