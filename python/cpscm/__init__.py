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
    "Detector": "phy.detect.detector",
    "modulate": "phy.waveform.modulator",
}
_BLOCKS = {
    "base_station": "blocks.rx.base_station",
    "bin_grouper": "blocks.rx.bin_grouper",
    "burst_transmitter": "blocks.tx.burst_transmitter",
    "channel_estimator": "blocks.rx.channel_estimator",
    "channel_model": "blocks.sim.channel_model",
    "cp_remover": "blocks.rx.cp_remover",
    "dashboard": "blocks.gui.dashboard",
    "duplex_base_station": "blocks.duplex.duplex_base_station",
    "duplex_ue": "blocks.duplex.duplex_ue",
    "fft_despreader": "blocks.rx.fft_despreader",
    "link_probe": "blocks.sim.link_probe",
    "mmse_detector": "blocks.rx.mmse_detector",
    "perfect_csi": "blocks.sim.perfect_csi",
    "packet_decoder": "blocks.rx.packet_decoder",
    "packet_encoder": "blocks.tx.packet_encoder",
    "phase_tracker": "blocks.rx.phase_tracker",
    "pilot_inserter": "blocks.tx.pilot_inserter",
    "pulse_shaper": "blocks.tx.pulse_shaper",
    "scheduler": "blocks.cell.scheduler",
    "sigmf_sink": "blocks.io.sigmf_sink",
    "sigmf_source": "blocks.io.sigmf_source",
    "simulated_cell": "blocks.sim.simulated_cell",
    "simulated_duplex_cell": "blocks.sim.simulated_duplex_cell",
    "simulated_live_cell": "blocks.sim.simulated_live_cell",
    "soft_demapper": "blocks.rx.soft_demapper",
    "stream_splitter": "blocks.rx.stream_splitter",
    "stream_transmitter": "blocks.tx.stream_transmitter",
    "symbol_demapper": "blocks.rx.symbol_demapper",
    "symbol_mapper": "blocks.tx.symbol_mapper",
    "synchroniser": "blocks.rx.synchroniser",
    "ue_transmitter": "blocks.tx.ue_transmitter",
}
__all__ = [*_CORE, *_BLOCKS]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _BLOCKS and find_spec("gnuradio.gr") is None:
        raise ImportError(
            f"the {name} block needs GNU Radio 3.10. Install it (apt install gnuradio) and use its "
            "Python, or a venv made from that with --system-site-packages."
        )
    return getattr(import_module("." + (_CORE | _BLOCKS)[name], __name__), name)


def __dir__() -> list[str]:
    return sorted(__all__)
