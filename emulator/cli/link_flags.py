"""The flags that describe a link, made from the declarations of its options."""

import inspect
from typing import Annotated, Any

import typer

from emulator.cli.bundles import Bundle, set_parameters
from emulator.link.settings import Declaration
from emulator.scenario.link_options import OPTIONS, SHORTHANDS
from emulator.scenario.values import value_of, values_of

EPILOG = (
    "Each link setting --X also has a form --return-X, as in --return-rate 1Mbit/s, "
    "which sets it for the way back alone."
)


_AS_TYPED = ("PACKETS", "KEY=VALUE", "RUN_DIR")
"""The metavars of the flags whose values are never read as numbers.

A share thus needs its percent sign, and a folder may be called 1.
"""


def flag_of(name: str) -> str:
    flag = name.replace("_", "-")
    has_two_states = not OPTIONS[name].metavar and name not in SHORTHANDS
    return f"--{flag}/--no-{flag}" if has_two_states else f"--{flag}"


def _parameter(name: str, declared: Declaration) -> inspect.Parameter:
    option = typer.Option(
        flag_of(name),
        metavar=declared.metavar or None,
        help=declared.help.replace("`", ""),
        hidden=not declared.help,
        rich_help_panel=declared.heading,
        show_default=False,
    )
    kind: Any = str | None if declared.metavar else bool | None
    if name == "at":
        kind = list[str] | None
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind, option]
    )


def _values(**given: object) -> dict[str, Any]:
    """The options as the Python keywords would have them."""
    values: dict[str, Any] = dict(given)
    for name, text in given.items():
        if isinstance(text, str) and OPTIONS[name].metavar in _AS_TYPED:
            values[name] = False if text == "false" else text
        elif isinstance(text, str):
            is_list = OPTIONS[name].metavar.endswith(",...")
            values[name] = values_of(text) if is_list else value_of(text)
    return values


set_parameters(_values, [_parameter(name, declared) for name, declared in OPTIONS.items()])
LinkFlags = Annotated[dict[str, Any], Bundle(_values)]
