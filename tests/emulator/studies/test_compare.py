import csv
from pathlib import Path

import pytest

import jamlink
from emulator.report.means import interval
from emulator.results.result import summary_of
from emulator.results.wording import summary_rows
from emulator.runs.assess import assess
from emulator.scenario.plugins import fitting_policies
from emulator.studies.measurements import row_of
from tests.helpers import busy, cli, cli_json, digest, play, save


def test_every_fitting_policy_meets_the_same_events():
    rows = cli_json("compare", save(busy({"run.seed": None})), "--out=out", "--optimum-budget=0")
    assert sorted(row["policy"] for row in rows) == fitting_policies([200, 800, 3200])
    assert len({(row["seed"], row["optimum_lower"], row["optimum_upper"]) for row in rows}) == 1
    for row in rows:
        assert row["digest"] == digest(busy(), policy=row["policy"], seed=row["seed"])
        assert row["relative_throughput_upper"] <= 1
    assert Path("out/compare.png").read_bytes().startswith(b"\x89PNG")


def test_an_adaptive_adversary_answers_each_policy():
    rows = cli_json("compare", "claim-6", "--policy=greedy,fifo")
    for row in rows:
        alone = jamlink.simulate("claim-6", policy=row["policy"])
        assert (row["optimum_lower"], row["optimum_upper"]) == alone.optimum
    assert rows[0]["arrived_bytes"] != rows[1]["arrived_bytes"]


def test_a_failing_policy_costs_only_its_row_and_its_name_stays_text():
    Path("=cmd.py").write_text("def bad(queue):\n    yield 1 / 0\n")
    done = cli("compare", "tiny", "--policy=fifo", "--policy==cmd.py:bad", "--out=out", status=1)
    assert "ZeroDivisionError" in done.stderr
    with open("out/compare.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [(row["policy"], bool(row["error"])) for row in rows] == [
        ("fifo", False),
        ("'=cmd.py:bad", True),
    ]


def test_backlog_and_waiting():
    case = {"lengths": [2, 4], "arrivals": [(0, 4), (1, 2), (8, 4)], "jams": [], "duration": 10}
    row = row_of(assess(play(case), 0))
    assert row["mean_backlog_bytes"] == (4 * 4 + 2 * 5 + 4 * 2) / 10
    assert (row["waiting_p50_s"], row["waiting_p99_s"]) == (4e-6, 5e-6)


def test_confidence_intervals():
    assert interval([1, 2, 3]) == pytest.approx((2, 4.303 / 3**0.5))
    assert interval([0, 2] * 10)[1] == pytest.approx(2.093 * (1 / 19) ** 0.5, rel=1e-3)
    assert interval([5]) == (5, 0)


def test_with_a_queue_limit_each_policy_has_its_own_optimum_and_losses_are_shown():
    scenario = busy({"link.queue_limit": 4, "link.retries": 0, "link.deadline": "6ms"})
    arguments = "compare", save(scenario), "--policy=shortest-first,longest-first"
    for row in cli_json(*arguments):
        alone = jamlink.simulate(scenario, policy=row["policy"])
        assert alone.optimum.lower <= row["optimum_upper"]
        assert row["optimum_lower"] <= alone.optimum.upper
        assert row["lost_packets"] == alone.summary["lost_packets"] > 0
        assert row["mean_backlog_bytes"] < 4 * 3200
    assert "lost  expired  dropped" in cli(*arguments).stdout


def test_with_a_queue_limit_the_ranking_is_by_bytes_and_the_ratio_has_a_remark():
    scenario = busy({"link.queue_limit": 20, "arrivals.load": 2})
    table = jamlink.compare(scenario, optimum_budget=0)
    delivered = [row["delivered_bytes"] for row in table]
    assert delivered == sorted(delivered, reverse=True)
    assert repr(table).count("of what was let in") == len(table)
    for one, remarks in ((scenario, 1), (busy({"link.queue_limit": 10_000}), 0)):
        rows = summary_rows(summary_of(jamlink.simulate(one, optimum_budget=0)))
        assert sum("of what was let in" in text for _, text in rows) == remarks


@pytest.mark.parametrize(("limit", "caveat"), [(3, " of what was let in"), (None, "")])
def test_the_figures_say_when_relative_throughput_is_of_what_was_let_in(limit, caveat):
    scenario = busy({"link.queue_limit": limit, "run.duration": "50ms"})
    compared = jamlink.compare(scenario, ["fifo"], optimum_budget=0)
    swept = jamlink.sweep(scenario, {"arrivals.load": [1, 2]}, optimum_budget=0, jobs=1)
    assert compared.figure().axes[0].get_xlabel() == f"relative throughput{caveat}"
    assert swept.figure().axes[0].get_ylabel() == f"relative throughput{caveat}"


def test_the_scenarios_own_policy_does_without_a_parameter_that_is_for_another():
    scenario = jamlink.Scenario.load("demo").replace({"run.duration": "20ms", "policy.c": 2})
    table = jamlink.compare(scenario, ["greedy", "mgreedy"], optimum_budget=0)
    assert {row["policy"] for row in table} == {"greedy", "mgreedy"}
