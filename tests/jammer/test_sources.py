from pathlib import Path

import numpy as np
import pytest

import jamlink
from emulator.scenario.plugins import fitting_policies
from tests.helpers import busy, digest


def simulate(changes, **options):
    return jamlink.simulate(busy({"policy.name": "fifo"} | changes), optimum_budget=0, **options)


def microseconds(table):
    return [
        tuple(round(x * 1e6) if isinstance(x, float) else x for x in row) for row in table.tolist()
    ]


def test_poisson_has_its_load_and_mix():
    arrivals = simulate({"run.duration": "20s", "arrivals.weights": [6, 3, 1]}).arrivals
    assert arrivals["length"].sum() == pytest.approx(0.8 * 20e6, rel=0.03)
    assert np.mean(arrivals["length"] == 200) == pytest.approx(0.6, abs=0.02)
    gaps = np.diff(arrivals["time"])
    assert gaps.std() == pytest.approx(gaps.mean(), rel=0.03)


def test_each_purpose_has_its_own_stream():
    base = simulate({})
    assert (simulate({"jams.mean_gap": "1ms"}).arrivals == base.arrivals).all()
    assert (simulate({"arrivals.load": 0.1}).jams == base.jams).all()
    assert microseconds(simulate({"link.speedup": 3}).arrivals) == microseconds(base.arrivals)
    assert simulate({"run.seed": 8}).digest != base.digest
    gaps = [np.diff(times[:61], prepend=0) for times in (base.arrivals["time"], base.jams["start"])]
    correlations = np.corrcoef([*gaps, base.arrivals["length"][:61]])
    assert abs(correlations[np.triu_indices(3, 1)]).max() < 0.4  # one stream gives 0.8 or more


def test_periodic_and_burst():
    short = {"run.duration": "25us", "link.lengths": [1, 2]}
    periodic = simulate(
        short
        | {"arrivals": {"kind": "periodic", "period": "10us", "start": "5us"}}
        | {"jams": {"kind": "periodic", "period": "12us", "duration": "3us"}}
    )
    assert microseconds(periodic.arrivals) == [(5, 1), (15, 2), (25, 1)]
    assert microseconds(periodic.jams) == [(12, 15), (24, 27)]
    burst = simulate(short | {"arrivals": {"kind": "burst", "count": 2, "period": "20us"}})
    assert microseconds(burst.arrivals) == [(t, n) for t in (0, 20) for n in (1, 2, 1, 2)]


@pytest.mark.parametrize("policy", fitting_policies([200, 800, 3200]))
def test_saturated_keeps_every_policy_busy(policy):
    changes = {"arrivals": {"kind": "saturated"}, "jams": None, "link.speedup": 2}
    assert simulate(changes, policy=policy).delivered_bytes > 800_000 - 3200


def test_gilbert_elliott_is_bad_for_its_share_of_the_time():
    spells = {"kind": "gilbert-elliott", "mean_good": "3ms", "mean_bad": "1ms"}
    long = {"run.duration": "20s", "arrivals.load": 0.01}
    jams = simulate(long | {"jams": spells}).jams
    assert (jams["end"] - jams["start"]).sum() == pytest.approx(5, rel=0.06)
    hail = simulate(long | {"jams": spells | {"mean_gap": "250us"}}).jams
    assert len(hail) == pytest.approx(5 * len(jams), rel=0.06)
    assert (hail["end"] == hail["start"]).all()


def from_file(table, text, duration="20ms", **keys):
    Path("input").write_text(text)
    return simulate({"run.duration": duration, table: {"path": "input", **keys}})


def test_signal():
    readings = "-90\n-72\n-60.5\n-72.01\n-10\n"
    result = from_file("jams", readings, kind="signal", period="1ms", threshold=-72)
    assert microseconds(result.jams) == [(1000, 3000), (4000, 5000)]
    assert "ends at 5 ms, before the run does" in result.summary["notes"][0]
    looped = from_file(
        "jams", readings, "9ms", kind="signal", period="1ms", threshold=-72, loop=True
    )
    assert microseconds(looped.jams)[2:] == [(6000, 8000), (9000, 10000)]


def test_mahimahi():
    result = from_file("jams", "0\n1\n1\n4\n6\n11\n", kind="mahimahi", gap="3ms")
    assert microseconds(result.jams) == [(2000, 4000), (7000, 11000)]


