"""Small scenarios in units: at 8 Mbit/s a byte takes a microsecond."""

import json
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from hypothesis import strategies as st

from emulator.link.timebase import NEVER
from emulator.results.result import history_of
from emulator.runs.simulator import run_simulation
from emulator.scenario.resolve import prepare
from emulator.scenario.source import Source
from emulator.wire.datagram import Envelope
from emulator.wire.peer import Peer
from jamlink import Scenario, simulate

ROOT = Path(__file__).parent.parent
DROPS = [json.loads(line) for line in (ROOT / "tests/data/drops.jsonl").open()]
CASES = [json.loads(line) for line in (ROOT / "tests/data/conformance.jsonl").open()]

BUSY = {
    "link": {"rate": "8Mbit/s", "lengths": [200, 800, 3200]},
    "run": {"duration": "400ms", "seed": 7},
    "policy": {"name": "greedy"},
    "arrivals": {"kind": "poisson", "load": 0.8},
    "jams": {"kind": "poisson", "mean_gap": "4ms"},
}


def busy(changes=None):
    return Scenario(**BUSY).replace(changes or {})


def digest(scenario, **options):
    return simulate(scenario, optimum_budget=0, **options).digest


def download(changes=None, **options):
    """Two requests, and ten replies of 1 ms each, of which eight fit in the queue.

    The second reply is lost on the path, and after the fourth their rate is halved.
    """
    scenario = Scenario(
        link={"rate": "8Mbit/s", "lengths": [100], "delay": "20ms", "queue_limit": 8},
        run={"duration": "100ms", "seed": 7},
        policy={"name": "fifo"},
        arrivals={"kind": "burst", "count": 2},
        change=[{"at": "4ms", "rate": "4Mbit/s", "direction": "return"}],
    )
    back = {"lengths": [1000], "loss": "nth:2", "arrivals": {"kind": "burst", "count": 10}}
    return simulate(scenario.replace({"return": back} | (changes or {})), **options)


def as_tunnel(result):
    """A simulated run, marked so that it is shown as a tunnel's."""
    for one in (result, result.return_link):
        one.summary["mode"] = "tunnel"
    return result


def save(scenario, name="scenario.toml"):
    Path(name).write_text(scenario.to_toml())
    return name


def case_setup(case, policy, feedback="immediate", **parameters):
    """A case has lengths, arrivals as (time, length), jams as times or (start, end), a duration.

    An arrival may also have a deadline and a priority, and `link` may hold further keys.
    """
    scenario = Scenario(
        link={
            "rate": "8Mbit/s",
            "lengths": case["lengths"],
            "speedup": case.get("speedup", 1),
            "feedback": feedback,
            "retries": case.get("retries"),
            **case.get("link", {}),
        },
        run={"duration": f"{case['duration']}B", "seed": 0},
        policy={"name": policy, **parameters},
        arrivals={"kind": "burst", "count": 1},
        change=case.get("change"),
    )
    setup = prepare(scenario)
    unit = setup.timebase.per_byte
    arrivals = []
    for time, size, *label in sorted(case["arrivals"], key=lambda a: a[0]):
        allowed, priority = [*label, 0][:2] if label else (None, 0)
        own = (NEVER if allowed is None else allowed * unit, priority) if label else ()
        arrivals.append((time * unit, size, *own))
    source = Source(lambda: arrivals, has_deadlines=any(len(a) > 2 for a in arrivals))
    if "back" in case:  # for each arrival in order, how many before it is the one it comes after
        arrivals = [(*a, back) for a, back in zip(arrivals, case["back"], strict=True)]
        source = replace(source, has_dependencies=True)
    spans = sorted((jam, jam) if isinstance(jam, int) else tuple(jam) for jam in case["jams"])
    jams = [(start * unit, end * unit) for start, end in spans]
    return replace(setup, arrivals=source, jams=Source(lambda: jams))


