"""The block definitions, through GNU Radio Companion's own code."""

import inspect
from pathlib import Path

import numpy as np
import pmt
import pytest
import yaml
from display import application
from gnuradio import cpscm, gr
from gnuradio.grc.core.platform import Platform
from gnuradio.grc.core.schema_checker import BLOCK_SCHEME, Validator

ROOT = Path(__file__).resolve().parents[2]
BLOCKS = [name for name in cpscm.__all__ if any(ROOT.glob(f"python/cpscm/blocks/*/{name}.py"))]
LIVE_ONLY = ("scheduler", "simulated_live_cell")


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gnuradio.grc.core.Constants.CACHE_FILE", str(tmp_path_factory.mktemp("grc") / "cache"))
        platform = Platform(version=gr.version(), prefs=gr.prefs())
        stock = Path(gr.prefix()) / "share/gnuradio/grc/blocks"
        needed = [stock / "options.block.yml", *stock.glob("*.domain.yml"), *(ROOT / "grc").rglob("*.yml")]
        platform.build_library([str(path) for path in needed])
    return platform


def preset(name):
    return "field" if "duplex" in name else "mmtc" if name in LIVE_ONLY else "lab"


def place(platform, name, **params):
    graph = platform.make_flow_graph()
    graph.options_block.params["generate_options"].set_value("qt_gui")
    for key, values in (("cell", {"id": "cell", "source": preset(name)}), (name, {"id": "tested", **params})):
        block = graph.new_block(f"cpscm_{key}")
        for param, value in values.items():
            block.params[param].set_value(value)
    graph.rewrite()
    graph.validate()
    return block, [text for _, text in block.iter_error_messages() if "not connected" not in text]


def build(block):
    # What follows the constructor places a widget in the generated window.
    code = block.templates.render("make").partition("\nself.")[0]
    return eval(code, {"cpscm": cpscm, "cell": cpscm.Cell.load(preset(block.key.removeprefix("cpscm_")))})


def test_every_block_has_a_valid_documented_definition():
    paths = list((ROOT / "grc").rglob("*.block.yml"))
    assert {path.name for path in paths} == {f"cpscm_{name}.block.yml" for name in [*BLOCKS, "cell"]}
    for path in paths:
        data, checker = yaml.safe_load(path.read_text()), Validator(BLOCK_SCHEME)
        assert checker.run(data) and not checker.messages, path
        assert path.name == f"{data['id']}.block.yml" and data["category"].startswith("[CP-SCM]/")
        assert all(f"{param['label']}:" in data["documentation"] for param in data["parameters"]), path


@pytest.mark.parametrize(("picked", "code"), [("cell", "convolutional"), ("ldpc", "ldpc")])
def test_the_cell_block_chooses_the_code(platform, picked, code):
    graph = platform.make_flow_graph()
    block = graph.new_block("cpscm_cell")
    block.params["id"].set_value("cell")
    block.params["code"].set_value(picked)
    graph.rewrite()
    generated = block.templates.render("var_make").rpartition(" = ")[2]
    assert graph.namespace["cell"].code == eval(generated, {"cpscm": cpscm}).code == code


@pytest.mark.parametrize("name", BLOCKS)
def test_definition_matches_its_class(platform, name, tmp_path, monkeypatch):
    application()
    monkeypatch.chdir(tmp_path)
    if name == "sigmf_source":
        recorder = build(place(platform, "sigmf_sink")[0])
        recorder.writer.write(np.ones((8, 10), np.complex64))
    block, errors = place(platform, name)
    assert not errors
    made = build(block)
    assert type(made).__name__ == name
    assert set(inspect.signature(type(made)).parameters) <= set(block.params)
    for ports, signature, message_ports in (
        (block.active_sinks, made.input_signature(), made.message_ports_in()),
        (block.active_sources, made.output_signature(), made.message_ports_out()),
    ):
        types = {"byte": np.uint8, "float": np.float32, "complex": np.complex64}
        streams = [np.dtype((types[port.dtype], (port.vlen,))) for port in ports if port.domain == "stream"]
        sizes = [signature.sizeof_stream_item(n) for n in range(signature.max_streams())]
        assert [stream.itemsize for stream in streams] == sizes
        keys = {port.key for port in ports if port.domain == "message"}
        if isinstance(made, gr.hier_block2):
            assert all(made.message_port_is_hier(pmt.intern(key)) for key in keys)
        else:
            assert keys == set(pmt.to_python(message_ports)) - {"system"}
    for callback in block.templates.render("callbacks"):
        eval(f"made.{callback}", {"made": made})


@pytest.mark.parametrize(
    ("name", "params"),
    [
        ("symbol_mapper", {"ue_id": "13"}),
        ("cp_remover", {"cell": "'nowhere'"}),
        ("channel_model", {"channel": "file"}),
        ("mmse_detector", {"noise_var": "0.1"}),
        ("simulated_live_cell", {"load": "1.5"}),
        ("simulated_live_cell", {"cell": "cpscm.Cell.load('lab')"}),
        ("scheduler", {"cell": "cpscm.Cell.load('lab')"}),
        ("scheduler", {"cell": "cpscm.Cell.load('field')"}),
        ("base_station", {"cell": "cpscm.Cell.load('field')"}),
        ("duplex_base_station", {"cell": "cpscm.Cell.load('mmtc')"}),
        ("duplex_ue", {"ue_id": "17"}),
        ("simulated_duplex_cell", {"real_ues": "17"}),
        ("link_probe", {"interval_s": "0"}),
    ],
)
def test_bad_parameters_are_flagged(platform, name, params):
    assert place(platform, name, **params)[1]


def test_the_channel_takes_a_file(platform, tmp_path):
    with pytest.raises(cpscm.InputError, match=r"cannot read .*h\.npz"):
        build(place(platform, "channel_model", channel="file", path=str(tmp_path / "h.npz"))[0])
