"""jamlink verify, compare and sweep."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from emulator.cli import options
from emulator.cli.interruption import Interrupted
from emulator.cli.summary_view import near, show_notes, show_table
from emulator.errors import InputError, RunError
from emulator.model.units import show_seconds

_NOTES_SHOWN = 10


def verify(
    live: Annotated[
        bool, typer.Option("--live", help="Over real sockets: about a minute.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Reproduce the claims of the paper."""
    from emulator import api
    from emulator.record.summary import Range
    from emulator.runs.result import summary_of
    from emulator.runs.wording import show_ratio
    from emulator.studies.claims import LONGEST_PROVEN, THEOREMS, TOLERANCE, claims

    chosen = [claim for claim in claims() if not (live and claim.at_most)]
    rows: list[dict[str, Any]] = []
    with options.progress("verifying") as advance:
        for index, claim in enumerate(chosen):
            advance(index / len(chosen), f"{claim.scenario}: {claim.policy}")
            make = api.run if live else api.simulate
            result = make(claim.scenario, policy=claim.policy, optimum_budget=2)
            rows.append(
                {
                    "claim": claim.scenario,
                    "policy": claim.policy,
                    "predicted": "at most " * claim.at_most + str(claim.predicted),
                    "measured": summary_of(result).relative_throughput,
                    "verdict": "ok" if claim.holds(result.relative_throughput) else "OFF",
                }
            )
        proofs = []
        for theorem in () if live else THEOREMS:
            advance(1, f"proving the bound of {theorem.policy}")
            least = theorem.least_proven()
            proofs.append(
                {
                    "claim": f"proof-speedup-{theorem.speedup}",
                    "policy": theorem.policy,
                    "predicted": f"at least {theorem.predicted}",
                    "measured": Range(float(least), float(least)),
                    "verdict": "ok" if least >= theorem.predicted else "OFF",
                }
            )
    rows += proofs
    off = sum(row["verdict"] != "ok" for row in rows)
    if as_json:
        options.print_json(rows)
    else:
        for row, claim in zip(rows, chosen, strict=False):
            row["predicted"] += f" = {float(claim.predicted):.4f}"
        for row in rows:
            row["measured"] = show_ratio(row["measured"])
        columns = {"claim": "<", "policy": "<", "predicted": ">", "measured": "<", "verdict": "<"}
        show_table(columns, [list(row.values()) for row in rows])
        typer.echo(f"\n{len(rows) - off} of {len(rows)} hold to within {TOLERANCE}")
        if proofs:
            typer.echo(
                "A proof is exact, and covers every divisible set of lengths in which the longest "
                f"is at most {LONGEST_PROVEN} times the shortest."
            )
    if off:
        raise typer.Exit(RunError.status)


def compare(
    scenario: options.ScenarioName,
    policy: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,...", help="May be repeated. Default: all that fit."),
    ] = None,
    seed: options.Seed = None,
    settings: options.Settings = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    optimum_budget: options.OptimumBudget = 5,
    file_format: options.FileFormat = options.Format.png,
) -> None:
    """Simulate several policies on the same arrivals and jams."""
    from emulator.record.directory import make_folder
    from emulator.report import study_figures, style
    from emulator.scenario.scenario import Scenario
    from emulator.scenario.setup import prepare
    from emulator.studies import compare as study
    from emulator.studies.results import write_csv

    names = [name.strip() for listed in policy or () for name in listed.split(",")]
    with options.quiet_policies(), options.progress("comparing") as advance:
        setup = prepare(Scenario.load(scenario).replace(options.changes(settings, seed=seed)))
        setups = study.candidates(setup, names)
        folder = make_folder(out, f"{setup.scenario.name}-compare", reuse=force)
        rows = study.compare(setups, optimum_budget, advance)
    title = f"{setup.scenario.name}, seed {setup.seed}"
    files = folder / "compare.csv", folder / f"compare.{file_format}"
    write_csv(files[0], rows)
    with style.styled():
        style.save(study_figures.comparison(title, rows), files[1])
    if not as_json:
        each = study.depends_on_policy(setup) or "same arrivals and jams"
        typer.echo(f"{title}; {each}\n")
        _show_comparison(rows)
    _finish(rows, files, as_json=as_json)


