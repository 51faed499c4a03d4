"""Reads `link.trace`, and plays the trace as steps."""

import functools
import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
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
"""A timebase whose tick is a nanosecond, as in a trace."""


@dataclass(frozen=True, kw_only=True)
class _Playing:
    """The keys of `link.trace` that say how to play it. The other keys are `read_trace`'s."""

    path: str
    loop: bool = True
    sets: list[Literal["rate", "delay", "loss"]] | None = None


@dataclass(frozen=True)
class _Recording:
    """What a trace file holds. Every link that plays the file shares one."""

    trace: "Trace"

    @functools.cached_property
    def mean_rate(self) -> float | None:
        if self.trace.rate_bps is None:
            return None
        import numpy as np

        lasting = np.diff(self.trace.times_ns, append=self.trace.period_ns)
        return float(np.average(self.trace.rate_bps, weights=lasting.astype(float)))


@dataclass(frozen=True)
class LinkTrace:
    """A trace as one link plays it."""

    recording: _Recording
    loop: bool
    columns: Mapping[str, Any]
    """For each setting that it sets, the array of its values."""

    @property
    def mean_rate(self) -> float | None:
        """In bits per second; None if it does not set the rate."""
        return self.recording.mean_rate if "rate" in self.columns else None

    @property
    def notes(self) -> Sequence[str]:
        return self.recording.trace.notes

    def steps(self, timebase: Timebase) -> dict[str, Steps]:
        return {name: functools.partial(self._play, name, timebase.per_ns) for name in self.columns}

    def _play(self, name: str, per_ns: int) -> Iterator[Step]:
        """Rows become Python's numbers a few at a time, so hours of repeats cost no memory."""
        trace = self.recording.trace
        times = trace.times_ns
        values = self.columns[name]
        repeats = self.loop and len(times) > 1
        starts_ns = itertools.count(0, trace.period_ns) if repeats else [0]
        for start in starts_ns:
            for row in range(0, len(times), _ROWS_AT_ONCE):
                rows = slice(row, row + _ROWS_AT_ONCE)
                some = values[rows].tolist()
                yield from zip(
                    [(start + time) * per_ns for time in times[rows].tolist()],
                    [delay * per_ns for delay in some] if name == "delay" else some,
                    strict=True,
                )


class TraceFiles:
    """Opens the traces of one scenario, each only once however often it is asked for."""

    def __init__(self) -> None:
        self._opened: dict[tuple[str, str], _Recording] = {}

    def named_by(self, link: Mapping[str, Any]) -> LinkTrace | None:
        """The trace that a `[link]` table names, if it does. Raises `BadKeyError`."""
        table = link.get("trace", False)
        if table is False:
            return None
        from emulator.inputs.traces.trace_reader import read_trace

        with under_key("trace"):
            if not isinstance(table, dict):
                raise ValueError(f'expected a file, such as "lte.down", but got {table!r}')
            playing = _Playing(**bind(_Playing, table, _NANOSECONDS, also=keywords(read_trace)))
            arguments = bind(read_trace, table, _NANOSECONDS, also=keywords(_Playing))
            key = playing.path, repr(arguments)
            if key not in self._opened:
                self._opened[key] = _read(Path(playing.path), arguments)
        recording = self._opened[key]
        trace = recording.trace
        found = {"rate": trace.rate_bps, "delay": trace.delay_ns, "loss": trace.loss}
        wanted = TRACED if playing.sets is None else playing.sets
        columns = {name: found[name] for name in wanted if found[name] is not None}
        return LinkTrace(recording, playing.loop, columns)


_recently_read: dict[tuple[bytes, str], _Recording] = {}
"""By the hash of the file and the keys with which it was read."""
_MOST_KEPT = 2
"""One for each direction."""


def _read(path: Path, arguments: Mapping[str, Any]) -> _Recording:
    """Read a trace, unless one with the same content has just been read. Raises `ValueError`.

    A long trace takes seconds to read. The many scenarios of a study share one, and so do a run
    and the copy in its directory.
    """
    from emulator.inputs.traces.trace_reader import read_trace

    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a plain file, and a run must read its trace twice")
    try:
        with path.open("rb") as file:
            key = hashlib.file_digest(file, "sha256").digest(), repr(arguments)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    if key not in _recently_read:
        if len(_recently_read) >= _MOST_KEPT:
            oldest = next(iter(_recently_read))
            del _recently_read[oldest]
        try:
            _recently_read[key] = _Recording(read_trace(path, **arguments))
        except InputError as error:
            raise ValueError(str(error)) from None
    return _recently_read[key]


def without(table: Mapping[str, Any], setting: str) -> dict[str, Any]:
    """A `trace` table that leaves one setting alone."""
    return {**table, "sets": [name for name in table.get("sets", TRACED) if name != setting]}


def overruled_value(setting: str) -> str:
    """The warning for a value that was given to one of the settings that a trace sets."""
    return (
        f"the trace overrules the {setting} that was given; "
        f"to keep that, leave {setting} out of trace.sets"
    )


def overruled_change(setting: str, traced: Iterable[str]) -> str:
    """The warning for a change of one of the settings that a trace sets."""
    others = json.dumps([name for name in traced if name != setting], separators=(",", ":"))
    return (
        f"the trace sets {setting} too, so a change of it holds only until the trace's next step; "
        f"to make it last, leave {setting} out of the trace's key `sets`, as in "
        f"--set 'link.trace.sets={others}'"
    )