def test_sizes_are_padded_and_the_padding_is_shown():
    result = from_file("arrivals", "time,length\n0,150\n0,200\n0.001,201\n9,1\n", kind="csv")
    assert result.arrivals["length"].tolist() == [200, 200, 800]
    assert result.summary["padding_bytes"] == 50 + 599
    assert "1 of its 4 arrivals would come too late" in result.summary["notes"][0]


def test_shift_scale_and_loop():
    text = "time,length\n1700000000.000,200\n1700000000.004,800\n"
    assert 'by "-1700000000s"' in from_file("arrivals", text, kind="csv").summary["notes"][0]
    moved = from_file("arrivals", text, kind="csv", scale=0.5, shift="-850000000s", loop="9ms")
    assert [t for t, _ in microseconds(moved.arrivals)] == [0, 2000, 9000, 11000, 18000, 20000]
    assert moved.summary["notes"] == []
    with pytest.raises(jamlink.InputError, match=r"arrivals\.loop: give a period above the 4 ms"):
        from_file("arrivals", text, kind="csv", loop="1ms")


def broken(**adversary):
    changes = {"arrivals": {"kind": "burst", "count": 4}, "jams": None, "adversary": adversary}
    return np.flatnonzero(~simulate(changes).attempts["delivered"]).tolist()


def test_chosen_attempts():
    assert broken(name="chosen", first=2) == [0, 1]
    assert broken(name="chosen", every=4) == [3, 7, 11]
    assert broken(name="chosen", length=800, first=3) == [1, 2, 3]
    assert broken(name="chosen", length=800)[:50] == list(range(1, 51))


def test_the_reactive_jammer_keeps_its_delay_and_its_budget():
    adversary = {"name": "reactive", "delay": "500us", "refill": "10ms", "tokens": 3}
    result = simulate(
        {"arrivals": {"kind": "burst", "count": 200}, "jams": None, "adversary": adversary}
    )
    jammed = result.attempts[~result.attempts["delivered"]]
    assert set(np.rint((jammed["end"] - jammed["start"]) * 1e6)) == {500}
    assert 200 not in jammed["length"]
    times = result.jams["start"]
    first, last = np.triu_indices(len(times))
    assert (last - first + 1 <= 3 + (times[last] - times[first]) / 0.01 + 1e-6).all()
    assert len(times) >= 40


@pytest.mark.parametrize("policy", fitting_policies([200, 800, 3200]))
def test_an_adaptive_run_replays(policy):
    changes = {"arrivals": None, "jams": None, "adversary.name": "two-length"}
    changes |= {"link.rate": "11Mbit/s", "link.speedup": "7/3", "run.duration": "100ms"}
    result = simulate(changes, policy=policy, out="run")
    assert result.summary["attempts"] > 10
    assert digest("run") == result.digest


def test_an_adversary_must_answer_strictly_later():
    Path("mine.py").write_text(
        "import jamlink\nclass Hasty(jamlink.Adversary):\n"
        "    def attempt(self, attempt):\n        self.link.jam(attempt.start)\n"
    )
    with pytest.raises(jamlink.RunError, match=r"not after the present.*\n.*mine.py, line 4"):
        simulate({"adversary.name": "mine.py:Hasty"})


def test_weights_follow_the_lengths_as_written():
    result = simulate({"link.lengths": [1500, 100], "arrivals.weights": [1, 9]}, out="run")
    assert np.mean(result.arrivals["length"] == 100) == pytest.approx(0.9, abs=0.03)
    assert digest("run/scenario.toml") == result.digest


def test_a_looped_mahimahi_history_is_silent_across_its_seam():
    result = from_file("jams", "5\n6\n10\n", "15ms", kind="mahimahi", gap="3ms", loop=True)
    assert microseconds(result.jams) == [(0, 5000), (7000, 10000), (11000, 15000)]


def test_a_replay_has_no_complaints():
    changes = {
        "arrivals": {"kind": "burst", "count": 1, "lengths": [5]},
        "expect.padding_bytes": 195,
    }
    assert simulate(changes, out="run").ok
    replay = jamlink.simulate("run")
    assert (replay.ok, replay.summary["notes"]) == (True, [])


def test_a_jam_without_end_and_a_default_time():
    Path("mine.py").write_text(
        "import jamlink\nclass Forever(jamlink.Adversary):\n"
        "    def __init__(self, link, *, after: jamlink.Time = '2ms'):\n"
        "        link.jam(after, 10**30)\n"
    )
    result = simulate({"adversary.name": "mine.py:Forever", "jams": None}, out="run")
    assert result.jams.tolist() == [(0.002, 100 * 365 * 86_400)]
    assert digest("run") == result.digest
