"""Makes the minute of compiling happen only once, and explains it when it does."""

import os
import stat
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any


def provide_cache() -> None:
    """Gives a user who has no writable home, such as a service, a cache. Call before kernels are imported."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    if any(root and _writable(Path(root, "gr-cpscm")) for root in (os.getenv("NUMBA_CACHE_DIR"), user_cache)):
        return
    if folder := private_folder():
        os.environ["NUMBA_CACHE_DIR"] = str(folder)


def private_folder() -> Path | None:
    """This user's own place among the temporary files, if it can be had."""
    try:
        folder = Path(tempfile.gettempdir(), f"gr-cpscm-{os.geteuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    # A cache holds code that we run, and anyone could have taken this name first.
    ours = stat.S_ISDIR(status.st_mode) and status.st_uid == os.geteuid() and not status.st_mode & 0o077
    return folder if ours else None


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@cache
def announce_compiling() -> None:
    """From now on, the first kernel that is not found in the cache puts one line on stderr."""
    from numba.core import event

    from .jit import CACHE_DIRECTORY

    package = __name__.rsplit(".", 2)[0]
    if CACHE_DIRECTORY:
        later = f"Later runs load them from {CACHE_DIRECTORY}"
    else:
        later = "To keep them for later runs, set NUMBA_CACHE_DIR to a writable folder"

    class Notice(event.Listener):
        told = False  # Numba's compiler lock guards this

        def on_start(self, happening: Any) -> None:
            dispatcher = happening.data["dispatcher"]
            ours = str(dispatcher.py_func.__module__).startswith(package)
            # Inlined helpers are never cached, so they say nothing about a cold start.
            if ours and not self.told and not dispatcher.targetoptions.get("forceinline"):
                self.told = True
                print(f"cpscm: compiling kernels, which can take a minute. {later}", file=sys.stderr)

        def on_end(self, happening: Any) -> None:
            pass

    event.register("numba:compile", Notice())
