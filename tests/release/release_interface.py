"""The interface of whichever gnuradio.cpscm is imported, as plain data."""

import argparse
import contextlib
import inspect
from importlib import import_module
from pathlib import Path
from unittest import mock

import yaml
from gnuradio import cpscm
from gnuradio.cpscm.cli.main import main

COMMANDS = ["loopback", "tx", "rx", "bs", "ue", "channel", "ctl", "keygen", "bench", "study", "doctor"]
# What the manual offers besides the names in `__all__`.
IMPORT_PATHS = {
    "radio.usrp": ["driver", "synchronise", "start_together", "RadioClock"],
    "blocks.base": ["GuardedBlock", "FixedRateBlock", "FrameBlock", "SlotBlock", "Port"],
    "blocks.messages": ["to_vector", "from_vector", "taps_message", "parse_taps", "SlotTaps"],
    "flowgraphs.run": ["run"],
    "sim.channel": ["Channel"],
    "cli.main": ["main"],
}


def resolve(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(f"gnuradio.cpscm.{module}") if module else cpscm, name)


def plain(value):
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    return str(value) if isinstance(value, Path) else "<object>"


def parameters(function):
    """[name, kind] for each parameter, followed by its default if it has one."""
    return [
        [each.name, each.kind.name, *([] if each.default is each.empty else [plain(each.default)])]
        for each in inspect.signature(function).parameters.values()
    ]


def signatures(thing):
    """The call's parameters under "()", and those of each public method. An attribute has None."""
    if not inspect.isclass(thing):
        return {"()": parameters(thing)}
    found = {} if issubclass(thing, Exception) else {"()": parameters(thing)}
    for base in thing.__mro__:
        if base.__module__.startswith("gnuradio.cpscm"):
            for name in [*vars(base), *vars(base).get("__annotations__", ())]:
                if not name.startswith("_"):
                    member = getattr(thing, name, None)
                    is_method = inspect.isfunction(member) or inspect.ismethod(member)
                    found[name] = parameters(member) if is_method else None
    return found


def python_names():
    paths = [f"{module}.{name}" for module, names in IMPORT_PATHS.items() for name in names]
    return {path: signatures(resolve(path)) for path in [*cpscm.__all__, *paths]}


def grc_blocks(folder):
    def pick(entries, keys):
        return [{key: entry[key] for key in keys if key in entry} for entry in entries or ()]

    def ports(entries):
        # A saved flowgraph names a stream port by its place, and a message port by its id.
        entries = entries or ()
        streams = [entry for entry in entries if entry.get("domain") != "message"]
        return {
            "streams": pick(streams, ("dtype", "vlen", "multiplicity", "optional")),
            "messages": {e["id"]: e.get("optional", False) for e in entries if e.get("domain") == "message"},
        }

    blocks = [yaml.safe_load(path.read_text()) for path in sorted(folder.rglob("*.block.yml"))]
    return {
        block["id"]: {
            "parameters": {
                entry["id"]: pick([entry], ("dtype", "default", "options"))[0]
                for entry in block.get("parameters", ())
            },
            "inputs": ports(block.get("inputs")),
            "outputs": ports(block.get("outputs")),
        }
        for block in blocks
    }


class _Built(Exception):
    pass


def flags(command):
    """A command's options by their spelling, and its positional arguments by their place."""
    stop = mock.patch.object(argparse.ArgumentParser, "parse_args", autospec=True, side_effect=_Built)
    with stop as parse_args, contextlib.suppress(_Built):
        main([command])
    top = parse_args.call_args.args[0]
    (commands,) = (action for action in top._actions if isinstance(action, argparse._SubParsersAction))
    actions = commands.choices[command]._actions
    positional = [action for action in actions if not action.option_strings]
    return {
        name: {
            "default": plain(action.default),
            "nargs": action.nargs,
            "repeats": isinstance(action, argparse._AppendAction),
            "required": action.required,
            "choices": action.choices and list(action.choices),
        }
        for action in actions
        for name in action.option_strings or [f"argument {positional.index(action) + 1}"]
    }
