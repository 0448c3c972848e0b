"""The manual's commands and code run, and its links lead somewhere."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from gnuradio.cpscm import Cell

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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


def test_python_and_toml_examples(tmp_path):
    exec(fenced("docs/explanation/algorithms.md", "python")[0], {})
    (tmp_path / "cell.toml").write_text(fenced("docs/reference/cell-file.md", "toml")[0])
    assert Cell.load(tmp_path / "cell.toml").total_streams == 3


def test_links_resolve_and_the_readme_lists_every_page():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
        assert page.name == "README.md" or f"(docs/{page.name})" in PAGES[0].read_text()
