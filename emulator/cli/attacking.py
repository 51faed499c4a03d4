"""jamlink attack, and the options and output that jamlink prove shares with it."""

from pathlib import Path
from typing import Annotated, Any

import typer

from emulator.cli import options
from emulator.cli.summary_view import near, show_table
from emulator.link.units import counted, show_lengths
from emulator.scenario.values import values_of

TargetPolicy = Annotated[str, options.policy_option("NAME", "Or FILE.py:NAME.")]
TargetLengths = Annotated[str, typer.Option(metavar="A,B,...", help="In bytes.")]
TargetParameters = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="A parameter, as in policy.c=2."),
]


def attack(
    policy: TargetPolicy,
    lengths: TargetLengths,
    speedup: Annotated[str, typer.Option(metavar="S", help="Such as 2 or 7/3.")] = "1",
    budget: Annotated[float, options.budget_option("About how long to search.")] = 60,
    seed: Annotated[int | None, typer.Option(metavar="N", help="Default: a random one.")] = None,
    settings: TargetParameters = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    jobs: options.Jobs = None,
) -> None:
    """Search for the arrivals and jams on which a policy does worst."""
    from emulator.studies import workers
    from emulator.studies.entrants import Entrant
    from emulator.studies.study import Saving
    from emulator.worstcase.attack import attack_study
    from emulator.worstcase.patterns.pattern import target_of

    changes = options.changes(settings)
    with options.quiet_policies(), options.progress("searching") as advance:
        _, finding = attack_study.attack(
            target_of("attack", Entrant(policy), values_of(lengths), speedup, changes),
            budget_s=budget,
            seed=seed,
            jobs=jobs or workers.cores(),
            saving=Saving(out, force),
            on_progress=advance,
        )
    if as_json:
        options.print_json(finding)
    else:
        _show(finding)


def show_pattern(description: list[str]) -> None:
    typer.echo("The pattern, with times in what a byte takes at speed-up 1:")
    typer.echo("".join(f"  {line}\n" for line in description))


def show_contradiction(opening: str, finding: dict[str, Any]) -> None:
    if finding["contradicts_guarantee"]:
        stated = f"{finding['guarantee'].fraction} ({finding['guarantee'].basis})"
        typer.secho(f"\n{opening} CONTRADICTS the stated guarantee of {stated}.", bold=True)


def _show(finding: dict[str, Any]) -> None:
    on = f"lengths {show_lengths(finding['lengths'])} at speed-up {finding['speedup']}"
    typer.secho(f"{finding['policy']} on {on}", bold=True)
    typer.echo(f"{counted(finding['patterns_tried'], 'pattern')} tried, seed {finding['seed']}\n")
    if not finding["found"]:
        typer.echo(
            "Nothing found: on no pattern tried did the loss grow with the pattern's length.\n"
            "That is not a proof that there is no such pattern."
        )
        return
    ratio = finding["relative_throughput"]
    typer.secho(f"Worst found: relative throughput {ratio:.4f}\n", bold=True)
    show_pattern(finding["description"])
    counts = "rounds", "delivered_bytes", "optimum_bytes"
    show_table(
        dict.fromkeys(("N", "delivered bytes", "a checked schedule", "ratio"), ">"),
        [
            [*(f"{size[count]:,}" for count in counts), f"{size['relative_throughput']:.4f}"]
            for size in finding["sizes"]
        ],
    )
    bound = finding["guarantee"]
    if bound is None:
        typer.echo("\nThe policy states no guarantee here. There may be worse patterns.")
    elif finding["contradicts_guarantee"]:
        show_contradiction("This", finding)
    else:
        typer.echo(
            f"\nThis does not contradict the stated guarantee of {bound.fraction}, which is "
            "asymptotic; nor does it prove it."
        )
    folder = Path(finding["scenario"]).parent
    typer.echo(f"\nSaved as {near(folder / 'scenario.toml')}; try: jamlink report {near(folder)}")
