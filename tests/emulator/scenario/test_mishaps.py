"""Ordinary slips and clashes, each of which must end in the right run or a clear message."""

import json
import os
from pathlib import Path

import pytest

import jamlink
from tests.helpers import busy, cli, cli_json, digest, save


def test_a_function_with_a_built_in_name_is_not_replayed_as_that_policy():
    def greedy(queue):
        while True:
            yield queue.oldest() if queue else jamlink.IDLE

    result = jamlink.simulate(busy(), policy=greedy, out="run", optimum_budget=0)
    assert result.summary["policy"] == "greedy"
    for source in ("run", "run/scenario.toml", result.scenario):
        with pytest.raises(jamlink.InputError, match="greedy was a function, not the built-in"):
            jamlink.simulate(source)
    assert digest("run", policy=greedy) == result.digest != digest("run", policy="greedy")


@pytest.mark.parametrize("killed", [False, True])
def test_a_run_that_was_cut_short_replays_as_far_as_it_got(killed):
    def failing(queue):
        while queue.now < 100_000_000:
            yield queue.oldest() if queue else jamlink.IDLE

    with pytest.raises(jamlink.RunError):
        jamlink.simulate(busy(), policy=failing, out="run")
    original = jamlink.load_run("run")
    if killed:
        opening = {k: v for k, v in original.summary.items() if k not in ("duration_s", "digest")}
        Path("run/summary.json").write_text(json.dumps(opening))
    replay = jamlink.simulate("run", policy="fifo", optimum_budget=0)
    assert replay.digest == original.digest
    assert 0.09 < replay.summary["duration_s"] < 0.11
    assert "the recorded run was cut short" in replay.summary["notes"][0]


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        (b"mean_gap = 4ms\n", 'text needs quotes: mean_gap = "4ms"'),
        (b"mean_gap = 4ms # short\n", 'text needs quotes: mean_gap = "4ms"'),
        (b"jams = { count = 3, mean_gap = 1.5 ms }", 'text needs quotes: mean_gap = "1.5 ms"'),
        ('rate =\xa0"8Mbit/s"'.encode(), "it holds a no-break space"),
        ('description = "\u8868\u793a"'.encode("cp932"), "the file is not UTF-8"),
        (b'path = "C:\\data\\x.csv"', "write a Windows path in single quotes"),
    ],
)
def test_what_is_not_toml_gets_the_right_hint(line, hint):
    Path("bad.toml").write_bytes(b"[jams]\n" + line)
    with pytest.raises(jamlink.InputError, match=f"\n{hint}"):
        jamlink.Scenario.load("bad.toml")


def test_escape_sequences_in_a_users_files_do_not_reach_the_terminal():
    evil = "\x1b]0;hello\x07\x1b[2J"
    Path(f"{evil}.csv").write_text("time,length\n0,100\n9,100\n")
    scenario = save(busy({"arrivals": {"kind": "csv", "path": f"{evil}.csv"}}), f"{evil}.toml")
    Path("bad.toml").write_text(f"rate = {evil}")
    Path("key.toml").write_text('"\\u001b[2J" = 1')
    runs = [cli(command, scenario) for command in ("simulate", "compare")]
    runs += [cli("simulate", name, status=2) for name in ("bad.toml", "key.toml")]
    for done in runs:
        assert "\\x1b" in done.stdout + done.stderr
        assert not {"\x1b", "\x07"} & set(done.stdout + done.stderr)


def test_the_users_own_sender_py_on_the_path_is_not_run():
    for name in ("sender", "jammer", "receiver"):
        Path(f"{name}.py").write_text("")
    assert cli_json("run", "tiny", env=os.environ | {"PYTHONPATH": "."})["digest"] == digest("tiny")


def test_a_role_that_ends_early_with_status_0_is_noticed():
    Path("mine.py").write_text(
        "import os, sys\nif '--launched' in sys.argv: os._exit(0)\ndef mine(queue): yield"
    )
    said = cli("run", "tiny", "--policy=mine.py:mine", status=1).stderr
    assert "the sender vanished: it ended early with exit status 0" in said


def test_a_closed_standard_error_is_no_failure():
    assert cli_json("simulate", "tiny", preexec_fn=lambda: os.close(2))["complete"]
