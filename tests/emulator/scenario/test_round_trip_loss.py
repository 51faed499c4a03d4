"""A loss that was measured over round trips is lost once, however many directions play it."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import jamlink
from emulator.link.timeline import Varying
from emulator.scenario.resolve import prepare
from tests.emulator.inputs.test_trace_formats import ping
from tests.helpers import ROOT, cli

MS = 10**6
"""Ticks, at this link's rate."""
LONE = ping(*((n, 100) for n in range(1, 11) if n != 4), stamp=0.02)
OUTAGE = ping(*((n, 100) for n in range(1, 21) if not 5 <= n < 15), stamp=0.02)
TABLE = "time,rtt (ms),loss (%)\n0,100,19\n0.1,100,36\n"


def scenario(content, changes=None):
    Path("log").write_text(content)
    packets = {"kind": "periodic", "period": "1ms", "lengths": [1]}
    return jamlink.Scenario(
        link={"rate": "8Mbit/s", "trace": "log"},
        run={"duration": "1s", "seed": 1},
        policy={"name": "fifo"},
        arrivals=packets,
        return_={"arrivals": packets},
    ).replace({"link.trace": {"path": "log"}} | (changes or {}))


def losses(content, changes=None):
    """For a request in each millisecond of 2 s: its chance to be lost, and that of its reply."""
    forward, back = prepare(scenario(content, changes)).directions
    delay = Varying(forward.rules.delay, forward.timeline.steps("delay"))
    requests, replies = (
        Varying(one.rules.loss.share, one.timeline.steps("loss")) for one in (forward, back)
    )
    chances = []
    reaches_far_end = 0
    for time in range(MS // 2, 2000 * MS, MS):
        reaches_far_end = max(reaches_far_end, time + delay.at(time))
        chances.append((requests.at(time), replies.at(reaches_far_end)))
    return np.array(chances).T


def round_trips_lost(requests, replies):
    return 1 - (1 - requests) * (1 - replies)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"return.trace": "log"},
        {"link.trace.sets": ["loss"], "link.delay": "7ms"},
        {"return.delay": "1ms"},
        {"return.trace": {"path": "log", "scale": 1}},
    ],
    ids=["inherited", "named-twice", "own-delay", "own-return-delay", "needless-key"],
)
def test_a_lost_request_is_half_requests_and_half_replies(changes):
    requests, replies = losses(LONE, changes)
    assert (requests.mean(), replies.mean()) == (0.05, 0.05)
    lost_at_ms = np.flatnonzero(round_trips_lost(requests, replies)) % 200
    assert set(lost_at_ms) == set(range(60, 80))


def test_an_outage_stops_both_directions_and_no_other_round_trip():
    requests, replies = losses(OUTAGE)
    assert requests.mean() == 0.5
    assert np.array_equal(requests, replies)


def test_a_share_is_split_so_that_the_round_trip_loses_it():
    requests, replies = losses(TABLE)
    assert np.array_equal(requests, replies)
    assert requests[[0, 100]] == pytest.approx([0.1, 0.2])
    assert round_trips_lost(requests, replies).mean() == pytest.approx((0.19 + 0.36) / 2)


def test_a_falling_delay_keeps_the_steps_in_order():
    content = ping((1, 900), (3, 2), (5, 900), (6, 2), stamp=0.02)
    steps = prepare(scenario(content)).returning.timeline.steps("loss")
    times = [time for (time, _), _ in zip(steps, range(100), strict=False)]
    assert times == sorted(times)


def test_without_a_loop_a_last_loss_stays_in_both_directions():
    content = ping((1, 10), (2, 10), stamp=0.02, tail="no answer yet for icmp_seq=3\n")
    requests, replies = losses(content, {"link.trace.loop": False})
    assert requests[40:].all()
    assert replies[40:].all()


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"return.loss": "0%"}, (0.1, 0)),
        ({"return.trace": False}, (0.1, 0)),
        ({"return.trace": {"path": "log", "sets": ["delay"]}}, (0.1, 0)),
        ({"link.trace.sets": ["delay"], "return.trace": "log"}, (0, 0.1)),
        ({"return.trace": "other"}, (0.1, 0.5)),
    ],
    ids=["own-loss", "no-trace", "delay-only", "return-only", "another-file"],
)
def test_a_direction_that_plays_a_log_alone_has_its_whole_loss(changes, expected):
    Path("other").write_text(OUTAGE)
    assert losses(LONE, changes).mean(axis=1) == pytest.approx(expected, abs=0.003)


