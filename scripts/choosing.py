"""Measures the tables and the figure of docs/guides/choosing.md, and writes them into it.

    python scripts/choosing.py PUBLIC_DATA

PUBLIC_DATA holds captures/, signal/ and mahimahi/ with the files that the page credits.
"""

import argparse
import math
import re
import statistics
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from emulator.link.units import show_lengths, show_seconds
from emulator.report import style
from emulator.report.means import interval
from emulator.scenario.plugins import choose_policy, fitting_policies
from emulator.studies import workers
from emulator.studies.compare import compare
from emulator.studies.entrants import entrants_of
from emulator.tabulate import Row
from emulator.worstcase.patterns.pattern import Target
from emulator.worstcase.prove.proof import Prover
from jamlink import InputError, Scenario, simulate

DOCS = Path(__file__).parent.parent / "docs"
SEEDS = range(1, 11)
SPEEDUPS = (1, 1.25, 1.5, 2, 2.5, 3, 4)
POLICIES = (
    "prudent-greedy",
    "prudent-greedy-div",
    "greedy",
    "greedy-cover",
    "mgreedy",
    "prudent",
    "shortest-first",
    "longest-first",
    "fifo",
)
PROVABLE = POLICIES[:-1]
FIXED_C = "mgreedy, c = 1"
BASE = Scenario(
    link={"rate": "2Mbit/s", "lengths": [100, 400, 1600]},
    run={"duration": "10s"},
    arrivals={"kind": "poisson", "load": 0.6, "weights": [4, 2, 1]},
    jams={"kind": "poisson", "mean_gap": "12ms"},
)
BURSTY = {"kind": "gilbert-elliott", "mean_good": "200ms", "mean_bad": "200ms", "mean_gap": "2ms"}
SYNTHETIC: dict[str, dict[str, Any]] = {
    "Poisson, light": {},
    "Poisson, heavy": {"arrivals.load": 1.0, "jams.mean_gap": "4ms"},
    "bursty, light": {"jams": BURSTY, "arrivals.load": 0.5},
    "bursty, heavy": {"jams": BURSTY, "arrivals.load": 1.0},
}
TWO_LENGTH = {"arrivals": None, "jams": None, "adversary.name": "two-length"}

Job = tuple[str, Scenario]
Results = dict[str, dict[str, list[Row]]]
"""By workload and policy, a row for each seed."""


def recorded(data: Path) -> dict[str, dict[str, Any]]:
    def capture(name: str, rate: str, duration: str, jams: dict[str, Any]) -> dict[str, Any]:
        arrivals = {"kind": "capture", "path": data / "captures" / name, "loop": True}
        return {"link.rate": rate, "run.duration": duration, "arrivals": arrivals, "jams": jams}

    def signal(name: str, threshold: int) -> dict[str, Any]:
        path = data / "signal" / name
        return {"kind": "signal", "path": path, "period": "1ms", "threshold": threshold}

    lte = {"kind": "mahimahi", "path": data / "mahimahi/ATT-LTE-driving-2016.down", "gap": "100ms"}
    return {
        "radio noise": capture("test.pcap", "300kbit/s", "120s", signal("meyer-heavy.txt", -72)),
        "real jammer": capture(
            "sll.pcap", "250kbit/s", "120s", signal("periodic_jammer.txt.gz", -60)
        ),
        "LTE outages": capture("test.pcap", "250kbit/s", "120s", lte),
    }


def jobs(data: Path) -> Iterator[Job]:
    for name, changes in SYNTHETIC.items():
        for seed in SEEDS:
            yield name, BASE.replace(changes | {"run.seed": seed})
    for name, changes in recorded(data).items():
        yield name, BASE.replace(changes | {"run.seed": 1})
    yield "two-length", BASE.replace(TWO_LENGTH | {"run.seed": 1})
    for speedup in SPEEDUPS:
        faster = {"link.speedup": speedup}
        for seed in SEEDS[:5]:
            changes = SYNTHETIC["Poisson, heavy"] | faster | {"run.seed": seed}
            yield f"Poisson, heavy ×{speedup}", BASE.replace(changes)
    for duration in ("1s", "100s"):
        for name in ("Poisson, light", "Poisson, heavy"):
            for seed in SEEDS:
                changes = SYNTHETIC[name] | {"run.duration": duration, "run.seed": seed}
                yield f"{name}, {duration}", BASE.replace(changes)


def measure(job: Job) -> list[Row]:
    rows = list(compare(job[1], entrants_of(POLICIES), budget_s=2))
    # The least that mgreedy can hold back, so that the conjecture gets no help from a growing c.
    fixed = simulate(job[1].replace({"policy.name": "mgreedy", "policy.c": 1}), optimum_budget=0)
    ratio = fixed.delivered_bytes / rows[0]["optimum_upper"]
    return [*rows, {"policy": FIXED_C, "seed": rows[0]["seed"], "relative_throughput_lower": ratio}]


def prover_for(policy: str, lengths: tuple[int, ...], speedup: float) -> tuple[Prover, Target]:
    table: dict[str, object] = {"name": policy, **({"c": 1} if policy == "mgreedy" else {})}
    target = Target(table, lengths, Fraction(speedup))
    return Prover(choose_policy(table, lengths, target.timebase), lengths), target


def proven(policy: str, speedup: float) -> float:
    if policy not in PROVABLE:
        return math.nan
    prover, target = prover_for(policy, (1, 2, 8), speedup)
    return float(prover.lower_bound(target.speedup)[0].ratio)


