"""A message that a base station delivered but never acknowledged."""

from gnuradio.cpscm import Cell, Ue
from gnuradio.cpscm.mac.control import ControlError, message
from gnuradio.cpscm.mac.roster import Roster
from gnuradio.cpscm.mac.ues import ScheduledUes
from gnuradio.cpscm.modem.traffic import MessageQueue

CELL = Cell(4, 256, 32, 4, [Ue(1, 2)], live=True)
SENT = [bytes([n]) * 10 for n in range(6)]


def acknowledge(roster, ues):
    ues.handle(message("schedule", slot=0, grants=[], acks=roster.acks()))


def connect(roster, ues):
    for _ in range(3):  # refused, joined, queue reported
        for request in ues.outgoing(repeat=True):
            try:
                roster.handle(request, 0)
            except ControlError as error:
                ues.handle(error.reply())
        acknowledge(roster, ues)


def carry(roster, ues, count):
    member = roster.members[1]
    taken = member.arq.take(10 * count)
    member.arq.settle(taken, ues.terminals[1].arq.read(taken.offset, taken.length))
    roster.collect(member, 0)
    return [(each.sequence, each.payload) for each in roster.messages()]


def interrupted():
    """Four messages are delivered, and only two of them acknowledged."""
    queue = MessageQueue()
    for payload in SENT:
        queue.put(payload)
    queue.closed = True
    roster, ues = Roster(CELL), ScheduledUes(CELL, {1: queue})
    connect(roster, ues)
    got = carry(roster, ues, 2)
    acknowledge(roster, ues)
    return roster, ues, got + carry(roster, ues, 2)


def test_a_repeat_keeps_its_number_at_the_next_base_station():
    old, ues, before = interrupted()
    new = Roster(CELL)
    connect(new, ues)
    after = carry(new, ues, 4)
    assert before == list(enumerate(SENT))[:4] and after == list(enumerate(SENT))[2:]
    first, second = (roster.progress[1].report(0) for roster in (old, new))
    assert first["unfinished"] and not first["complete"] and not second["complete"]
    assert (second["first_sequence"], second["first_byte"], second["may_repeat"]) == (2, 20, 4)
    assert first["stream"] == second["stream"]


def test_the_same_base_station_withholds_a_repeat():
    roster, ues, before = interrupted()
    roster.remove(1)
    connect(roster, ues)
    assert before + carry(roster, ues, 4) == list(enumerate(SENT))
    report = roster.progress[1].report(0)
    assert report["duplicates"] == 2 and report["complete"]


def test_a_restarted_ue_is_no_repeat():
    roster, _, _ = interrupted()
    queue = MessageQueue()
    queue.put(SENT[0])
    successor = ScheduledUes(CELL, {1: queue})
    connect(roster, successor)
    assert carry(roster, successor, 1) == [(0, SENT[0])]
    assert roster.progress[1].report(0)["unfinished"]
