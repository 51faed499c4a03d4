"""The rules from "Retries" to "Carrier sense".

They are tested by example, and against a restatement that steps through time byte by byte.
"""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jamlink
from emulator.results.result import history_of
from emulator.scenario.plugins import fitting_policies
from emulator.scenario.resolve import prepare
from tests.emulator.link.test_link import merged
from tests.helpers import DROPS, busy, case_scenario, in_units, play, radio_cases

ORDERS = {
    "fifo": lambda p: p["number"],
    "longest-first": lambda p: (-p["length"], p["number"]),
    "earliest-deadline": lambda p: (p["due"], p["number"]),
    "highest-priority": lambda p: (-p["priority"], p["number"]),
}


@pytest.mark.parametrize("case", DROPS, ids=range(len(DROPS)))
def test_the_cases_of_an_independent_model(case):
    for policy, expected in case["policies"].items():
        result = jamlink.simulate(case_scenario(case, policy), optimum_budget=0)
        assert result.attempts[["packet", "delivered"]].tolist() == [
            tuple(attempt) for attempt in expected["attempts"]
        ]
        assert result.summary["lost_packets"] == expected["lost"]
        assert result.summary["expired_packets"] == expected["expired"]
    assert jamlink.simulate(case_scenario(case, "fifo")).optimum == (case["optimum"],) * 2


def by_the_rules(case, order):
    """The attempts, the packets that went and why, and how many were dropped."""
    link, duration, jams = case["link"], case["duration"], merged(case["jams"], case["duration"])
    limit, feedback = link["queue_limit"], int(link["feedback"].rstrip("B"))
    common = link["deadline"] and int(link["deadline"].rstrip("B"))
    queue, attempts, gone, arrived, dropped = [], [], {}, 0, 0
    flying = free_at = start = broken = None

    def leave(packet, why):
        queue.remove(packet)
        gone[packet["number"]] = why

    def expire(now):
        for packet in [p for p in queue if p is not flying and now + p["length"] > p["due"]]:
            leave(packet, "expired")

    for now in range(duration + 1):
        if flying and not broken and now < free_at and any(a == now for a, _ in jams):
            attempts.append((start, now, flying["number"], flying["length"], False))
            broken, free_at = "in flight", min(free_at, now + feedback)
        if flying and now == free_at:
            if broken != "in flight":
                attempts.append((start, now, flying["number"], flying["length"], not broken))
            flying["tries"] += 1
            if not broken:
                queue.remove(flying)
            elif link["retries"] is not False and flying["tries"] > link["retries"]:
                leave(flying, "lost")
            flying = None
        expire(now)
        for _, length, allowed, priority in (a for a in case["arrivals"] if a[0] == now):
            if isinstance(limit, str):
                full = sum(p["length"] for p in queue) + length > int(limit.rstrip("B"))
            else:
                full = limit and len(queue) >= limit
            if full:
                dropped += 1
                continue
            due = now + (allowed or common) if allowed or common else 10**9
            named = {"length": length, "due": due, "priority": priority, "tries": 0}
            queue.append(named | {"number": arrived})
            arrived += 1
            expire(now)
        jammed = any(a <= now < b for a, b in jams)
        if not flying and queue and not (jammed and link["carrier_sense"]):
            flying, start, broken = min(queue, key=order), now, jammed and "from the start"
            free_at = now + flying["length"]
    return attempts, gone, dropped


@settings(max_examples=600)
@given(radio_cases(), st.sampled_from(list(ORDERS)))
def test_the_link_matches_a_restatement_of_the_rules(case, policy):
    result = play(case, policy)
    attempts, gone, dropped = by_the_rules(case, ORDERS[policy])
    assert in_units(result) == attempts
    causes = {int(row["packet"]): "expired" if row["expired"] else "lost" for row in result.losses}
    assert causes == gone
    assert result.summary["dropped_packets"] == dropped
    assert list(result.losses["time"]) == sorted(result.losses["time"])


