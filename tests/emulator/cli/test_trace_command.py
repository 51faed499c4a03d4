"""`jamlink trace`, and the line that a run's heading has on its trace."""

from pathlib import Path

import pytest

from tests.emulator.inputs.test_trace_formats import ping
from tests.helpers import busy, cli, cli_json, save

TABLE = """duration (s),rate (Mbit/s),delay (ms),loss (%)
2,8,10,0
0.05,0,10,0
0.95,4,20,0
2,0,20,0
1,4,40,100
2,2,30,10
"""


@pytest.fixture(autouse=True)
def _table(_own_folder):
    Path("link.csv").write_text(TABLE)


def test_the_figures_as_json():
    assert cli_json("trace", "link.csv") == {
        "format": "a table",
        "duration_s": 8,
        "steps": 6,
        "loop": True,
        "rate_bps": {"mean": pytest.approx(27.8e6 / 8), "min": 0, "max": 8e6},
        "delay_s": {"mean": pytest.approx(0.1395 / 7), "min": 0.01, "max": 0.04},
        "loss": {"mean": pytest.approx(1.2 / 8), "min": 0, "max": 1},
        "round_trip_loss": False,
        "outages": [{"start_s": 3, "duration_s": 3}],
        "notes": [],
    }


def test_it_takes_the_keys_of_a_trace():
    keys = "--set", "scale=2", "--set", 'link.trace.sets=["rate"]', "--set", "loop=false"
    figures = cli_json("trace", "link.csv", *keys)
    assert (figures["duration_s"], figures["loop"], figures["loss"]) == (16, False, None)
    assert figures["outages"] == [
        {"start_s": 4, "duration_s": 0.1},
        {"start_s": 6, "duration_s": 4},
    ]


def test_lone_losses_of_ping_are_no_outage():
    Path("log").write_text(ping((1, 8), (4, 8), (8, 8), stamp=1))
    figures = cli_json("trace", "log")
    assert figures["round_trip_loss"]
    assert figures["outages"] == [{"start_s": 4, "duration_s": 3}]


@pytest.mark.parametrize(("encoding", "full"), [("utf-8", "█"), ("ascii", "#")])
def test_the_text_and_its_plot(monkeypatch, encoding, full):
    monkeypatch.setenv("PYTHONIOENCODING", encoding)
    monkeypatch.setenv("COLUMNS", "48")
    lines = cli("trace", "link.csv").stdout.splitlines()
    assert lines[:7] == [
        "link.csv: a table",
        "",
        "length   8 s in 6 steps, and then it repeats",
        "rate     mean 3.475 Mbit/s (0 bit/s to 8 Mbit/s)",
        "delay    mean 19.9 ms (10 ms to 40 ms) one way",
        "loss     mean 15% (0% to 100%)",
        "outages  1, for 3 s from 3 s",
    ]
    assert lines[8] == f"      8 Mbit/s |{full * 8}"
    assert lines[11] == f"             0 |{full * 12}{' ' * 8}{full * 12}"
    assert max(map(len, lines[8:])) == 48


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["gone"], "gone: No such file"),
        (["link.csv", "--set", "unit"], "write it like unit=kbit/s"),
        (["link.csv", "--set", "scael=2"], "--set scael: unknown key; did you mean 'scale'?"),
        (["link.csv", "--set", "columns.rate=Speed"], "with --set, as in"),
    ],
)
def test_bad_input(arguments, message):
    assert message in cli("trace", *arguments, status=2).stderr


def test_a_doubt_is_a_warning():
    Path("log").write_text(ping((1, 8)))
    assert "warning: log: it has no times" in cli("trace", "log").stderr


def test_a_runs_heading_has_a_line_on_each_trace():
    Path("log").write_text(ping((1, 8), (3, 8), (4, 8), stamp=1))
    scenario = busy({"link.trace": "link.csv", "return.trace": "log"})
    lines = cli("simulate", save(scenario), "--optimum-budget", "0").stdout.splitlines()
    assert lines[2] == (
        "trace: a table of 8 s · rate mean 3.475 Mbit/s (0 bit/s to 8 Mbit/s) · "
        "delay mean 19.9 ms (10 ms to 40 ms) one way · loss mean 15% (0% to 100%) · "
        "outages 1, for 3 s from 3 s"
    )
    assert lines[4] == (
        "return trace: ping's output of 4 s · delay 4 ms one way · "
        "loss mean 25% (0% to 100%) of round trips · no outage"
    )
