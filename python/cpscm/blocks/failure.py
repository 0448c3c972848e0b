"""Ending a whole flowgraph when one block fails.

GNU Radio ends only the failed block's thread and tells no one, so `wait()` can hang for ever.
"""

import gc
import sys
import threading
import traceback
import weakref

from gnuradio import gr

from ..errors import InputError

_errors: weakref.WeakKeyDictionary[gr.top_block, Exception] = weakref.WeakKeyDictionary()


def abort(block: gr.basic_block, error: Exception) -> None:
    """Print the error and stop the top block that runs `block`."""
    detail = f"{error}\n" if isinstance(error, InputError) else "".join(traceback.format_exception(error))
    sys.stderr.write(f"cpscm: {block.alias()} stopped the flowgraph: {detail}")
    for top in _owners(block):
        _errors.setdefault(top, error)
        # stop() takes a lock that start() holds until this block's thread is up.
        threading.Thread(target=top.stop, name="cpscm-abort", daemon=False).start()


def take_error(top: gr.top_block) -> Exception | None:
    """The first error of any block in `top` since the last call."""
    return _errors.pop(top, None)


def _owners(block: gr.basic_block) -> list[gr.top_block]:
    # A block has no link to its flowgraph. The edge lists are flattened, so hier blocks hide nothing.
    tops = [item for item in gc.get_objects() if issubclass(type(item), gr.top_block)]
    return [top for top in tops if "_impl" in vars(top) and block.alias() in running_aliases(top)]


def running_aliases(top: gr.top_block) -> set[str]:
    """The blocks that `top` was last started or unlocked with."""
    edges = (top.edge_list() + top.msg_edge_list()).splitlines()
    return {end.rpartition(":")[0] for edge in edges for end in edge.split("->")}