@settings(max_examples=500)
@given(radio_cases(speedups=(1, 2, "7/3")), st.data())
def test_every_policy_works_while_packets_vanish_under_it(case, data):
    policy = data.draw(st.sampled_from(fitting_policies(case["lengths"])))
    result = play(case, policy, flush_after=data.draw(st.sampled_from([False, "3B"])))
    summary, history = result.summary, history_of(result)
    for unit in ("packets", "bytes"):
        parts = [summary[f"{fate}_{unit}"] for fate in ("delivered", "lost", "expired", "queued")]
        assert sum(parts) == summary[f"arrived_{unit}"]
        assert min(parts) >= 0
    left = [*history.deliveries[:, 2], *history.losses[:, 1]]
    assert len(left) == len(set(left))
    if history.due is not None:
        assert all(end <= history.due[packet] for _, end, packet, _, _ in history.deliveries)


@pytest.mark.parametrize("policy", fitting_policies([200, 800]))
def test_every_policy_goes_on_delivering_on_a_lossy_link(policy):
    changes = {"link.lengths": [200, 800], "link.retries": 0, "link.deadline": "40ms"}
    result = jamlink.simulate(
        busy(changes | {"arrivals.load": 1.5}), policy=policy, optimum_budget=0
    )
    assert result.summary["lost_packets"] > 20 < result.summary["expired_packets"]
    assert result.attempts["delivered"][-100:].sum() > 50


def test_an_expiry_gives_no_turn_and_the_next_outcome_tells_of_it():
    heard = []

    def spy(queue):
        while True:
            outcome = yield jamlink.IDLE
            heard.append((queue.now // 1000, outcome.gone, len(queue)))

    arrivals = [(1, 4, 6), (9, 4, None), (12, 4, None)]
    result = play({"lengths": [4], "arrivals": arrivals, "jams": [], "duration": 20}, code=spy)
    assert heard == [(1, False, 1), (9, True, 1), (12, False, 2)]
    assert history_of(result).losses[:, 0].tolist() == [3001]


@pytest.mark.parametrize(
    ("changes", "shown"),
    [
        ({"link.delay": "5ms"}, True),
        ({"arrivals.priorities": [1, 0, 0]}, True),
        ({"link.retries": 3}, False),
        ({"link.deadline": "1s"}, False),
        ({"arrivals.deadlines": [False, False, "1s"]}, False),
        ({"link.queue_limit": 50}, False),
        ({"link.carrier_sense": False}, False),
    ],
)
def test_no_bound_is_shown_where_packets_can_leave_undelivered(changes, shown):
    summary = jamlink.simulate(busy(changes), optimum_budget=0).summary
    assert (summary["guarantee"] is not None) == shown


def test_packets_that_a_later_one_overtakes_are_counted():
    case = {"lengths": [1, 4], "arrivals": [(0, 4), (0, 4), (0, 1), (30, 1)], "jams": []}
    counts = [play(case | {"duration": 40}, p).summary for p in ("fifo", "shortest-first")]
    assert [summary["reordered_packets"] for summary in counts] == [0, 2]


def test_an_overload_is_not_refused_where_the_queue_is_bounded():
    flood = busy({"arrivals.load": 3000, "run.duration": "4s"})
    with pytest.raises(jamlink.InputError, match="over the limit"):
        jamlink.simulate(flood)
    assert prepare(flood.replace({"link.queue_limit": "64kB"})).rules.queue_limit.bytes == 64_000


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"link.retries": -1}, r"link\.retries: expected int >= 0"),
        ({"link.retries": True}, r"link\.retries: expected int"),
        ({"link.deadline": 5}, r"link\.deadline: 5 has no unit"),
        ({"link.deadline": "0s"}, r"link\.deadline: '0s' is too short"),
        ({"link.delay": "-1ms"}, r"link\.delay: '-1ms' is negative"),
        ({"link.queue_limit": 0}, r"link\.queue_limit: 0 is not a number of packets"),
        ({"link.queue_limit": 2.5}, r"link\.queue_limit: 2.5 is not a number of packets"),
        ({"link.queue_limit": "64kb"}, r"link\.queue_limit: '64kb' is not a size in bytes"),
        ({"link.queue_limit": "1kB"}, r"link\.queue_limit: no packet of 3200 bytes would fit"),
        ({"link.carrier_sense": "no"}, r"link\.carrier_sense: expected bool"),
        ({"arrivals.priorities": [1]}, r"arrivals\.priorities: give 3 values, one for each"),
    ],
)
def test_bad_values(changes, problem):
    with pytest.raises(jamlink.InputError, match=problem):
        jamlink.simulate(busy(changes))
