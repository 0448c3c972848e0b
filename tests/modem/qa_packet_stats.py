"""Losses that the sequence numbers alone do not show, and what the traffic sources promise."""

import os

import numpy as np
import pytest
from gnuradio.cpscm import Cell
from gnuradio.cpscm.coding.packet import FIRST, LAST, MORE, OPEN, Packet
from gnuradio.cpscm.modem.decoder import SlotResult
from gnuradio.cpscm.modem.notes import energy_notes
from gnuradio.cpscm.modem.packet_stats import PacketStats, UeStats
from gnuradio.cpscm.modem.traffic import FileTraffic, MessageQueue, RandomTraffic
from gnuradio.cpscm.modem.transmitter import numbered

WHOLE = FIRST | LAST


@pytest.mark.parametrize("flags", [WHOLE, WHOLE | MORE])
@pytest.mark.parametrize("lost", [3, 40_000, 65_535, 65_536, 70_000, 131_072, 200_000])
def test_long_outages_are_counted_in_full(lost, flags):
    stats = UeStats()
    for number in (0, lost + 1):
        stats.accept(numbered(number, b"x", flags), number)
    assert stats.report()["packets_lost"] == lost


def test_a_wrap_of_the_numbers_splices_no_messages():
    stats = UeStats()
    stats.accept(numbered(0, b"start of one", FIRST), 0)
    assert stats.accept(numbered(65_537, b"end of another", LAST), 65_537) is None


def test_a_start_at_a_wrapped_zero_is_not_a_start():
    stats = UeStats(start_slot=0)
    stats.accept(numbered(65_536, b"x", WHOLE), 65_536)
    assert (stats.report()["packets_lost"], stats.report()["complete"]) == (65_536, False)


@pytest.mark.parametrize("pause", [50, 100_000])
def test_idleness_is_not_loss(pause):
    stats = UeStats()
    stats.accept(numbered(0, b"x", WHOLE | OPEN), 0)
    waiting = stats.report(last_slot=pause - 1)
    assert (waiting["packets_lost"], waiting["unfinished"], waiting["complete"]) == (0, False, False)
    assert stats.accept(numbered(1, b"y", WHOLE), pause) == b"y"
    assert stats.report(last_slot=2 * pause)["packets_lost"] == 0


def test_half_a_message_is_a_loss():
    stats = UeStats()
    stats.accept(numbered(0, b"x", FIRST), 0)
    report = stats.report(last_slot=5)
    assert (report["packets_lost"], report["unfinished"], report["complete"]) == (1, True, False)


def test_a_restart_does_not_hide_the_cut_before_it():
    stats = UeStats()
    stats.accept(numbered(0, b"x", WHOLE | MORE), 0)
    stats.accept(numbered(0, b"y", WHOLE), 9)
    assert (stats.report()["packets_lost"], stats.report()["complete"]) == (1, False)


def test_every_source_says_what_follows():
    def following(source):
        return source.take(4)[1] & (MORE | OPEN)

    queue = MessageQueue()
    for message in (b"123456", b"7"):
        queue.put(message)
    assert [following(queue) for _ in range(3)] == [MORE, MORE, OPEN]
    queue.put(b"8")
    queue.closed = True
    assert following(queue) == 0 and following(RandomTraffic(0, 1)) == MORE
    read, write = os.pipe()
    pipe = FileTraffic(f"/dev/fd/{read}", wait=False)
    os.write(write, b"123456")
    assert [following(pipe), following(pipe)] == [MORE, OPEN]
    os.write(write, b"7")
    os.close(write)
    assert following(pipe) == 0
    os.close(read)


def test_energy_on_unused_pilots_is_noted():
    cell, ones = Cell.load("small"), np.ones(6)
    result = SlotResult(cell, 0, False, ones > 0, ones, ones, ones, ones, np.ones(4), {0: Packet(b"", 0)})
    stats = PacketStats(cell)
    stats.add(result)
    assert not energy_notes(stats.stray.report())
    result.stray_power = 0.01
    stats.add(result)
    assert "-20.0 dBFS" in energy_notes(stats.stray.report())[0]
