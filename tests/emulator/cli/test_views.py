import contextlib
import os
import pty
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from rich.console import Console

import jamlink
from emulator.cli.live_view import _View
from emulator.cli.strip import Strip
from emulator.runtime.address import Address
from emulator.scenario.resolve import prepare
from emulator.scenario.scenario import Scenario, bundled
from emulator.scenario.values import values_of
from tests.helpers import busy, cli, save


def test_the_strip():
    jamlink.simulate("tiny", out="run")
    strip = Strip(Path("run"), [100, 400], 0.1)
    assert dict(zip(strip.labels, strip.lanes(1.4, 14), strict=True)) == {
        "100 B": "███           ",
        "400 B": "    ▄███▄     ",
        "jammed": "   █▄   ▄█████",
        "jams": "    │    │  │ ",
    }
    assert strip.lanes(2.0001, 14)[1] == "██▄      ▄███▄"


def test_the_strip_shows_the_jam_that_is_under_way_and_follows_its_end():
    strip, jams = Strip(Path(), [100], 0.1), Path("jams.csv")
    jams.write_text("time,duration\n0.2,5.0\n")
    assert strip.lanes(0.5, 10)[-1] == "  ███     "
    jams.write_text("time,duration\n0.2,0.4\n0.8,0.0\n")
    assert strip.lanes(1.0, 10)[-1] == strip.lanes(1.0, 10)[-1] == "  ████  │ "


def test_a_terminal_gets_the_live_view():
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "emulator", "run", "tiny", "--json"]
    environment = os.environ | {"TERM": "xterm-256color", "PYTHONUTF8": "1"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as run:
        os.close(terminal)
        drawn = b""
        with contextlib.suppress(OSError):
            while chunk := os.read(screen, 65_536):
                drawn += chunk
        os.close(screen)
        assert run.stdout.read().startswith(b'{\n  "format"')
    assert all(word in drawn.decode() for word in ("█", "queued", "lag", "of link time"))


@pytest.mark.parametrize(("width", "line"), [(30, 1), (50, 1), (100, 0)])
def test_the_jammers_address_gets_its_own_line_if_it_does_not_fit_the_first(width, line):
    counts = ("delivered_packets", "delivered_bytes", "queued_packets", "jammed_attempts")
    counters = {"state": "running", "link_time_s": 1.0, "queues": {}, "lag_us": {}, "kept_up": True}
    life = SimpleNamespace(
        setup=prepare(Scenario.load(bundled()["tiny"])),
        directory=Path(),
        jammer=Address("127.0.0.1", 54321),
        ask=lambda _: counters | dict.fromkeys(counts, 0),
    )
    view, console = _View(life), Console(width=width)
    assert view.update()
    drawn = console.render_lines(view.picture(width))
    assert "jammer at 127.0.0.1:54321" in "".join(segment.text for segment in drawn[line])


def test_a_pipe_gets_plain_lines():
    done = cli("run", "tiny", "--set=run.duration=6s")
    assert "s of 6 s:" in done.stderr
    assert "\x1b" not in done.stdout + done.stderr


def test_a_summary_says_exact_only_where_the_bounds_meet():
    changes = {"link.lengths": [300, 500, 800], "jams.mean_gap": "500us", "policy.name": "mgreedy"}
    heavy = "simulate", save(busy(changes))
    quick, exact = (
        cli(*heavy, "--optimum-budget=0").stdout,
        cli(*heavy, "--optimum-budget=2min").stdout,
    )
    assert ", exact" not in quick
    assert "bytes, exact" in exact
    assert "3/8, asymptotic" in exact


def test_version():
    assert cli("--version").stdout == f"jamlink {jamlink.__version__}\n"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1:3", [1, 2, 3]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("1ms:3ms", ["1ms", "2ms", "3ms"]),
        ("0:1ms:250us", ["0ms", "0.25ms", "0.5ms", "0.75ms", "1ms"]),
        ("500kbit/s:1Mbit/s:31.25kB/s", ["500kbit/s", "750kbit/s", "1000kbit/s"]),
        ("800B:1600B:800B", ["800B", "1600B"]),
        ("1:2:1/3", [1.0, "4/3", "5/3", 2.0]),
        ("1ms, 2ms", ["1ms", "2ms"]),
        ("1,7/3", [1, "7/3"]),
        ("[1,2],[3]", [[1, 2], [3]]),
        ("fifo,mine.py:x", ["fifo", "mine.py:x"]),
    ],
)
def test_lists_of_values(text, values):
    assert values_of(text) == values


def test_the_summary_gives_the_return_links_bytes_and_jammed_attempts():
    back = {"lengths": [1000], "arrivals": {"kind": "burst", "count": 3}, "retries": 0}
    adversary = {"name": "chosen", "first": 1, "direction": "return"}
    scenario = busy({"return": back, "jams": None, "adversary": adversary})
    shown = " ".join(cli("simulate", save(scenario), "--optimum-budget=0").stdout.split())
    expected = "return link 2 of 3 packets delivered, 1 lost 2,000 bytes delivered; 1 of 3 attempts"
    assert expected in shown


def test_the_strip_does_not_call_a_late_attempt_jammed():
    Path("attempts.csv").write_text("start,end,packet,length,outcome\n0.0,0.2,0,100,late\n")
    strip = Strip(Path(), [100], 0.1)
    lanes = strip.lanes(0.3, 3)
    assert dict(zip(strip.labels, lanes, strict=True))["wasted"] == "██ "
