"""Steps in JSON, as an array or one to a line. Their keys serve as a table's headings."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.inputs.tables.headings import listed
from emulator.inputs.tables.table_text import TableText

SIGN = re.compile(r'\A\s*((//|```).*\n\s*)?(\[\s*[{\[\]]|\{\s*")')
_SHAPE = '[{"duration_ms": 500, "rate_kbps": 5000}, ...]'
_MOST_KEYS = 100
_BLANKS = re.compile(r"\s*")
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
"""Numbers stay as they were written, so that they can be read exactly."""


def parse_all(path: Path, text: str) -> list[Any]:
    """Decode the JSON documents that follow one another in a file."""
    documents = []
    position = _after_blanks(text, 0)
    while position < len(text):
        try:
            document, end = _DECODER.raw_decode(text, position)
        except json.JSONDecodeError as error:
            raise InputError(f"{path}, line {error.lineno}: not valid JSON ({error.msg})") from None
        except RecursionError:
            raise InputError(f"{path}: the JSON is nested too deeply") from None
        documents.append(document)
        position = _after_blanks(text, end)
    return documents


def _after_blanks(text: str, position: int) -> int:
    blanks = _BLANKS.match(text, position)
    return blanks.end() if blanks else position


def rows(path: Path, text: str) -> TableText:
    documents = parse_all(path, text)
    steps = documents
    notes = []
    if len(documents) == 1:
        steps, deeper = _only_array(path, documents[0])
        if deeper:
            notes.append(f"only its outermost array of steps was read, not {listed(deeper)}")
    if not _are_steps(steps):
        raise InputError(f"{path}: this JSON is not one array of steps, such as {_SHAPE}")
    keys = list(dict.fromkeys(key for step in steps for key in step))
    if len(keys) > _MOST_KEYS:
        raise InputError(f"{path}: its steps have {len(keys):,} different keys; use {_SHAPE}")
    cells = ([_cell(step.get(key)) for key in keys] for step in steps)
    headings = list(map(_cell, keys))
    return TableText.of_cells(path, headings, enumerate(cells, 1), counts="step", notes=notes)


def _are_steps(values: list[Any]) -> bool:
    return bool(values) and all(isinstance(step, dict) and step for step in values)


def _only_array(path: Path, document: object) -> tuple[list[Any], list[str]]:
    """The outermost array of steps, and the names of any like it that lie deeper.

    Objects may wrap it, as in {"uplink": {"steps": [...]}}.
    """
    levels = [arrays for arrays in _arrays_by_depth(document) if arrays]
    if not levels:
        return [], []
    outermost, *deeper = levels
    if len(outermost) > 1:
        names = listed([".".join(keys) for keys in outermost])
        raise InputError(f"{path}: this JSON has several arrays of steps ({names}); keep one")
    _, steps = outermost.popitem()
    others = (item for arrays in deeper for item in arrays.items())
    return steps, [".".join(keys) for keys, other in others if other[0].keys() & steps[0].keys()]


def _arrays_by_depth(document: object) -> Iterator[dict[tuple[str, ...], list[Any]]]:
    """For each depth of objects, its arrays of steps by the keys that lead to them."""
    level: dict[tuple[str, ...], object] = {(): document}
    while level:
        yield {
            keys: value
            for keys, value in level.items()
            if isinstance(value, list) and _are_steps(value)
        }
        level = {
            (*keys, key): value
            for keys, outer in level.items()
            if isinstance(outer, dict)
            for key, value in outer.items()
        }


def _cell(value: object) -> str:
    if isinstance(value, dict):
        return "{...}"
    if not isinstance(value, str):
        return "null" if value is None else json.dumps(value)[:20].replace('"', "")
    return value if value.isalnum() else " ".join(value.replace('"', "").split())
