"""Where compiled kernels are kept between runs.

Numba's own cache notices an edit only in a kernel's own file, and its index can lose an entry when two
processes compile at once. This one names each entry after everything that went into it, so an entry
is never stale, is written in one step, and serves every installation of the same source.
"""

import hashlib
import os
import re
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, serialize

_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def source_digest(path: Path) -> str:
    """A hash of a kernel file and of every file that it imports, directly or not."""
    source = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(source.encode())
    for dots, module, names in _RELATIVE_IMPORT.findall(source):
        place = path.parents[len(dots) - 1].joinpath(*module.split("."))
        if place.is_dir():
            candidates = [place / f"{name}.py" for name in re.findall(r"\w+", names)]
        else:
            candidates = [place.with_suffix(".py")]
        for candidate in candidates:
            if candidate.is_file():
                digest.update(source_digest(candidate).encode())
    return digest.hexdigest()


class _Entries:
    """One file for each signature and CPU. It stands in for Numba's index and data files."""

    def __init__(self, folder: Path, name: str) -> None:
        self._folder, self._name = folder, name

    def _path(self, key: Any) -> Path:
        settings = numba.__version__, getattr(numba.config, "BOUNDSCHECK", None)
        return (
            self._folder / f"{self._name}-{hashlib.sha256(repr((key, settings)).encode()).hexdigest()[:16]}"
        )

    def load(self, key: Any) -> Any:
        try:
            return serialize.loads(self._path(key).read_bytes())
        except Exception:  # missing, or cut short by a full disk: it is compiled again
            return None

    def save(self, key: Any, data: Any) -> None:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(dir=self._folder, delete=False) as file:
                file.write(serialize.dumps(data))
            os.replace(file.name, self._path(key))
        except OSError:
            pass  # the kernel still runs, and the next process compiles it again

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*"):
            path.unlink(missing_ok=True)


def keep_compiled(dispatcher: Any, directory: str) -> None:
    """Have a Numba function load from and save to `directory`."""
    function, config = dispatcher.py_func, vars(numba.config)
    # Numba refuses to make a cache unless its own choice of folder is writable.
    before, config["CACHE_DIR"] = config["CACHE_DIR"], directory
    try:
        store: Any = caching.FunctionCache(function)
    finally:
        config["CACHE_DIR"] = before
    path = Path(function.__code__.co_filename).resolve()
    folder = Path(directory, f"{path.stem}-{source_digest(path)[:16]}")
    store._cache_file = _Entries(folder, store._impl.filename_base)
    dispatcher._cache = store
