"""Writes the manual's tables of settings, counters and commands from their declarations.

Run it after changing one: python scripts/reference.py
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import typer

from emulator.cli.app import app
from emulator.cli.executing import SplitAtDashes
from emulator.cli.link_flags import flag_of
from emulator.link.counts import COUNTERS
from emulator.link.settings import SETTINGS, Declaration
from emulator.scenario.link_options import SHORTHANDS

PAGES = sorted((Path(__file__).parents[1] / "docs/reference").glob("*.md"))


def _flag(name: str, declared: Declaration) -> str:
    flags = flag_of(name).split("/")
    return ", ".join(f"`{flag} {declared.metavar}".rstrip() + "`" for flag in flags)


def _notes(declared: Declaration) -> str:
    notes = {
        "`false` turns it off.": declared.can_be_off,
        "May change.": declared.changed_as,
        "†": declared.voids_guarantee,
    }
    return " ".join([declared.help, *(note for note, holds in notes.items() if holds)])


def _table(headings: str, rows: list[list[str]]) -> str:
    lines = [headings.split(), *rows]
    text = ["| " + " | ".join(line) + " |\n" for line in lines]
    return "".join([text[0], "|---" * len(lines[0]) + "|\n", *text[1:]])


def _commands() -> str:
    """An option that several commands have, in the same words, is described once."""
    commands: dict[str, Any] = typer.main.get_command(app).commands  # type: ignore[attr-defined]
    users: dict[tuple[str, str], list[str]] = defaultdict(list)
    for name, command in commands.items():
        for option in _options(command):
            users[option].append(name)
    text = []
    for name, command in commands.items():
        arguments = [one.metavar for one in command.params if one.param_type_name == "argument"]
        dashes = ["-- COMMAND..."] if isinstance(command, SplitAtDashes) else []
        usage = " ".join(["jamlink", name, *arguments, *dashes])
        summary = " ".join(command.help.split("\n\n")[0].split())
        text.append(f"## {name}\n\n`{usage}`: {summary}\n")
        if own := [list(option) for option, names in users.items() if names == [name]]:
            text.append(_table("option meaning", own))
    shared = sorted([*option, ", ".join(names)] for option, names in users.items() if names[1:])
    return "\n".join([*text, "## Shared options\n", _table("option meaning commands", shared)])


def _options(command: Any) -> Iterator[tuple[str, str]]:
    """The flag and meaning of each, less the link's."""
    for one in command.params:
        if one.param_type_name == "option" and not one.rich_help_panel:
            flag = f"{one.opts[0]} {one.metavar or ''}".strip().replace("|", "\\|")
            is_stated = one.is_flag or one.default is None or one.required
            default = (
                "" if is_stated else f" Default `{getattr(one.default, 'value', one.default)}`."
            )
            yield f"`{flag}`", one.help + default


def tables() -> Mapping[str, str]:
    settings = [[_flag(k, d), _notes(d), str(d.format)] for k, d in SETTINGS.items()]
    shorthands = [[_flag(name, one), _notes(one)] for name, one in SHORTHANDS.items()]
    return {
        "settings": _table("flag meaning format", settings),
        "commands": _commands(),
        "shorthands": _table("flag meaning", shorthands),
        "counters": _table("counter meaning", [[f"`{k}`", c.meaning] for k, c in COUNTERS.items()]),
    }


def current(page: Path) -> str:
    """The page, with each table written afresh between its two markers."""
    marked = re.compile(r"(<!-- generated: (\w+) -->\n).*?(<!-- end -->)", re.DOTALL)
    return marked.sub(lambda found: found[1] + tables()[found[2]] + found[3], page.read_text())


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(current(page))
