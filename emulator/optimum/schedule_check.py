"""Checks a schedule against the rules of the link. It shares no code with what makes schedules."""

import numpy as np

from emulator.link.history import NO_PARENT, History, Rows


def fault(history: History, schedule: Rows) -> str | None:
    """The first rule that the schedule breaks at speed-up 1, or None if it is valid."""
    if not len(schedule):
        return None
    start, end, packet, length, _ = schedule.T
    packet = packet.astype(np.int64)
    if packet.min() < 0 or packet.max() >= len(history.arrivals):
        return "a packet never arrived"
    arrived, true_length = history.arrivals[packet].T
    # Jams are disjoint and in order, so only the last to begin before an attempt's end can hit it.
    jam_ends = np.concatenate([[-1], history.jams[:, 1]])
    last_jam_end = jam_ends[np.searchsorted(history.jams[:, 0], end)]
    per_byte = history.timebase.per_byte
    rules = {
        "a packet is sent twice": np.bincount(packet) > 1,
        "a packet has the wrong length": length != true_length,
        "a packet takes the wrong time": end - start != length.astype(object) * per_byte,
        "a packet is sent before it arrives": start < arrived,
        "two attempts overlap": start[1:] < end[:-1],
        "an attempt ends after the run": end > history.duration,
        "an attempt is jammed": last_jam_end > start,
    }
    if history.due is not None:
        rules["a packet misses its deadline"] = end > history.due[packet]
    if history.after is not None:
        place = np.full(len(history.arrivals), len(packet))
        place[packet] = np.arange(len(packet))
        parent = history.after[packet]
        follows = (parent >= 0) & (place[np.maximum(parent, 0)] < place[packet])
        has_parent = parent != NO_PARENT
        rules["a packet goes without the one that it comes after"] = has_parent & ~follows
    return next((rule for rule, broken in rules.items() if broken.any()), None)
