"""Percentiles of lag in constant memory."""

from collections import defaultdict

from emulator.wire.messages import Lag

_BITS = 7
"""Samples keep their leading seven bits, so a percentile is within 1% of the true one."""


class LagMeter:
    """A log-linear histogram, as in HdrHistogram, that also takes negative samples.

    Lag can be negative between hosts, where the offset of the clocks is only an estimate.
    """

    def __init__(self) -> None:
        self._buckets: defaultdict[int, int] = defaultdict(int)
        self._least = 2**63
        self._most = -(2**63)

    def add(self, lags_ns: list[int]) -> None:
        """Take one or more samples."""
        buckets = self._buckets
        for lag in lags_ns:
            dropped = lag.bit_length() - _BITS
            if dropped > 0:
                # The bucket is the midpoint of the values that share these leading bits.
                shift = dropped - 1
                buckets[((lag >> shift) | 1) << shift] += 1
            else:
                buckets[lag] += 1
        self._most = max(self._most, *lags_ns)
        self._least = min(self._least, *lags_ns)

    def read(self) -> Lag:
        if not self._buckets:
            return Lag()
        total = sum(self._buckets.values())
        seen = 0
        median = None
        for bucket in sorted(self._buckets):
            seen += self._buckets[bucket]
            if median is None and 2 * seen >= total:
                median = bucket
            if 100 * seen >= 99 * total:
                break
        return Lag(
            p50=self._microseconds(median or 0),
            p99=self._microseconds(bucket),
            max=self._microseconds(self._most),
            min=self._microseconds(self._least),
        )

    def _microseconds(self, ns: int) -> float:
        within_samples = max(self._least, min(ns, self._most))  # a midpoint may lie outside them
        return round(within_samples / 1000, 1)
