"""The totals of a run. Whatever shows or checks them gets them from here."""

from msgspec import Struct, structs

from emulator.record.trace import LENGTH, Batch, delivered


class Counts(Struct):
    arrived_packets: int = 0
    arrived_bytes: int = 0
    delivered_packets: int = 0
    delivered_bytes: int = 0
    attempts: int = 0
    jammed_attempts: int = 0
    jams: int = 0

    @property
    def queued_packets(self) -> int:
        """Rule 9: a packet that has arrived and not left is queued, also while it is in flight."""
        return self.arrived_packets - self.delivered_packets

    @property
    def queued_bytes(self) -> int:
        return self.arrived_bytes - self.delivered_bytes

    def add(self, batch: Batch) -> None:
        deliveries = delivered(batch.attempts)
        self.arrived_packets += len(batch.arrivals)
        self.arrived_bytes += int(batch.arrivals[:, 1].sum())
        self.delivered_packets += len(deliveries)
        self.delivered_bytes += int(deliveries[:, LENGTH].sum())
        self.attempts += len(batch.attempts)
        self.jammed_attempts += len(batch.attempts) - len(deliveries)
        self.jams += len(batch.jams)

    def as_dict(self) -> dict[str, int]:
        queued = {"queued_packets": self.queued_packets, "queued_bytes": self.queued_bytes}
        return structs.asdict(self) | queued
