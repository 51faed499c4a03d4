"""The counters of a run, each one labelled field.

Summaries, `[expect]`, study tables, the live view, `ctl counters` and the manual follow from them.
A counter `X_packets` is shown as "X", beside `X_bytes` if there is one.
"""

import typing
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from msgspec import Struct

from emulator.link.history import (
    ARRIVAL_LENGTH,
    CAUSE,
    CORRUPTED,
    DUPLICATED,
    FATE,
    HANDOVER_PACKET,
    LENGTH,
    LOSS_LENGTH,
    PACKET,
    EventRows,
    delivered,
)
from emulator.link.journal import Cause, Fate


@dataclass(frozen=True)
class Label:
    """Describes a counter. `meaning` is its text in the manual."""

    meaning: str
    mishap: bool = False
    """It counts packets to which something went wrong, and is shown wherever it is not 0."""
    in_studies: bool = True


class Counts(Struct):
    """The counters of one direction of a run."""

    arrived_packets: Annotated[int, Label("Let into the queue.")] = 0
    arrived_bytes: Annotated[int, Label("Bytes include padding, here and below.")] = 0
    delivered_packets: Annotated[
        int, Label("In a live run, what the receiver reassembled and checksummed.")
    ] = 0
    delivered_bytes: Annotated[int, Label("Their bytes.")] = 0
    attempts: Annotated[int, Label("Those that have ended.", in_studies=False)] = 0
    jammed_attempts: Annotated[int, Label("Those that a jam broke.")] = 0
    jams: Annotated[int, Label("Jams that overlap or touch count as one.")] = 0
    lost_packets: Annotated[
        int, Label("Out of retries, or lost by the path, `aqm` or a dependency.", mishap=True)
    ] = 0
    lost_bytes: Annotated[int, Label("Their bytes.", in_studies=False)] = 0
    expired_packets: Annotated[int, Label("Out of time.", mishap=True)] = 0
    expired_bytes: Annotated[int, Label("Their bytes.", in_studies=False)] = 0
    dropped_packets: Annotated[
        int,
        Label(
            "Turned away at the queue limit; in a tunnel also its `missed_packets`. They do not "
            "count as arrived.",
            mishap=True,
        ),
    ] = 0
    reordered_packets: Annotated[
        int, Label("Delivered after a packet that arrived later, as RFC 4737 defines it.")
    ] = 0
    duplicated_packets: Annotated[
        int, Label("Handed over twice. The copy does not count as delivered.", mishap=True)
    ] = 0
    corrupted_packets: Annotated[int, Label("Delivered with a bit flipped.", mishap=True)] = 0
    queued_packets: Annotated[int, Label("Arrived and not gone, also if in flight.")] = 0
    queued_bytes: Annotated[int, Label("Their bytes.")] = 0

    latest_delivered: int = -1
    """The highest number of a delivered packet. It is no counter."""

    def add(self, rows: EventRows) -> None:
        deliveries = delivered(rows.attempts)
        self.arrived_packets += len(rows.arrivals)
        self.arrived_bytes += int(rows.arrivals[:, ARRIVAL_LENGTH].sum())
        self.delivered_packets += len(deliveries)
        self.delivered_bytes += int(deliveries[:, LENGTH].sum())
        self.attempts += len(rows.attempts)
        self.jammed_attempts += int((rows.attempts[:, FATE] == Fate.JAMMED).sum())
        self.jams += len(rows.jams)
        self.dropped_packets += rows.dropped
        if len(rows.losses):
            has_expired = rows.losses[:, CAUSE] == Cause.EXPIRED
            lost = rows.losses[~has_expired, LOSS_LENGTH]
            expired = rows.losses[has_expired, LOSS_LENGTH]
            self.lost_packets += len(lost)
            self.lost_bytes += int(lost.sum())
            self.expired_packets += len(expired)
            self.expired_bytes += int(expired.sum())
            # These crossed the link, so they were counted as delivered above.
            on_path = rows.losses[rows.losses[:, CAUSE] == Cause.PATH, LOSS_LENGTH]
            self.delivered_packets -= len(on_path)
            self.delivered_bytes -= int(on_path.sum())
        numbers = deliveries[:, PACKET]
        if rows.handovers is not None:
            numbers = rows.handovers[:, HANDOVER_PACKET]
            self.duplicated_packets += int(rows.handovers[:, DUPLICATED].sum())
            self.corrupted_packets += int(rows.handovers[:, CORRUPTED].sum())
        if len(numbers):
            latest = np.maximum(np.maximum.accumulate(numbers), self.latest_delivered)
            self.reordered_packets += int((numbers < latest).sum())
            self.latest_delivered = int(latest[-1])
        self.settle_queue()

    def settle_queue(self) -> None:
        """Whatever has arrived, and is not delivered, lost or expired, is queued."""
        gone = self.delivered_packets + self.lost_packets + self.expired_packets
        gone_bytes = self.delivered_bytes + self.lost_bytes + self.expired_bytes
        self.queued_packets = self.arrived_packets - gone
        self.queued_bytes = self.arrived_bytes - gone_bytes

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in COUNTERS}


COUNTERS: dict[str, Label] = {
    name: hint.__metadata__[0]
    for name, hint in typing.get_type_hints(Counts, include_extras=True).items()
    if hint is not int  # a field with no label is no counter
}
MISHAPS = [name.removesuffix("_packets") for name, label in COUNTERS.items() if label.mishap]
