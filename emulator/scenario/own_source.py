"""Makes a source of a user's generator, and checks each event that it yields."""

import functools
import operator
from collections.abc import Callable, Generator, Iterator
from itertools import islice
from typing import Any

from emulator import limits
from emulator.errors import BadKeyError, RunError, blame, paused_at
from emulator.link.agenda import BACK, Event
from emulator.link.timebase import NEVER
from emulator.scenario.source import Source, SourceContext, distance_back, labels_among

_CHECKED_IN_ADVANCE = 1000
"""How many events are checked before a run that has no set end."""
_UNLABELLED = NEVER, 0
"""The deadline and the priority of an arrival that has neither."""


def own_source(
    generate: Callable[..., Generator[Any, None, None]], name: str, *, are_jams: bool
) -> Callable[..., Source]:
    """A function like a built-in source, with the same keys as `generate`."""

    @functools.wraps(generate)
    def source(context: SourceContext, /, **keys: Any) -> Source:
        def checked() -> Iterator[Event]:
            return _checked(lambda: generate(context, **keys), name, context, are_jams=are_jams)

        try:
            if context.duration is None:  # Only a tunnel has no end, and it takes only jams.
                list(islice(checked(), _CHECKED_IN_ADVANCE))
                return Source(checked)
            # Like a file, it is read first: the link must know the arrivals' sizes in advance.
            events = list(checked())
        except RunError as error:
            raise BadKeyError("kind", str(error)) from None
        labels = labels_among(events)
        if labels["has_dependencies"]:
            events = [_with_all_fields(event) for event in events]
        sizes = [] if are_jams else sorted({event[1] for event in events})
        return Source(lambda: events, sizes=sizes, **labels)

    return source


def _with_all_fields(arrival: Event) -> Event:
    """An arrival with a deadline, a priority and the field `BACK`, which is 0 by default."""
    if len(arrival) > BACK:
        return arrival
    return *arrival[:2], *(arrival[2:] or _UNLABELLED), 0


def _checked(
    start: Callable[[], Generator[Any, None, None]],
    name: str,
    context: SourceContext,
    *,
    are_jams: bool,
) -> Iterator[Event]:
    """The generator's events up to the end of the run. Any fault of its own raises `RunError`."""
    last_tick = limits.DURATION_SECONDS * context.timebase.per_second
    previous = count = 0
    try:
        generator = start()
        for number, value in enumerate(generator):
            try:
                event = _jam(value, last_tick) if are_jams else _arrival(value, number, last_tick)
                if event[0] < previous:
                    raise ValueError(f"events must be in order, and the last was at {previous}")
                if event[0] > (context.duration or last_tick):
                    return
                # A run with no end may have any number of events, as long as time moves on.
                if context.duration is None and event[0] > previous:
                    count = 0
                count += 1
                if count > limits.FILE_ROWS:
                    raise ValueError(f"that is over the limit of {limits.FILE_ROWS:,} events")
            except ValueError as error:
                problem = f"yielded {value!r}; {error}{paused_at(generator)}"
                break
            previous = event[0]
            yield event
        else:
            return
    except (Exception, SystemExit) as error:
        raise RunError(f"source {name} raised {blame(error)}") from error
    raise RunError(f"source {name} {problem}")


def _jam(value: Any, last_tick: int) -> Event:
    match value:
        case (start, end):
            return _whole("start", start, 0, NEVER), _whole("end", end, start, last_tick)
    raise ValueError("a jam is (start, end)")


def _arrival(value: object, number: int, last_tick: int) -> Event:
    match value:
        case (time, size) | (time, size, None, 0):
            return _whole("time", time, 0, NEVER), _whole("size", size, 1, limits.PACKET_BYTES)
        case (time, size, deadline, priority):
            allowed = NEVER if deadline is None else _whole("deadline", deadline, 1, last_tick)
            priority = _whole("priority", priority, -limits.PRIORITY, limits.PRIORITY)
            return *_arrival((time, size), number, last_tick), allowed, priority
        case (time, size, deadline, priority, after):
            event = _arrival((time, size, deadline, priority), number, last_tick)
            if after is None:
                return event
            back = distance_back(number, _whole("packet that it comes after", after, 0, NEVER))
            return *event[:2], *(event[2:] or _UNLABELLED), back
    raise ValueError(
        "an arrival is (time, size) or (time, size, deadline, priority), "
        "which may also end with the packet that it comes after"
    )


def _whole(what: str, value: Any, least: int, most: int) -> int:
    if not hasattr(value, "__index__"):
        raise ValueError(f"the {what} must be a whole number; use int() or //")
    if not least <= value <= most:
        bound = f"at least {least:,}" if value < least else f"at most {most:,}"
        raise ValueError(f"the {what} must be {bound}")
    return operator.index(value)
