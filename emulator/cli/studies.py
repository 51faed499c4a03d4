"""jamlink verify, compare, sweep and attack."""

from typing import Annotated

import typer

from emulator.cli import options
from emulator.cli.summary_view import show_table
from emulator.errors import RunError


def verify(
    live: Annotated[
        bool, typer.Option("--live", help="Over real sockets: about a minute.")
    ] = False,
    as_json: options.AsJson = False,
) -> None:
    """Reproduce the claims of the paper."""
    from emulator import api
    from emulator.runs.wording import show_ratio
    from emulator.studies.claims import TOLERANCE, claims

    chosen = [claim for claim in claims() if not (live and claim.at_most)]
    rows = []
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
                    "measured": result.summary["relative_throughput"],
                    "verdict": "ok" if claim.holds(result.relative_throughput) else "OFF",
                }
            )
    off = sum(row["verdict"] != "ok" for row in rows)
    if as_json:
        options.print_json(rows)
    else:
        for row, claim in zip(rows, chosen, strict=True):
            row["predicted"] += f" = {float(claim.predicted):.4f}"
            row["measured"] = show_ratio(row["measured"])
        columns = {"claim": "<", "policy": "<", "predicted": ">", "measured": "<", "verdict": "<"}
        show_table(columns, [list(row.values()) for row in rows])
        typer.echo(f"\n{len(rows) - off} of {len(rows)} hold to within {TOLERANCE}")
    if off:
        raise typer.Exit(RunError.status)
