"""Explains the usual ways in which a scenario fails to be TOML."""

import re
import unicodedata
from pathlib import Path

from emulator.inputs.text import is_unicode

_BARE_VALUE = re.compile(
    r"""([\w.]+)\s*=\s*\[?\s*([^\s"'\[\]{},#][^"'\[\]{},#]*?)\s*(?=[,#\]}]|$)"""
)
_NEEDS_NO_QUOTES = re.compile(r"true|false|[+-]?\d[\d_]*(\.\d+)?([eE][+-]?\d+)?")
_MOST_CHARACTERS_SHOWN = 200


def hint_for(path: Path, text: str, error: Exception) -> str:
    """Lines to follow the parser's own message: the line at fault, and any advice on it."""
    place = re.search(r"at line (\d+)", str(error))
    last_line = text.rstrip().rpartition("\n")[2]
    line = text.split("\n")[int(place[1]) - 1] if place else last_line
    line = line.strip(" \t")
    hint = f"\n  {line[:_MOST_CHARACTERS_SHOWN]}" if line else ""
    if advice := _advice(path, line):
        hint += f"\n{advice}"
    return hint


def _advice(path: Path, line: str) -> str | None:
    if not line.isascii() and not is_unicode(path):
        return "the file is not UTF-8; save it in that encoding"
    if re.search("[\u201c\u201d\u2018\u2019]", line):
        return 'use straight quotes: "'
    outside_quotes = re.sub(r""""[^"]*"|'[^']*'""", '""', line).partition("#")[0]
    for character in outside_quotes:
        if not character.isascii() and unicodedata.category(character) in ("Zs", "Cf"):
            return f"it holds a {unicodedata.name(character).lower()}; type a plain space, or none"
    if "\\" in line:
        return "write a Windows path in single quotes, or with /"
    for key, value in _BARE_VALUE.findall(outside_quotes):
        if not _NEEDS_NO_QUOTES.fullmatch(value):
            return f'text needs quotes: {key} = "{value}"'
    return None
