import csv
import json
import re
import subprocess
import sys
import threading
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jamlink
from emulator.studies.measurements import read_csv
from tests.helpers import busy, cli, cli_json, digest, save

QUICK = {"optimum_budget": 0}


def nth(queue, *, k: int = 0):
    while True:
        yield queue.lengths[k] if queue.count(queue.lengths[k]) else jamlink.IDLE


def test_compare_gives_each_policy_its_parameters_and_each_seed(capsys):
    scenario = busy({"policy.k": 1, "policy.c": 2, "policy.spare": 3})
    table = jamlink.compare(scenario, [nth, "mgreedy", "fifo"], seeds=[4, 7], **QUICK)
    alone = {
        "nth": (busy({"policy.k": 1}), nth),
        "mgreedy": (busy({"policy.c": 2}), "mgreedy"),
        "fifo": (busy(), "fifo"),
    }
    assert {(row["policy"], row["seed"]): row["digest"] for row in table} == {
        (name, seed): digest(own, policy=policy, seed=seed)
        for name, (own, policy) in alone.items()
        for seed in (4, 7)
    }
    assert re.findall(r"policy\.(\w+) is not used", capsys.readouterr().err) == ["spare"]
    means = pd.DataFrame(table).groupby("policy", sort=False)["relative_throughput_lower"].mean()
    assert means.is_monotonic_decreasing
    assert f"{means.iloc[0]:.3f}"[:-1] in str(table).splitlines()[3]
    assert not list(Path().iterdir())


def test_the_commands_give_what_the_functions_do():
    common = save(busy()), "--policy=fifo,greedy", "--seeds=2", "--optimum-budget=0"
    options = {"policies": ["fifo", "greedy"], "seeds": 2, **QUICK}
    assert cli_json("compare", *common) == jamlink.compare(busy(), **options)
    swept = jamlink.sweep(busy(), {"link.speedup": np.arange(1, 3)}, **options)
    assert cli_json("sweep", *common, "--vary=link.speedup=1:2") == swept
    shown = cli("sweep", *common, "--vary=link.speedup=1:2").stdout
    assert str(swept).partition("\n")[2] in shown


@pytest.mark.parametrize("jobs", [None, 2])
def test_a_varied_parameter_goes_only_to_the_policy_that_has_it(jobs):
    vary, policies = {"policy.k": [0, 1]}, [nth, "fifo"]
    table = jamlink.sweep(busy(), vary, policies=policies, seeds=[3], jobs=jobs, **QUICK)
    assert [row["digest"] for row in table] == [
        *(digest(busy({"policy.k": k}), policy=nth, seed=3) for k in (0, 1)),
        *[digest(busy(), policy="fifo", seed=3)] * 2,
    ]
    assert table[0]["digest"] != table[1]["digest"]


def test_a_saved_sweep_is_not_resumed_with_other_code():
    def sweep(k):
        def mine(queue):
            yield from nth(queue, k=k)

        return jamlink.sweep(busy(), policies=[mine], seeds=1, out="out", **QUICK)

    assert sweep(0) == sweep(0)
    with pytest.raises(jamlink.InputError, match="points of another sweep"):
        sweep(1)


@pytest.mark.parametrize(
    ("key", "values", "column", "numbers"),
    [
        ("jams.mean_gap", "500us:1.5ms:500us", "jams.mean_gap_s", [0.0005, 0.001, 0.0015]),
        ("link.rate", ["8Mbit/s", "500kB/s"], "link.rate_bps", [8e6, 4e6]),
        ("link.speedup", [1, Fraction(3, 2), 4], "link.speedup_number", [1, 1.5, 4]),
    ],
)
def test_quantities_are_numbers_in_the_table_and_on_the_axis(key, values, column, numbers):
    table = jamlink.sweep(busy(), {key: values}, seeds=1, out="out", **QUICK)
    with open("out/sweep.csv", newline="") as file:
        assert [float(row[column]) for row in csv.DictReader(file)] == numbers
    for figure in (table.figure(), jamlink.report("out").figure()):
        assert list(figure.axes[0].lines[0].get_xdata()) == sorted(numbers)


def test_no_interval_is_drawn_below_zero():
    table = jamlink.sweep(busy(), seeds=2, **QUICK)
    table[0]["mean_backlog_bytes"], table[1]["mean_backlog_bytes"] = 100, 300
    (bar,) = table.figure().axes[3].collections[0].get_segments()
    assert list(bar[:, 1]) == [0, pytest.approx(200 + 1270.6)]


def test_a_failing_run_is_a_row_and_a_warning(capsys):
    def broken(queue):
        yield 1 / 0

    table = jamlink.sweep(busy(), policies=[broken, "fifo"], seeds=1, **QUICK)
    assert [bool(row["error"]) for row in table] == [True, False]
    assert "1 of 2 runs failed" in capsys.readouterr().err
    assert re.search("broken +failed", str(table))


