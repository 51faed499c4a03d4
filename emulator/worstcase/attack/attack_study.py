"""Runs an attack for the user: puts its finding in a table, and saves its witness."""

import contextlib
import secrets
from pathlib import Path

from emulator.results.directory import claim, release
from emulator.scenario.scenario import scenario_from
from emulator.studies.study import OnProgress, Saving
from emulator.worstcase.attack.verdict import reach_verdict
from emulator.worstcase.findings import Finding, WorstCases
from emulator.worstcase.patterns.pattern import Target
from emulator.worstcase.patterns.scoring import Scorer


def attack(
    target: Target,
    *,
    budget_s: float,
    seed: int | None,
    jobs: int | None,
    saving: Saving | None = None,
    on_progress: OnProgress = lambda *_: None,
) -> tuple[WorstCases, Finding]:
    """Return the table for Python, and the whole finding for the command line."""
    if seed is None:
        seed = secrets.randbelow(10**9)
    scorer = Scorer(target)
    folder = None
    with contextlib.ExitStack() as stack:
        if saving:
            placeholder = scenario_from({}, "attack", Path.cwd())
            folder = claim(saving.out, placeholder, force=saving.force)
            stack.callback(release, folder, placeholder)
        verdict = reach_verdict(scorer, budget_s, seed, jobs, on_progress)
        found = verdict.witness
        witnesses = [found.simulate(folder)] if found else []
    saved_in = folder.absolute() if found and folder else None
    finding = {
        "policy": scorer.chosen.name,
        "lengths": target.lengths,
        "speedup": str(target.speedup),
        "seed": seed,
        "patterns_tried": verdict.tried,
        "found": found is not None,
        "relative_throughput": verdict.sizes[-1].ratio if found else None,
        "sizes": [vars(size) | {"relative_throughput": size.ratio} for size in verdict.sizes],
        "description": found.description() if found else [],
        "guarantee": verdict.guarantee,
        "contradicts_guarantee": verdict.contradicts_guarantee,
        "scenario": str(saved_in / "scenario.toml") if saved_in else None,
    }
    table = WorstCases([finding], witnesses)
    table[0]["seed"] = seed
    table.directory = saved_in
    return table, finding
