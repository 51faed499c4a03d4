import shutil
from pathlib import Path

import pytest

import jamlink
from emulator.cli.summary_view import show_summary
from emulator.results.overview import heading_lines, side_by_side
from tests.helpers import as_tunnel, busy, cli, download, save


def columns(result):
    return {label.strip(): cells for label, *cells in side_by_side(result)[1]}


def test_each_direction_has_a_column():
    result = as_tunnel(download())
    assert list(side_by_side(result)[0])[1:] == ["forward (to server)", "return (to client)"]
    assert columns(result) == {
        "packets sent": ["2", "10"],
        "delivered": ["2", "7"],
        "dropped: queue full": ["0", "2 (20%)"],
        "lost: path": ["0", "1 (10%)"],
        "bytes delivered": ["200", "7,000"],
        "mean throughput": ["16 kbit/s", "560 kbit/s"],
        "mean capacity": ["8 Mbit/s", "4.16 Mbit/s"],
        "capacity used": ["0.2%", "13.5%"],
        "one-way delay, median": ["20.1 ms", "26 ms"],
        "one-way delay, p95": ["20.2 ms", "32 ms"],
        "one-way delay, max": ["20.2 ms", "32 ms"],
    }


def test_the_policys_figures_follow_only_where_there_are_jams():
    assert side_by_side(as_tunnel(download()))[2] == []
    jammed = as_tunnel(download({"jams": {"kind": "periodic", "period": "90ms"}}))
    assert columns(jammed)["jams"] == ["1", "1"]
    assert columns(jammed)["relative throughput"] == ["1.0000", "1.0000"]
    dropped, lost = side_by_side(jammed)[2]
    assert "of what was let in" in dropped
    assert "before the path's losses" in lost


def test_the_heading_says_what_each_link_was():
    after_the_end = {"at": "1s", "delay": "1s"}
    changes = [*download().scenario.tables["change"], after_the_end]
    assert heading_lines(download({"change": changes}))[1:] == [
        "8 Mbit/s · delay 20 ms · length 100 · 100 ms · seed 7",
        "return link: 8 Mbit/s · delay 20 ms · loss 1 packet · 1 change",
    ]


def test_the_heading_says_that_a_traces_rate_is_a_mean():
    Path("trace.csv").write_text("time (s),rate (Mbit/s)\n0,2\n1,4\n")
    scenario = busy({"link.rate": None, "link.trace": "trace.csv", "link.loss": "1.5%"})
    shown = cli("simulate", save(scenario), "--optimum-budget=0").stdout
    assert "\ntraced rate, mean 3 Mbit/s · loss 1.5% · lengths" in shown


def test_one_is_singular(capsys):
    arrivals = {"kind": "burst", "count": 1}
    scenario = busy({"link.lengths": [1], "arrivals": arrivals, "jams": None})
    show_summary(jamlink.simulate(scenario), as_json=False)
    shown = capsys.readouterr().out
    assert "  delivered            1 packet,  1 byte\n" in shown
    assert "  queued               0 packets, 0 bytes\n" in shown
    assert "1 byte, exact" in shown


@pytest.mark.parametrize("gone", ["run/return", "run/attempts.csv"])
def test_a_summary_is_shown_even_if_the_runs_files_cannot_be_read(gone, capsys):
    download(out="run")
    result = jamlink.load_run("run")
    result.summary["mode"] = "tunnel"
    shutil.move(gone, "elsewhere")
    show_summary(result, as_json=False)
    assert "2 packets, 200 bytes" in capsys.readouterr().out


def test_a_tunnel_warns_of_an_input_file_once():
    Path("trace.csv").write_text("time (s),rate (Mbit/s)\n0,2\n0,3\n1,4\n")
    flags = "--trace=trace.csv", "--both-ways", "--duration=200ms"
    done = cli("tunnel", "--to=127.0.0.1:9", *flags)  # nothing is sent
    assert done.stderr.count("left out 1 row,") == 1
    assert "return (to client)" in done.stdout
    assert "emulator kept up" in done.stdout
