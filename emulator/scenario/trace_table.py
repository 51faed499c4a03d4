"""Reads `link.trace`, and plays the trace as steps."""

import functools
import hashlib
import itertools
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from emulator.errors import InputError
from emulator.link.timebase import NANOSECONDS, Time, Timebase
from emulator.link.timeline import Step, Steps
from emulator.scenario.keys import bind, keywords, under_key

if TYPE_CHECKING:
    from emulator.inputs.traces.trace import Trace

TRACED = ("rate", "delay", "loss")
"""The settings that a trace can have."""
_ROWS_AT_ONCE = 4096
_READ_AS_LEGACY = (
    "the trace is read as when its run was saved, with no checks; "
    "to read it afresh, set link.trace.legacy=false"
)


Loses = Literal["requests", "replies", "both"]
OTHER_PART: dict[Loses, Loses] = {"requests": "replies", "replies": "requests", "both": "both"}
"""What one direction loses of a trace's round trips, by what the other loses."""
_Reading = tuple[bytes, str]
"""The hash of a file, and the keys with which it is read."""


@dataclass(frozen=True, kw_only=True)
class _Playing:
    """The keys of `link.trace` that say how to play it. The other keys are `read_trace`'s."""

    path: str
    loop: bool = True
    sets: list[Literal["rate", "delay", "loss"]] | None = None
    loses: Loses | None = None
    request_delay: Time | None = None


@dataclass(frozen=True)
class LinkTrace:
    """A trace as one link plays it."""

    trace: "Trace"
    loop: bool
    sets: Sequence[str]
    """The settings that it sets."""
    loses: Loses | None
    """Which part of a loss of round trips it plays, if that has been given or settled."""
    request_delay_ns: int | None
    """How long the requests take whose replies it loses, if that is not the trace's delay."""
    legacy: bool

    @property
    def notes(self) -> list[str]:
        """Warnings for the user."""
        if self.legacy and not self.trace.is_plain:
            return [*self.trace.notes, _READ_AS_LEGACY]
        return list(self.trace.notes)

    @property
    def mean_rate(self) -> float | None:
        """In bits per second; None if it does not set the rate."""
        return self.trace.spreads["rate"].mean if "rate" in self.sets else None

    @property
    def loses_round_trips(self) -> bool:
        return "loss" in self.sets and self.trace.loses_round_trips

    @property
    def loses_a_part(self) -> bool:
        """Whether it plays only the requests' or only the replies' part of that loss."""
        return self.loses_round_trips and self.loses in ("requests", "replies")

    @property
    def needs_format_4(self) -> bool:
        """Whether a run that plays it must be saved as format 4, since format 3 means `legacy`."""
        return not self.trace.is_plain or self.trace.loses_round_trips

    def shares_loss_with(self, other: "LinkTrace | None") -> bool:
        """Whether both links would play the same loss of round trips, and so double it."""
        if other is None or self.legacy:
            return False
        both_play_a_loss = self.loses_round_trips and other.loses_round_trips
        return both_play_a_loss and self.trace.has_same_loss(other.trace)

    def steps(self, timebase: Timebase) -> dict[str, Steps]:
        play = functools.partial(_play, loop=self.loop, per_ns=timebase.per_ns)
        steps: dict[str, Steps] = {
            name: functools.partial(play, self.trace, name) for name in self.sets
        }
        if self.loses_a_part:
            from emulator.inputs.traces.round_trips import part_of_loss

            part = part_of_loss(self.trace, of_replies=self.loses == "replies", loop=self.loop)
            steps["loss"] = functools.partial(play, part, "loss")
            if self.loses == "replies":
                delays: Steps = functools.partial(play, part, "delay")
                if self.request_delay_ns is not None or part.delay_ns is None:
                    constant = 0, (self.request_delay_ns or 0) * timebase.per_ns
                    delays = functools.partial(itertools.repeat, constant)
                steps["loss"] = functools.partial(_as_replies_come, steps["loss"], delays)
        return steps


def _play(trace: "Trace", name: str, *, loop: bool, per_ns: int) -> Iterator[Step]:
    """Rows become Python's numbers a few at a time, so hours of repeats cost no memory."""
    times = trace.times_ns
    values = trace.columns[name]
    repeats = loop and len(times) > 1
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


def _as_replies_come(losses: Steps, delays: Steps) -> Iterator[Step]:
    """Move each step of a loss to when the requests of its time reach the far end.

    `delays` has a step for each of `losses`.
    """
    latest = 0
    for (time, loss), (_, delay) in zip(losses(), delays(), strict=False):
        if time:
            latest = max(latest, time + delay)  # The path keeps packets in order.
        yield latest, loss


class TraceFiles:
    """Opens the traces of one scenario, each only once however often it is asked for."""

    def __init__(self) -> None:
        self._opened: dict[tuple[str, str], Trace] = {}

    def named_by(self, link: Mapping[str, Any]) -> LinkTrace | None:
        """The trace that a `[link]` table names, if it does. Raises `BadKeyError`."""
        table = link.get("trace", False)
        if table is False:
            return None
        from emulator.inputs.traces.trace_reader import read_trace

        with under_key("trace"):
            if not isinstance(table, dict):
                raise ValueError(f'expected a file, such as "lte.down", but got {table!r}')
            playing = _Playing(**bind(_Playing, table, NANOSECONDS, also=keywords(read_trace)))
            arguments = bind(read_trace, table, NANOSECONDS, also=keywords(_Playing))
            key = playing.path, repr(arguments)
            if key not in self._opened:
                self._opened[key] = _read(Path(playing.path), arguments)
        trace = self._opened[key]
        wanted = TRACED if playing.sets is None else playing.sets
        sets = [name for name in dict.fromkeys(wanted) if name in trace.columns]
        return LinkTrace(
            trace,
            loop=playing.loop,
            sets=sets,
            loses=playing.loses,
            request_delay_ns=playing.request_delay,
            legacy=arguments.get("legacy", False),
        )


_recently_read: dict[_Reading, "Trace"] = {}
_MOST_KEPT = 2
"""One for each direction."""


def _read(path: Path, arguments: Mapping[str, Any]) -> "Trace":
    """Read a trace, unless one with the same content has just been read. Raises `ValueError`.

    A long trace takes seconds to read. The many scenarios of a study share one, and so do a run
    and the copy in its directory.
    """
    from emulator.inputs.traces.trace_reader import read_trace

    if path.exists() and not path.is_file():
        raise ValueError(f"{path} is not a plain file, and a run must read its trace twice")
    try:
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").digest()
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    # `legacy` makes no difference to a plain file, so the copy in a run directory is found too.
    key = digest, repr({name: value for name, value in arguments.items() if name != "legacy"})
    is_known_to_be_plain = key in _recently_read and _recently_read[key].is_plain
    if arguments.get("legacy") and not is_known_to_be_plain:
        key = digest, repr(arguments)
    if key not in _recently_read:
        if len(_recently_read) >= _MOST_KEPT:
            oldest = next(iter(_recently_read))
            del _recently_read[oldest]
        try:
            _recently_read[key] = read_trace(path, **arguments)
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
