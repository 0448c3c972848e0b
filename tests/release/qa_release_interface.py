"""The interface of version 0.1.0 may grow, but nothing in it may go or change. Never loosen these tests."""

from pathlib import Path

import pytest
import release_interface as interface
from gnuradio import cpscm
from release_runs import FILES, describe_cell, stored

PYTHON, GRC, FLAGS, CELLS = (stored(f"interface/{name}.json") for name in ("python", "grc", "flags", "cells"))


def check_call(released, current, where):
    """Every call that the released parameters accept must mean the same to the current ones."""
    by_name = {each[0]: each for each in current}
    for place, (name, kind, *default) in enumerate(released):
        if kind.startswith("VAR_"):
            assert kind in [each[1] for each in current], f"{where} lost *{name}"
            continue
        assert name in by_name, f"{where} lost {name}"
        if kind != "KEYWORD_ONLY":
            assert current[place : place + 1] == [by_name[name]], f"{where} moved {name}"
            assert by_name[name][1] == kind, f"{where} changed how {name} is passed"
        assert not default or by_name[name][2:] == default, f"{where} changed the default of {name}"
    for name, kind, *default in current:
        is_new = name not in [each[0] for each in released]
        assert not is_new or default or kind.startswith("VAR_"), f"{where} now requires {name}"


@pytest.mark.parametrize("path", PYTHON)
def test_python_name(path):
    assert "." in path or path in cpscm.__all__
    current = interface.signatures(interface.resolve(path))
    for member, released in PYTHON[path].items():
        assert member in current, f"{path} lost {member}"
        if released is not None:
            check_call(released, current[member], f"{path}.{member}")


@pytest.mark.parametrize(
    "changed", [lambda a: 0, lambda b, a: 0, lambda a, b=2: 0, lambda a, *, b=1: 0, lambda a, b=1, *, c: 0]
)
def test_a_changed_signature_is_noticed(changed):
    released = interface.parameters(lambda a, b=1: 0)
    check_call(released, interface.parameters(lambda a, b=1, c=2: 0), "grown")
    with pytest.raises(AssertionError):
        check_call(released, interface.parameters(changed), "changed")


@pytest.fixture(scope="module")
def blocks():
    return interface.grc_blocks(Path(__file__).resolve().parents[2] / "grc")


@pytest.mark.parametrize("block_id", GRC)
def test_grc_block(block_id, blocks):
    released, current = GRC[block_id], blocks[block_id]
    for name, was in released["parameters"].items():
        now = current["parameters"][name]
        assert (now.get("dtype"), now.get("default")) == (was.get("dtype"), was.get("default")), name
        assert set(was.get("options", ())) <= set(now.get("options", ())), name
    for side in ("inputs", "outputs"):
        was, now = released[side], current[side]
        count = len(was["streams"])
        for port, released_port in zip(now["streams"][:count], was["streams"], strict=True):
            # A port may become optional: every flowgraph that connected it still runs.
            assert port in (released_port, released_port | {"optional": True})
        assert all(port.get("optional") for port in now["streams"][count:])
        assert was["messages"].keys() <= now["messages"].keys()
        for name, optional in now["messages"].items():
            assert optional or was["messages"].get(name) is False, f"{name} must now be connected"


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command):
    released, current = FLAGS[command], interface.flags(command)
    for name, was in released.items():
        now = current[name]
        for key in ("default", "nargs", "repeats"):
            assert now[key] == was[key], f"{name} changed its {key}"
        if now["choices"]:
            assert was["choices"] and set(was["choices"]) <= set(now["choices"]), name
    for name, now in current.items():
        assert not now["required"] or released.get(name, {}).get("required"), f"{name} is now required"


@pytest.mark.parametrize("name", CELLS)
def test_preset_or_cell_file(name):
    assert describe_cell(FILES / name if name.endswith(".toml") else name) == CELLS[name]
