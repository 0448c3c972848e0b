"""The manual's commands and code run, and its links lead somewhere."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.cpscm import Cell
from gnuradio.cpscm.phy import reference

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SEND_TEXT = ROOT / "examples/send_text.py"
needs_venv = pytest.mark.skipif(
    Path(sys.prefix) != ROOT / ".venv", reason="the manual's commands use the checkout's .venv"
)


def fenced(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.S | re.M)


def shell(script):
    env = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    done = subprocess.run(
        ["timeout", "500", "bash", "-eu", "-c", script], cwd=ROOT, env=env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@needs_venv
def test_readme():
    demo, test = fenced("README.md", "sh")[0].splitlines()
    assert test.startswith("./run.sh test")  # which is running now
    assert "12 UEs" in shell(demo)


@needs_venv
def test_tutorial():
    output = shell("".join(fenced("docs/getting-started.md", "sh")))
    linear, iterated = map(int, re.findall(r"(\d+) lost", output)[2:4])
    assert linear > iterated == 0


def test_the_multipath_example_reaches_the_papers_gain():
    names = {}
    exec(fenced("docs/python.md", "python")[0], names)
    assert names["gain_db"] == pytest.approx(6.02, abs=0.25)


@pytest.mark.parametrize(
    "page", [str(page.relative_to(ROOT)) for page in PAGES if "```python" in page.read_text()]
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "manual"}
    for code in fenced(page, "python"):
        exec(code, names)


def test_the_text_example_is_the_shipped_one_and_prints_what_the_manual_says(monkeypatch, capsys):
    assert SEND_TEXT.read_text() in fenced("docs/python.md", "python")
    _, script, *texts = shlex.split(fenced("docs/python.md", "sh")[0])
    monkeypatch.setattr(sys, "argv", [script, *texts])
    with pytest.raises(SystemExit, match=r"^0$"):
        runpy.run_path(str(ROOT / script), run_name="__main__")
    assert capsys.readouterr().out == fenced("docs/python.md", "text")[0]


def test_the_text_example_carries_empty_and_long_texts():
    texts = ["", "ü" * 85, "0123456789" * 300]
    assert runpy.run_path(str(SEND_TEXT))["send"](texts) == dict(enumerate(texts, 1))


def test_the_cell_file_example(tmp_path):
    (tmp_path / "cell.toml").write_text(fenced("docs/reference/cell-file.md", "toml")[0])
    assert Cell.load(tmp_path / "cell.toml").total_streams == 3


def test_every_equation_leads_to_a_function():
    rows = re.findall(r"^\| \((\d+)\) \|[^|]*\|([^|]*)\|", (ROOT / "docs/concepts.md").read_text(), re.M)
    assert [int(number) for number, _ in rows] == list(range(1, 15))
    for _, column in rows:
        names = re.findall(r"`(\w+)`", column)
        assert names and all(callable(getattr(reference, name)) for name in names)


def test_links_resolve_and_both_contents_list_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
        if page not in (ROOT / "README.md", ROOT / "docs/index.md"):
            path = page.relative_to(ROOT / "docs")
            assert f"(docs/{path})" in (ROOT / "README.md").read_text()
            assert f"({path})" in (ROOT / "docs/index.md").read_text()


def test_the_manual_builds_with_its_docstrings(tmp_path):
    pytest.importorskip("mkdocstrings")
    shell(shlex.join([sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", str(tmp_path)]))
    assert "A dead antenna" in (tmp_path / "python.html").read_text()


@pytest.mark.parametrize("status", [0, 3])
def test_setup_shows_package_output_only_on_failure(tmp_path, status):
    """In a copy, with stand-ins for Python and the package manager."""
    for name in ("run.sh", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    tools = {
        "dpkg-query": "echo installed",
        "python": f"""case $2 in
            venv) mkdir -p .venv/bin; cp "$0" .venv/bin/python; echo venv chatter;;
            pip) echo pip chatter; exit {status};;
        esac""",
    }
    for name, script in tools.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "CPSCM_PYTHON": str(tmp_path / "python")}
    done = subprocess.run([tmp_path / "run.sh", "setup"], env=env, capture_output=True, text=True)
    shown = done.stdout + done.stderr
    assert "Building .venv" in shown and "venv chatter" not in shown
    assert ("pip chatter" in shown) == bool(done.returncode) == bool(status)
    assert (tmp_path / ".venv/stamp").exists() == (not status)
    assert "pip chatter" in (tmp_path / "build/setup.log").read_text()
