"""jamlink prove"""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from emulator.cli import options
from emulator.cli.attacking import Lengths, Parameters, Policy, show_pattern, target_of
from emulator.cli.summary_view import near, show_table
from emulator.errors import InputError, RunError
from emulator.model.units import show_lengths

if TYPE_CHECKING:
    from emulator.studies.attack.pattern import Target


def prove(
    policy: Policy,
    lengths: Lengths,
    speedup: Annotated[
        str, typer.Option(metavar="S,...", help="Such as 2 or 7/3. Several draw a curve.")
    ] = "1",
    settings: Parameters = None,
    check: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Only check this saved certificate.")
    ] = None,
    out: options.Out = None,
    force: options.Force = False,
    as_json: options.AsJson = False,
    file_format: options.FileFormat = options.Format.png,
) -> None:
    """Prove the worst case of a finite-state policy, and give a scenario that reaches it."""
    from emulator.studies.prove.study import prove_and_save

    with options.quiet_policies():
        values = options.values_of(speedup) or [speedup]
        targets = [target_of("prove", policy, lengths, str(one), settings) for one in values]
    if check is not None:
        _check(check, targets, as_json=as_json)
        return
    with options.quiet_policies(), options.progress("proving") as advance:
        folder, rows = prove_and_save(targets, out, force=force, on_progress=advance)
    if len(rows) == 1:
        options.print_json(rows[0]) if as_json else _show_one(rows[0], folder)
        return
    from emulator.report import study_figures, style

    with style.styled():
        figure = study_figures.worst_cases(_title(rows[0]), rows)
        style.save(figure, path := folder / f"prove.{file_format}")
    if as_json:
        options.print_json({"results": rows, "figure": str(path.absolute())})
    else:
        _show_several(rows, path)


def _check(path: Path, targets: Sequence["Target"], *, as_json: bool) -> None:
    from emulator.studies.prove.study import check_saved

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


def _title(row: dict[str, Any]) -> str:
    return f"{row['policy']} on lengths {show_lengths(row['lengths'])}"


def _worst_case(row: dict[str, Any]) -> str:
    from fractions import Fraction

    lower, upper = (
        f"{text} = {float(Fraction(text)):.4f}" if "/" in text else text
        for text in row["worst_case"].values()
    )
    return f"{lower}, exact" if row["exact"] else f"between {lower} and {upper}"


def _show_one(row: dict[str, Any], folder: Path) -> None:
    lower, upper = row["worst_case"].values()
    typer.secho(f"{_title(row)} at speed-up {row['speedup']}\n", bold=True)
    typer.secho(f"Worst-case relative throughput: {_worst_case(row)}\n", bold=True)
    if lower != "0":
        typer.echo(
            f"Proven: every run delivers at least {lower} of the optimum, less "
            f"{row['constant_bytes']:,} bytes. The certificate has passed its check.\n"
        )
    if upper == "1":
        typer.echo("No policy can guarantee more than 1: on a light load the optimum sends it all.")
    else:
        typer.echo(f"A witness holds the policy to {upper} as N grows.")
        show_pattern(row["description"])
        typer.echo(f"With N = {row['rounds']:,} it gets {row['witness_relative_throughput']:.4f}.")
    _show_guarantee(row)
    typer.echo(f"\nSaved in {near(folder)}; try: jamlink report {near(folder)}")


def _show_guarantee(row: dict[str, Any]) -> None:
    if row["contradicts_guarantee"]:
        bound = row["guarantee"]
        at = f"At speed-up {row['speedup']}"
        text = f"\n{at} this CONTRADICTS the stated guarantee of {bound.fraction} ({bound.basis})."
        typer.secho(text, bold=True)


def _show_several(rows: Sequence[dict[str, Any]], figure: Path) -> None:
    typer.secho(f"{_title(rows[0])}\n", bold=True)
    show_table(
        {"speed-up": ">", "worst-case relative throughput": "<", "witness": "<"},
        [[row["speedup"], _worst_case(row), near(Path(row["scenario"]).parent)] for row in rows],
    )
    for row in rows:
        _show_guarantee(row)
    typer.echo(f"\n{near(figure)}")
