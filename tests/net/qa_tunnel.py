"""The tunnel's checks and queues, on a socket pair. Interfaces are made only in new network namespaces."""

import contextlib
import ipaddress
import socket
import struct
import subprocess
import sys
from collections import deque

import pytest
from gnuradio.cpscm import InputError
from gnuradio.cpscm.modem.packet_stats import Message
from gnuradio.cpscm.net.flow_queue import MOST_AGE_S, MOST_PACKETS, FlowQueue
from gnuradio.cpscm.net.ip_packets import AddressPlan, parse
from gnuradio.cpscm.net.tunnel import Tunnel
from hypothesis import given, settings
from hypothesis import strategies as st
from namespaces import new_namespace
from processes import PATIENCE

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)
STATION, UE1, UE2 = (int(ipaddress.IPv4Address(f"10.45.0.{last}")) for last in (1, 2, 3))
addresses = st.sampled_from([STATION, UE1, UE2]) | st.integers(0, 2**32 - 1)


def ip_packet(source, destination, body=b"", option_words=0, protocol=17):
    """As RFC 791 lays it out, with the checksum's carries folded one by one."""
    size = 20 + 4 * option_words
    fields = (0x45 + option_words, 0, size + len(body), 0, 0, 64, protocol, 0, source, destination)
    header = struct.pack("!BBHHHBBHII", *fields) + b"\1" * (size - 20)
    total = sum(struct.unpack(f"!{size // 2}H", header))
    while total >> 16:
        total = (total & 0xFFFF) + (total >> 16)
    return header[:10] + struct.pack("!H", total ^ 0xFFFF) + header[12:] + body


