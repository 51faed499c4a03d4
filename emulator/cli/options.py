"""Options that several commands share."""

import contextlib
import enum
import glob
import json
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Any

import typer

from emulator import limits
from emulator.cli import interruption
from emulator.cli.bundles import Bundle
from emulator.errors import InputError
from emulator.link import units
from emulator.scenario.values import value_of


class Format(enum.StrEnum):
    """The file format of a figure."""

    png = "png"
    svg = "svg"
    pdf = "pdf"


def _budget(text: str) -> float:
    try:
        return units.budget_seconds(text)
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def budget_option(help: str) -> Any:
    return typer.Option(parser=_budget, metavar="TIME", help=help)


def _scenarios(incomplete: str) -> list[str]:
    """Complete a scenario's name, from the bundled scenarios and the files.

    If no bundled one fits, the list is empty, so that the shell offers its files itself.
    """
    from emulator.scenario.scenario import bundled

    names = [name for name in bundled() if name.startswith(incomplete)]
    if not names:
        return []
    return [*names, *glob.glob(f"{glob.escape(incomplete)}*")]


def _policies(incomplete: str) -> list[str]:
    from emulator.scenario import plugins

    return [name for name in plugins.installed("policies") if name.startswith(incomplete)]


def scenario_argument(metavar: str, help: str) -> Any:
    return typer.Argument(metavar=metavar, help=help, autocompletion=_scenarios)


def policy_option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, autocompletion=_policies)


ScenarioName = Annotated[
    str,
    scenario_argument(
        "SCENARIO", "A file, a bundled scenario's name, or a run directory to replay."
    ),
]
RunDirectory = Annotated[Path, typer.Argument(metavar="RUN_DIR", help="What a run wrote.")]
PolicyName = Annotated[
    str | None, policy_option("NAME", "In place of the scenario's; or FILE.py:NAME.")
]
Seed = Annotated[int | None, typer.Option(metavar="N", help="In place of the scenario's.")]
PolicyNames = Annotated[
    list[str] | None,
    policy_option("NAME,...", "Each a name or FILE.py:NAME. May be repeated."),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key, as in link.speedup=2. May be repeated."
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Default: a new folder in runs/.")]
Force = Annotated[
    bool, typer.Option("--force", help="Replace earlier results in --out. Other files stay.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else.")]
Events = Annotated[
    bool,
    typer.Option("--events", help="Print a line for each arrival, attempt, jam and loss."),
]
FileFormat = Annotated[Format, typer.Option("--format", help="For figures.")]
OptimumBudget = Annotated[float, budget_option("Effort for the optimum; 0 turns the solver off.")]
Jobs = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=limits.JOBS, help="Processes. Default: one a core."),
]
Pcap = Annotated[Path | None, typer.Option(metavar="FILE", help="Capture the jammer's datagrams.")]
JammerAddress = Annotated[
    str, typer.Option(metavar="HOST:PORT", help="The jammer's address; port 0 takes a free one.")
]


def key_and_text(setting: str, option: str, example: str = "link.speedup=2") -> tuple[str, str]:
    key, equals, text = setting.partition("=")
    if not (equals and key.strip() and text.strip()):
        raise InputError(f"{option} {setting}: write it like {example}")
    return key.strip(), text


def changes(
    settings: Settings = None, policy: PolicyName = None, seed: Seed = None
) -> dict[str, Any]:
    """Turn --set, --policy and --seed into changes by dotted key."""
    by_key: dict[str, Any] = {}
    if policy is not None:
        by_key["policy.name"] = policy
    if seed is not None:
        by_key["run.seed"] = seed
    for setting in settings or ():
        key, text = key_and_text(setting, "--set")
        by_key[key] = value_of(text)
    return by_key


Changes = Annotated[dict[str, Any], Bundle(changes)]


def quiet_policies() -> contextlib.AbstractContextManager[object]:
    """What users' code prints goes to standard error, clear of our results."""
    return contextlib.redirect_stdout(sys.stderr)


def print_json(value: object) -> None:
    import msgspec

    typer.echo(json.dumps(value, indent=2, default=msgspec.to_builtins))


@contextlib.contextmanager
def progress(label: str, *, shown: bool = True) -> Iterator[Callable[..., None]]:
    """A bar on a terminal. Call it with the share that is done, and perhaps a new label."""
    if not (shown and sys.stderr.isatty()):
        yield lambda *_: interruption.check()
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=None)

        def advance(share: float, text: str | None = None) -> None:
            interruption.check()
            bar.update(task, total=1, completed=share, description=text)

        yield advance
