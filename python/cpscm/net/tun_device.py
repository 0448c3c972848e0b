"""A Linux TUN interface, up and addressed. Nothing else on the host is changed."""

import contextlib
import errno
import fcntl
import ipaddress
import os
import re
import socket
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..errors import InputError
from .ip_packets import MTU

_TUNSETIFF, _IFF_TUN, _IFF_NO_PI, _IFF_UP = 0x400454CA, 0x0001, 0x1000, 0x1
_KERNEL_QUEUE = 128  # packets; it is emptied in every slot


@contextlib.contextmanager
def tun_device(name: str, address: ipaddress.IPv4Interface) -> Iterator[int]:
    """A descriptor that never blocks, and carries one IP packet in each read or write.

    An interface that is made here goes when it is closed. One that was prepared beforehand stays.
    """
    # Imported late: it is slow, and only the tunnel needs it.
    from pyroute2 import IPRoute, NetlinkError

    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,14}", name):
        raise InputError(f"--tun is {name!r}; give a name of up to 15 letters and digits, such as cpscm0")
    with contextlib.ExitStack() as stack:
        try:
            with IPRoute() as route:
                addressed = _check_subnet(route, name, address)
                descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
                stack.callback(os.close, descriptor)
                fcntl.ioctl(
                    descriptor, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _IFF_TUN | _IFF_NO_PI)
                )
                _configure(route, name, address, addressed)
        except (OSError, NetlinkError) as error:
            code = error.errno if isinstance(error, OSError) else error.code
            raise InputError(_refusal(name, address, code or 0)) from None
        yield descriptor


def _check_subnet(route: Any, name: str, address: ipaddress.IPv4Interface) -> bool:
    """True if the interface has this address already."""
    addressed = False
    for entry in route.get_addr(family=socket.AF_INET):
        holder = socket.if_indextoname(entry["index"])
        held = ipaddress.IPv4Interface((entry.get_attr("IFA_LOCAL"), entry["prefixlen"]))
        if (holder, held) == (name, address):
            addressed = True
        elif held.network.overlaps(address.network):
            # With both ends in one namespace, a ping would be answered without crossing the air.
            raise InputError(
                f"{holder} has the address {held}, which overlaps {address.network}; give both ends another "
                "--subnet or, if that is the other end, run each in a network namespace of its own"
            )
    return addressed


def _configure(route: Any, name: str, address: ipaddress.IPv4Interface, addressed: bool) -> None:
    index = socket.if_nametoindex(name)
    link = route.get_links(index)[0]
    if addressed and link["flags"] & _IFF_UP and link.get_attr("IFLA_MTU") <= MTU:
        return  # prepared, so that we need no rights
    # The tunnel carries only IPv4, and this interface's router solicitations would count as drops.
    with contextlib.suppress(OSError):
        Path(f"/proc/sys/net/ipv6/conf/{name}/disable_ipv6").write_text("1")
    if not addressed:
        route.addr("add", index=index, address=str(address.ip), prefixlen=address.network.prefixlen)
    route.link("set", index=index, mtu=MTU, txqlen=_KERNEL_QUEUE, state="up")


def _refusal(name: str, address: ipaddress.IPv4Interface, code: int) -> str:
    if code in (errno.EPERM, errno.EACCES):
        return (
            f"this user may not make the interface {name}; run as root or with CAP_NET_ADMIN, or prepare it "
            f"once: sudo ip tuntap add dev {name} mode tun user $USER && sudo ip address add {address} "
            f"dev {name} && sudo ip link set dev {name} up. It must be able to open /dev/net/tun"
        )
    if code in (errno.ENOENT, errno.ENODEV):
        return (
            "this host has no /dev/net/tun; run sudo modprobe tun or, for a container, start it with "
            "--device /dev/net/tun --cap-add NET_ADMIN"
        )
    if code in (errno.EBUSY, errno.EINVAL):
        return f"the interface {name} is in use, or is not a TUN interface; give --tun another name"
    return f"cannot make the interface {name}: {os.strerror(code)}; check --tun and --subnet"
