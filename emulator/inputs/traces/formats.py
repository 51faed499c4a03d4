"""Recognises the formats that are not plain tables, by how a file begins."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from emulator.errors import InputError
from emulator.inputs.tables.table_text import TableText
from emulator.inputs.traces import iperf, json_steps, older, ping, ping_log

_EXAMINED_CHARACTERS = 8192


@dataclass(frozen=True)
class TraceFormat:
    """A format that is read by rewriting it as a table."""

    name: str
    sign: re.Pattern[str]
    """A pattern that only this format has near the beginning of a file."""
    rows: Callable[[Path, str], TableText]
    """Rewrites a file's text as a table."""
    has_rates: bool = True
    fixed: bool = True
    """Whether the format settles the columns and their units, so that no key is needed."""

    def refusal(self, path: Path) -> InputError:
        """The error for a source of arrivals or jams that cannot read this format."""
        other = ', or for jams with kind = "throughput"' if self.has_rates else ""
        use = "use it" if self.fixed else "if it is an array of steps, use it"
        return InputError(f"{path}: this is {self.name}; {use} as link.trace{other}")


PING = TraceFormat("ping's output", ping_log.SIGN, ping.rows, has_rates=False)
_IPERF_JSON = TraceFormat("iperf3's JSON", iperf.JSON_SIGN, iperf.json_rows)
_JSON = TraceFormat("JSON", json_steps.SIGN, json_steps.rows, fixed=False)
_IPERF_TEXT = TraceFormat("iperf's output", iperf.TEXT_SIGN, iperf.text_rows)
_IPERF_CSV = TraceFormat("iperf 2's CSV", iperf.CSV_ROW, iperf.csv_rows)

_FORMATS = (_IPERF_JSON, _JSON, _IPERF_TEXT, _IPERF_CSV, PING)
_LEGACY_FORMATS = (
    replace(_IPERF_JSON, sign=older.JSON_SIGN, rows=older.json_rows),
    _JSON,
    replace(_IPERF_TEXT, sign=older.TEXT_SIGN, rows=older.text_rows),
    replace(_IPERF_CSV, sign=older.CSV_ROW, rows=older.csv_rows),
    replace(PING, sign=older.PING_SIGN, rows=older.ping_rows),
)


def format_of(text: str, *, legacy: bool = False) -> TraceFormat | None:
    """The format of a file's text, or None for a plain table. See `older` for `legacy`."""
    for one in _LEGACY_FORMATS if legacy else _FORMATS:
        if one.sign.search(text, 0, _EXAMINED_CHARACTERS):
            return one
    return None


def unknown_format(path: Path, *, rates_only: bool) -> InputError:
    """The error for a file that is neither a table nor in any of these formats."""
    if rates_only:
        known = "Mahimahi's traces, the output of iperf, tables and JSON arrays of steps"
        table = "`time (s),rate (Mbit/s)`"
    else:
        known = "Mahimahi's traces, the output of iperf and ping, tables and JSON arrays of steps"
        table = "`time (s),rate (Mbit/s),rtt (ms)`. Leave out what it lacks, or add `loss (%)`"
    return InputError(
        f"{path}: this is not a format that jamlink reads; those are {known}. "
        f"Turn any other log into a table with the header {table}"
    )
