"""Small seeded jobs that between them call every kernel, with every type that a command gives it.

To cover a new kernel, add a line to one of the two tables at the end.
"""

import contextlib
import io
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from ...cell import PRESETS, Cell, Ue
from ...coding import packet
from ...kernels.detect import equalise
from ...kernels.runtime.buffers import Workspace
from ...kernels.waveform.frames import as_chips
from ...modem.warm_up import warm_up
from ...phy.detect.detector import Detector
from ...phy.detect.equaliser import make_equaliser
from ...studies import coding, ofdm, trials
from ...studies.model import Scenario, equal_ues
from ...studies.waveform import waveform_figures
from ..main import main

_SMALL = PRESETS["small"]
_PLAIN = _SMALL.replace(oversampling=1)
_CODES = ("convolutional", "ldpc")
_CELL_FILE = """
[cell]
antennas = 1
fft_size = 256
cp_length = 32
max_streams = 4
live = {live}
[[ue]]
id = 1
streams = 1
"""


def _commands(*lines: str) -> None:
    """Runs `cpscm` commands. {0} is a temporary folder, which holds the cells one.toml and live.toml."""
    with tempfile.TemporaryDirectory() as folder:
        for name, live in (("one", "false"), ("live", "true")):
            Path(folder, f"{name}.toml").write_text(_CELL_FILE.format(live=live))
        for line in lines:
            with contextlib.redirect_stderr(io.StringIO()) as said:
                status = main([*(word.format(folder) for word in line.split()), "--json"])
            if status:
                raise RuntimeError(f"cpscm {line}: {said.getvalue().strip()}")


def _loopbacks(*options: str) -> Callable[[], None]:
    return partial(_commands, *(f"loopback --slots 3 {each}" for each in options))


def _receivers(*cells: Cell) -> None:
    for cell in cells:
        warm_up(cell)()


def _detector(iterations: int) -> None:
    cell = _PLAIN
    taps = np.random.default_rng(0).standard_normal((cell.antennas, len(cell.ues), 4))
    samples = np.ones((cell.antennas, 2 * cell.frame_length), np.complex64)
    for writeable in (True, False):
        samples.flags.writeable = writeable
        Detector(cell, taps, 0.1, iterations).detect(samples)


def _decoders() -> None:
    for code in _CODES:
        cell = _PLAIN.replace(code=code, ues=(Ue(1, 1),))
        llrs = 1 - 2 * packet.encode(cell, cell.ues[0], packet.Packet(b"", 0)).astype(np.float32)
        packet.decode_with_extrinsic(cell, llrs, np.ones(1, bool))
        coding.white_noise(Scenario(coding.white_noise_cell(code, "qpsk", "1/2"), (3.0,)), 0)


def _single_steps() -> None:
    """`cpscm bench` times the detector's steps one at a time."""
    cell = _PLAIN
    equaliser = make_equaliser(Workspace(), cell, 1, 1, "products")
    taps = np.ones((cell.antennas, len(cell.ues), 1), np.complex64)
    equalise.set_channel(equaliser, taps, np.ones(cell.antennas, np.float32))
    chips = as_chips(np.ones((cell.antennas, cell.frame_length), np.complex64))
    equalise.transform_frames(equaliser.frames, chips, np.array([cell.cp_length]))
    equalise.run_steps(equaliser, equalise.GRAM)


def _studies(*measures: Callable[[Scenario, int], object]) -> None:
    for measure in measures:
        measure(Scenario(_PLAIN.replace(ues=equal_ues(4, 1)), (10.0,), slots=2), 0)


_TROUBLES = "--channel tdl-a --doppler-hz 50 --drift-ppm 5 --cfo-hz 300 --ue-delay-chips 2 --adc-bits 12"
_FILES = [
    line
    for form in ("cf32", "ci16")
    for line in (
        f"tx {{0}}/one.toml --ue 1 --input {{0}}/one.toml --output {{0}}/{form}.sigmf-meta --format {form}",
        f"rx {{0}}/one.toml --input {{0}}/{form}.sigmf-meta --output-dir {{0}}/{form}",
    )
]

# The slot kernel takes longest, so one process starts on it at once. It compiles the synchroniser and the
# estimator first. By then the other has put its later stages, the detector and the decoders, in the cache.
FIRST: dict[str, Callable[[], object]] = {
    "receiver": partial(_receivers, _PLAIN),
    "detector": partial(_detector, 1),
    "decoders": _decoders,
    "iterating detector": partial(_detector, 2),
    "detector's steps": _single_steps,
    "transmitter": partial(waveform_figures, 1),
    "simulator": partial(_studies, trials.perfect_csi, ofdm.ofdm, ofdm.single_carrier),
    "perfect CSI": _loopbacks("small --csi perfect", f"lab --csi perfect {_TROUBLES}"),
    "stage blocks": _loopbacks("small --stages", "lab --stages --code ldpc --iterations 3 --esn0 -2"),
}
# Started any sooner, these would compile the slot kernel a second time.
AFTER_THE_SLOT: dict[str, Callable[[], object]] = {
    "iterating receiver": partial(_receivers, *(_SMALL.replace(code=code, iterations=2) for code in _CODES)),
    "further passes": _loopbacks(*(f"small --code {code} --iterations 3 --esn0 -2" for code in _CODES)),
    "scheduled cell": _loopbacks(*(f"{{0}}/live.toml --slots 60 --code {code}" for code in _CODES)),
    "downlink": _loopbacks("field --real-ues 2", "field --real-ues 1 --channel tdl-a --doppler-hz 20"),
    "base station": _loopbacks(f"small {_TROUBLES}", f"lab {_TROUBLES}"),
    "recordings": partial(_commands, *_FILES),
    "studies": partial(_studies, trials.pilots),
}
