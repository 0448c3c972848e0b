"""A simulated cell with a downlink: joining, both directions' traffic, losses, restarts and the scorer."""

import json

import numpy as np
import pytest
from gnuradio.cpscm import Cell
from gnuradio.cpscm.cli import loopback
from gnuradio.cpscm.cli.main import main
from gnuradio.cpscm.errors import InputError
from gnuradio.cpscm.modem.traffic import random_payload
from gnuradio.cpscm.sim.air_cell import AirCell
from gnuradio.cpscm.sim.air_link import AirLink
from gnuradio.cpscm.sim.air_score import DeliveryScore

FIELD = Cell.load("field")
PAIR = FIELD.replace(ues=FIELD.ues[:2])


def run_slots(link, count):
    for _ in range(count):
        link.step()


def both_ways(report):
    return report, report["downlink"]


def test_lost_slots_and_restarts_at_both_ends_leave_nothing_wrong_doubled_or_uncounted():
    air = AirCell(PAIR, seed=1, load=0.3, oscillator_ppm=(20, -20), distance_km=(20, 0), downlink_loss=0.1)
    link = AirLink(air, 0.6)
    run_slots(link, 130)
    for restart in (lambda: link.restart_ue(1), lambda: link.restart_station(10)):
        restart()
        run_slots(link, 40)
        before = [score.counts[1]["ok"] for score in (link.uplink, link.downlink)]
        run_slots(link, 100)
        assert link.uplink.counts[1]["ok"] > before[0] and link.downlink.counts[1]["ok"] > before[1]
    air.end_traffic()
    link.run()
    assert not air.out_of_time
    heard = air.ues[2].end.report()["slots_heard"]
    assert 0.75 < heard / air.channel.slot < 0.93
    for score in both_ways(link.report()):
        assert 0 < score["packets_lost"] < 0.2 * score["packets_offered"]
        assert score["packets_wrong"] == score["packets_doubled"] == score["packets_lost_uncounted"] == 0


def test_real_and_modelled_ues_lose_nothing_to_fades_and_overflows():
    air = AirCell(PAIR, seed=2, load=0.2, slots=120, oscillator_ppm=(-17, 0), distance_km=15, real_ues=1)
    link = AirLink(air)
    run_slots(link, 70)
    assert air.ues[1].end.report()["downlink"]["oscillator_ppm"] == pytest.approx(-17, abs=0.1)
    air.overflow(1, 12345)
    air.fade(2, 40)
    link.overflow(23456)
    run_slots(link, 39)
    assert air.ues[2].end.state == "searching"
    link.run()
    report = link.report()
    assert [ue["receiver"] for ue in report["ues"]] == ["real", "modelled"]
    for score in both_ways(report):
        assert score["packets_ok"] == score["packets_offered"] > 20


def test_ues_without_a_beacon_send_nothing():
    air = AirCell(PAIR, esn0_db=np.inf, real_ues=1)
    assert not any(air.step(np.zeros(PAIR.slot_samples)).any() for _ in range(40))
    assert air.report()["join_s"] is None
    air.close()


def test_the_scorer_tells_wrong_doubled_and_uncounted_messages():
    score, sent = DeliveryScore(5), [random_payload(5, 1, number, 50) for number in range(5)]
    for payload in sent:
        score.sent(1, len(payload))
    arrivals = [sent[0], sent[0], sent[1][:-1], bytes(50), sent[3]]
    assert [score.arrived(1, payload) for payload in arrivals] == [0, None, None, None, 3]
    expected = {"sent": 5, "ok": 2, "bytes": 100, "wrong": 2, "doubled": 1, "lost_uncounted": 2}
    assert score.report({1: 1, 2: 9}) == expected


def test_loopback_field_says_which_receivers_are_modelled(capsys):
    line = ["loopback", "field", "--slots", "30", "--real-ues", "1", "--downlink-esn0", "15"]
    assert main([*line, "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["ues_joined"], report["real_ues"], report["modelled_ues"]) == (16, 1, 15)
    for score in both_ways(report):
        assert score["packets_ok"] == score["packets_offered"] > 0
    loopback.show(report)
    text = capsys.readouterr().out
    assert f"{report['packets_ok']} delivered" in text and "15 UEs are modelled" in text


@pytest.mark.parametrize("line", ["small --downlink-esn0 5", "mmtc --distance-km 3"])
def test_downlink_flags_are_refused_without_a_downlink(line, capsys):
    assert main(["loopback", *line.split()]) != 0
    assert "no effect without a downlink" in capsys.readouterr().err


@pytest.mark.parametrize(
    "settings",
    [
        {"oscillator_ppm": "1,2,3"},
        {"oscillator_ppm": "fast"},
        {"distance_km": (-1, 0)},
        {"distance_km": 1e6},
        {"downlink_loss": 2},
        {"real_ues": 3},
    ],
)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        AirCell(PAIR, **settings)
