"""A note in the kernel cache of what a complete compilation left there, so that checking it is quick."""

import hashlib
import re
import sys
from pathlib import Path

import numba
from llvmlite import binding

from ...kernels.runtime.disk_cache import source_digest
from ...kernels.runtime.first_start import cache_directory

_PACKAGE = Path(__file__).resolve().parents[2]
_VERSION = 1
_USES_KERNELS = re.compile(rb"^from \.\.+kernels\b", re.MULTILINE)


def cache_folder() -> Path | None:
    directory = cache_directory("kernels")
    return Path(directory) if directory else None


def is_complete(folder: Path) -> bool:
    try:
        entries = note_path(folder).read_text(encoding="utf-8").splitlines()
    except (OSError, UnicodeError):
        return False
    return bool(entries) and all((folder / entry).is_file() for entry in entries)


def entries(folder: Path) -> list[str]:
    """What the cache holds of the kernels as they are now."""
    places = (f"{path.stem}-{source_digest(path)[:16]}" for path in _PACKAGE.glob("kernels/**/*.py"))
    # An entry that another process is still writing has a temporary name, with no hyphen.
    return sorted(f"{place}/{entry.name}" for place in places for entry in (folder / place).glob("*-*"))


def note_path(folder: Path) -> Path:
    """Named after the compiler, the CPU, the kernels and their callers, which choose the argument types."""
    config = vars(numba.config)
    settings = [config.get(name) for name in ("CPU_NAME", "CPU_FEATURES", "BOUNDSCHECK")]
    host = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    digest = hashlib.sha256(repr((sys.version_info[:2], numba.__version__, settings, host)).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if path.is_relative_to(_PACKAGE / "kernels") or _USES_KERNELS.search(source):
            digest.update(source)
    return folder / f"complete-v{_VERSION}-{digest.hexdigest()[:16]}"
