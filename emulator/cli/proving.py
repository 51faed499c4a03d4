"""jamlink prove"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emulator.cli import attacking, options
from emulator.cli.summary_view import near, show_table
from emulator.errors import InputError, RunError
from emulator.link.units import counted
from emulator.scenario.values import values_of

if TYPE_CHECKING:
    from emulator.worstcase.findings import WorstCases
    from emulator.worstcase.patterns.pattern import Target


def prove(
    policy: attacking.TargetPolicy,
    lengths: attacking.TargetLengths,
    speedup: Annotated[
        str, typer.Option(metavar="S,...", help="Such as 2 or 7/3. Several draw a curve.")
    ] = "1",
    settings: attacking.TargetParameters = None,
    check: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Only check this saved certificate.")
    ] = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    file_format: options.FileFormat = options.Format.png,
) -> None:
    """Prove the worst case of a finite-state policy, and give a scenario that reaches it."""
    from emulator.studies.entrants import Entrant
    from emulator.studies.study import Saving
    from emulator.worstcase.patterns.pattern import target_of
    from emulator.worstcase.prove import proof_study

    sizes = values_of(lengths)
    changes = options.changes(settings)
    with options.quiet_policies():
        speedups = map(str, values_of(speedup) or [speedup])
        targets = [target_of("prove", Entrant(policy), sizes, one, changes) for one in speedups]
    if check is not None:
        _check(check, targets, as_json=as_json)
        return
    with options.quiet_policies(), options.progress("proving") as advance:
        table, findings = proof_study.prove(targets, Saving(out, force, file_format), advance)
    figure = Path(table.directory or "", f"prove.{file_format}")
    if as_json:
        several = {"results": findings, "figure": str(figure)}
        options.print_json(findings[0] if len(findings) == 1 else several)
    elif len(findings) == 1:
        _show_one(table, findings[0])
    else:
        _show_several(table, findings, figure)


def _check(path: Path, targets: Sequence["Target"], *, as_json: bool) -> None:
    from emulator.worstcase.prove.proof_study import check_saved

    if len(targets) != 1:
        raise InputError("--check: a certificate is for one speed-up")
    with options.quiet_policies():
        ratio, fault = check_saved(path, targets[0])
    if fault is not None:
        raise RunError(f"{path} is rejected: {fault}")
    if as_json:
        options.print_json({"lower": str(ratio)})
    else:
        typer.echo(f"{path} proves a worst case of at least {ratio}")


def _show_one(table: "WorstCases", finding: dict[str, Any]) -> None:
    folder = Path(finding["scenario"]).parent
    lower, upper = finding["worst_case"].values()
    typer.secho(f"{table.title} at speed-up {finding['speedup']}\n", bold=True)
    typer.secho(f"Worst-case relative throughput: {table[0]['worst_case']}\n", bold=True)
    if lower != "0":
        typer.echo(
            f"Proven: every run delivers at least {lower} of the optimum, less "
            f"{counted(finding['constant_bytes'], 'byte')}. The certificate has passed its check.\n"
        )
    if finding["cause"]:
        typer.echo(f"{finding['cause']}\n")
    if upper == "1":
        typer.echo("No policy can guarantee more than 1: on a light load the optimum sends it all.")
    else:
        typer.echo(f"A witness holds the policy to {upper} as N grows.")
        attacking.show_pattern(finding["description"])
        ratio = finding["witness_relative_throughput"]
        typer.echo(f"With N = {finding['rounds']:,} it gets {ratio:.4f}.")
    attacking.show_contradiction(f"At speed-up {finding['speedup']} this", finding)
    typer.echo(f"\nSaved in {near(folder)}; try: jamlink report {near(folder)}")


def _show_several(table: "WorstCases", findings: Sequence[dict[str, Any]], figure: Path) -> None:
    typer.secho(f"{table.title}\n", bold=True)
    show_table(
        {"speed-up": ">", "worst-case relative throughput": "<", "witness": "<"},
        [
            [finding["speedup"], shown["worst_case"], near(Path(finding["scenario"]).parent)]
            for finding, shown in zip(findings, table, strict=True)
        ],
    )
    for finding in findings:
        if finding["cause"]:
            typer.echo(f"\nAt speed-up {finding['speedup']}: {finding['cause']}")
        attacking.show_contradiction(f"At speed-up {finding['speedup']} this", finding)
    typer.echo(f"\n{near(figure)}")
