"""A summary in words, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from emulator.link.counts import MISHAPS, Counts
from emulator.link.journal import Cause
from emulator.link.settings import SELECTIONS
from emulator.link.units import MOST_LENGTHS_LISTED, counted, show_lengths, show_rate, show_seconds
from emulator.results.summary import (
    LiveFigures,
    Percentiles,
    SavedBounds,
    Summary,
    TunnelFigures,
    name_of_cause,
)
from emulator.scenario.conditions import Conditions

LabelledLines = Iterator[tuple[str, str]]
"""Each is a label and its text."""

_LONGEST_FRACTION = 7
"""In characters. A worst-case bound with a longer fraction is shown as a decimal."""


def heading(summary: Summary, conditions: Sequence[str] = ()) -> tuple[str, str]:
    """A title, and a line on the link. Without its `conditions`, that gives just the rate."""
    mode = summary.mode + ("" if summary.complete else ", INCOMPLETE")
    setting = list(conditions) or [show_rate(summary.rate_bps)]
    if summary.speedup != 1:
        setting.append(f"speed-up {summary.speedup:.4g}")
    if lengths := summary.lengths:
        setting.append(_lengths_phrase(lengths))
    setting += [show_seconds(summary.duration_s), f"seed {summary.seed}"]
    return f"{summary.scenario}: {summary.policy} ({mode})", " · ".join(setting)


def _lengths_phrase(lengths: list[int]) -> str:
    shown = show_lengths(lengths)
    if len(lengths) > MOST_LENGTHS_LISTED:
        return shown
    return f"length {shown}" if len(lengths) == 1 else f"lengths {shown}"


def show_conditions(summary: Summary, conditions: Conditions) -> list[str]:
    """Phrases for the link as it began, and for how often that was changed."""
    timebase = conditions.timebase
    link = conditions.rules
    timeline = conditions.timeline
    phrases = {"rate": show_rate(summary.rate_bps)}
    for name in ("delay", "jitter"):
        if ticks := getattr(link, name):
            phrases[name] = f"{name} {timebase.show(ticks)}"
    for name in SELECTIONS:
        share, listed = getattr(link, name)
        if share or listed:
            amount = show_share(share) if share else counted(len(listed), "packet")
            phrases[name] = f"{name} {amount}"
    phrases |= {name: f"traced {name}" for name in timeline.traced}
    if timeline.traced_rate is not None:
        phrases["rate"] += f", mean {show_rate(timeline.traced_rate)}"
    if link.aqm:
        phrases["aqm"] = link.aqm
    times_s = (change.at / timebase.per_second for change in timeline.changes)
    reached = [time for time in times_s if time <= summary.duration_s]
    if reached:
        phrases["changes"] = counted(len(reached), "change")
    return list(phrases.values())


def show_share(share: float) -> str:
    return f"{100 * share:.3g}%" if share >= 1e-6 or not share else "under 0.0001%"


def ratio_caveats(summary: Summary) -> Iterator[str]:
    """What the relative throughput of this run leaves out."""
    if summary.counts.dropped_packets:
        yield "of what was let in: the optimum does not see dropped packets"
    if name_of_cause(Cause.PATH) in (summary.lost_by_cause or ()):
        yield "before the path's losses: those packets crossed the link"


def show_ratio(bounds: SavedBounds | None) -> str:
    """Rounded outwards, so that the range shown still holds."""
    if bounds is None:
        return "undefined"
    if bounds.lower == bounds.upper:
        return f"{bounds.lower:.4f}"
    low = math.floor(bounds.lower * 1e4) / 1e4
    high = math.ceil(bounds.upper * 1e4) / 1e4
    return f"{low:.4f} to {high:.4f}"


def show_percentiles(values: Percentiles, unit_s: float = 1) -> str:
    if values.p50 is None:
        return "no samples"
    named = {"median": values.p50, "p99": values.p99, "max": values.max}
    return ", ".join(f"{name} {show_seconds((x or 0) * unit_s)}" for name, x in named.items())


def summary_rows(summary: Summary) -> LabelledLines:
    counts = summary.counts
    live = summary.live
    yield from _packet_rows(counts)
    if causes := summary.lost_by_cause:
        yield "causes of loss", ", ".join(f"{name} {count:,}" for name, count in causes.items())
    if summary.padding_bytes:
        yield "padding", f"{summary.padding_bytes:,} of the arrived bytes"
    if summary.tunnel:
        yield from _tunnel_rows(summary.tunnel)
    elif counts.dropped_packets:
        yield "not let in", f"{counts.dropped_packets:,} dropped at the queue limit"
    if (summary.tunnel or summary.format >= 3) and counts.reordered_packets:
        yield "reordered", counted(counts.reordered_packets, "packet")
    yield "jams", f"{counts.jams:,}"
    yield "attempts", f"{counts.attempts:,}, of which {counts.jammed_attempts:,} jammed"
    if live and live.stumps:
        yield "stumps discarded", f"{live.stumps:,}, {counted(live.stump_bytes, 'byte')}"
    if summary.waiting_time_s:
        yield "waiting time", show_percentiles(summary.waiting_time_s)
    yield from _optimum_rows(summary)
    if live:
        yield from _lag_rows(live)
    yield "digest", str(summary.digest)
    if back := summary.returning:
        yield "return link", show_fates(back)
        jammed = f"{back['jammed_attempts']:,} of {counted(back['attempts'], 'attempt')} jammed"
        yield "", f"{counted(back['delivered_bytes'], 'byte')} delivered; {jammed}"


def show_fates(counts: Mapping[str, Any]) -> str:
    """What has become of the packets of a direction, from its counters."""
    arrived = counted(counts["arrived_packets"], "packet")
    text = f"{counts['delivered_packets']:,} of {arrived} delivered"
    return ", ".join([text, *show_counts(counts, *MISHAPS, "queued")])


def show_counts(counts: Mapping[str, Any], *fates: str) -> list[str]:
    """Phrases such as "3 lost", for those of the fates that any packet has met."""
    shown = {fate: counts.get(f"{fate}_packets", 0) for fate in fates}
    missed = counts.get("missed_packets")
    if missed and "dropped" in shown:
        shown["dropped"] -= missed
        shown["MISSED by the emulator"] = missed
    return [f"{count:,} {fate}" for fate, count in shown.items() if count]


def _packet_rows(counts: Counts) -> LabelledLines:
    totals = counts.as_dict()
    packets_width = len(f"{counts.arrived_packets:,}")
    bytes_width = len(f"{counts.arrived_bytes:,}")
    # Dropped packets never arrived, so they have a line of their own.
    mishaps = (fate for fate in MISHAPS if totals[f"{fate}_packets"] and fate != "dropped")
    for fate in ("arrived", "delivered", *mishaps, "queued"):
        text = _aligned(totals[f"{fate}_packets"], "packet", packets_width)
        size = totals.get(f"{fate}_bytes")
        if size is not None:
            text = f"{text},".ljust(packets_width + len(" packets, "))
            text += _aligned(size, "byte", bytes_width)
        yield fate, text


def _aligned(count: int, noun: str, digits: int) -> str:
    return " " * (digits - len(f"{count:,}")) + counted(count, noun)


def _tunnel_rows(tunnel: TunnelFigures) -> LabelledLines:
    yield (
        "not let in",
        f"{tunnel.dropped_packets - tunnel.missed_packets:,} dropped at the queue limit, "
        f"{tunnel.refused_packets:,} refused as too long",
    )
    if tunnel.missed_packets:
        yield "MISSED", f"{tunnel.missed_packets:,} lost by the emulator itself"
    if tunnel.cut_off_packets:
        yield "cut off", f"{tunnel.cut_off_packets:,} sent just before the link stopped"
    if tunnel.undeliverable_packets:
        yield "undeliverable", f"{tunnel.undeliverable_packets:,} could not be sent on"
    if tunnel.dropped_replies:
        yield "replies dropped", f"{tunnel.dropped_replies:,}"


def _optimum_rows(summary: Summary) -> LabelledLines:
    if optimum := summary.optimum:
        lower, upper = optimum.lower, optimum.upper
        most = counted(int(upper), "byte")
        yield "optimum", f"{most}, exact" if lower == upper else f"{lower:,} to {most}"
        yield "relative throughput", show_ratio(summary.relative_throughput)
        for caveat in ratio_caveats(summary):
            yield "", f"({caveat})"
    if bound := summary.guarantee:
        ratio = bound.fraction if len(bound.fraction) <= _LONGEST_FRACTION else f"{bound.ratio:.4f}"
        yield "worst-case bound", f"{ratio}, asymptotic: a finite run may fall below it"
        yield "", f"({bound.basis})"


def _lag_rows(live: LiveFigures) -> LabelledLines:
    uncertainty = live.clock_uncertainty_us
    doubt = f" (each ± {show_seconds(uncertainty / 1e6)})" if uncertainty else ""
    for name, lag in live.lag_us.items():
        yield f"lag of {name}", show_percentiles(lag, 1e-6) + ("" if lag.p50 is None else doubt)
    if live.resent_datagrams:
        yield "datagrams resent", f"{live.resent_datagrams:,}"
    if ignored := live.ignored_datagrams:
        yield "datagrams ignored", ", ".join(f"{count:,} {why}" for why, count in ignored.items())
