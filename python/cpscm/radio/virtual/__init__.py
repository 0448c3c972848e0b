"""A USRP without hardware, which the real UHD opens as type=virtual.

Its programs always run in a network namespace that has only loopback, so UHD's search for devices
reaches no network. Radios hear each other through the files of one folder, their air.
"""

import contextlib
import os
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Iterator, Sequence
from typing import NoReturn

from ...errors import InputError
from ..device_args import fields
from .build import Unavailable, module_folder

__all__ = ["Unavailable", "air", "check_inside", "enter", "is_virtual"]

_AIR = "VIRTUAL_USRP_AIR"


def is_virtual(address: str) -> bool:
    return fields(address).get("type") == "virtual"


def check_inside(address: str) -> None:
    """Refuse type=virtual where UHD has no such device, before it goes searching for one."""
    inside = os.path.isdir(os.environ.get(_AIR, "")) and os.environ.get("UHD_MODULE_PATH")
    if is_virtual(address) and not inside:
        raise InputError(
            f"{address!r} is a virtual USRP, which exists only in its own network namespace; "
            "start this program with: cpscm virtual -- COMMAND"
        )


@contextlib.contextmanager
def air() -> Iterator[list[str]]:
    """Words to put before a command. Each command gets a namespace, and all share one air."""
    namespace, modules = _namespace(), module_folder()
    with tempfile.TemporaryDirectory(prefix="cpscm-air-") as folder:
        yield ["env", f"UHD_MODULE_PATH={modules}", f"{_AIR}={folder}", *namespace]


def enter(command: Sequence[str]) -> NoReturn:
    """Become `command`, in a new namespace and air. Its signals and exit status are then its own."""
    namespace, modules = _namespace(), module_folder()
    folder = tempfile.mkdtemp(prefix="cpscm-air-")
    # The pipe closes when the command ends, however it ends, and then the air is removed.
    ended, running = os.pipe()
    subprocess.run(
        ["sh", "-c", 'exec 3<&0; (read -r _ <&3; rm -rf -- "$0") &', folder],
        stdin=ended,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        check=True,
    )
    os.set_inheritable(running, True)
    for number in (signal.SIGPIPE, signal.SIGXFSZ):  # Python ignores these, and exec would pass that on
        signal.signal(number, signal.SIG_DFL)
    environment = {**os.environ, "UHD_MODULE_PATH": str(modules), _AIR: folder}
    os.execve(namespace[0], [*namespace, *command], environment)


def _namespace() -> list[str]:
    """Words that run a command in a new network namespace, with loopback up."""
    path = os.pathsep.join([os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"])
    unshare, ip = (shutil.which(name, path=path) for name in ("unshare", "ip"))
    if not (unshare and ip):
        raise Unavailable("the virtual USRP needs unshare and ip; apt install util-linux iproute2")
    # Only root may make one directly. Anyone else makes a user namespace around it.
    for user in ([], ["--user", "--map-root-user"]):
        words = [unshare, *user, "--net", "sh", "-c", '"$0" link set lo up && exec "$@"', ip]
        trial = subprocess.run([*words, "true"], stdin=subprocess.DEVNULL, capture_output=True, text=True)
        if not trial.returncode:
            return words
    raise Unavailable(
        f"the virtual USRP needs a network namespace, and none can be made here ({trial.stderr.strip()}); "
        "run as root, or allow user namespaces; a container needs the SYS_ADMIN and NET_ADMIN capabilities"
    )