@pytest.mark.parametrize(
    ("changes", "parts"),
    [
        ({"link.trace.loses": "both"}, ["both", "both"]),
        ({"link.trace.loses": "replies"}, ["replies", "requests"]),
        ({"return.trace": {"path": "log", "loses": "requests"}}, ["replies", "requests"]),
        ({"return.trace": {"path": "log", "loses": "both"}}, ["both", "both"]),
    ],
)
def test_one_direction_names_its_part_and_the_other_takes_the_rest(changes, parts):
    assert [one.trace.loses for one in prepare(scenario(LONE, changes)).directions] == parts
    each = 0.1 if "both" in parts else 0.05
    assert losses(LONE, changes).mean(axis=1) == pytest.approx([each, each], abs=0.003)


def test_the_older_reading_is_pointed_out_and_keeps_the_limit_on_rows():
    (note,) = prepare(scenario(LONE, {"link.trace.legacy": True})).notes
    assert "link.trace.legacy=false" in note
    endless = ping((1, 8), tail="999999999 packets transmitted, 1 received\n")
    with pytest.raises(jamlink.InputError, match="format 3 could not read"):
        prepare(scenario(endless, {"link.trace.legacy": True}))


def test_a_loss_beside_a_one_way_delay_is_not_shared():
    assert set(losses(TABLE.replace("rtt", "delay")).flat) == {0.19, 0.36}


def test_with_no_return_link_the_forward_link_loses_it_all():
    result = jamlink.simulate(scenario(LONE, {"return": None}), optimum_budget=0)
    assert result.summary["lost_packets"] == 100


def fates(result):
    return result.digest, result.losses.tolist(), result.handovers.tolist()


@pytest.mark.parametrize("content", [LONE, TABLE], ids=["ping", "table"])
@pytest.mark.parametrize("changes", [{}, {"return.trace": "log"}], ids=["inherited", "named-twice"])
def test_a_saved_run_replays_and_so_does_its_return_link_alone(content, changes):
    result = jamlink.simulate(scenario(content, changes), out="run", optimum_budget=0)
    Path("log").unlink()
    assert result.summary["format"] == 4
    again = jamlink.simulate("run", optimum_budget=0)
    assert fates(again) == fates(result)
    assert fates(again.return_link) == fates(result.return_link)
    assert fates(jamlink.simulate("run/return", optimum_budget=0)) == fates(result.return_link)


@pytest.mark.parametrize("name", ["ping", "iperf"])
def test_a_run_of_format_3_replays_as_it_ran(name):
    """It doubled the loss of ping; it left out a stream of one iperf, and added two directions."""
    shutil.copytree(ROOT / "tests/data/format-3" / name, "old")
    old = jamlink.load_run("old")
    assert "trace: " in cli("optimum", "old", "--optimum-budget", "0").stdout
    jamlink.simulate("old", out="again", optimum_budget=0)
    for source in ("old", "old/scenario.toml", "again"):
        replay = jamlink.simulate(source, optimum_budget=0)
        assert fates(replay) == fates(old)
        assert fates(replay.return_link) == fates(old.return_link)
    assert fates(jamlink.simulate("old/return", optimum_budget=0)) == fates(old.return_link)


def test_a_scenario_of_format_3_that_is_no_run_gets_the_right_reading():
    shutil.copytree(ROOT / "tests/data/format-3/ping", "old")
    Path("old/summary.json").unlink()
    assert jamlink.simulate("old/scenario.toml", optimum_budget=0).summary["lost_packets"] == 2


def test_a_plain_trace_keeps_its_run_and_the_replay_in_format_3():
    first = jamlink.simulate(scenario("1\n2\n"), out="run", optimum_budget=0)
    again = jamlink.simulate("run", out="again", optimum_budget=0)
    assert (first.summary["format"], again.summary["format"]) == (3, 3)


def test_the_legacy_reader_refuses_a_file_that_it_never_read():
    with pytest.raises(jamlink.InputError, match=r"trace\.legacy: format 3 could not read log"):
        prepare(scenario(ping(), {"link.trace.legacy": True}))
