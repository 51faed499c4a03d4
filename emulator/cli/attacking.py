"""jamlink attack"""

import contextlib
import secrets
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emulator.cli import options
from emulator.cli.summary_view import near, show_table
from emulator.errors import InputError
from emulator.model.units import show_lengths

if TYPE_CHECKING:
    from emulator.studies.attack.pattern import Target
    from emulator.studies.attack.verdict import Verdict

_MOST_LENGTHS = 12

Policy = Annotated[str, typer.Option(metavar="NAME", help="Or FILE.py:NAME.")]
Lengths = Annotated[str, typer.Option(metavar="A,B,...", help="In bytes.")]
Parameters = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A parameter, as in policy.c=2."),
]


def target_of(
    command: str, policy: str, lengths: str, speedup: str, settings: list[str] | None
) -> "Target":
    from emulator.scenario.scenario import scenario_from
    from emulator.scenario.setup import prepare
    from emulator.studies.attack.pattern import Target

    changes = options.changes(settings, policy)
    if stray := [key for key in changes if not key.startswith("policy.")]:
        raise InputError(f"--set {stray[0]}: {command} takes only the policy's keys, like policy.c")
    tables = {
        "link": {"rate": "8Mbit/s", "lengths": options.values_of(lengths), "speedup": speedup},
        "run": {"duration": "1ms"},
        "arrivals": {"kind": "burst", "count": 1},
    }
    setup = prepare(scenario_from(tables, command, Path.cwd()).replace(changes))
    setup.choose_policy()
    if len(setup.lengths) > _MOST_LENGTHS:
        raise InputError(f"--lengths: {command} takes at most {_MOST_LENGTHS}")
    return Target(setup.scenario.tables["policy"], setup.lengths, setup.timebase.speedup)


def attack(
    policy: Policy,
    lengths: Lengths,
    speedup: Annotated[str, typer.Option(metavar="S", help="Such as 2 or 7/3.")] = "1",
    budget: Annotated[float, options.budget_option("About how long to search.")] = 60,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Default: a random one.")] = None,
    settings: Parameters = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    jobs: options.Jobs = None,
) -> None:
    """Search for the arrivals and jams on which a policy does worst."""
    from emulator.record.directory import claim, release
    from emulator.scenario.scenario import scenario_from
    from emulator.studies import workers
    from emulator.studies.attack import verdict as study
    from emulator.studies.attack.scoring import Scorer

    seed = secrets.randbelow(10**9) if seed is None else seed
    with options.quiet_policies(), contextlib.ExitStack() as stack:
        scorer = Scorer(target_of("attack", policy, lengths, speedup, settings))
        folder = claim(out, scenario_from({}, "attack", Path.cwd()), force=force)
        stack.callback(release, folder)
        advance = stack.enter_context(options.progress("searching"))
        verdict = study.attack(
            scorer, budget_s=budget, seed=seed, jobs=jobs or workers.cores(), on_progress=advance
        )
        if verdict.witness is not None:
            verdict.witness.simulate(folder)
    found = verdict.witness
    fields = {
        "policy": scorer.chosen.name,
        "lengths": scorer.target.lengths,
        "speedup": str(scorer.target.speedup),
        "seed": seed,
        "patterns_tried": verdict.tried,
        "found": found is not None,
        "relative_throughput": verdict.sizes[-1].ratio if found else None,
        "sizes": [vars(size) | {"relative_throughput": size.ratio} for size in verdict.sizes],
        "description": found.description() if found else [],
        "guarantee": verdict.guarantee,
        "contradicts_guarantee": verdict.contradicts_guarantee,
        "scenario": str(folder.absolute() / "scenario.toml") if found else None,
    }
    if as_json:
        options.print_json(fields)
    else:
        _show(fields, verdict, folder)


def show_pattern(description: list[str]) -> None:
    typer.echo("The pattern, with times in what a byte takes at speed-up 1:")
    typer.echo("".join(f"  {line}\n" for line in description))


def _show(fields: dict[str, Any], verdict: "Verdict", folder: Path) -> None:
    on = f"lengths {show_lengths(fields['lengths'])} at speed-up {fields['speedup']}"
    typer.secho(f"{fields['policy']} on {on}", bold=True)
    typer.echo(f"{verdict.tried:,} patterns tried, seed {fields['seed']}\n")
    if not fields["found"]:
        typer.echo(
            "Nothing found: on no pattern tried did the loss grow with the pattern's length.\n"
            "That is not a proof that there is no such pattern."
        )
        return
    typer.secho(
        f"Worst found: relative throughput {fields['relative_throughput']:.4f}\n", bold=True
    )
    show_pattern(fields["description"])
    show_table(
        dict.fromkeys(("N", "delivered bytes", "a checked schedule", "ratio"), ">"),
        [
            [f"{s.rounds:,}", f"{s.delivered_bytes:,}", f"{s.optimum_bytes:,}", f"{s.ratio:.4f}"]
            for s in verdict.sizes
        ],
    )
    if (bound := verdict.guarantee) is None:
        typer.echo("\nThe policy states no guarantee here. There may be worse patterns.")
    elif verdict.contradicts_guarantee:
        text = f"\nThis CONTRADICTS the stated guarantee of {bound.fraction} ({bound.basis})."
        typer.secho(text, bold=True)
    else:
        typer.echo(
            f"\nThis does not contradict the stated guarantee of {bound.fraction}, which is "
            "asymptotic; nor does it prove it."
        )
    typer.echo(f"\nSaved as {near(folder / 'scenario.toml')}; try: jamlink report {near(folder)}")
