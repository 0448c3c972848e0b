"""Opening a USRP with the device arguments that the cell needs and the user left out."""

import gc
import sys
from collections.abc import Callable
from typing import Any

from ..device_args import fields
from .master_clock import B200_MODELS, clocks_for, divides, model_of

# UHD's 16 frames hold 2 ms of two channels at 7.68 MS/s. Linux gives all USB devices 16 MB together,
# and these take 2 MB a radio.
_USB_FRAMES = {"num_recv_frames": "256"}


class Driver:
    """`gnuradio.uhd` or the mock, but for two makers that complete the device arguments."""

    def __init__(self, module: Any, sample_rate: float) -> None:
        self._module, self._sample_rate = module, sample_rate

    def __getattr__(self, name: str) -> Any:
        return getattr(self._module, name)

    def usrp_source(self, device_addr: str, *args: Any, **kwargs: Any) -> Any:
        return self._open(device_addr, lambda address: self._module.usrp_source(address, *args, **kwargs))

    def usrp_sink(self, device_addr: str, *args: Any, **kwargs: Any) -> Any:
        return self._open(device_addr, lambda address: self._module.usrp_sink(address, *args, **kwargs))

    def _open(self, address: str, make: Callable[[str], Any]) -> Any:
        # Sinks get the frames too: a source and a sink on one radio share the device that was opened first.
        if fields(address).get("type") == "b200":
            return make(_completed(address, _USB_FRAMES))
        radio = make(address)
        completed = _completed(address, self._needs(radio))
        if completed == address:
            return radio
        # An address does not show the model, and UHD reads these arguments only as it opens a device.
        print(f"cpscm: opening the radio again, as {completed}", file=sys.stderr)
        del radio
        gc.collect()  # or UHD would hand back the device that is still open
        return make(completed)

    def _needs(self, radio: Any) -> dict[str, str]:
        model = model_of(radio)
        if model == B200_MODELS:
            return {} if hasattr(self._module, "host") else _USB_FRAMES  # the mock has no USB
        clocks = clocks_for(model, self._sample_rate)
        if not clocks or divides(self._sample_rate, radio.get_clock_rate(0)):
            return {}
        return {"master_clock_rate": f"{clocks[0] / 1e6:.9g}e6"}


def _completed(address: str, defaults: dict[str, str]) -> str:
    missing = [f"{key}={value}" for key, value in defaults.items() if key not in fields(address)]
    return ",".join([address.rstrip(", "), *missing]) if missing else address
