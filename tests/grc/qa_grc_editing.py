"""What editing the Cell block does to a flowgraph, through GNU Radio Companion's own code."""

from pathlib import Path

import pytest
import yaml
from gnuradio import cpscm, gr
from gnuradio.cpscm.cell.presets import PRESET_TABLES
from gnuradio.grc.core.platform import Platform

ROOT = Path(__file__).resolve().parents[2]
CELL_FILE = """
ue = [{id = 7, streams = 1}, {id = 20, streams = 1}, {id = 41, streams = 1}]
[cell]
antennas = 2
fft_size = 256
cp_length = 32
max_streams = 4
"""


@pytest.fixture(scope="module")
def platform(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gnuradio.grc.core.Constants.CACHE_FILE", str(tmp_path_factory.mktemp("grc") / "cache"))
        platform = Platform(version=gr.version(), prefs=gr.prefs())
        stock = Path(gr.prefix()) / "share/gnuradio/grc/blocks"
        needed = [stock / f"{name}.block.yml" for name in ("options", "variable")]
        needed += [*stock.glob("*.domain.yml"), *(ROOT / "grc").rglob("*.yml")]
        platform.build_library([str(path) for path in needed])
    return platform


@pytest.fixture
def cell_file(tmp_path):
    (path := tmp_path / "my cell.toml").write_text(CELL_FILE)
    return path


def edit(block, **params):
    for key, value in params.items():
        block.params[key].set_value(value)
    block.parent.rewrite()
    block.parent.validate()
    return block


@pytest.fixture
def graph(platform):
    """Antenna ports, UE ports, two groups on one side, and repeated message ports."""
    graph = platform.make_flow_graph()
    edit(graph.options_block, id="edited")
    edit(graph.new_block("cpscm_cell"), id="cell")
    names = ("burst_transmitter", "channel_model", "base_station", "stream_splitter", "link_probe")
    burst, air, station, splitter, probe = (edit(graph.new_block(f"cpscm_{n}"), id=n) for n in names)
    edit(burst, ue_ids="[1, 2, 3, 4, 5, 6]")
    for sources, sinks in (
        (burst.sources, air.sinks),
        (air.sources[:4], station.sinks),
        (splitter.sources * 2, probe.sinks),
        (station.sources[:1] * 6, burst.sinks),
    ):
        for source, sink in zip(sources, sinks, strict=False):
            graph.connect(source, sink)
    assert len(graph.connections) == 28
    return graph


def wires(graph):
    return graph.export_data()["connections"]


def errors(graph):
    return [text for text in graph.get_error_messages() if "not connected" not in text]


def generated_cell(block, **variables):
    return eval(block.templates.render("var_make").split(" = ")[-1], {"cpscm": cpscm, **variables})


@pytest.mark.parametrize(
    ("name", "key", "typo"),
    [
        ("cell", "source", "smal"),
        ("cell", "source", ""),
        ("cell", "source", "file"),
        ("cell", "id", "cel"),
        ("channel_model", "cell", "cel"),
        ("burst_transmitter", "ue_ids", "[1, 2,"),
    ],
)
def test_a_typo_is_flagged_and_deletes_no_wire(graph, name, key, typo):
    block, before = graph.get_block(name), wires(graph)
    right = block.params[key].get_value()
    edit(block, **{key: typo})
    assert errors(graph)
    assert wires(graph) == before
    edit(block, **{key: right})
    assert (wires(graph), errors(graph)) == (before, [])


def test_disabling_or_deleting_the_cell_deletes_no_wire(graph):
    cell, before = graph.get_block("cell"), wires(graph)
    cell.state = "disabled"
    graph.rewrite()
    graph.remove_element(cell)
    graph.rewrite()
    assert wires(graph) == before


def test_a_typo_survives_undo_and_reopening(platform, graph, tmp_path):
    before, path = wires(graph), str(tmp_path / "saved.grc")
    edit(graph.get_block("cell"), source="moved.toml")
    graph.import_data(graph.export_data())  # as Undo does
    assert wires(graph) == before
    platform.save_flow_graph(path, graph)
    reopened = platform.make_flow_graph(path)
    assert wires(reopened) == before
    edit(reopened.get_block("cell"), source="small")
    assert wires(reopened) == before


def test_ports_follow_the_cell_and_name_its_ues(graph, cell_file):
    edit(graph.get_block("cell"), source=str(cell_file))
    burst = edit(graph.get_block("burst_transmitter"), ue_ids="[41, 7]")
    air, probe = graph.get_block("channel_model"), graph.get_block("link_probe")
    assert [(port.key, port.name) for port in air.sinks] == [("0", "ue7"), ("1", "ue20"), ("2", "ue41")]
    assert [port.name for port in air.sources] == ["ant0", "ant1", "taps"]
    assert [port.name for port in probe.sinks[2:4]] == ["sent ue41", "est ue7"]
    assert [(p.key, p.name) for p in burst.sinks[:2]] == [("pdus0", "pdus ue41"), ("pdus1", "pdus ue7")]


def test_every_repeated_port_is_labelled(platform, graph):
    for key in [key for key in platform.blocks if key.startswith("cpscm_") and key != "cpscm_cell"]:
        block = edit(graph.new_block(key), id=key)
        for port in block.ports():
            if vars(port).get("clones"):
                assert port.name.split()[-1] in ("ue1", "ant0"), key


def test_every_preset_is_listed_and_a_file_can_be_picked(graph, cell_file):
    cell = graph.get_block("cell")
    presets = set(PRESET_TABLES)
    assert set(cell.params["source"].options) == presets | {"file"}
    edit(cell, source="file", path=str(cell_file))
    assert (cell.params["path"].dtype, cell.params["path"].hide) == ("file_open", "none")
    assert generated_cell(cell) == graph.namespace["cell"] == cpscm.Cell.load(cell_file)
    for preset in presets:  # the file that was picked no longer counts
        assert generated_cell(edit(cell, source=preset)) == graph.namespace["cell"] == cpscm.Cell.load(preset)
    assert cell.templates.render("imports") == "from gnuradio import cpscm"


def test_a_flowgraph_saved_with_only_source_opens_as_it_did(platform, graph, cell_file, tmp_path):
    edit(graph.new_block("variable"), id="chosen", value=repr(str(cell_file)))
    platform.save_flow_graph(str(path := tmp_path / "old.grc"), graph)
    data = yaml.safe_load(path.read_text())
    for source in (str(cell_file), repr(str(cell_file)), "chosen"):
        next(block for block in data["blocks"] if block["name"] == "cell")["parameters"] = {"source": source}
        path.write_text(yaml.safe_dump({**data, "connections": []}))
        reopened = platform.make_flow_graph(str(path))
        cell = edit(reopened.get_block("cell"))
        assert cell.is_valid()
        assert generated_cell(cell, chosen=cell_file) == cpscm.Cell.load(cell_file)
