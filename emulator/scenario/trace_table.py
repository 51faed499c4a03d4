"""Reads `link.trace`, and plays the trace as steps."""

import functools
import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from emulator.errors import InputError
from emulator.link.timebase import Timebase
from emulator.link.timeline import Step, Steps
from emulator.scenario.keys import bind, keywords, under_key

if TYPE_CHECKING:
    from emulator.inputs.traces.trace import Trace

TRACED = ("rate", "delay", "loss")
"""The settings that a trace can have."""
_ROWS_AT_ONCE = 4096
_NANOSECONDS = Timebase(Fraction(8))


@dataclass(frozen=True, kw_only=True)
class _Playing:
    path: str
    loop: bool = True
    sets: list[Literal["rate", "delay", "loss"]] | None = None


@dataclass(frozen=True)
class LinkTrace:
    trace: "Trace"
    loop: bool
    columns: Mapping[str, Any] = field(default_factory=dict)
    """For each setting that it sets, the array of its values."""

    @property
    def mean_rate(self) -> float | None:
        if "rate" not in self.columns:
            return None
        import numpy as np

        lasting = np.diff(self.trace.times_ns, append=self.trace.period_ns)
        return float(np.average(self.columns["rate"], weights=lasting.astype(float)))

    def steps(self, timebase: Timebase) -> dict[str, Steps]:
        return {name: functools.partial(self._play, name, timebase.per_ns) for name in self.columns}

    def _play(self, name: str, per_ns: int) -> Iterator[Step]:
        """Rows become Python's numbers a few at a time, so hours of repeats cost no memory."""
        times, values = self.trace.times_ns, self.columns[name]
        repeats = self.loop and len(times) > 1
        for start in itertools.count(0, self.trace.period_ns) if repeats else [0]:
            for row in range(0, len(times), _ROWS_AT_ONCE):
                rows = slice(row, row + _ROWS_AT_ONCE)
                some = values[rows].tolist()
                yield from zip(
                    [(start + time) * per_ns for time in times[rows].tolist()],
                    [delay * per_ns for delay in some] if name == "delay" else some,
                    strict=True,
                )


def trace_in(link: Mapping[str, Any]) -> LinkTrace | None:
    """The trace that a `[link]` table names, if it does. Raises `BadKeyError`."""
    if (table := link.get("trace", False)) is False:
        return None
    from emulator.inputs.traces.trace_reader import read_trace

    with under_key("trace"):
        if not isinstance(table, dict):
            raise ValueError(f'expected a file, such as "lte.down", but got {table!r}')
        of_playing, of_reading = keywords(_Playing), keywords(read_trace)
        playing = _Playing(**bind(_Playing, table, _NANOSECONDS, also=of_reading))
        arguments = bind(read_trace, table, _NANOSECONDS, also=of_playing)
        try:
            trace = _read_once(Path(playing.path), arguments)
        except InputError as error:
            raise ValueError(str(error)) from None
    found = dict(zip(TRACED, (trace.rate_bps, trace.delay_ns, trace.loss), strict=True))
    wanted = TRACED if playing.sets is None else playing.sets
    return LinkTrace(trace, playing.loop, {k: found[k] for k in wanted if found[k] is not None})


_latest: dict[object, "Trace"] = {}


def _read_once(path: Path, arguments: Mapping[str, Any]) -> "Trace":
    """A run asks for its trace several times, also by its copy, and a long one takes seconds."""
    from emulator.inputs.traces.trace_reader import read_trace

    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a plain file, and a run must read its trace twice")
    try:
        with path.open("rb") as file:
            key = hashlib.file_digest(file, "sha256").digest(), repr(arguments)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    if key not in _latest:
        if len(_latest) >= 2:  # one for each direction
            del _latest[next(iter(_latest))]
        _latest[key] = read_trace(path, **arguments)
    return _latest[key]


def without(table: Mapping[str, Any], setting: str) -> dict[str, Any]:
    """A `trace` table that leaves one setting alone."""
    return {**table, "sets": [name for name in table.get("sets", TRACED) if name != setting]}


def overruled_change(setting: str, traced: Iterable[str]) -> str:
    """The warning for a change of one of the settings that a trace sets."""
    others = json.dumps([name for name in traced if name != setting], separators=(",", ":"))
    return (
        f"the trace sets {setting} too, so a change of it holds only until the trace's next step; "
        f"to make it last, leave {setting} out of the trace's key `sets`, as in "
        f"--set 'link.trace.sets={others}'"
    )
