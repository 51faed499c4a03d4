"""Options that commands take as one parameter, and `--help` with its options in groups."""

import functools
import inspect
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from typer.core import TyperCommand, TyperGroup

from emulator.errors import InputError, print_warning
from emulator.scenario.link_options import OPTIONS, RETURN_PREFIX

_LONGEST_SUMMARY = 120


@dataclass(frozen=True)
class Bundle:
    """Marks a command's parameter as a bundle of options.

    The options are the parameters of `build`, which makes the bundle's value from them.
    """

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


class GroupedCommands(TyperGroup):
    """Lists the commands under their headings, which Typer does only in its rich style."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        groups: dict[str, list[tuple[str, str]]] = {}
        width = max(map(len, self.commands))
        for name, command in self.commands.items():
            summary = command.get_short_help_str(limit=_LONGEST_SUMMARY)
            heading = getattr(command, "rich_help_panel", None) or "Commands"
            groups.setdefault(heading, []).append((name.ljust(width), summary))
        for heading, records in groups.items():
            with formatter.section(heading):
                formatter.write_dl(records)


class GroupedHelp(TyperCommand):
    """Lists the options under their headings, which Typer does only in its rich style.

    It also tells of a repeated option that describes a test, where Typer would silently keep the
    last value, and the test would then pass with a part of it missing.
    """

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:  # which it is while the shell completes a word
            _, _, given = self.make_parser(ctx).parse_args(args=list(args))
            for parameter, count in Counter(given).items():
                if count > 1 and not parameter.multiple:
                    _tell_of_repeated(str(parameter.name), parameter.opts[0])
        return super().parse_args(ctx, args)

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


def _tell_of_repeated(name: str, flag: str) -> None:
    if name.removeprefix(RETURN_PREFIX) == "only":
        raise InputError(
            f"give {flag} once. It takes one protocol, one port or both, as in protocol=udp,port=53"
        )
    if name == "check" or name in OPTIONS:
        print_warning(f"{flag} is given more than once, and only the last one counts")