def case_scenario(case, policy, rate="8Mbit/s"):
    """The same through files, as a user would write it."""
    byte = 8 / Fraction(rate.removesuffix("Mbit/s")) / 10**6
    rows = "".join(
        ",".join([f"{float(time * byte):.9f}", str(size)])
        + "".join(f",{float(x * byte):.9f}" if x else "," for x in deadline)
        + "\n"
        for time, size, *deadline in case["arrivals"]
    )
    header = "time,length,deadline\n" if "retries" in case else "time,length\n"
    Path("arrivals.csv").write_text(header + rows)
    Path("jams.csv").write_text(
        "time\n" + "".join(f"{float(t * byte):.9f}\n" for t in case["jams"])
    )
    return Scenario(
        link={
            "rate": rate,
            "lengths": case["lengths"],
            "speedup": case["speedup"],
            "retries": case.get("retries"),
        },
        run={"duration": f"{case['duration']}B"},
        policy={"name": policy, **conformance_parameters(policy)},
        arrivals={"kind": "csv", "path": "arrivals.csv"},
        jams={"kind": "csv", "path": "jams.csv"},
    )


def conformance_parameters(policy):
    return {"c": 1} if policy == "mgreedy" else {}


def play(case, policy="fifo", code=None, **options):
    setup = case_setup(case, policy, **options)
    return run_simulation(setup, setup.choose_policy(code))


def in_units(result):
    """The attempts as (start, end, packet, length, delivered)."""
    history = history_of(result)
    unit = history.timebase.per_byte
    rows = history.attempts.tolist()
    return [(Fraction(s, unit), Fraction(e, unit), p, n, bool(d)) for s, e, p, n, d in rows]


def signed_lengths(result):
    return [int(row["length"]) * (1 if row["delivered"] else -1) for row in result.attempts]


@st.composite
def cases(draw, lengths=((1, 4), (2, 5), (1, 2, 8), (3, 5, 8)), packets=25, speedups=(1,)):
    lengths = list(draw(st.sampled_from(lengths)))
    duration = draw(st.integers(1, 60))
    time = st.integers(0, duration + 2)
    lasting = st.tuples(time, st.integers(0, 6)).map(lambda jam: (jam[0], jam[0] + jam[1]))
    return {
        "lengths": lengths,
        "speedup": draw(st.sampled_from(speedups)),
        "duration": duration,
        "arrivals": draw(st.lists(st.tuples(time, st.sampled_from(lengths)), max_size=packets)),
        "jams": draw(st.lists(time | lasting, max_size=12)),
    }


@st.composite
def radio_cases(draw, **options):
    """Cases in which packets have deadlines and priorities, and can leave undelivered."""
    case = draw(cases(**options))
    label = st.tuples(st.none() | st.integers(1, 25), st.integers(-1, 2))
    case["arrivals"] = [(*arrival, *draw(label)) for arrival in case["arrivals"]]
    choices = {
        "retries": [False, 0, 1, 2],
        "deadline": [False, "6B", "15B"],
        "queue_limit": [False, 2, 5, "12B"],
        "carrier_sense": [True, False],
        "feedback": ["0B", "1B", "1000B"],
    }
    return case | {"link": {key: draw(st.sampled_from(some)) for key, some in choices.items()}}


@st.composite
def dependent_cases(draw, **options):
    """Radio cases in which most packets come after another."""
    case = draw(radio_cases(**options))
    return case | {"back": [draw(st.integers(0, min(n, 4))) for n in range(len(case["arrivals"]))]}


class RecordingPeer(Peer):
    """Keeps the sections that it is given to send."""

    def __init__(self, name):
        super().__init__(name, 0, 1, Envelope(), post=None)
        self._sent = []
        self.send = self._sent.append

    def take(self):
        sent, self._sent[:] = self._sent[:], []
        return sent


def cli(*arguments, status=0, **options):
    done = subprocess.run(
        [sys.executable, "-P", "-m", "emulator", *map(str, arguments)],
        capture_output=True,
        text=True,
        timeout=300,
        **options,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def cli_json(*arguments, **options):
    return json.loads(cli(*arguments, "--json", **options).stdout)
