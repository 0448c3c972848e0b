"""Ports in GNU Radio Companion: labelled by UE id or antenna, and kept while the cell is invalid.

A block's YAML can ask for neither. GRC numbers repeated ports from 0, and when it cannot evaluate
their count it takes 1 and deletes the other ports' wires. So the Cell block's template calls
`manage_ports`, which wraps the step in which GRC resizes each of our blocks. Only the editor and
grcc run this. Ports keep their keys, so saved and generated flowgraphs do not depend on it.
"""

from functools import partial
from typing import Any

# For each `multiplicity` in our YAML: what a port stands for, and an expression for the ports' numbers.
_NUMBERING = {
    "cell.antennas": ("ant", "range(cell.antennas)"),
    "len(cell.ues)": ("ue", "[ue.id for ue in cell.ues]"),
    "len(ue_ids)": ("ue", "[int(ue_id) for ue_id in ue_ids]"),
}


def manage_ports(argument: Any) -> None:
    """Take charge of our blocks' ports in the flowgraph that a template's `argument` belongs to."""
    if not hasattr(argument, "_param"):
        return  # a GRC that is built differently keeps its own behaviour
    for block in argument._param.parent_flowgraph.blocks:
        resize = getattr(type(block), "_rewrite_nports", None)
        if resize and block.key.startswith("cpscm_"):
            block._rewrite_nports = partial(_resize, block, resize)


def _resize(block: Any, resize: Any, ports: list[Any]) -> None:
    # Kept on the flowgraph, because Undo makes every block anew.
    last_good = vars(block.parent_flowgraph).setdefault("_cpscm_labels", {})
    groups = [port for port in ports if vars(port).get("_multiplicity") in _NUMBERING]
    labels = {}
    for index, port in enumerate(groups):
        place = (block.name, block.key, port.is_sink, index)
        if current := _labels(block, port):
            last_good[place] = current
        labels[port] = last_good.get(place, [])
        if not current:
            port.multiplicity = max(
                len(labels[port]) or _saved_count(block, port, groups), 1 + len(port.clones)
            )
    resize(block, ports)
    for port in groups:
        for each, label in zip((port, *port.clones), labels[port], strict=False):
            each.name = label


def _labels(block: Any, port: Any) -> list[str]:
    """A label for each copy of `port`, such as ue7 or llr ue7. Empty if the parameters are invalid."""
    kind, numbers = _NUMBERING[port._multiplicity]
    prefix = kind if port._base_name == kind else f"{port._base_name} {kind}"
    try:
        return [f"{prefix}{number}" for number in block.evaluate(numbers)]
    except Exception:  # the user's expression may raise anything, and GRC shows the error
        return []


def _saved_count(block: Any, port: Any, groups: list[Any]) -> int:
    """How many copies of `port` the wires in the .grc file need, for a cell that is invalid on opening."""
    try:
        wires = block.parent_platform.parse_flow_graph(block.parent_flowgraph.grc_file_path)["connections"]
        ends = [wire[2:4] if port.is_sink else wire[:2] for wire in wires]
        keys = [str(key) for name, key in ends if name == block.name]
    except Exception:  # never saved, or no longer readable
        return 1
    # Message ports are saved as pdus0, pdus1, ... Stream ports are numbered through all their groups.
    if port.domain == "message":
        keys, sharing = [key.removeprefix(port._base_name) for key in keys if not key.isdigit()], 1
    else:
        sharing = sum(group.domain != "message" for group in groups)
    return max((int(key) for key in keys if key.isdigit()), default=0) // sharing + 1
