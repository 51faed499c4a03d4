"""A JSON array of steps, whose keys serve as a table's headings."""

import json
import re
from pathlib import Path
from typing import Any

from emulator.errors import InputError
from emulator.inputs.tables.table_text import TableText

SIGN = re.compile(r'\A\s*((//|```).*\n\s*)?(\[\s*[{\[\]]|\{\s*")')
_SHAPE = '[{"duration_ms": 500, "rate_kbps": 5000}, ...]'


def parse(path: Path, text: str) -> Any:
    """Decode JSON. Numbers stay as they were written, so that they can be read exactly."""
    try:
        return json.loads(text, parse_float=str, parse_int=str, parse_constant=str)
    except json.JSONDecodeError as error:
        problem = "more follows the end of the JSON" if error.msg == "Extra data" else error.msg
        raise InputError(f"{path}, line {error.lineno}: not valid JSON ({problem})") from None
    except RecursionError:
        raise InputError(f"{path}: the JSON is nested too deeply") from None


def rows(path: Path, text: str) -> TableText:
    steps = parse(path, text)
    if isinstance(steps, dict):  # An object may wrap the array, as in {"steps": [...]}.
        arrays = [value for value in steps.values() if isinstance(value, list)]
        steps = arrays[0] if len(arrays) == 1 else []
    if not steps or not all(isinstance(step, dict) and step for step in steps):
        raise InputError(f"{path}: this JSON is not one array of steps, such as {_SHAPE}")
    keys = list(dict.fromkeys(key for step in steps for key in step))
    if len(keys) > 100:
        raise InputError(f"{path}: its steps have {len(keys):,} different keys; use {_SHAPE}")
    cells = ([_cell(step.get(key)) for key in keys] for step in steps)
    return TableText.of_cells(path, list(map(_cell, keys)), enumerate(cells, 1), counts="step")


def _cell(value: object) -> str:
    if not isinstance(value, str):
        return "null" if value is None else json.dumps(value)[:20].replace('"', "")
    return value if value.isalnum() else " ".join(value.replace('"', "").split())
