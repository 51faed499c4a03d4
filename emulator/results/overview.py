"""What people see first of a run: its heading, and for a tunnel a column for each direction."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from emulator.link.units import show_rate, show_seconds
from emulator.results import trace_figures
from emulator.results.result import Result, conditions_of, summary_of
from emulator.results.summary import TunnelFigures
from emulator.results.traffic import Traffic, directions_of
from emulator.results.wording import heading, ratio_caveats, show_conditions, show_ratio, show_share
from emulator.tabulate import Cells, Columns


class _Figure(NamedTuple):
    """One direction's cell in a row of the table. All directions give the same rows."""

    label: str
    text: str
    is_notable: bool = True
    """The row is shown if its figure is notable in any direction."""


def heading_lines(result: Result) -> list[str]:
    """The title, and lines on the link and its trace; also on the return link's, if they differ."""
    summary = summary_of(result)
    conditions = show_conditions(summary, conditions_of(result))
    lines = list(heading(summary, conditions))
    trace = _trace_line(result)
    if trace:
        lines.append(f"trace: {trace}")
    if (back := result.return_link) is not None:
        theirs = show_conditions(summary_of(back), conditions_of(back))
        if theirs != conditions:
            lines.append("return link: " + " · ".join(theirs))
        their_trace = _trace_line(back)
        if their_trace and their_trace != trace:
            lines.append(f"return trace: {their_trace}")
    return lines


def _trace_line(result: Result) -> str:
    trace = conditions_of(result).trace
    return "" if trace is None else trace_figures.as_line(trace)


def side_by_side(result: Result) -> tuple[Columns, Cells, list[str]]:
    """A table with a column for each direction, and the remarks that go below it."""
    directions = {name: Traffic(one) for name, one in directions_of(result).items()}
    judged = any(one.policy_matters for one in directions.values())
    columns = []
    for traffic in directions.values():
        column = [*_packets(traffic), *_speed(traffic)]
        if judged:
            column += _policy(traffic)
        columns.append(column)
    rows = []
    for figures in zip(*columns, strict=True):
        if any(figure.is_notable for figure in figures):
            rows.append([figures[0].label, *(figure.text for figure in figures)])
    remarks = []
    if judged:
        caveats = (text for one in directions.values() for text in ratio_caveats(one.summary))
        remarks = [f"relative throughput is {text}" for text in dict.fromkeys(caveats)]
    return {" ": "<"} | dict.fromkeys(directions, ">"), rows, remarks


def _packets(traffic: Traffic) -> Iterator[_Figure]:
    counts = traffic.summary.counts
    tunnel = traffic.summary.tunnel or TunnelFigures()
    sent = counts.arrived_packets + counts.dropped_packets + tunnel.refused_packets
    sent += tunnel.cut_off_packets
    yield _Figure("packets sent", f"{sent:,}")
    yield _Figure("  delivered", f"{counts.delivered_packets:,}")
    undelivered = {
        "dropped: queue full": counts.dropped_packets - tunnel.missed_packets,
        "MISSED by the emulator": tunnel.missed_packets,
        "refused: too long": tunnel.refused_packets,
        **{label: len(times) for label, times in traffic.losses.items()},
        "still queued": counts.queued_packets,
        "cut off by the stop": tunnel.cut_off_packets,
    }
    for label, count in undelivered.items():
        text = f"{count:,} ({show_share(count / sent)})" if count else "0"
        yield _Figure(f"  {label}", text, count != 0)
    others = {
        "reordered": counts.reordered_packets,
        "duplicated": counts.duplicated_packets,
        "corrupted": counts.corrupted_packets,
        "could not be sent on": tunnel.undeliverable_packets,
        "replies dropped": tunnel.dropped_replies,
    }
    for label, count in others.items():
        yield _Figure(label, f"{count:,}", count != 0)
    yield _Figure("bytes delivered", f"{counts.delivered_bytes:,}")
    padding = traffic.summary.padding_bytes or 0
    yield _Figure("bytes of padding", f"{padding:,}", padding != 0)


def _speed(traffic: Traffic) -> Iterator[_Figure]:
    seconds = traffic.duration_s
    delivered = traffic.summary.counts.delivered_bytes
    capacity = float(traffic.capacity_by(np.array([seconds]))[0])
    yield _Figure("mean throughput", show_rate(8 * delivered / seconds))
    yield _Figure("mean capacity", show_rate(8 * capacity / seconds))
    yield _Figure("capacity used", show_share(delivered / capacity) if capacity else "-")
    for name, percent in {"median": 50, "p95": 95, "max": 100}.items():
        delay = traffic.delay_percentile(percent)
        text = "-" if delay is None else show_seconds(delay)
        yield _Figure(f"one-way delay, {name}", text, bool(delay))
    live = traffic.summary.live
    kept_up = "-"
    lag_us = None
    if live is not None:
        kept_up = "yes" if live.kept_up else "NO"
        lag_us = live.lag_us["delivery"].p99
    yield _Figure("emulator kept up", kept_up, live is not None)
    text = "-" if lag_us is None else show_seconds(lag_us / 1e6)
    yield _Figure("lag of delivery, p99", text, lag_us is not None)


def _policy(traffic: Traffic) -> Iterator[_Figure]:
    summary = traffic.summary
    counts = summary.counts
    has_jams = counts.jams > 0
    yield _Figure("policy", summary.policy)
    yield _Figure("jams", f"{counts.jams:,}", has_jams)
    yield _Figure("attempts jammed", f"{counts.jammed_attempts:,} of {counts.attempts:,}", has_jams)
    ratio = show_ratio(summary.relative_throughput)
    yield _Figure("relative throughput", ratio, summary.optimum is not None)
