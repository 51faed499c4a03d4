"""The rules "Fates", "Order" and "CoDel", in simulation."""

import itertools
from pathlib import Path

import numpy as np
import pytest

import jamlink
from emulator.scenario.resolve import prepare
from jamlink import simulate
from tests.helpers import busy

PACKETS = 40_000


def steady(packets=PACKETS, gap_us=100, seed=1, change=None, **link):
    changes = {f"link.{key}": value for key, value in link.items()} | {
        "link.lengths": [10],
        "arrivals": {"kind": "periodic", "period": f"{gap_us}us"},
        "run": {"duration": f"{packets * gap_us - 1}us", "seed": seed},
        "policy.name": "fifo",
        "jams": None,
        "change": change,
    }
    return simulate(busy(changes), optimum_budget=0)


def delays_us(result):
    handed = result.handovers
    return np.round((handed["time"] - result.attempts["end"][handed["packet"]]) * 1e6, 3)


def near(count, share, packets=PACKETS, spread=1.0):
    """Within four standard deviations."""
    return abs(count - share * packets) < 4 * (spread * packets * share * (1 - share)) ** 0.5


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_each_effect_hits_its_share_and_independently_of_the_others(seed):
    result = steady(seed=seed, loss="10%", duplicate="20%", corrupt=0.05, reorder="2%")
    summary, handed = result.summary, result.handovers
    assert near(summary["lost_packets"], 0.1)
    assert near(summary["duplicated_packets"], 0.9 * 0.2)
    assert near(summary["corrupted_packets"], 0.9 * 0.05)
    assert near(summary["reordered_packets"], 0.9 * 0.02)
    assert near((handed["duplicated"] & handed["corrupted"]).sum(), 0.9 * 0.2 * 0.05)
    assert summary["delivered_packets"] == len(handed) == PACKETS - summary["lost_packets"]
    assert (summary["lost_by_cause"], summary["queued_packets"]) == (
        {"path": len(result.losses)},
        0,
    )


@pytest.mark.parametrize(
    ("share", "burst", "mean"), [(0.1, None, 1 / 0.9), (0.1, 1, 1), (0.1, 5, 5), (0.8, 2, 4)]
)
@pytest.mark.parametrize("seed", [1, 2])
def test_bursts_have_their_mean_length_at_the_same_share(share, burst, mean, seed):
    lost = steady(seed=seed, loss=share, loss_burst=burst).losses["packet"]
    runs = 1 + (np.diff(lost) > 1).sum()
    assert near(len(lost), share, spread=2 * mean)
    assert len(lost) / runs == pytest.approx(mean, rel=4 / runs**0.5)


@pytest.mark.parametrize("burst", [None, 3])
def test_a_packet_has_the_same_fate_however_the_traffic_is_timed_or_ordered(burst):
    def lost(changes):
        path = {"link.loss": "20%", "link.loss_burst": burst, "jams": None, "run.duration": "1s"}
        packets = simulate(busy(path | changes), optimum_budget=0).losses["packet"]
        return sorted(packets[packets < 200])

    in_order = lost({"policy.name": "fifo"})
    assert in_order == lost({"policy.name": "shortest-first", "arrivals.load": 0.5})
    assert in_order != lost({"policy.name": "fifo", "run.seed": 8})


def test_lists_count_from_1_and_go_beside_a_share():
    result = steady(
        9, loss=[3, 7], duplicate="nth:1,3", corrupt=[9], reorder=[4], reorder_by="250us"
    )
    handed = result.handovers
    assert (handed["packet"] + 1).tolist() == [1, 2, 5, 6, 4, 8, 9]
    assert handed["packet"][handed["duplicated"]].tolist() == [0]
    assert handed["packet"][handed["corrupted"]].tolist() == [8]
    assert result.summary["reordered_packets"] == 1
    by_chance = set(steady(200, loss="10%").losses["packet"])
    assert set(steady(200, loss="10%,nth:1,2,3").losses["packet"]) == by_chance | {0, 1, 2}


def test_the_return_link_inherits_shares_but_no_list_and_no_traced_setting_that_it_gives():
    Path("log.csv").write_text("time,rate (Mbit/s),delay_ms\n0,1,5\n1,2,6\n")
    link = {"loss": ["5%", 2], "duplicate": [1], "jammed": False, "trace": "log.csv"}
    changes = {f"link.{key}": value for key, value in link.items()} | {"return.rate": "1Mbit/s"}
    back = prepare(busy(changes)).returning
    assert (back.rules.loss, back.rules.duplicate) == ((0.05, set()), (0, set()))
    assert (back.jammed, back.timeline.settings) == (True, {"delay"})


def test_the_path_changes_no_attempt_and_no_score():
    plain = simulate(busy(), optimum_budget=0)
    path = {"link.loss": "30%", "link.jitter": "5ms", "link.duplicate": "9%", "link.reorder": "9%"}
    rough = simulate(busy(path), optimum_budget=0)
    assert (rough.digest, rough.optimum) == (plain.digest, plain.optimum)
    assert rough.relative_throughput == plain.relative_throughput
    assert rough.delivered_bytes + rough.summary["lost_bytes"] == plain.delivered_bytes
    assert rough.summary["queued_bytes"] == plain.summary["queued_bytes"]