def test_prove_takes_a_policy_as_code():
    @jamlink.finite_state(start=0)
    def shortest(state, waiting):
        return next((length for length, count in waiting.items() if count), jamlink.IDLE), state

    table = jamlink.prove(shortest, [1, 4], speedup=[1, Fraction(3, 2)])
    built_in = jamlink.prove("shortest-first", [1, 4], speedup="1,3/2")
    assert [row["worst_case"] for row in table] == [row["worst_case"] for row in built_in]
    assert (table[0]["lower"], table[0]["upper"], table[0]["exact"]) == (0.2, 0.2, True)
    assert table.witnesses[0].relative_throughput.upper == pytest.approx(0.2, abs=0.01)
    assert list(table.figure().axes[0].lines[0].get_xdata()) == [1, 1.5]
    assert not list(Path().iterdir())


@pytest.mark.parametrize("jobs", [None, 1])
def test_attack_takes_a_policy_as_code_with_its_parameters(jobs):
    table = jamlink.attack(nth, [1, 4], parameters={"k": 1}, budget=1, seed=1, jobs=jobs)
    assert table[0]["upper"] < 0.05
    assert set(table.witnesses[0].attempts["length"]) <= {4}


def test_a_witness_opens_on_a_few_rounds():
    (witness,) = jamlink.prove("greedy", [1, 4], out="out").witnesses
    report = jamlink.report("out")
    begin, end = report.figure("timeline").axes[0].get_xlim()
    assert 2 <= sum((begin < witness.jams["start"]) & (witness.jams["start"] <= end)) <= 20
    data = json.loads(re.search('type="application/json">(.*?)</script>', report.to_html())[1])
    assert data["opening"] == [begin, end]
    assert re.search("<title>(.*?)</title>", report.to_html())[1].startswith("witness")
    assert (data["begin"], data["end"]) == (0, witness.summary["duration_s"])
    assert jamlink.report(witness, end="1ms").figure().axes[0].get_xlim() == (0, 0.001)


@pytest.mark.parametrize("command", ["compare", "sweep"])
def test_report_takes_the_folder_of_a_study(command):
    cli(command, "tiny", "--policy=fifo,greedy", "--seeds=2", "--out=out", "--optimum-budget=0")
    cli("report", "out", "--figure=all", "--format=svg")
    page = Path("out/report.html").read_text("utf-8")
    assert ">greedy</td>" in page
    assert "<svg" in page
    assert Path(f"out/{command}.svg").exists()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: "", "no column policy"),
        (lambda text: text.partition("\n")[0], "no rows"),
        (lambda text: text[:-30], "does not match the header"),
        (lambda text: text.replace("fifo,1,", "fifo,one,"), "seed is 'one'"),
        (lambda text: text.replace("fifo,1,", ",1,"), "a row has no policy"),
        (lambda text: text.replace("policy,seed", "seed,policy"), "columns have been moved"),
        (lambda text: "," + text.replace("\nfifo", "\n,fifo"), "columns have been moved"),
    ],
)
def test_a_damaged_table_is_refused(damage, message):
    jamlink.compare("tiny", "fifo", seeds=1, out="out", **QUICK)
    path = Path("out/compare.csv")
    path.write_text(damage(path.read_text()))
    with pytest.raises(jamlink.InputError, match=message):
        jamlink.report("out")


def test_a_spreadsheets_empty_rows_are_skipped():
    jamlink.sweep("tiny", {"link.speedup": [1, 2]}, seeds=1, out="out", **QUICK)
    path = Path("out/sweep.csv")
    rows, text = read_csv(path), path.read_text()
    path.write_text(text + "," * text.partition("\n")[0].count(",") + "\n  \n")
    assert read_csv(path) == rows


def holding(thing):
    def mine(queue):
        yield thing

    return mine


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jamlink.compare("tiny", [holding(1), holding(2)]), "two policies are called mine"),
        (lambda: jamlink.compare("tiny", [print]), "print is not a policy"),
        (lambda: jamlink.compare("tiny", []), "give at least one"),
        (lambda: jamlink.compare("tiny", seeds=[0.5]), "give a count"),
        (lambda: jamlink.sweep("tiny", policies=["fifo", "gredy"]), "did you mean 'greedy'"),
        (lambda: jamlink.sweep("tiny", {"policy.kk": [1]}, policies=[nth]), "kk: unknown key"),
        (lambda: jamlink.sweep("tiny", {"policy.name": ["fifo"]}, policies=[nth]), "not both"),
        (lambda: jamlink.sweep("tiny", {"link.speedup": []}), "some values"),
        (lambda: jamlink.sweep("tiny", jobs=0), "number of processes"),
        (lambda: jamlink.sweep("tiny", policies=[holding(threading.Lock())]), "put it in a file"),
        (lambda: jamlink.prove(nth, [1, 2]), "finite_state"),
        (lambda: jamlink.attack(nth, [1, 2], parameters={"j": 1}), "policy.j: unknown key"),
        (lambda: jamlink.report(jamlink.simulate("tiny")).figure("lag"), "no figure 'lag'"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises(jamlink.InputError, match=message):
        call()


def test_importing_jamlink_loads_no_plotting_library():
    code = "import sys, jamlink; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
