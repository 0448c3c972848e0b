"""Multi-user uplink detection for cyclic-prefixed single-carrier frames.

The names in `__all__` are the public interface; submodules are internal. Each loads on first
use, so `Cell`, `modulate` and `Detector` work where GNU Radio is not installed.
"""

from importlib import import_module
from importlib.util import find_spec
from typing import Any

__version__ = "0.1.0"

_CORE = {
    "Cell": "cell",
    "Ue": "cell",
    "InputError": "errors",
    "Detector": "phy.detector",
    "modulate": "phy.modulator",
}
_BLOCKS = (
    "base_station",
    "bin_grouper",
    "burst_transmitter",
    "channel_estimator",
    "channel_model",
    "cp_remover",
    "dashboard",
    "fft_despreader",
    "link_probe",
    "mmse_detector",
    "perfect_csi",
    "packet_decoder",
    "packet_encoder",
    "phase_tracker",
    "pilot_inserter",
    "pulse_shaper",
    "scheduler",
    "sigmf_sink",
    "sigmf_source",
    "simulated_cell",
    "simulated_live_cell",
    "soft_demapper",
    "stream_splitter",
    "stream_transmitter",
    "symbol_demapper",
    "symbol_mapper",
    "synchroniser",
    "ue_transmitter",
)
__all__ = [*_CORE, *_BLOCKS]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _BLOCKS and find_spec("gnuradio.gr") is None:
        raise ImportError(
            f"the {name} block needs GNU Radio 3.10. Install it (apt install gnuradio) and use its "
            "Python, or a venv made from that with --system-site-packages."
        )
    return getattr(import_module("." + _CORE.get(name, f"blocks.{name}"), __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
