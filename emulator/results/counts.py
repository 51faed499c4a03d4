"""The totals of a run. Whatever shows or checks them gets them from here."""

import numpy as np
from msgspec import Struct, structs

from emulator.link.journal import Cause
from emulator.results.trace import CAUSE, LENGTH, PACKET, Batch, delivered


class Counts(Struct):
    arrived_packets: int = 0
    arrived_bytes: int = 0
    delivered_packets: int = 0
    delivered_bytes: int = 0
    attempts: int = 0
    jammed_attempts: int = 0
    jams: int = 0
    lost_packets: int = 0
    lost_bytes: int = 0
    expired_packets: int = 0
    expired_bytes: int = 0
    dropped_packets: int = 0
    reordered_packets: int = 0
    """Delivered after a packet that arrived later, as RFC 4737 defines it."""
    latest_delivered: int = -1
    """The highest number of a delivered packet. It is not part of a summary."""

    @property
    def queued_packets(self) -> int:
        """Rule 9: a packet that has arrived and not left is queued, also while it is in flight."""
        left = self.delivered_packets + self.lost_packets + self.expired_packets
        return self.arrived_packets - left

    @property
    def queued_bytes(self) -> int:
        return self.arrived_bytes - (self.delivered_bytes + self.lost_bytes + self.expired_bytes)

    def add(self, batch: Batch) -> None:
        deliveries = delivered(batch.attempts)
        self.arrived_packets += len(batch.arrivals)
        self.arrived_bytes += int(batch.arrivals[:, 1].sum())
        self.delivered_packets += len(deliveries)
        self.delivered_bytes += int(deliveries[:, LENGTH].sum())
        self.attempts += len(batch.attempts)
        self.jammed_attempts += len(batch.attempts) - len(deliveries)
        self.jams += len(batch.jams)
        self.dropped_packets += batch.dropped
        if len(batch.losses):
            was_lost = batch.losses[:, CAUSE] == Cause.LOST
            lost, expired = batch.losses[was_lost, 2], batch.losses[~was_lost, 2]
            self.lost_packets += len(lost)
            self.lost_bytes += int(lost.sum())
            self.expired_packets += len(expired)
            self.expired_bytes += int(expired.sum())
        if len(numbers := deliveries[:, PACKET]):
            latest = np.maximum(np.maximum.accumulate(numbers), self.latest_delivered)
            self.reordered_packets += int((numbers < latest).sum())
            self.latest_delivered = int(latest[-1])

    def as_dict(self) -> dict[str, int]:
        counts = structs.asdict(self)
        del counts["latest_delivered"]
        return counts | {"queued_packets": self.queued_packets, "queued_bytes": self.queued_bytes}
