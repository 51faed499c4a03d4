"""jamlink verify, compare and sweep."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emulator import limits
from emulator.cli import options
from emulator.cli.interruption import Interrupted
from emulator.cli.summary_view import near, show_notes, show_table
from emulator.errors import InputError, RunError
from emulator.link.units import counted
from emulator.scenario.values import seeds_of, values_of

if TYPE_CHECKING:
    from emulator.studies.study import Table

_SEEDS = typer.Option(metavar="N", help="Seeds 1 to N; or FIRST:LAST, or a list.")
_CLAIM_BUDGET_S = 2
"""The time that `verify` may spend on the optimum of each claim."""


def verify(
    live: Annotated[
        bool, typer.Option("--live", help="Over real sockets: about a minute.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Reproduce the claims of the paper."""
    from emulator import api
    from emulator.results.result import summary_of
    from emulator.results.summary import SavedBounds
    from emulator.results.wording import show_ratio
    from emulator.worstcase.claims import LONGEST_PROVEN, THEOREMS, TOLERANCE, claims

    rows: list[dict[str, Any]] = []
    columns = {"claim": "<", "policy": "<", "predicted": ">", "measured": "<", "verdict": "<"}

    def add(name: str, policy: str, predicted: str, measured: SavedBounds | None, ok: bool) -> None:
        cells = name, policy, predicted, measured if as_json else show_ratio(measured)
        rows.append(dict(zip(columns, (*cells, "ok" if ok else "OFF"), strict=True)))

    chosen = [claim for claim in claims() if not (live and claim.at_most)]
    run = api.run if live else api.simulate
    theorems = () if live else THEOREMS
    with options.progress("verifying") as advance:
        for index, claim in enumerate(chosen):
            advance(index / len(chosen), f"{claim.scenario}: {claim.policy}")
            result = run(claim.scenario, policy=claim.policy, optimum_budget=_CLAIM_BUDGET_S)
            predicted = f"at most {claim.predicted}" if claim.at_most else str(claim.predicted)
            if not as_json:
                predicted += f" = {float(claim.predicted):.4f}"
            ok = claim.holds(result.relative_throughput)
            add(claim.scenario, claim.policy, predicted, summary_of(result).relative_throughput, ok)
        for theorem in theorems:
            advance(1, f"proving the bound of {theorem.policy}")
            name = f"proof-speedup-{theorem.speedup}"
            least = theorem.least_proven()
            measured = SavedBounds(float(least), float(least))
            ok = least >= theorem.predicted
            add(name, theorem.policy, f"at least {theorem.predicted}", measured, ok)
    off = sum(row["verdict"] != "ok" for row in rows)
    if as_json:
        options.print_json(rows)
    else:
        show_table(columns, [list(row.values()) for row in rows])
        typer.echo(f"\n{len(rows) - off} of {len(rows)} hold to within {TOLERANCE}")
        if theorems:
            typer.echo(
                "A proof is exact, and covers every divisible set of lengths in which the longest "
                f"is at most {LONGEST_PROVEN} times the shortest."
            )
    if off:
        raise typer.Exit(RunError.status)


def compare(
    scenario: options.ScenarioName,
    policy: options.PolicyNames = None,
    seed: options.Seed = None,
    seeds: Annotated[str | None, _SEEDS] = None,
    settings: options.Settings = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    optimum_budget: options.OptimumBudget = limits.OPTIMUM_SECONDS,
    file_format: options.FileFormat = options.Format.png,
) -> None:
    """Simulate several policies, by default all that fit, on the same arrivals and jams."""
    from emulator.scenario.scenario import Scenario
    from emulator.studies import compare as study
    from emulator.studies.entrants import entrants_of
    from emulator.studies.study import Saving

    if seed is not None and seeds is not None:
        raise InputError("give --seed or --seeds, but not both")
    with options.quiet_policies(), options.progress("comparing") as advance:
        table = study.compare(
            Scenario.load(scenario).replace(options.changes(settings, seed=seed)),
            entrants_of(_names(policy)),
            () if seeds is None else seeds_of(seeds),
            budget_s=optimum_budget,
            saving=Saving(out, force, file_format),
            on_progress=advance,
        )
    _finish(table, file_format, as_json=as_json)


def _names(lists: Sequence[str] | None) -> list[str]:
    return [name.strip() for listed in lists or () for name in listed.split(",")]


def _finish(table: "Table", file_format: str, *, as_json: bool) -> None:
    from emulator.studies.measurements import failure_of, notes_of

    if as_json:
        options.print_json(table)
    else:
        typer.echo(f"{table}\n")
        for suffix in ("csv", file_format):
            typer.echo(near(Path(table.directory or "", f"{table.command}.{suffix}")))
    show_notes(notes_of(table))
    if failure := failure_of(table):
        raise RunError(failure)


def sweep(
    scenario: options.ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,...", help="Or KEY=FIRST:LAST:STEP. Repeat it for a grid."),
    ] = None,
    policy: options.PolicyNames = None,
    seeds: Annotated[str, _SEEDS] = "5",
    settings: options.Settings = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: in runs/, named after the sweep.")
    ] = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    optimum_budget: options.OptimumBudget = 1,
    file_format: options.FileFormat = options.Format.png,
    jobs: options.Jobs = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
) -> None:
    """Simulate a grid of values and seeds. Run it again to resume."""
    from emulator.scenario.scenario import Scenario
    from emulator.studies import sweep as study
    from emulator.studies import workers
    from emulator.studies.study import Saving

    axes: dict[str, list[Any]] = {}
    for setting in vary or ():
        key, text = options.key_and_text(setting, "--vary")
        allowed = key not in axes and key != "run.seed"
        values = values_of(text) if allowed else []
        if not values:
            raise InputError(f"--vary {key}: give each key once, with values; seeds go in --seeds")
        axes[key] = values
    with options.quiet_policies(), options.progress("sweeping") as advance:
        try:
            table = study.sweep(
                Scenario.load(scenario).replace(options.changes(settings)),
                axes,
                _names(policy),
                seeds_of(seeds),
                budget_s=optimum_budget,
                jobs=jobs or workers.cores(),
                scheduler=scheduler,
                saving=Saving(out, force, file_format),
                on_progress=advance,
            )
        except Interrupted:
            raise RunError("interrupted; give the same command again to resume") from None
    earlier = f", {table.resumed:,} of them from an earlier attempt" if table.resumed else ""
    typer.echo(f"{counted(len(table), 'point')}{earlier}", err=as_json)
    _finish(table, file_format, as_json=as_json)
