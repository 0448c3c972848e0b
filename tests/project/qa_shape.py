"""What the package exports, and how its files are laid out. `lint-imports` checks its layers."""

import subprocess
import sys
from collections import Counter
from pathlib import Path

from gnuradio import cpscm

PACKAGE = Path(__file__).resolve().parents[2] / "python/cpscm"
MOST_FILES = 20
# Released: these keep working. Adding a name is a promise to keep it.
EXPORTS = [
    "Cell",
    "Ue",
    "InputError",
    "Detector",
    "modulate",
    "ue_transmitter",
    "burst_transmitter",
    "base_station",
    "scheduler",
    "dashboard",
    "sigmf_sink",
    "sigmf_source",
    "channel_model",
    "simulated_cell",
    "simulated_live_cell",
    "perfect_csi",
    "link_probe",
    "packet_encoder",
    "symbol_mapper",
    "stream_transmitter",
    "pilot_inserter",
    "pulse_shaper",
    "synchroniser",
    "channel_estimator",
    "cp_remover",
    "fft_despreader",
    "bin_grouper",
    "mmse_detector",
    "stream_splitter",
    "phase_tracker",
    "symbol_demapper",
    "soft_demapper",
    "packet_decoder",
    "duplex_base_station",
    "duplex_ue",
    "simulated_duplex_cell",
]

WITHOUT_GNU_RADIO = """
import sys, types
import gnuradio.cpscm as cpscm
sys.modules["gnuradio"].__path__ = []
sys.modules["pmt"] = None
import numpy as np
cell = cpscm.Cell(1, 8, 1, 1, [cpscm.Ue(1, 1)])
chips = cpscm.modulate(cell, 1, np.ones((1, 1, 8)))
assert abs(cpscm.Detector(cell, np.ones((1, 1, 1)), 0).detect(chips[None]) - 1).max() < 1e-4
try:
    cpscm.base_station
except ImportError as error:
    print(error)
from gnuradio.cpscm.cli.main import main
sys.exit(main(["loopback", "small"]))
"""


def test_no_folder_has_too_many_source_files():
    root = PACKAGE.parents[1]
    counts = Counter(
        path.parent
        for top in ("python", "grc", "apps", "examples", "tests")
        for path in (root / top).rglob("*")
        if path.suffix in (".py", ".yml", ".grc")
    )
    assert counts[PACKAGE / "cli"], "the source was not found"
    assert {folder: count for folder, count in counts.items() if count > MOST_FILES} == {}


def test_only_the_command_line_uses_argparse():
    users = [path for path in PACKAGE.rglob("*.py") if "argparse" in path.read_text()]
    assert {path.relative_to(PACKAGE).parts[0] for path in users} == {"cli"}


def test_exports_are_the_released_ones():
    assert sorted(cpscm.__all__) == sorted(EXPORTS) == dir(cpscm)
    assert all(getattr(cpscm, name).__name__ == name for name in EXPORTS)


def test_every_package_is_in_the_wheel():
    listed = (PACKAGE.parents[1] / "pyproject.toml").read_text()
    for folder in {path.parent for path in PACKAGE.glob("**/*.py")}:
        assert '"{}"'.format(".".join(["gnuradio", *folder.relative_to(PACKAGE.parent).parts])) in listed


def test_without_gnu_radio_the_core_works_and_the_rest_says_what_to_install():
    done = subprocess.run([sys.executable, "-c", WITHOUT_GNU_RADIO], capture_output=True, text=True)
    assert "apt install gnuradio" in done.stdout
    assert (
        done.returncode == 2
        and "GNU Radio 3.10; install it" in done.stderr
        and "Traceback" not in done.stderr
    )
