"""The settings of each kind of radio. Their class chooses the radio. Nothing here needs GNU Radio."""

import os
from dataclasses import dataclass

from ..modem.bursts import LEAD_S
from .device_args import fields

AIR_ENDPOINT = "tcp://127.0.0.1:5700"
# Of a radio that is on no real air, unless it is given others.
SIMULATED_UPLINK_HZ, SIMULATED_DOWNLINK_HZ = 2.41e9, 2.47e9
DUPLEX_LEAD_S = 0.02
CLOCK_SOURCES = ("internal", "external", "gpsdo")


class RadioSettings:
    """What a base station or a UE needs to know about any radio."""

    @property
    def name(self) -> str:
        """What messages call this radio."""
        raise NotImplementedError

    @property
    def real_time(self) -> bool:
        """True if the radio does not wait for us, so that what is late is lost."""
        raise NotImplementedError

    @property
    def receives_in_real_time(self) -> bool:
        """True if a receiver must drop the slots that it cannot decode in time."""
        return self.real_time

    @property
    def carriers_hz(self) -> tuple[float | None, float | None]:
        """The uplink's and the downlink's. `duplex.carriers` checks them."""
        return SIMULATED_UPLINK_HZ, SIMULATED_DOWNLINK_HZ


@dataclass(frozen=True)
class ZmqSettings(RadioSettings):
    """The simulated air of `cpscm channel`, which listens at `endpoint` and waits for its peers."""

    endpoint: str = AIR_ENDPOINT
    # With a downlink, the carriers turn an oscillator's error into hertz.
    freq_hz: float = SIMULATED_UPLINK_HZ
    downlink_freq_hz: float = SIMULATED_DOWNLINK_HZ

    @property
    def carriers_hz(self) -> tuple[float | None, float | None]:
        return self.freq_hz, self.downlink_freq_hz

    @property
    def name(self) -> str:
        return self.endpoint

    @property
    def real_time(self) -> bool:
        return False


@dataclass(frozen=True)
class RecordingSettings(RadioSettings):
    """A SigMF recording, which a base station reads and UEs write."""

    path: str | os.PathLike[str]
    pace: bool = False  # replay in real time, and drop what cannot be decoded in time
    loop: bool = False  # replay until stopped
    protected: tuple[str | int, ...] = ()  # files or descriptors that writing must not overwrite

    @property
    def name(self) -> str:
        return os.fspath(self.path)

    @property
    def real_time(self) -> bool:
        return self.pace


@dataclass(frozen=True)
class UsrpSettings(RadioSettings):
    """One or more USRPs. A tuple of one value applies to every channel or board."""

    addresses: tuple[str, ...]  # UHD device arguments, such as "addr=192.168.10.2" or "type=mock"
    freq_hz: float | None = None  # only the mock does without
    channels: tuple[int, ...] = ()  # how many each address gives; equal shares if empty
    gains_db: tuple[float, ...] = (0.0,)  # for each channel
    antennas: tuple[str, ...] = ("",)  # the connector of each channel; "" leaves UHD's choice
    subdevs: tuple[str, ...] = ("",)  # for each board
    clock_source: str = "internal"  # the 10 MHz, one of CLOCK_SOURCES
    time_source: str = "internal"  # the PPS, likewise
    lo_offset_hz: float = 0.0
    lead_s: float = LEAD_S  # how long before its time a slot goes to the radio
    # For `duplex` alone. The frequency, gains and antennas above are then the uplink's, at either end.
    downlink_freq_hz: float | None = None
    downlink_gain_db: float = 0.0
    downlink_antenna: str = ""
    duplex_lead_s: float = DUPLEX_LEAD_S  # in place of lead_s: it adds to every round trip

    @property
    def carriers_hz(self) -> tuple[float | None, float | None]:
        if self.receives_in_real_time or not self.addresses:
            return self.freq_hz, self.downlink_freq_hz
        return (
            SIMULATED_UPLINK_HZ if self.freq_hz is None else self.freq_hz,
            SIMULATED_DOWNLINK_HZ if self.downlink_freq_hz is None else self.downlink_freq_hz,
        )

    @property
    def name(self) -> str:
        return "uhd"

    @property
    def receives_in_real_time(self) -> bool:
        # The mock makes samples as fast as they are taken, so there is nothing to keep up with.
        return any(fields(address).get("type") != "mock" for address in self.addresses)

    @property
    def real_time(self) -> bool:
        return True


@dataclass(frozen=True)
class SoapySettings(UsrpSettings):
    """One or more SoapySDR devices, with a USRP's settings. Each address names a driver: "driver=lime"."""

    @property
    def name(self) -> str:
        return "soapy"