@contextlib.contextmanager
def tunnel_and_host(ue_ids, at_station):
    ours, host = socket.socketpair(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    with ours, host:
        yield Tunnel(ours.fileno(), "test", AddressPlan(), ue_ids, at_station), host


def reaches_host(payload, at_station):
    with tunnel_and_host([1, 2] if at_station else [1], at_station) as (tunnel, host):
        tunnel.write(Message(1, payload, 0, 0, 0.0))
        counted = [key for key, count in tunnel.report().items() if count == 1]
        with contextlib.suppress(BlockingIOError):
            assert host.recv(4096) == payload and counted == ["received"]
            return "received"
        assert len(counted) == 1 and counted != ["received"]
        return counted[0]


@seeded
@given(addresses, addresses, st.binary(max_size=1400), st.integers(0, 10))
def test_only_a_ues_own_address_passes(source, destination, body, option_words):
    packet = ip_packet(source, destination, body, option_words)
    assert reaches_host(packet, True) == ("received" if source == UE1 else "wrong_source")
    assert reaches_host(packet, False) == ("received" if destination == UE1 else "wrong_destination")


@seeded
@given(st.binary(max_size=100), st.integers(0, 159), st.integers(1, 20))
def test_a_damaged_cut_or_padded_packet_is_dropped(body, bit, count):
    packet = ip_packet(UE1, STATION, body)
    flipped = bytearray(packet)
    flipped[bit // 8] ^= 1 << bit % 8
    for bad in (bytes(flipped), packet[:-count], packet + bytes(count), ip_packet(UE1, STATION, bytes(1481))):
        assert reaches_host(bad, True) == "malformed"


@seeded
@given(st.sampled_from([b"", b"\x45\0\0\x14", b"\x4f\0\0\x14", b"\x40", b"\x60"]), st.binary(max_size=80))
def test_any_bytes_are_counted_once_and_raise_nothing(start, rest):
    assert reaches_host(start + rest, True) != "received" or parse(start + rest).source == UE1


def test_the_base_station_routes_by_destination_to_members_only():
    with tunnel_and_host([1, 2], True) as (tunnel, host):
        for destination in (UE1, UE2, UE2 + 1):
            host.send(ip_packet(STATION, destination))
        tunnel.read(0.0, lambda ue_id: ue_id == 2)
        assert [tunnel.take(ue_id, 0) for ue_id in (1, 2, 2)] == [None, ip_packet(STATION, UE2), None]
        assert tunnel.report()["no_route"] == 2


def test_addresses_follow_from_ids():
    assert [str(AddressPlan().ue(n)) for n in (1, 255)] == ["10.45.0.2", "10.45.1.0"]
    assert str(AddressPlan("192.168.7.1/24").ue(253)) == "192.168.7.254"
    for ue_id in (0, 254):
        with pytest.raises(InputError, match="holds UEs 1 to 253"):
            AddressPlan("192.168.7.0/24").ue(ue_id)
    for subnet in ("", "fd00::/64", "10.0.0.1", "10.45.0.9/16", "127.0.0.0/8", "224.0.0.0/8", "0.0.0.0/0"):
        with pytest.raises(InputError, match="--subnet"):
            AddressPlan(subnet)


@pytest.mark.parametrize("slot_bytes", [300, 3000])
def test_a_flood_fills_the_link_and_pings_still_pass(slot_bytes):
    """10 ms slots, and an acknowledgement 0.15 s after a packet's last byte."""
    queue, unsent, unacknowledged = FlowQueue(), deque(), deque()
    credit, carried, delays = 0, 0, []
    for slot in range(2000):
        now = slot / 100
        for _ in range(5):
            queue.put("bulk", bytes(1500), now)
        if slot % 50 == 0:
            queue.put("ping", struct.pack("d", now), now)
        while unacknowledged and unacknowledged[0][0] <= slot:
            unacknowledged.popleft()
        while packet := queue.take(sum(map(len, unsent)) + sum(size for _, size in unacknowledged), now):
            unsent.append(packet)
        credit = credit + slot_bytes if unsent else 0
        while unsent and len(unsent[0]) <= credit:
            packet = unsent.popleft()
            credit, carried = credit - len(packet), carried + len(packet)
            unacknowledged.append((slot + 15, len(packet)))
            delays += [now - struct.unpack("d", packet)[0]] if len(packet) == 8 else []
        assert queue.packets <= MOST_PACKETS
    assert carried > 0.95 * 2000 * slot_bytes and len(delays) >= 39 and max(delays) < 0.7


def test_stale_packets_and_endless_flows_are_dropped_and_counted():
    queue = FlowQueue()
    for flow in range(1000):
        queue.put(flow, b"x", 0.0)
    assert queue.take(0, MOST_AGE_S + 1) is None and (queue.dropped, queue.packets) == (1000, 0)


INTERFACE = """
import ipaddress, os, socket, subprocess, sys
from gnuradio.cpscm import InputError
from gnuradio.cpscm.net.ip_packets import parse
from gnuradio.cpscm.net.tun_device import tun_device

address = ipaddress.IPv4Interface("10.45.0.1/16")

def attempt(name):
    try:
        with tun_device(name, address) as descriptor:
            socket.socket(type=socket.SOCK_DGRAM).sendto(b"hello", ("10.45.0.2", 9))
            os.set_blocking(descriptor, True)
            while not parse(packet := os.read(descriptor, 2000)):
                pass
            print(packet[28:].decode())
            if name == "a":
                attempt("b")
    except InputError as error:
        print(error)

for name in sys.argv[1:]:
    attempt(name)
print([name for _, name in socket.if_nameindex() if len(name) == 1])
"""


def test_an_interface_with_and_without_the_right_to_make_one(tmp_path):
    (tmp_path / "try.py").write_text(INTERFACE)
    script = """
        "$0" try.py a lo
        setpriv --bounding-set -net_admin --inh-caps -net_admin "$0" try.py c
        ip tuntap add z mode tun user 0 && ip address add 10.45.0.1/16 dev z && ip link set z up
        setpriv --bounding-set -net_admin --inh-caps -net_admin "$0" try.py z
    """
    command = [*new_namespace(), "sh", "-ec", script, sys.executable]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
    assert done.returncode == 0, done.stderr
    expected = ["hello", "overlaps", "not a TUN", "[]", "sudo ip tuntap add dev c", "[]", "hello", "['z']"]
    for line, part in zip(done.stdout.splitlines(), expected, strict=True):
        assert part in line
