"""`cpscm doctor`. Each check imports what it needs, since that may be the very thing that is broken."""

import argparse
import os
import platform
import re
import shlex
import shutil
import site
import sys
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

Finding = tuple[str, str, str]  # "ok", "warning" or "failed"; what was found; what to do

_SETUP = (
    "install GNU Radio 3.10 (apt install gnuradio), then install gr-cpscm in a venv made from its Python "
    "with --system-site-packages; in a checkout, ./run.sh setup does both"
)
_PIP = f"{shlex.quote(sys.executable)} -m pip"
_NUMPY = f"a NumPy from pip may hide GNU Radio's own: run {_PIP} uninstall numpy"
_DEFINITION = "cpscm_cell.block.yml"
_SAMPLE_BITS = 32  # I and Q cross the link as 16 bits each
_GIGABIT_MBPS = 950  # what 1 GbE carries after its headers
_LINKS_MBPS = {"USB 2": 256, "1 GbE": _GIGABIT_MBPS, "USB 3": 1970, "10 GbE": 9500}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "cell", nargs="?", metavar="CELL", help="also state the link rate that this cell file or preset needs"
    )
    parser.add_argument(
        "--args",
        action="append",
        default=[],
        metavar="DEVICE",
        help="also look for the radio at this address, such as addr=192.168.10.2; may be repeated",
    )
    parser.add_argument(
        "--compile", action="store_true", help="compile the missing kernels now, so that no command waits"
    )


def run(args: argparse.Namespace) -> dict[str, Any]:
    checks: list[tuple[str, Callable[[], Finding], str]] = [
        ("interpreter", _interpreter, _SETUP),
        ("NumPy", _numpy, _NUMPY),
        ("GRC path", _grc_path, _SETUP),
        ("vector width", _vector_width, f"run {_PIP} install numba"),
        ("kernels", partial(_kernels, args.compile), "mend that, then run cpscm doctor --compile"),
        ("UHD", _uhd, "install a GNU Radio that has gr-uhd (apt install gnuradio)"),
    ]
    if args.cell is not None:
        cell = import_module("..cell", __package__).Cell.load(args.cell)
        checks.append(("link rate", partial(_link_rate, cell, args.args), "check the cell"))
    for address in args.args:
        import_module("..radio.usrp.devices", __package__).check_address(address)
        checks.append((f"radio {address}", partial(_radio, address), "check the device arguments"))
    results = []
    for name, check, fix in checks:
        try:
            finding = check()
        except Exception as error:  # a broken binary module can raise anything
            absent = isinstance(error, ModuleNotFoundError) and error.name in ("gnuradio.gr", "pmt")
            finding = "failed", f"{type(error).__name__}: {error}", _SETUP if absent else fix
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
    blocks, examples = _our_files()
    also = f"; the examples are in {examples}" if examples else ""
    for folder in filter(None, os.pathsep.join(lists).split(os.pathsep)):
        if found := next(Path(folder).expanduser().rglob(_DEFINITION), None):
            return "ok", f"the blocks are in {found.parent}{also}; start GRC with: {_grc_command(None)}", ""
    fix = f"start it with: {_grc_command(blocks)}" if blocks else "the blocks are gone: reinstall gr-cpscm"
    return "warning", f"GNU Radio Companion, started by itself, would not find the blocks{also}", fix


def _our_files() -> tuple[Path | None, Path | None]:
    """The blocks and the examples: in a checkout, or under the prefix that pip or CMake installed to."""
    parents = Path(__file__).resolve().parents
    places = [(parents[3] / "grc", parents[3] / "examples")]
    for prefix in (*parents, Path(sys.argv[0]).resolve().parent.parent):
        places.append((prefix / "share/gnuradio/grc/blocks", prefix / "share/gnuradio/examples/cpscm"))
    return next((place for place in places if any(place[0].rglob(_DEFINITION))), (None, None))


