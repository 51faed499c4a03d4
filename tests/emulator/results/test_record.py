import csv
import hashlib
import json
import os
import shutil
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jamlink
from emulator.link.history import as_rows
from emulator.link.timebase import Timebase
from emulator.optimum import schedule_check
from emulator.results.csv_files import HEADERS, format_rows, read_rows
from emulator.results.directory import release
from emulator.results.result import history_of, schedule_of
from tests.helpers import ROOT, busy, cli_json, digest

TIMEBASES = [
    Timebase(Fraction(8 * 10**6)),
    Timebase(Fraction(11 * 10**6), Fraction(3)),
    Timebase(Fraction(1234567), Fraction(7, 3)),
    Timebase(Fraction(1234567891), Fraction(100003, 99991)),
]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from(TIMEBASES), st.data())
def test_rows_are_the_nearest_decimals_and_read_back_exactly(timebase, data):
    time = st.integers(0, timebase.per_second * data.draw(st.sampled_from([1, 10**9])))
    row = st.tuples(time, time, st.integers(0, 10**8), st.integers(1, 2**24), st.integers(0, 1))
    rows = data.draw(st.lists(row, max_size=5))
    text = format_rows("attempts", as_rows(*([row[i] for row in rows] for i in range(5))), timebase)
    for row, line in zip(rows, text.decode().splitlines(), strict=True):
        start, end, *rest = line.split(",")
        assert rest == [str(row[2]), str(row[3]), "delivered" if row[4] else "jammed"]
        for cell, ticks in ((start, row[0]), (end, row[1])):
            assert abs(Fraction(cell) * timebase.per_second - ticks) < Fraction(1, 100)
    Path("rows.csv").write_bytes(HEADERS["attempts"] + text + b"0.00")
    assert read_rows("attempts", Path("rows.csv"), timebase).tolist() == list(map(list, rows))


def test_a_run_directory_stands_alone():
    Path("in.csv").write_text("time,length\n" + "".join(f"{n / 997},{n}\n" for n in range(1, 400)))
    changes = {"link.rate": "11Mbit/s", "link.speedup": 3, "policy.name": "fifo"}
    scenario = busy(changes | {"arrivals": {"kind": "csv", "path": "in.csv"}, "link.lengths": None})
    result = jamlink.simulate(scenario, out="run", optimum_budget=0)
    other = digest(scenario, policy="longest-first")
    Path("in.csv").unlink()
    Path("run").rename("moved")

    loaded = jamlink.load_run("moved")
    assert loaded.summary == result.summary == json.loads(Path("moved/summary.json").read_text())
    assert (loaded.attempts == result.attempts).all()
    assert schedule_check.fault(history_of(loaded), schedule_of(loaded)) is None
    assert loaded.optimum_schedule["length"].sum() == result.optimum.lower
    assert hashlib.sha256(Path("moved/attempts.csv").read_bytes()).hexdigest() == result.digest
    assert digest("moved") == digest("moved/scenario.toml") == result.digest
    assert digest("moved", policy="longest-first") == other


def test_more_effort_narrows_the_saved_bracket_and_less_never_widens_it():
    changes = {"link.lengths": [300, 500, 800], "jams.mean_gap": "500us", "policy.name": "fifo"}
    quick = jamlink.simulate(busy(changes), out="run", optimum_budget=0).summary
    exact = cli_json("optimum", "run", "--optimum-budget=2min")["optimum"]
    assert quick["optimum"]["lower"] < exact["lower"] == exact["upper"]
    assert cli_json("optimum", "run", "--optimum-budget=0")["optimum"] == exact


def test_a_file_resaved_by_a_spreadsheet_is_not_misread():
    jamlink.simulate("tiny", out="run")
    path = Path("run/attempts.csv")
    path.write_text(path.read_text().replace("00000,", ","))
    with pytest.raises(jamlink.InputError, match="changed since the run wrote it"):
        _ = jamlink.load_run("run").attempts


SAVED = ROOT / "tests/data/format-1"
"""Written by the first release. Never change it: every later release must open it."""


