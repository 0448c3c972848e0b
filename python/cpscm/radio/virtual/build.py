"""Compiles the virtual USRP, once, into the user's cache."""

import fcntl
import hashlib
import os
import shlex
import subprocess
import sys
from pathlib import Path

from ...errors import InputError
from ...kernels.runtime.first_start import cache_directory

SOURCE = Path(__file__).with_name("virtual_usrp.cpp")
_FLAGS = ["-std=c++17", "-O3", "-march=native", "-fcx-limited-range", "-fno-math-errno", "-fPIC"]
_INSTALL = "install a compiler and the headers of UHD and Boost (apt install g++ libuhd-dev libboost-dev)"


class Unavailable(InputError):
    """This machine lacks something that the virtual USRP needs."""


def module_folder() -> Path:
    """A folder for UHD_MODULE_PATH. It holds only the module, since UHD loads every file in it."""
    compiler = [*shlex.split(os.environ.get("CXX") or "g++"), *_FLAGS]
    key = hashlib.sha256(SOURCE.read_bytes() + _toolchain(compiler).encode()).hexdigest()[:16]
    if (cache := cache_directory("virtual-usrp")) is None:
        raise Unavailable(
            "there is nowhere to keep the virtual USRP; set XDG_CACHE_HOME to a writable folder"
        )
    module = Path(cache, key, "virtual_usrp.so")
    with open(Path(cache, f"{key}.lock"), "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not module.exists():
            print(f"cpscm: compiling the virtual USRP. Later runs load it from {cache}", file=sys.stderr)
            partial = Path(cache, f"{key}.partial")
            done = _run([*compiler, "-shared", str(SOURCE), "-luhd", "-o", str(partial)])
            if done.returncode:
                raise InputError(f"the virtual USRP did not compile; it needs UHD 4:\n{done.stderr[-2000:]}")
            module.parent.mkdir(exist_ok=True)
            partial.replace(module)
    return module.parent


def _toolchain(compiler: list[str]) -> str:
    """The flags and the predefined macros: these change with the compiler, the CPU, UHD and Boost."""
    headers = ["-include", "uhd/version.hpp", "-include", "boost/version.hpp"]
    done = _run([*compiler, *headers, "-dM", "-E", "-x", "c++", os.devnull])
    if done.returncode:
        cause = done.stderr.strip().partition("\n")[0]
        raise Unavailable(f"the virtual USRP cannot be built ({cause}); {_INSTALL}")
    return "\n".join(compiler + sorted(done.stdout.splitlines()))


def _run(command: list[str]) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    except OSError as error:
        raise Unavailable(
            f"the virtual USRP cannot be built ({command[0]}: {error.strerror}); {_INSTALL}"
        ) from None
