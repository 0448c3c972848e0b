"""The tunnel's addresses, and its checks on packets. What comes from the air is untrusted."""

import ipaddress
import struct
from typing import NamedTuple

from ..errors import InputError

SUBNET = "10.45.0.0/16"
MTU = 1500
_HEADER = struct.Struct("!BxHxxHxBxxII")
_WITH_PORTS = (6, 17)  # TCP and UDP
_FRAGMENT = 0x3FFF  # "more fragments", and the offset


class Header(NamedTuple):
    source: int
    destination: int
    flow: tuple[int, int, int, bytes]  # the addresses, the protocol and any ports


def parse(packet: bytes) -> Header | None:
    """None unless this is exactly one IPv4 packet within the MTU, with a good header checksum."""
    if not _HEADER.size <= len(packet) <= MTU:
        return None
    first, length, fragment, protocol, source, destination = _HEADER.unpack_from(packet)
    size = 4 * (first & 15)
    if first >> 4 != 4 or length != len(packet) or not _HEADER.size <= size <= length:
        return None
    # The ones' complement sum of 16-bit words is their value modulo 2^16 - 1.
    if int.from_bytes(packet[:size], "big") % 0xFFFF:
        return None
    ports = packet[size : size + 4] if protocol in _WITH_PORTS and not fragment & _FRAGMENT else b""
    return Header(source, destination, (source, destination, protocol, ports))


class AddressPlan:
    """The base station has the subnet's first address, and UE n the nth after that."""

    def __init__(self, subnet: str = SUBNET) -> None:
        try:
            given = ipaddress.IPv4Interface(subnet)
        except ValueError:
            raise InputError(f"--subnet is {subnet!r}; give an IPv4 network such as {SUBNET}") from None
        self.network = network = given.network
        special = network.is_multicast or network.is_loopback or network.is_reserved
        if not 8 <= network.prefixlen <= 30 or special or int(network.network_address) < 2**24:
            raise InputError(f"--subnet is {subnet}; give a unicast network of /8 to /30, such as {SUBNET}")
        self.station = network[1]
        if given.ip not in (network[0], self.station):
            raise InputError(
                f"--subnet is {subnet}, but the base station takes the first address; give {network}"
            )

    def ue(self, ue_id: int) -> ipaddress.IPv4Address:
        most = self.network.num_addresses - 3
        if not 1 <= ue_id <= most:
            raise InputError(
                f"UE {ue_id} has no address in {self.network}, which holds UEs 1 to {most}; "
                "give it another id, or both ends a larger --subnet"
            )
        return self.station + ue_id
