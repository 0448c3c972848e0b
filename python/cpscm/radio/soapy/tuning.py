"""Setting one direction of open devices to a rate, a frequency and gains, and reading each back."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

from ...cell import Cell
from ...errors import InputError
from ..resampling import holds_signal, same_rate
from ..settings import SoapySettings
from .devices import Device, explained
from .timing import LOCK_S, wait, warn

_Value = TypeVar("_Value")
_SAME_RATE = 1e-7


@dataclass(frozen=True)
class Frontend:
    """The first `channels` receivers, or transmitters, of a device."""

    device: Device
    direction: int
    channels: int
    rate: float  # the cell's, or the one to resample from or to


def check(settings: SoapySettings) -> None:
    """What can be refused before any radio is opened."""
    if settings.freq_hz is None:
        raise InputError("no frequency is given; add --freq HZ, one that you may use")
    if not (0 < settings.freq_hz < math.inf and math.isfinite(settings.lo_offset_hz)):
        raise InputError(
            f"the frequency is {settings.freq_hz} and the LO offset {settings.lo_offset_hz}; give both in Hz"
        )
    if not 0.001 <= settings.lead_s <= 1:
        raise InputError(f"the lead is {settings.lead_s} s; give 0.001 to 1")


def tune(
    devices: Sequence[Device], cell: Cell, settings: SoapySettings, channels: int, transmit: bool
) -> list[Frontend]:
    """Share `channels` among the devices and set them up. The other direction's tuning is left alone."""
    shares = _each("--channels", settings.channels or [channels // len(devices)], len(devices), "--args")
    if sum(shares) != channels or min(shares) < 1:
        raise InputError(
            f"{channels} channels are needed, but the {len(devices)} radios would give {shares}; "
            "say how many each has with --channels"
        )
    gains = iter(_each("--gain", settings.gains_db, channels, "channel"))
    antennas = iter(_each("--antenna", settings.antennas, channels, "channel"))
    subdevs = _each("--subdev", settings.subdevs, len(devices), "--args")
    frontends = []
    for device, share, subdev in zip(devices, shares, subdevs, strict=True):
        direction = device.api.SOAPY_SDR_TX if transmit else device.api.SOAPY_SDR_RX
        with explained(f"check the options against what {device.address} can do"):
            _choose_channels(device, direction, share, subdev)
            frontend = Frontend(device, direction, share, _set_rate(device, direction, share, cell))
            for channel in range(share):
                _set_frequency(frontend, channel, settings.freq_hz or 0.0, settings.lo_offset_hz)
                _set_antenna(frontend, channel, next(antennas))
                _set_gain(frontend, channel, next(gains))
        frontends.append(frontend)
    if len(rates := sorted({frontend.rate for frontend in frontends})) > 1:
        raise InputError(f"the radios run at {rates} samples a second; choose a chip_rate that all can make")
    return frontends


def _choose_channels(device: Device, direction: int, count: int, subdev: str) -> None:
    if subdev:
        device.handle.setFrontendMapping(direction, subdev)
        if not device.handle.getFrontendMapping(direction):
            raise InputError(f"{device.address} has no subdevices to choose among; drop --subdev")
    if (has := device.handle.getNumChannels(direction)) >= count:
        return
    if direction == device.api.SOAPY_SDR_RX:
        raise InputError(
            f"{device.address} can receive on {has} channels, not {count}; lower the cell's antennas"
        )
    remedy = "give it fewer UEs" if has else "use a radio that transmits"
    raise InputError(f"{device.address} can transmit on {has} channels, not {count}; {remedy}")


def _set_rate(device: Device, direction: int, channels: int, cell: Cell) -> float:
    """The cell's rate, or else a multiple of it, or else the nearest above it, or else the highest."""
    handle, wanted = device.handle, cell.sample_rate
    spans = _spans(handle.getSampleRateRange(direction, 0)) or [(wanted, wanted)]
    if device.driver == "hackrf":
        spans = [(2e6, 20e6)]  # it lists only whole megahertz, and one rate below its converters' range
    multiples = [(wanted * max(1, math.ceil(low / wanted - _SAME_RATE)), high) for low, high in spans]
    choices = sorted(rate for rate, high in multiples if rate <= high * (1 + _SAME_RATE))[:1]
    above = sorted(low for low, _ in spans if low > wanted)[:1]
    # A multiple resamples cheaply, but is not worth more than twice the traffic.
    if choices and above and choices[0] > 2 * above[0]:
        choices = []
    choices += above or [max(high for _, high in spans)]
    if device.driver == "uhd":
        choices.insert(0, wanted)  # a B200 lists only the rates of its present master clock
    for choice in choices:
        for channel in range(channels):
            handle.setSampleRate(direction, channel, choice)
        if (rate := handle.getSampleRate(direction, 0)) >= wanted * (1 - _SAME_RATE):
            break
    if device.driver == "bladerf" and direction == device.api.SOAPY_SDR_TX:
        handle.setSampleRate(device.api.SOAPY_SDR_RX, 0, rate)  # its clock counts received samples
    if same_rate(cell, rate):
        return wanted
    if not holds_signal(cell, rate):
        raise InputError(
            f"the cell needs {wanted:.9g} samples a second, but {device.address} gives "
            f"{rate:.9g}; set chip_rate = {rate / cell.oversampling:.12g}"
        )
    warn(f"{device.address} runs at {rate:.9g} samples a second and the cell at {wanted:.9g}; resampling")
    return float(rate)


def _set_frequency(frontend: Frontend, channel: int, freq_hz: float, lo_offset_hz: float) -> None:
    device, where = frontend.device, (frontend.direction, channel)
    handle = device.handle
    spans = _spans(handle.getFrequencyRange(*where))
    if spans and not any(low <= freq_hz <= high for low, high in spans):
        ranges = ", ".join(f"{low / 1e6:.6g} to {high / 1e6:.6g}" for low, high in spans)
        raise InputError(f"{device.address} cannot tune to {freq_hz / 1e6:.9g} MHz; choose from {ranges} MHz")
    if lo_offset_hz and "BB" not in handle.listFrequencies(*where):
        raise InputError(f"{device.address} has no digital mixer to undo an LO offset; drop --lo-offset")
    handle.setFrequency(*where, freq_hz, {"OFFSET": repr(lo_offset_hz)} if lo_offset_hz else {})
    if abs((tuned := handle.getFrequency(*where)) - freq_hz) > 100:
        raise InputError(
            f"channel {channel} of {device.address} tuned to {tuned:.10g} Hz, not {freq_hz:.10g}; "
            "choose another frequency, or a smaller LO offset"
        )
    # The analogue filter does not follow the rate on every radio, and may start far too narrow.
    width_hz = frontend.rate + 2 * abs(lo_offset_hz)
    if spans := _spans(handle.getBandwidthRange(*where)):
        wide_enough = [max(low, width_hz) for low, high in spans if high >= width_hz]
        handle.setBandwidth(*where, min(wide_enough, default=max(high for _, high in spans)))
    if "lo_locked" in handle.listSensors(*where) and not wait(
        device.host, lambda: handle.readSensor(*where, "lo_locked") == "true", LOCK_S
    ):
        raise InputError(f"the LO of {device.address} did not lock; check the reference and the frequency")


def _set_antenna(frontend: Frontend, channel: int, name: str) -> None:
    if not name:
        return
    device, where = frontend.device, (frontend.direction, channel)
    if name in (names := device.handle.listAntennas(*where)):
        device.handle.setAntenna(*where, name)
    if device.handle.getAntenna(*where) != name:
        raise InputError(f"{device.address} did not take the antenna {name!r}; it has {', '.join(names)}")


def _set_gain(frontend: Frontend, channel: int, gain_db: float) -> None:
    device, where = frontend.device, (frontend.direction, channel)
    handle = device.handle
    [(low, high)] = _spans([handle.getGainRange(*where)])
    if gain_db and not low <= gain_db <= high:
        raise InputError(f"{device.address} has no gain of {gain_db:g} dB; give {low:g} to {high:g}")
    if handle.hasGainMode(*where):
        handle.setGainMode(*where, False)  # a gain that moves inside a slot spoils the pilots' estimate
    handle.setGain(*where, min(max(gain_db, low), high))
    if abs((taken := handle.getGain(*where)) - gain_db) > 1:
        warn(f"channel {channel} of {device.address} has a gain of {taken:g} dB, not {gain_db:g}")


def _spans(ranges: Sequence[Any]) -> list[tuple[float, float]]:
    return [(each.minimum(), each.maximum()) for each in ranges]


def _each(option: str, values: Sequence[_Value], count: int, thing: str) -> list[_Value]:
    if len(values) not in (1, count):
        raise InputError(f"{option} has {len(values)} values; give one, or {count}: one for each {thing}")
    return list(values) * (count // len(values))