def worst_case_table() -> str:
    links = [((1, 2, 8), 1), ((1, 2, 8), 2), ((1, 4, 16), 1), ((1, 4, 16), 2), ((3, 5, 8), 1)]

    def cell(policy: str, lengths: tuple[int, ...], speedup: int) -> str:
        if policy not in fitting_policies(lengths):
            return ""
        try:
            prover, target = prover_for(policy, lengths, speedup)
            proof = prover.prove(target)
        except InputError:
            return "too large"
        return str(proof.lower) + f" to {proof.upper}" * (proof.upper != proof.lower)

    header = ["policy", *(f"{show_lengths(lengths)}; speed-up {s}" for lengths, s in links)]
    names = {name: f"`{name}`" + ", c = 1" * (name == "mgreedy") for name in PROVABLE}
    return markdown(header, [[names[p], *(cell(p, *link) for link in links)] for p in PROVABLE])


def mean(rows: list[Row], column: str = "relative_throughput_lower") -> float:
    return float(statistics.fmean(row[column] for row in rows))


def markdown(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def throughput_table(results: Results, workloads: list[str]) -> str:
    best = {name: max(round(mean(results[name][p]), 3) for p in POLICIES) for name in workloads}

    def cell(name: str, policy: str) -> str:
        value = round(mean(results[name][policy]), 3)
        return f"**{value:.3f}**" if value == best[name] else f"{value:.3f}"

    cells = [results[name][policy] for name in workloads for policy in POLICIES]
    doubt = max(interval([row["relative_throughput_lower"] for row in rows])[1] for rows in cells)
    width = max(row["optimum_upper"] / row["optimum_lower"] - 1 for rows in cells for row in rows)
    header = ["policy", *workloads]
    table = markdown(header, [[f"`{p}`", *(cell(name, p) for name in workloads)] for p in POLICIES])
    return table + (
        f"\nThe widest 95% confidence interval is ± {doubt:.3f}; "
        f"the widest bracket on an optimum, {width:.1%}.\n"
    )


def waiting_table(results: Results, workloads: list[str]) -> str:
    def cell(rows: list[Row]) -> str:
        return " / ".join(show_seconds(mean(rows, f"waiting_{p}_s")) for p in ("p50", "p99"))

    rows = [[f"`{p}`", *(cell(results[name][p]) for name in workloads)] for p in POLICIES]
    return markdown(["policy", *workloads], rows)


def conjecture_table(results: Results, workloads: list[str]) -> str:
    def lead(name: str, rival: str) -> str:
        theirs = {row["seed"]: mean([row]) for row in results[name][rival]}
        leads = [mean([row]) - theirs[row["seed"]] for row in results[name]["greedy"]]
        middle, doubt = interval(leads)
        if len(leads) == 1:
            return f"{middle:+.3f}"
        return f"{middle:+.3f} ± {doubt:.3f}, ahead in {sum(x > 0 for x in leads)}"

    header = ["workload", "lead over `mgreedy`", "with c = 1"]
    return markdown(header, [[n, lead(n, "mgreedy"), lead(n, FIXED_C)] for n in workloads])


def speedup_figure(results: Results) -> Figure:
    """Each policy has a panel of its own, because many of their curves coincide."""
    figure = Figure((9, 6))
    panels = figure.subplots(3, 3, sharex=True, sharey=True)
    for axes, policy in zip(panels.flat, POLICIES, strict=True):
        measured = [mean(results[f"Poisson, heavy ×{s}"][policy]) for s in SPEEDUPS]
        proved = [proven(policy, s) for s in SPEEDUPS]
        axes.axhline(1, color=style.INK, linewidth=0.8)
        axes.plot(SPEEDUPS, measured, "o-", color=style.CATEGORIES[0], markersize=4)
        axes.plot(SPEEDUPS, proved, "s--", color=style.CATEGORIES[5], markersize=4)
        axes.set_title(policy)
    figure.supxlabel("speed-up", fontsize="medium")
    figure.supylabel("relative throughput", fontsize="medium")
    labels = ["measured on “Poisson, heavy”", "proved lower bound on lengths 1, 2, 8"]
    figure.legend(figure.axes[0].lines[1:], labels, loc="outside upper center", ncols=2)
    return figure


def main(data: Path) -> None:
    results: Results = defaultdict(lambda: defaultdict(list))
    for (name, _), rows in workers.run_locally(measure, jobs(data), workers.cores()):
        if isinstance(rows, Exception):
            raise rows
        for row in rows:
            results[name][row["policy"]].append(row)
    real = list(recorded(data))
    other_durations = [name for name in sorted(results) if name.endswith(("1s", "100s"))]
    tables = {
        "worst": worst_case_table(),
        "throughput": throughput_table(results, [*SYNTHETIC, "two-length", *real]),
        "waiting": waiting_table(results, ["Poisson, light", "bursty, light", real[0]]),
        "conjecture": conjecture_table(results, [*SYNTHETIC, *other_durations, *real]),
    }
    page = (DOCS / "guides/choosing.md").read_text()
    for name, table in tables.items():
        between = re.compile(f"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
        page = between.sub(f"\n{table}\n", page, count=1)
    (DOCS / "guides/choosing.md").write_text(page)
    with style.styled():
        style.save(speedup_figure(results), DOCS / "images/speedup.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, metavar="PUBLIC_DATA")
    main(parser.parse_args().data.absolute())