def test_jitter_is_uniform_and_never_takes_the_delay_below_0():
    delays = delays_us(steady(10_000, 5000, delay="2ms", jitter="1ms"))
    assert all(near(n, 0.1, 10_000) for n in np.histogram(delays, 10, (1000, 3000))[0])
    assert 1000 <= delays.min() < delays.max() <= 3000
    clipped = delays_us(steady(1000, 5000, jitter="1ms"))
    assert clipped.min() == 0 and near((clipped == 0).sum(), 0.5, 1000)


def test_order_is_kept_under_jitter_and_when_the_delay_shrinks():
    assert np.all(np.diff(steady(2000, delay="5ms", jitter="5ms").handovers["time"]) >= 0)
    result = steady(8, delay="350us", change=[{"at": "200us", "delay": 0}])
    assert delays_us(result).tolist() == [350, 350, 250, 150, 50, 0, 0, 0]


def test_a_change_holds_for_the_packets_that_cross_from_its_time_on():
    change = [{"at": "510us", "loss": 0}, {"at": "210us", "loss": "100%"}]
    for burst in (None, 4):
        assert steady(9, change=change, loss_burst=burst).losses["packet"].tolist() == [2, 3, 4]


def overloaded(**changes):
    """A packet takes 1 ms, and one comes every 0.8 ms."""
    periodic = {"kind": "periodic", "period": "800us", "lengths": [1000]}
    tables = {"arrivals": periodic, "link.lengths": [1000], "jams": None, "run.duration": "1s"}
    return simulate(busy(tables | {"policy.name": "fifo", "link.aqm": "codel"} | changes))


def test_codel_drops_at_the_times_of_its_control_law():
    # Packet 25 is the first to have waited 5 ms, at 25 ms. An interval later the drops begin.
    planned = itertools.accumulate((100 / count**0.5 for count in range(1, 9)), initial=125)
    losses = overloaded().losses
    assert np.round(losses["time"][:9] * 1e3).tolist() == [np.ceil(time) for time in planned]
    assert set(losses["cause"]) == {"aqm"}


def test_codel_leaves_alone_a_burst_that_drains_within_its_interval():
    def lost(count):
        burst = {"kind": "burst", "count": count, "period": "250ms"}
        return overloaded(arrivals=burst).summary["lost_packets"]

    assert (lost(107), lost(108)) == (0, 4)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"link.loss": 1}, r"link\.loss: 1 is not a share; write it with a percent sign"),
        ({"link.loss": "101%"}, "not between 0% and 100%"),
        ({"link.loss": 5.0}, "not between 0% and 100%"),
        ({"link.loss": True}, "cannot read True"),
        ({"link.corrupt": [0]}, "they count from 1"),
        ({"link.reorder": "nth:3,x"}, "'x' is not the number of a packet"),
        ({"link.loss_burst": 0.5}, r"loss_burst: expected float >= 1"),
        ({"link.aqm": "red"}, r"link\.aqm: cannot be 'red'; .*codel"),
        ({"link.rate": 0}, "to begin stalled"),
        ({"link.only": {"port": 53}}, "works in `exec`"),
        ({"link.only": "protocol=icmp,port=1"}, "has no ports"),
        ({"link.only": "prot=udp"}, "did you mean"),
        ({"link.trace": "nowhere"}, r"link\.trace: .*nowhere: No such file"),
        ({"link.trace": 5}, r"link\.trace: expected a file"),
        ({"return.trace": {"path": "x", "lop": 1}}, r"return\.trace\.lop: .*did you mean 'loop'"),
        ({"change": {"at": "1s"}}, r"each written \[\[change\]\]"),
        ({"change": [{"rate": "1Mbit/s"}]}, r"change\[0\]\.at: missing"),
        ({"change": [{"at": "1s"}]}, r"change\[0\]: it changes nothing"),
        ({"change": [{"at": "1s", "retries": 1}]}, "retries: cannot change in a run"),
        ({"change": [{"at": "1s", "rate": "-1Mbit/s"}]}, r"change\[0\]\.rate"),
        ({"change": [{"at": "1s", "loss": [3]}]}, r"change\[0\]\.loss"),
        ({"change": [{"at": 0, "loss": 0, "direction": "return"}]}, "there is no return link"),
        ({"change": [{"at": 0, "loss": 0, "direction": "up"}]}, "expected forward, return or both"),
    ],
)
def test_a_bad_setting_is_named(changes, problem):
    with pytest.raises(jamlink.InputError, match=problem):
        prepare(busy(changes))


def test_a_sweep_can_vary_a_share_and_a_change():
    scenario = busy({"change": [{"at": "0.1s", "rate": "8Mbit/s"}], "policy.name": "fifo"})
    vary = {"link.loss": "0%:50%:50%", "change.0.rate": ["8Mbit/s", "1Mbit/s"]}
    rows = jamlink.sweep(scenario, vary=vary, seeds=1, jobs=1, optimum_budget=0)
    delivered = {(row["link.loss"], row["change.0.rate"]): row["delivered_packets"] for row in rows}
    assert delivered["0%", "8Mbit/s"] > 1.5 * max(
        delivered["50%", "8Mbit/s"], delivered["0%", "1Mbit/s"]
    )


@pytest.mark.parametrize(("period", "resumes"), [("1s", True), ("4s", False)])
def test_codel_resumes_at_the_pace_that_it_had_only_if_that_was_recent(period, resumes):
    burst = {"kind": "burst", "count": 600, "period": period}
    times = overloaded(arrivals=burst, **{"run.duration": "5s"}).losses["time"]
    again = times[times > int(period[0])]
    assert (again[1] - again[0] < 0.05) == resumes
