"""What pip and CMake install, and what a user meets on the first start."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import zipfile
from importlib.metadata import version
from pathlib import Path

import pytest
from gnuradio.cpscm.kernels.runtime import first_start

ROOT = Path(__file__).resolve().parents[2]
BLOCKS, EXAMPLES = "share/gnuradio/grc/blocks", "share/gnuradio/examples/cpscm"
needs_cmake = pytest.mark.skipif(not shutil.which("cmake"), reason="needs CMake")


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def succeed(*command, **options):
    done = run(*command, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def assert_complete(installed, modules, data):
    expected = {
        f"{modules}gnuradio/{p.relative_to(ROOT / 'python')}"
        for p in [*ROOT.glob("python/cpscm/**/*.py"), *ROOT.glob("python/cpscm/**/*.cpp")]
    }
    expected |= {f"{data}{BLOCKS}/{p.name}" for p in ROOT.glob("grc/*/*")}
    expected |= {
        f"{data}{EXAMPLES}/{p.name}" for p in ROOT.glob("examples/*") if p.suffix in (".grc", ".toml")
    }
    expected.add(f"{data}{EXAMPLES}/send_text.py")
    assert not expected - installed
    assert f"{modules}gnuradio/__init__.py" not in installed  # it would hide GNU Radio's own


def test_the_wheel_has_every_module_block_and_example(tmp_path):
    for name in ("python", "grc", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, tmp_path)
    offline = ["--no-build-isolation"] if int(version("setuptools").split(".")[0]) >= 77 else []
    succeed(sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-cache-dir", *offline, ".", cwd=tmp_path)
    (wheel,) = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        assert_complete(set(archive.namelist()), "", wheel.name.split("-py3")[0] + ".data/data/")


def interpreter(folder, prelude=""):
    """Our Python, at a path with a space. CMake's imports are slow, so `prelude` answers for them."""
    path = folder / "my python"
    path.write_text(f'#!/bin/sh\n{prelude}\nexec {shlex.quote(sys.executable)} "$@"\n')
    path.chmod(0o755)
    return path


@needs_cmake
def test_cmake_installs_a_prefix_that_runs_where_it_is_moved(tmp_path):
    python = interpreter(tmp_path, 'case $2 in *sys.executable*) echo "$0"; exit;; import*) exit;; esac')
    build, staged, prefix = tmp_path / "build", tmp_path / "staged", tmp_path / "préfixe 2"
    options = f"-DPYTHON_EXECUTABLE={python}", f"-DCMAKE_INSTALL_PREFIX={staged}"
    succeed("cmake", "-S", ROOT, "-B", build, *options)
    succeed("make", "-C", build, "install")
    staged.rename(prefix)
    (package,) = prefix.glob("lib/**/gnuradio/cpscm")
    modules = package.parents[1]
    installed = {str(path.relative_to(prefix)) for path in prefix.rglob("*")}
    assert_complete(installed, f"{modules.relative_to(prefix)}/", "")

    env = {key: value for key, value in os.environ.items() if key not in ("PYTHONPATH", "GRC_BLOCKS_PATH")}
    report = succeed(prefix / "bin/cpscm", "doctor", "--json", cwd=tmp_path, env=env).stdout
    (grc,) = (check for check in json.loads(report)["checks"] if check["name"] == "GRC path")
    assert str(prefix / EXAMPLES) in grc["found"]
    if grc["status"] != "ok":  # which it is where the blocks are also installed for the whole machine
        remedy = shlex.split(grc["fix"].split(": ", 1)[1])
        assert remedy[:3] == [f"GRC_BLOCKS_PATH={prefix / BLOCKS}", f"PYTHONPATH={modules}", sys.executable]


@needs_cmake
def test_cmake_names_what_is_missing(tmp_path):
    python = interpreter(tmp_path, "case $2 in *pyfftw|*sigmf) exit 1;; import*) exit;; esac")
    done = run("cmake", "-S", ROOT, "-B", tmp_path / "build", f"-DPYTHON_EXECUTABLE={python}")
    assert done.returncode and "cannot import: pyfftw, sigmf." in " ".join(done.stderr.split())


TWO_KERNELS = """
from gnuradio.cpscm.kernels.runtime import first_start
from gnuradio.cpscm.kernels.runtime.jit import kernel
def one(): return 1
def two(): return 2
one.__module__ = two.__module__ = first_start.__name__
print(kernel(one)() + kernel(two)())
"""


def test_only_a_cold_start_is_announced_even_with_no_home(tmp_path):
    (tmp_path / "script.py").write_text(TWO_KERNELS)
    env = os.environ | {
        "HOME": os.devnull,
        "TMPDIR": str(tmp_path),
        "XDG_CACHE_HOME": "",
        "NUMBA_CACHE_DIR": "",
    }
    cold, warm = (succeed(sys.executable, tmp_path / "script.py", env=env) for _ in range(2))
    assert cold.stdout == warm.stdout == "3\n"
    assert cold.stderr.count("compiling kernels") == 1 and "compiling" not in warm.stderr


A_FLOWGRAPH = """
from gnuradio.cpscm.cli.main import main
try:
    main(["--version"])
except SystemExit:
    from gnuradio import blocks, gr
    top = gr.top_block()
    top.connect(blocks.vector_source_b([1]), blocks.null_sink(1))
    top.run()
"""


def test_flowgraphs_start_with_no_home(tmp_path):
    env = os.environ | {"HOME": os.devnull, "TMPDIR": str(tmp_path)}
    succeed(sys.executable, "-c", A_FLOWGRAPH, env=env)


@pytest.mark.parametrize("kind", ["open to others", "link", "another user's"])
def test_a_cache_that_others_could_write_is_not_used(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setenv("XDG_CACHE_HOME", os.devnull)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    if kind == "another user's":
        monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    folder = tmp_path / f"gr-cpscm-{os.geteuid()}"
    if kind == "link":
        folder.symlink_to(tmp_path)
    else:
        folder.mkdir()
        folder.chmod(0o777 if kind == "open to others" else 0o700)
    assert first_start.cache_directory("kernels") is None