def _grc_command(blocks: Path | None) -> str:
    """GRC evaluates and runs flowgraphs in its own interpreter, so that one has to import this package."""
    words = [f"GRC_BLOCKS_PATH={shlex.quote(str(blocks))}"] if blocks else []
    outer = Path(__file__).resolve().parents[2]
    searched = {Path(folder).resolve() for folder in (*site.getsitepackages(), site.getusersitepackages())}
    if outer.name == "gnuradio" and outer.parent not in searched:
        words.append(f"PYTHONPATH={shlex.quote(str(outer.parent))}")
    companion = shutil.which("gnuradio-companion") or "/usr/bin/gnuradio-companion"
    return " ".join([*words, shlex.join([sys.executable, companion])])


def _vector_width() -> Finding:
    lanes = import_module("..kernels.runtime.simd", __package__).LANES
    features = import_module("numba").config.CPU_FEATURES
    if features is None:
        features = import_module("llvmlite.binding").get_host_cpu_features().flatten()
    known = {"+avx512f": "AVX-512", "+avx2": "AVX2", "+neon": "NEON"}
    for feature, name in known.items():
        if feature in features.split(","):
            return "ok", f"{lanes} lanes, on {name}", ""
    fix = "unset NUMBA_CPU_NAME and NUMBA_CPU_FEATURES; in a virtual machine, pass the host's CPU through"
    return "warning", f"{lanes} lanes, but no AVX2, AVX-512 or NEON: the receiver will be slow", fix


def _kernels(compile_now: bool) -> Finding:
    record, processes = (import_module(f".compiling.{name}", __package__) for name in ("record", "processes"))
    if compile_now:
        processes.compile_missing()
    folder = record.cache_folder()
    if folder is None:
        return "warning", "every command compiles them anew", processes.NO_CACHE
    if record.is_complete(folder):
        return "ok", f"compiled, in {folder}", ""
    found = "not all are known to be compiled, so a command may stop for a minute or two to compile them"
    return "warning", found, "run cpscm doctor --compile"


def _uhd() -> Finding:
    version = import_module("gnuradio.uhd").get_version_string()
    if int(re.findall(r"\d+", version)[0]) < 4:
        return "warning", version, "install UHD 4 or later, and a GNU Radio built against it"
    return "ok", version, ""


def _link_rate(cell: Any, addresses: list[str]) -> Finding:
    channel = cell.sample_rate * _SAMPLE_BITS / 1e6
    total = cell.antennas * channel
    fits = [name for name, limit in _LINKS_MBPS.items() if total <= limit]
    short = [name for name in _LINKS_MBPS if name not in fits]
    verdicts = [
        f"{words} {', '.join(names)}"
        for words, names in (("fits", fits), ("is too much for", short))
        if names
    ]
    found = (
        f"the base station needs {total:,.0f} Mbit/s ({cell.antennas} x {cell.sample_rate / 1e6:g} MS/s x "
        f"{_SAMPLE_BITS} bits), and each UE {channel:,.0f}. "
        f"On one link, the base station's rate {'; it '.join(verdicts)}"
    )
    ports = len(re.findall(r"(?:^|,)\s*(?:second_)?addr\d*\s*=", ",".join(addresses)))
    if ports and total / ports > _GIGABIT_MBPS:
        highest = cell.chip_rate * _GIGABIT_MBPS * ports / total
        return (
            "warning",
            found,
            f"if the radio's port is 1 GbE, keep chip_rate under {highest:,.0f} or use 10 GbE",
        )
    return "ok", found, ""


def _radio(address: str) -> Finding:
    if import_module("..radio.usrp.devices", __package__).is_mock(address):
        return "ok", "the mock needs no hardware", ""
    uhd = import_module("gnuradio.uhd")
    if found := uhd.find(uhd.device_addr_t(address)):
        return "ok", "; ".join(device.to_string() for device in found), ""
    fix = "check its power, cable and subnet; on USB, install uhd-host and run uhd_images_downloader"
    return "failed", "nothing answered", fix
