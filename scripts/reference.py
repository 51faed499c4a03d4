"""Writes the manual's tables of link settings and counters from their declarations.

Run it after changing one: python scripts/reference.py
"""

import re
from collections.abc import Mapping
from pathlib import Path

from emulator.cli.link_flags import flag_of
from emulator.link.counts import COUNTERS
from emulator.link.settings import SETTINGS, Declaration
from emulator.scenario.link_options import SHORTHANDS

PAGES = [Path(__file__).parents[1] / "docs" / name for name in ("link.md", "outputs.md")]


def _flag(name: str, declared: Declaration) -> str:
    flags = flag_of(name).split("/")
    return ", ".join(f"`{flag} {declared.metavar}".rstrip() + "`" for flag in flags)


def _notes(declared: Declaration) -> str:
    notes = {
        "`false` turns it off.": declared.can_be_off,
        "Voids a policy's guarantee.": declared.voids_guarantee,
    }
    return " ".join([declared.help, *(note for note, holds in notes.items() if holds)])


def _table(headings: str, rows: list[list[str]]) -> str:
    lines = [headings.split(), *rows]
    text = ["| " + " | ".join(line) + " |\n" for line in lines]
    return "".join([text[0], "|---" * len(lines[0]) + "|\n", *text[1:]])


def tables() -> Mapping[str, str]:
    settings = [[f"`{k}`", _flag(k, d), _notes(d), str(d.format)] for k, d in SETTINGS.items()]
    shorthands = [[_flag(name, one), _notes(one)] for name, one in SHORTHANDS.items()]
    return {
        "settings": _table("key flag meaning format", settings),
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
