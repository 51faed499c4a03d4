"""Generated jams."""

import itertools
from collections.abc import Iterator

from emulator.link.agenda import Event
from emulator.link.timebase import Period, Time
from emulator.scenario.source import Source, SourceContext

from .chance import exponential, poisson_times


def none_jams(context: SourceContext) -> Source:
    """A clear link."""
    return Source(tuple)


def periodic_jams(
    context: SourceContext, *, period: Period, duration: Time = 0, start: Time | None = None
) -> Source:
    """A jam every period."""
    first = period if start is None else start
    return Source(
        lambda: zip(itertools.count(first, period), itertools.count(first + duration, period)),
        per_tick=1 / period,
    )


def poisson_jams(context: SourceContext, *, mean_gap: Period, duration: Time = 0) -> Source:
    """Jams that begin at independent random times."""

    def events() -> Iterator[Event]:
        times = poisson_times(context.rng("jams"), mean_gap, context.timebase)
        starts, ends = itertools.tee(times)
        if duration:
            ends = map(duration.__add__, ends)
        return zip(starts, ends, strict=True)

    return Source(events, per_tick=1 / mean_gap)


def gilbert_elliott_jams(
    context: SourceContext, *, mean_good: Period, mean_bad: Period, mean_gap: Period | None = None
) -> Source:
    """Clear spells and bad spells in turn; a bad spell is one jam, or a burst of instant ones."""

    def events() -> Iterator[Event]:
        goods = exponential(context.rng("good spells"), mean_good, context.timebase)
        bads = exponential(context.rng("bad spells"), mean_bad, context.timebase)
        gaps = exponential(context.rng("jams"), mean_gap or 0, context.timebase)
        end = 0
        for good, bad in zip(goods, bads, strict=False):
            time = end + good
            end = time + bad
            if mean_gap is None:
                yield time, end
                continue
            while time <= end:
                yield time, time
                time += next(gaps)

    per_spell = 1 + (mean_bad / mean_gap if mean_gap else 0)
    return Source(events, per_tick=per_spell / (mean_good + mean_bad))