def _show_comparison(rows: Sequence[dict[str, Any]]) -> None:
    from emulator.record.summary import Range
    from emulator.runs.wording import show_ratio

    fates = [x for x in ("lost", "expired", "dropped") if any(row[f"{x}_packets"] for row in rows)]

    def cells(row: dict[str, Any]) -> list[str]:
        if row["error"]:
            return [row["policy"], "failed", *[""] * (5 + len(fates))]
        ratio = {side: row[f"relative_throughput_{side}"] for side in ("lower", "upper")}
        waits = [row["waiting_p50_s"], row["waiting_p99_s"]]
        return [
            row["policy"],
            show_ratio(None if ratio["lower"] is None else Range(**ratio)),
            f"{row['delivered_bytes']:,} B",
            *("-" if wait is None else show_seconds(wait) for wait in waits),
            f"{row['mean_backlog_bytes']:,.0f} B",
            f"{row['queued_bytes']:,} B",
            *(f"{row[f'{fate}_packets']:,}" for fate in fates),
        ]

    figures = ("delivered", "median wait", "p99 wait", "mean backlog", "at the end", *fates)
    columns = {"policy": "<", "relative throughput": "<"} | dict.fromkeys(figures, ">")
    show_table(columns, list(map(cells, rows)))
    typer.echo()


def _finish(rows: Sequence[dict[str, Any]], files: Sequence[Path], *, as_json: bool) -> None:
    if as_json:
        options.print_json(rows)
    else:
        typer.echo("\n".join(map(near, files)))
    notes = dict.fromkeys(
        note for row in rows if row["notes"] for note in row["notes"].split(" | ")
    )
    show_notes(list(notes)[:_NOTES_SHOWN])
    if errors := [row["error"] for row in rows if row["error"]]:
        raise RunError(f"{len(errors):,} of {len(rows):,} runs failed; the first: {errors[0]}")


def _seeds(text: str) -> list[int]:
    seeds = options.values_of(f"1:{text}" if text.strip().isdigit() else text)
    if not seeds or any(type(seed) is not int for seed in seeds):
        raise InputError(f"--seeds {text}: give a count such as 10, a range 5:8 or a list 3,7")
    return list(dict.fromkeys(seeds))


def sweep(
    scenario: options.ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=A,B,...", help="Or KEY=FIRST:LAST:STEP. Repeat it for a grid."),
    ] = None,
    seeds: Annotated[
        str, typer.Option(metavar="N", help="Seeds 1 to N; or FIRST:LAST, or a list.")
    ] = "5",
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
    from emulator.report import study_figures, style
    from emulator.scenario.scenario import Scenario
    from emulator.studies import grid, workers
    from emulator.studies import sweep as study
    from emulator.studies.results import write_csv

    axes: dict[str, list[Any]] = {}
    for key, text in (options.key_and_text(setting, "--vary") for setting in vary or ()):
        if key in axes or key == "run.seed" or not (values := options.values_of(text)):
            raise InputError(f"--vary {key}: give each key once, with values; seeds go in --seeds")
        axes[key] = values
    base = Scenario.load(scenario).replace(options.changes(settings))
    with options.quiet_policies(), options.progress("sweeping") as advance:
        points = grid.points_of(base, axes, _seeds(seeds), optimum_budget)
        study.check(points)
        folder = study.folder_for(points, out, force=force)
        try:
            rows, resumed = study.sweep(
                points,
                list(axes),
                folder,
                jobs=jobs or workers.cores(),
                scheduler=scheduler,
                on_progress=advance,
            )
        except Interrupted:
            raise RunError("interrupted; give the same command again to resume") from None
    files = folder / "sweep.csv", folder / f"sweep.{file_format}"
    write_csv(files[0], rows)
    with style.styled():
        style.save(study_figures.sweep(base.name, list(axes), rows), files[1])
    earlier = f", {resumed:,} of them from an earlier attempt" if resumed else ""
    typer.echo(f"{len(rows):,} points{earlier}", err=as_json)
    _finish(rows, files, as_json=as_json)
