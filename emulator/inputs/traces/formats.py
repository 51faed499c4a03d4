"""Recognises the formats that are not plain tables, by how a file begins."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from emulator.errors import InputError
from emulator.inputs.tables.table_text import TableText
from emulator.inputs.traces import iperf, json_steps, ping

_EXAMINED_CHARACTERS = 8192


@dataclass(frozen=True)
class TraceFormat:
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


_FORMATS = (
    TraceFormat("iperf3's JSON", iperf.JSON_SIGN, iperf.json_rows),
    TraceFormat("JSON", json_steps.SIGN, json_steps.rows, fixed=False),
    TraceFormat("iperf's output", iperf.TEXT_SIGN, iperf.text_rows),
    TraceFormat("iperf 2's CSV", iperf.CSV_ROW, iperf.csv_rows),
    TraceFormat("ping's output", ping.SIGN, ping.rows, has_rates=False),
)


def format_of(text: str) -> TraceFormat | None:
    """The format of a file's text, or None for a plain table."""
    return next((one for one in _FORMATS if one.sign.search(text, 0, _EXAMINED_CHARACTERS)), None)
