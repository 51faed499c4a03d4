import time
from pathlib import Path

import pytest

import jamlink
from emulator import limits
from tests.helpers import busy, digest

MINE = """
import itertools, jamlink

def packets(context, *, period: jamlink.Time):
    yield from zip(itertools.count(0, period), itertools.cycle([200, 800]))

def jams(context, *, period: jamlink.Time = "3ms"):
    for time in itertools.count(period, period):
        yield time, time
"""
OWN = {
    "arrivals": {"kind": "mine.py:packets", "period": "1ms"},
    "jams": {"kind": "mine.py:jams"},
}
BUILT_IN = {
    "arrivals": {"kind": "periodic", "period": "1ms", "lengths": [200, 800]},
    "jams": {"kind": "periodic", "period": "3ms"},
}


@pytest.fixture(autouse=True)
def _mine(_own_folder):
    Path("mine.py").write_text(MINE)


def source_that(statement):
    Path("mine.py").write_text(f"def source(context):\n    {statement}\n")
    return {"kind": "mine.py:source"}


@pytest.mark.parametrize("run", [jamlink.simulate, jamlink.run])
def test_it_equals_the_built_in_and_replays_without_its_file(run):
    more = {"link.lengths": None, "return": {}}
    own = busy(OWN | more | {"return.arrivals": OWN["arrivals"]})
    expected = digest(busy(BUILT_IN | more | {"return.arrivals": BUILT_IN["arrivals"]}))
    assert run(own, out="run", optimum_budget=0).digest == expected
    Path("mine.py").unlink()
    assert digest("run") == digest("run/scenario.toml") == expected


def test_the_file_is_relative_to_the_scenario():
    Path("far").mkdir()
    Path("mine.py").rename("far/mine.py")
    Path("far/s.toml").write_text(busy(OWN).to_toml().replace(f"{Path.cwd()}/", ""))
    assert digest("far/s.toml") == digest(busy(BUILT_IN))


def test_a_sweep_varies_its_keys():
    axes = {"jams.period": ["3ms", "5ms"]}
    own, built_in = (
        [row["digest"] for row in jamlink.sweep(busy(tables), axes, seeds=1, optimum_budget=0)]
        for tables in (OWN, BUILT_IN)
    )
    assert own == built_in


def test_arrivals_may_have_deadlines_and_priorities():
    arrivals = source_that("yield from [(0, 200, None, 0), (0, 800, 1, 0), (9, 200, None, 5)]")
    result = jamlink.simulate(busy({"arrivals": arrivals, "policy.name": "fifo"}), out="run")
    assert (result.summary["delivered_packets"], result.summary["expired_packets"]) == (2, 1)
    assert Path("run/arrivals.csv").read_text().endswith(",5\n")
    assert digest("run") == result.digest


def test_a_tunnel_with_no_end_reads_it_as_it_goes():
    jams = source_that("yield from ((t * 10**5,) * 2 for t in range(3000)); yield 0, 0")
    scenario = busy({"jams": jams, "run.duration": None})
    with (
        pytest.raises(jamlink.RunError, match=r"source mine.py:source yielded \(0, 0\)"),
        jamlink.tunnel("127.0.0.1:9", scenario, out="run") as link,  # nothing is sent
    ):
        for _ in range(300):
            link.counters()
            time.sleep(0.1)
    assert digest("run") == jamlink.load_run("run").digest


@pytest.mark.parametrize(
    ("table", "statement", "problem"),
    [
        ("jams", "yield 1 // 0", "raised ZeroDivisionError"),
        ("jams", "yield 5, 5; raise SystemExit", "raised SystemExit"),
        ("jams", "yield 5", r"yielded 5; a jam is \(start, end\)"),
        ("jams", "yield 0.5, 1", "start must be a whole number"),
        ("jams", "yield -1, 1", "start must be at least 0"),
        ("jams", "yield 5, 4", "end must be at least 5"),
        ("jams", "yield from [(5, 5), (4, 4)]", "in order, and the last was at 5"),
        ("jams", "while True: yield 0, 0", "over the limit of 100 events"),
        ("arrivals", "yield 0, 200, 5", r"an arrival is \(time, size\)"),
        ("arrivals", "yield 0, 0", "size must be at least 1"),
        ("arrivals", "yield 0, 200, 0, 0", "deadline must be at least 1"),
        ("arrivals", "yield 0, 200, None, 2**31", "priority must be at most"),
    ],
)
def test_a_fault_is_blamed_on_its_line(monkeypatch, table, statement, problem):
    monkeypatch.setattr(limits, "FILE_ROWS", 100)
    message = rf"{table}.kind: source mine.py:source .*{problem}.*\n.*mine.py, line 2, in source"
    with pytest.raises(jamlink.InputError, match=message):
        jamlink.simulate(busy({table: source_that(statement)}))


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "mine.py"}, "kind: .* needs a name"),
        ({"kind": "mine.py:itertools"}, "kind: mine.py:itertools is not a source"),
        ({"kind": "mine.py:jams", "perod": 1}, "perod: unknown key; did you mean 'period'"),
    ],
)
def test_a_bad_table(table, message):
    with pytest.raises(jamlink.InputError, match=f"jams.{message}"):
        jamlink.simulate(busy({"jams": table}))