def test_format_1_still_opens_and_replays():
    saved = json.loads((SAVED / "run/summary.json").read_text())
    rows = list(csv.DictReader((SAVED / "run/attempts.csv").read_text().splitlines()))
    result = jamlink.load_run(SAVED / "run")
    assert saved.items() <= result.summary.items()
    assert result.attempts["end"].tolist() == pytest.approx([float(row["end"]) for row in rows])
    assert result.optimum_schedule["length"].sum() == saved["optimum"]["lower"]
    for source in ("scenario.toml", "run/scenario.toml", "run"):
        assert digest(SAVED / source) == saved["digest"]


def test_format_2_still_opens_and_replays():
    """Like that of format 1, this fixture must never change."""
    folder = SAVED.with_name("format-2")
    result = jamlink.load_run(folder / "run")
    for one in (result, result.return_link):
        saved = json.loads((one.directory / "summary.json").read_text())
        assert saved.items() <= one.summary.items()
        assert one.losses["expired"].sum() == saved["expired_packets"]
        assert len(one.losses) - saved["expired_packets"] == saved["lost_packets"] > 0
    labels = {(n, str(deadline), priority) for _, n, deadline, priority in result.arrivals.tolist()}
    assert labels == {(200, "0.0005", -1), (800, "nan", 2)}
    for source in ("scenario.toml", "run/scenario.toml", "run"):
        replay = jamlink.simulate(folder / source)
        assert (replay.digest, replay.optimum) == (result.digest, result.optimum)
        assert replay.return_link.digest == result.return_link.digest


def test_a_run_with_none_of_the_new_keys_is_written_in_format_1():
    result = jamlink.simulate(SAVED / "scenario.toml", out="run")
    assert result.summary["format"] == 1
    for path in (SAVED / "run").iterdir():
        if path.name not in ("summary.json", "optimum.csv"):
            assert Path("run", path.name).read_bytes() == path.read_bytes()
    assert sorted(os.listdir("run")) == sorted(os.listdir(SAVED / "run"))


def test_what_the_first_release_left_out_or_got_wrong_is_put_right():
    fresh = jamlink.simulate(busy({"run.duration": "50ms"}), out="run")
    saved = fresh.summary | {"version": "0.1.0"}
    del saved["reordered_packets"]
    too_low = dict.fromkeys(("lower", "upper"), fresh.optimum.lower - 1)
    Path("run/summary.json").write_text(json.dumps(saved | {"optimum": too_low}))
    summary = cli_json("optimum", "run")
    assert summary["optimum"] == fresh.summary["optimum"]
    assert summary["reordered_packets"] == fresh.summary["reordered_packets"] > 0


def test_a_newer_format_is_refused():
    shutil.copytree(SAVED / "run", "run")
    Path("run/summary.json").write_text('{"format": 5}')
    with pytest.raises(jamlink.InputError, match=r"format 5 is newer .* upgrade jamlink"):
        jamlink.load_run("run")


def test_an_empty_file_draws_a_warning_unless_a_run_recorded_it():
    jamlink.simulate(busy({"jams": None, "run.duration": "5ms"}), out="run")
    assert jamlink.simulate("run").summary["notes"] == []
    shutil.copy("run/jams.csv", "mine.csv")
    mine = busy({"jams": {"kind": "csv", "path": "mine.csv"}, "run.duration": "5ms"})
    assert jamlink.simulate(mine).summary["notes"] == ["mine.csv holds no jams"]


def test_a_run_that_ended_while_it_opened_its_files_leaves_only_the_users():
    scenario = busy({"return": {}})
    jamlink.simulate(scenario, out="run", optimum_budget=0)
    release(Path("run"), scenario)
    assert jamlink.load_run("run").ok
    Path("run/summary.json").write_text('{"format": 1, "complete": false}')
    for name in (".summary.json.123", "mine.txt"):
        Path("run", name).touch()
    release(Path("run"), scenario)
    assert [path.name for path in Path("run").iterdir()] == ["mine.txt"]
