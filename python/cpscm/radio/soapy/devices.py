"""From device arguments to open SoapySDR devices."""

import contextlib
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from ...errors import InputError
from ..device_args import fields

_MODULES = {"lime": "lms7"}  # Debian's package names, where they are not the driver's


@dataclass(frozen=True)
class Device:
    """An open radio. One can carry a receive stream and a transmit stream."""

    api: Any  # the SoapySDR module
    handle: Any  # its Device
    address: str

    @property
    def driver(self) -> str:
        return fields(self.address)["driver"]

    @property
    def host(self) -> Any:
        """The host's `time`, `monotonic` and `sleep`. A stand-in for the library may bring its own."""
        return getattr(self.api, "host", time)

    @property
    def has_time(self) -> bool:
        return bool(self.handle.hasHardwareTime(""))

    @property
    def has_pps(self) -> bool:
        return bool(self.handle.hasHardwareTime("PPS"))


def check_address(address: str) -> None:
    """Opening a device runs a search: in every installed driver, unless the arguments name one."""
    given = fields(address)
    if given.get("type") == "mock":
        raise InputError("type=mock stands in for UHD and not for SoapySDR; give --radio uhd")
    if not given.get("driver"):
        raise InputError(
            f"the device arguments {address!r} name no driver, so SoapySDR would search for every kind of "
            "radio; give --args driver=lime, driver=bladerf, driver=plutosdr or driver=hackrf"
        )
    if given["driver"] == "remote" and not (given.get("remote") and given.get("remote:driver")):
        raise InputError("driver=remote would search for a radio; add remote=HOST,remote:driver=NAME")
    if given["driver"] == "uhd":
        import_module("..usrp.devices", __package__).check_address(address)


@contextlib.contextmanager
def opened(addresses: Sequence[str]) -> Iterator[list[Device]]:
    """A device for each address, closed on leaving."""
    for address in addresses or [""]:
        check_address(address)
    if len(set(addresses)) < len(addresses):
        raise InputError("one radio's address is given twice; tell the radios apart with serial=NUMBER")
    api = _library()
    with contextlib.ExitStack() as stack:
        devices = []
        for address in addresses:
            driver = fields(address)["driver"]
            package = f"soapysdr0.8-module-{_MODULES.get(driver, driver)}"
            with explained(f"check that {address} is plugged in and free, and that {package} is installed"):
                devices.append(Device(api, api.Device(address), address))
            stack.callback(devices[-1].handle.close)
        yield devices


@contextlib.contextmanager
def explained(remedy: str) -> Iterator[None]:
    """Turns a driver's exception into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, LookupError, ValueError) as error:
        raise InputError(f"SoapySDR says: {str(error).strip()}; {remedy}") from None


@contextlib.contextmanager
def stream_of(device: Device, direction: int, channels: int) -> Iterator[Any]:
    """A stream, not yet active. It carries floats, since the drivers' 16-bit full scales differ."""
    handle = device.handle
    with explained(f"check that {device.address} can stream {channels} channels at once"):
        stream = handle.setupStream(direction, device.api.SOAPY_SDR_CF32, list(range(channels)))
    try:
        yield stream
    finally:
        # A radio that was unplugged fails here too, which would hide the first error.
        with contextlib.suppress(RuntimeError):
            handle.deactivateStream(stream)
        with contextlib.suppress(RuntimeError):
            handle.closeStream(stream)


def stream_error(device: Device, code: int) -> InputError:
    return InputError(
        f"the stream of {device.address} failed with {device.api.errToStr(code)}; "
        "check the radio's cable and power"
    )


def _library() -> Any:
    try:
        return import_module("SoapySDR")
    except ImportError:
        raise InputError(
            "SoapySDR's Python binding is missing; install it (apt install python3-soapysdr) "
            "and the module for your radio"
        ) from None
