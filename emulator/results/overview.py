"""What people see first of a run: its heading, and for a tunnel a column for each direction."""

from collections.abc import Iterator

import numpy as np

from emulator.link.units import show_rate, show_seconds
from emulator.results.result import Result, conditions_of, summary_of
from emulator.results.summary import Percentiles, TunnelFigures
from emulator.results.traffic import Traffic, directions_of
from emulator.results.wording import heading, ratio_caveats, show_conditions, show_ratio, show_share
from emulator.tabulate import Cells, Columns

_Figures = Iterator[tuple[str, str, object]]
"""Each is a label, its text, and whether that is worth a row. All directions give the same rows."""


def heading_lines(result: Result) -> list[str]:
    """The title, a line on the link, and one on the return link if that differs."""
    summary = summary_of(result)
    conditions = show_conditions(summary, conditions_of(result))
    lines = list(heading(summary, conditions))
    if (back := result.return_link) is not None:
        theirs = show_conditions(summary_of(back), conditions_of(back))
        if theirs != conditions:
            lines.append("return link: " + " · ".join(theirs))
    return lines


def side_by_side(result: Result) -> tuple[Columns, Cells, list[str]]:
    """A table with a column for each direction, and the remarks that go below it."""
    directions = {name: Traffic(one) for name, one in directions_of(result).items()}
    judged = any(one.policy_matters for one in directions.values())
    columns = [
        [*_packets(one), *_speed(one), *(_policy(one) if judged else ())]
        for one in directions.values()
    ]
    rows = [
        [row[0][0], *(text for _, text, _ in row)]
        for row in zip(*columns, strict=True)
        if any(worth for *_, worth in row)
    ]
    caveats = (text for one in directions.values() for text in ratio_caveats(one.summary))
    remarks = [f"relative throughput is {text}" for text in dict.fromkeys(caveats) if judged]
    return {" ": "<"} | dict.fromkeys(directions, ">"), rows, remarks


def _packets(traffic: Traffic) -> _Figures:
    counts, tunnel = traffic.summary.counts, traffic.summary.tunnel or TunnelFigures()
    sent = counts.arrived_packets + counts.dropped_packets + tunnel.refused_packets
    sent += tunnel.cut_off_packets
    yield "packets sent", f"{sent:,}", True
    yield "  delivered", f"{counts.delivered_packets:,}", True
    undelivered = {
        "dropped: queue full": counts.dropped_packets - tunnel.missed_packets,
        "MISSED by the emulator": tunnel.missed_packets,
        "refused: too long": tunnel.refused_packets,
        **{label: len(times) for label, times in traffic.losses.items()},
        "still queued": counts.queued_packets,
        "cut off by the stop": tunnel.cut_off_packets,
    }
    for label, count in undelivered.items():
        yield f"  {label}", f"{count:,} ({show_share(count / sent)})" if count else "0", count
    others = {
        "reordered": counts.reordered_packets,
        "duplicated": counts.duplicated_packets,
        "corrupted": counts.corrupted_packets,
        "could not be sent on": tunnel.undeliverable_packets,
        "replies dropped": tunnel.dropped_replies,
    }
    for label, count in others.items():
        yield label, f"{count:,}", count
    yield "bytes delivered", f"{counts.delivered_bytes:,}", True
    yield (
        "bytes of padding",
        f"{traffic.summary.padding_bytes or 0:,}",
        traffic.summary.padding_bytes,
    )


def _speed(traffic: Traffic) -> _Figures:
    summary = traffic.summary
    seconds, delivered = max(summary.duration_s, 1e-9), summary.counts.delivered_bytes
    capacity = float(traffic.capacity_by(np.array([seconds]))[0])
    yield "mean throughput", show_rate(8 * delivered / seconds), True
    yield "mean capacity", show_rate(8 * capacity / seconds), True
    yield "capacity used", show_share(delivered / capacity) if capacity else "-", True
    for name, percent in {"median": 50, "p95": 95, "max": 100}.items():
        delay = traffic.delay_percentile(percent)
        yield f"one-way delay, {name}", "-" if delay is None else show_seconds(delay), delay
    live = summary.live
    lag = (live.lag_us["delivery"] if live else Percentiles()).p99
    yield "emulator kept up", "-" if live is None else "yes" if live.kept_up else "NO", live
    yield "lag of delivery, p99", "-" if lag is None else show_seconds(lag / 1e6), lag is not None


def _policy(traffic: Traffic) -> _Figures:
    summary, counts = traffic.summary, traffic.summary.counts
    yield "policy", summary.policy, True
    yield "jams", f"{counts.jams:,}", counts.jams
    yield "attempts jammed", f"{counts.jammed_attempts:,} of {counts.attempts:,}", counts.jams
    yield "relative throughput", show_ratio(summary.relative_throughput), summary.optimum
