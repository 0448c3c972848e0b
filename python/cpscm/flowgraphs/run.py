"""Running a flowgraph to its end."""

import threading
from collections.abc import Callable

from gnuradio import gr

from ..blocks.failure import take_error


def run(top: gr.top_block, progress: Callable[[], None] | None = None, interval_s: float = 0.1) -> None:
    """Run `top`, calling `progress` every `interval_s` and once at the end.

    Raises what a block raised. On Ctrl-C, or an error in `progress`, the flowgraph stops first.
    """
    finished = threading.Event()

    def wait() -> None:
        top.wait()
        finished.set()

    # top.wait() has no time-out and swallows Ctrl-C, so it gets a thread of its own.
    waiter = threading.Thread(target=wait, name="cpscm-wait", daemon=True)
    take_error(top)
    try:
        top.start()
        waiter.start()
        while not finished.wait(interval_s):
            if progress:
                progress()
    except BaseException:
        top.stop()
        if waiter.ident is None:
            top.wait()
        else:
            finished.wait()
        raise
    if error := take_error(top):
        raise error
    if progress:
        progress()
