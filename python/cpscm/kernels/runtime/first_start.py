"""Makes the minute of compiling happen only once, and explains it when it does."""

import os
import stat
import sys
import tempfile
from pathlib import Path
from typing import Any


def cache_directory(name: str) -> str | None:
    """A writable folder outside the installation, which may be read-only. A service may have no home."""
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.getenv("NUMBA_CACHE_DIR"), user_cache):
        if root and _writable(folder := Path(root, "gr-cpscm", name)):
            return str(folder)
    private = private_folder()
    return str(private / name) if private and _writable(private / name) else None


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


def announce_compiling(directory: str | None) -> None:
    """From now on, the first kernel that is not found in the cache puts one line on stderr."""
    from numba.core import event

    package = __name__.rsplit(".", 3)[0]
    if directory:
        later = f"Later runs load them from {directory}"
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
