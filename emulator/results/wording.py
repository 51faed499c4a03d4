"""A summary in words, for the terminal and the report alike."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from emulator.link.counts import MISHAPS, Counts
from emulator.link.units import show_lengths, show_rate, show_seconds
from emulator.results.summary import LiveFigures, Percentiles, SavedBounds, Summary, TunnelFigures

LabelledLines = Iterator[tuple[str, str]]
"""Each is a label and its text."""


def heading(summary: Summary) -> tuple[str, str]:
    """A title, and a line on the link."""
    mode = summary.mode + ("" if summary.complete else ", INCOMPLETE")
    setting = [show_rate(summary.rate_bps)]
    if summary.speedup != 1:
        setting.append(f"speed-up {summary.speedup:.4g}")
    if lengths := summary.lengths:
        setting.append(("lengths " if len(lengths) <= 8 else "") + show_lengths(lengths))
    setting += [show_seconds(summary.duration_s), f"seed {summary.seed}"]
    return f"{summary.scenario}: {summary.policy} ({mode})", " · ".join(setting)


def show_ratio(bounds: SavedBounds | None) -> str:
    """Rounded outwards, so that the range shown still holds."""
    if bounds is None:
        return "undefined"
    if bounds.lower == bounds.upper:
        return f"{bounds.lower:.4f}"
    low, high = math.floor(bounds.lower * 1e4) / 1e4, math.ceil(bounds.upper * 1e4) / 1e4
    return f"{low:.4f} to {high:.4f}"


def show_percentiles(values: Percentiles, unit_s: float = 1) -> str:
    if values.p50 is None:
        return "no samples"
    named = {"median": values.p50, "p99": values.p99, "max": values.max}
    return ", ".join(f"{name} {show_seconds((x or 0) * unit_s)}" for name, x in named.items())


def summary_rows(summary: Summary) -> LabelledLines:
    counts, live = summary.counts, summary.live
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
        yield "reordered", f"{counts.reordered_packets:,} packets"
    yield "jams", f"{counts.jams:,}"
    yield "attempts", f"{counts.attempts:,}, of which {counts.jammed_attempts:,} jammed"
    if live and live.stumps:
        yield "stumps discarded", f"{live.stumps:,}, {live.stump_bytes:,} bytes"
    if summary.waiting_time_s:
        yield "waiting time", show_percentiles(summary.waiting_time_s)
    yield from _optimum_rows(summary)
    if live:
        yield from _lag_rows(live)
    yield "digest", str(summary.digest)
    if back := summary.returning:
        yield "return link", show_fates(back)
        jammed = f"{back['jammed_attempts']:,} of {back['attempts']:,} attempts jammed"
        yield "", f"{back['delivered_bytes']:,} bytes delivered; {jammed}"


def show_fates(counts: Mapping[str, Any]) -> str:
    """What has become of the packets of a direction, from its counters."""
    text = f"{counts['delivered_packets']:,} of {counts['arrived_packets']:,} packets delivered"
    return ", ".join([text, *show_counts(counts, *MISHAPS, "queued")])


def show_counts(counts: Mapping[str, Any], *fates: str) -> list[str]:
    """Phrases such as "3 lost", for those of the fates that any packet has met."""
    return [f"{count:,} {fate}" for fate in fates if (count := counts.get(f"{fate}_packets"))]


def _packet_rows(counts: Counts) -> LabelledLines:
    totals = counts.as_dict()
    widths = len(f"{counts.arrived_packets:,}"), len(f"{counts.arrived_bytes:,}")
    # Dropped packets never arrived, so they have a line of their own.
    mishaps = (fate for fate in MISHAPS if totals[f"{fate}_packets"] and fate != "dropped")
    for fate in ("arrived", "delivered", *mishaps, "queued"):
        text, size = (
            f"{totals[f'{fate}_packets']:>{widths[0]},} packets",
            totals.get(f"{fate}_bytes"),
        )
        yield fate, text if size is None else f"{text}, {size:>{widths[1]},} bytes"


def _tunnel_rows(tunnel: TunnelFigures) -> LabelledLines:
    yield (
        "not let in",
        f"{tunnel.dropped_packets:,} dropped at the queue limit, "
        f"{tunnel.refused_packets:,} refused as too long",
    )
    if tunnel.undeliverable_packets:
        yield "undeliverable", f"{tunnel.undeliverable_packets:,} could not be sent on"
    if tunnel.dropped_replies:
        yield "replies dropped", f"{tunnel.dropped_replies:,}"


def _optimum_rows(summary: Summary) -> LabelledLines:
    if optimum := summary.optimum:
        lower, upper = optimum.lower, optimum.upper
        exact = lower == upper
        yield "optimum", f"{lower:,} bytes, exact" if exact else f"{lower:,} to {upper:,} bytes"
        yield "relative throughput", show_ratio(summary.relative_throughput)
        if (summary.tunnel or summary.counts).dropped_packets:
            yield "", "(of what was let in: the optimum does not see dropped packets)"
    if bound := summary.guarantee:
        ratio = bound.fraction if len(bound.fraction) < 8 else f"{bound.ratio:.4f}"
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
