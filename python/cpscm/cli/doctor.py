"""`cpscm doctor`. Each check imports what it needs, since that may be the very thing that is broken."""

import argparse
import os
import platform
import re
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

Finding = tuple[str, str, str]  # "ok", "warning" or "failed"; what was found; what to do

_SETUP = "install GNU Radio 3.10 (apt install gnuradio), then run ./run.sh setup and use .venv/bin/cpscm"
_NUMPY = "a NumPy from pip may hide GNU Radio's own: delete .venv and run ./run.sh setup"
_DEFINITION = "cpscm_cell.block.yml"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--args",
        action="append",
        default=[],
        metavar="DEVICE",
        help="also look for the radio at this address, such as addr=192.168.10.2; may be repeated",
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    checks: list[tuple[str, Callable[[], Finding], str]] = [
        ("interpreter", _interpreter, _SETUP),
        ("NumPy", _numpy, _NUMPY),
        ("GRC path", _grc_path, _SETUP),
        ("vector width", _vector_width, "run ./run.sh setup, which installs Numba"),
        ("UHD", _uhd, "install a GNU Radio that has gr-uhd (apt install gnuradio)"),
    ]
    for address in args.args:
        import_module("..radio.usrp_devices", __package__).check_address(address)
        checks.append((f"radio {address}", partial(_radio, address), "check the device arguments"))
    results = []
    for name, check, fix in checks:
        try:
            finding = check()
        except Exception as error:  # a broken binary module can raise anything
            finding = "failed", f"{type(error).__name__}: {error}", fix
        results.append(dict(zip(("name", "status", "found", "fix"), (name, *finding), strict=True)))
    failed = [result["name"] for result in results if result["status"] == "failed"]
    return {"checks": results, "failure": f"failed: {', '.join(failed)}" if failed else None}


def show(result: dict[str, Any]) -> None:
    for check in result["checks"]:
        print(f"{check['status']:8}{check['name']}: {check['found']}")
        if check["fix"]:
            print(f"{'':8}fix: {check['fix']}")


def _interpreter() -> Finding:
    version = import_module("gnuradio.gr").version()
    found = f"Python {platform.python_version()} at {sys.executable}, with GNU Radio {version}"
    return ("ok", found, "") if version.lstrip("v").startswith("3.10.") else ("failed", found, _SETUP)


def _numpy() -> Finding:
    numpy, pmt = import_module("numpy"), import_module("pmt")
    # An array through the bindings is what a mismatched NumPy breaks.
    pmt.to_python(pmt.to_pmt(numpy.ones(2, numpy.complex64)))
    import_module("gnuradio.blocks").vector_source_c(numpy.ones(2, numpy.complex64))
    return "ok", f"{numpy.__version__} in {Path(str(numpy.__file__)).parent}; GNU Radio takes its arrays", ""


def _grc_path() -> Finding:
    prefs = import_module("gnuradio.gr").prefs()
    lists = [os.environ.get("GRC_BLOCKS_PATH", ""), os.environ.get("GRC_HIER_PATH", "~/.grc_gnuradio")]
    lists += [prefs.get_string("grc", f"{kind}_blocks_path", "") for kind in ("local", "global")]
    for folder in filter(None, os.pathsep.join(lists).split(os.pathsep)):
        if found := next(Path(folder).expanduser().rglob(_DEFINITION), None):
            return "ok", f"the blocks are in {found.parent}", ""
    ours = Path(__file__).resolve().parents[3] / "grc"
    place = ours if (ours / _DEFINITION).exists() else "the source tree's grc folder"
    fix = f"start it with ./run.sh grc, or set GRC_BLOCKS_PATH to {place}"
    return "warning", "GNU Radio Companion, started by itself, would not find the blocks", fix


def _vector_width() -> Finding:
    lanes = import_module("..kernels.simd", __package__).LANES
    features = import_module("numba").config.CPU_FEATURES
    if features is None:
        features = import_module("llvmlite.binding").get_host_cpu_features().flatten()
    known = {"+avx512f": "AVX-512", "+avx2": "AVX2", "+neon": "NEON"}
    for feature, name in known.items():
        if feature in features.split(","):
            return "ok", f"{lanes} lanes, on {name}", ""
    fix = "unset NUMBA_CPU_NAME and NUMBA_CPU_FEATURES; in a virtual machine, pass the host's CPU through"
    return "warning", f"{lanes} lanes, but no AVX2, AVX-512 or NEON: the receiver will be slow", fix


def _uhd() -> Finding:
    version = import_module("gnuradio.uhd").get_version_string()
    if int(re.findall(r"\d+", version)[0]) < 4:
        return "warning", version, "install UHD 4 or later, and a GNU Radio built against it"
    return "ok", version, ""


def _radio(address: str) -> Finding:
    if import_module("..radio.usrp_devices", __package__).is_mock(address):
        return "ok", "the mock needs no hardware", ""
    uhd = import_module("gnuradio.uhd")
    if found := uhd.find(uhd.device_addr_t(address)):
        return "ok", "; ".join(device.to_string() for device in found), ""
    fix = "check its power, cable and subnet; on USB, install uhd-host and run uhd_images_downloader"
    return "failed", "nothing answered", fix
