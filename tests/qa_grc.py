"""The block definitions and the example, through GNU Radio Companion's own code."""

import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import cpscm, gr
from gnuradio.grc.core.platform import Platform
from gnuradio.grc.core.schema_checker import BLOCK_SCHEME, Validator

ROOT = Path(__file__).resolve().parents[1]
BLOCKS = [name for name in cpscm.__all__ if (ROOT / f"python/cpscm/blocks/{name}.py").exists()]

RUN_EXAMPLE = """
import json, time
from PyQt5 import Qt
from loopback_stages import loopback_stages
app = Qt.QApplication([])
top = loopback_stages()
top.set_esn0_db(25)
top.start()
while top.probe.frames() < 120:
    app.processEvents()
    time.sleep(0.01)
top.stop()
top.wait()
with open("report.json", "w") as file:
    json.dump(top.probe.report(), file)
"""


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gnuradio.grc.core.Constants.CACHE_FILE", str(tmp_path_factory.mktemp("grc") / "cache"))
        platform = Platform(version=gr.version(), prefs=gr.prefs())
        stock = Path(gr.prefix()) / "share/gnuradio/grc/blocks"
        needed = [stock / "options.block.yml", *stock.glob("*.domain.yml"), *(ROOT / "grc").glob("*.yml")]
        platform.build_library([str(path) for path in needed])
    return platform


def place(platform, name, **params):
    graph = platform.make_flow_graph()
    graph.options_block.params["generate_options"].set_value("no_gui")
    for key, values in (("cell", {"id": "cell", "source": "lab"}), (name, {"id": "tested", **params})):
        block = graph.new_block(f"cpscm_{key}")
        for param, value in values.items():
            block.params[param].set_value(value)
    graph.rewrite()
    graph.validate()
    return block, [text for _, text in block.iter_error_messages() if "not connected" not in text]


def build(block):
    return eval(block.templates.render("make"), {"cpscm": cpscm, "cell": cpscm.Cell.load("lab")})


def test_every_block_has_a_valid_documented_definition():
    paths = list((ROOT / "grc").glob("*.block.yml"))
    assert {path.name for path in paths} == {f"cpscm_{name}.block.yml" for name in [*BLOCKS, "cell"]}
    for path in paths:
        data, checker = yaml.safe_load(path.read_text()), Validator(BLOCK_SCHEME)
        assert checker.run(data) and not checker.messages, path
        assert path.name == f"{data['id']}.block.yml" and data["category"].startswith("[CP-SCM]/")
        assert all(f"{param['label']}:" in data["documentation"] for param in data["parameters"]), path


@pytest.mark.parametrize("name", BLOCKS)
def test_definition_matches_its_class(platform, name):
    block, errors = place(platform, name)
    assert not errors
    made = build(block)
    assert type(made).__name__ == name
    assert set(inspect.signature(type(made)).parameters) <= set(block.params)
    for ports, signature, message_ports in (
        (block.sinks, made.input_signature(), made.message_ports_in()),
        (block.sources, made.output_signature(), made.message_ports_out()),
    ):
        types = {"byte": np.uint8, "float": np.float32, "complex": np.complex64}
        streams = [np.dtype((types[port.dtype], (port.vlen,))) for port in ports if port.domain == "stream"]
        sizes = [signature.sizeof_stream_item(n) for n in range(signature.min_streams())]
        assert [stream.itemsize for stream in streams] == sizes
        assert {port.key for port in ports if port.domain == "message"} == set(
            pmt.to_python(message_ports)
        ) - {"system"}
    for callback in block.templates.render("callbacks"):
        eval(f"made.{callback}", {"made": made})


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("symbol_mapper", {"ue_id": "13"}),
        ("cp_remover", {"cell": "'nowhere'"}),
        ("channel_model", {"channel": "file"}),
        ("mmse_detector", {"noise_var": "0.1"}),
        ("link_probe", {"interval_s": "0"}),
    ],
)
def test_bad_parameters_are_flagged(platform, name, params):
    assert place(platform, name, **params)[1]


def test_the_channel_takes_a_file(platform, tmp_path):
    with pytest.raises(cpscm.InputError, match=r"cannot read .*h\.npz"):
        build(place(platform, "channel_model", channel="file", path=str(tmp_path / "h.npz"))[0])


def test_the_example_compiles_and_runs(tmp_path):
    env = {
        **os.environ,
        "GRC_BLOCKS_PATH": str(ROOT / "grc"),
        "QT_QPA_PLATFORM": "offscreen",
        "HOME": str(tmp_path),
    }
    # grcc's own interpreter would not see a module that is installed in a venv.
    compile_it = [shutil.which("grcc"), "-o", ".", ROOT / "examples/loopback_stages.grc"]
    for arguments in (compile_it, ["-c", RUN_EXAMPLE]):
        subprocess.run([sys.executable, *arguments], cwd=tmp_path, env=env, check=True, timeout=300)
    report = json.loads((tmp_path / "report.json").read_text())
    assert report["gain_db"] == pytest.approx(3.01, abs=0.4)
    assert report["ber"] == 0
