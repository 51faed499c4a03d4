"""Options that commands take as one parameter, and `--help` with its options in groups."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from typer.core import TyperCommand


@dataclass(frozen=True)
class Bundle:
    """Annotates a parameter whose value `build` makes. Those of `build` are the options."""

    build: Callable[..., Any]


def unbundled(command: Callable[..., None]) -> Callable[..., None]:
    """The command as Typer must see it, with each bundle's options in place of its parameter."""
    parameters: list[inspect.Parameter] = []
    bundles: dict[str, Bundle] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        match getattr(parameter.annotation, "__metadata__", ()):
            case [Bundle() as bundle]:
                bundles[name] = bundle
                parameters += inspect.signature(bundle.build).parameters.values()
            case _:
                parameters.append(parameter)

    @functools.wraps(command)
    def call(**given: Any) -> None:
        for name, bundle in bundles.items():
            keys = inspect.signature(bundle.build).parameters
            given[name] = bundle.build(**{key: given.pop(key) for key in keys})
        command(**given)

    set_parameters(call, parameters)
    return call


def set_parameters(function: Any, parameters: list[inspect.Parameter]) -> None:
    """Give a function that takes any keywords the signature that Typer is to read."""
    function.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
    function.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}


class GroupedHelp(TyperCommand):
    """Lists the options under their headings, which Typer does only in its rich style."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {"Arguments": [], "Options": []}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                default = "Arguments" if parameter.param_type_name == "argument" else "Options"
                heading = getattr(parameter, "rich_help_panel", None) or default
                groups.setdefault(heading, []).append(record)
        for heading, records in groups.items():
            if records:
                with formatter.section(heading):
                    formatter.write_dl(records)
