from fractions import Fraction
from itertools import combinations

import pytest
from hypothesis import given
from hypothesis import strategies as st

from emulator.link import units
from emulator.link.lengths import gamma
from emulator.link.timebase import Timebase


@pytest.mark.parametrize(
    ("text", "bits"),
    [
        *((text, 10**7) for text in ("10Mbit/s", "10 Mbps", "10mbit", "10Mb/s", "10 MBit/s")),
        *((text, 8 * 10**7) for text in ("10MB/s", "10 MBps", "10 Mbyte/s")),
        ("1.5e3 kbps", 1_500_000),
        ("1KiB/s", 8192),
        ("9600bps", 9600),
    ],
)
def test_rates(text, bits):
    assert units.bits_per_second(text) == bits


@pytest.mark.parametrize("text", ["10", 10, "10MB", "10 MBPS", "1,5Mbit/s", "0bps", "fast", True])
def test_doubtful_rates_are_refused(text):
    with pytest.raises(ValueError, match="write it like"):
        units.bits_per_second(text)


@pytest.mark.parametrize(
    ("text", "ns"),
    [
        *((text, 200_000) for text in ("200us", "200µs", "200 μs", "0.2 ms", "2e-4s", "200B")),
        ("1.5min", 90 * 10**9),
        ("1/4 s", 250_000_000),
        (0, 0),
    ],
)
def test_times(text, ns):
    assert Timebase(Fraction(8 * 10**6)).parse(text) == ns


@pytest.mark.parametrize("text", [2, "2", "2m", "200b", "1,5ms", "1e999s", "1/0s", "nan"])
def test_doubtful_times_are_refused(text):
    with pytest.raises(ValueError, match=r"write it like|limit"):
        Timebase(Fraction(8)).parse(text)


def test_the_tick_divides_a_nanosecond_and_both_byte_times():
    timebase = Timebase(Fraction(11 * 10**6), Fraction(3))
    assert (timebase.per_ns, timebase.per_byte, timebase.per_sent_byte) == (33, 24_000, 8_000)
    assert [timebase.parse(timebase.exact(ticks)) for ticks in (1, 66, 10**12)] == [1, 66, 10**12]


@given(st.sets(st.integers(1, 300), min_size=2, max_size=12))
def test_gamma_is_the_least_over_all_pairs(lengths):
    pairs = combinations(sorted(lengths), 2)
    assert gamma(sorted(lengths)) == min(b // a / (b // a + Fraction(b, a)) for a, b in pairs)


def test_a_rate_that_rounds_up_to_a_larger_unit_is_shown_in_that():
    shown = [units.show_rate(rate) for rate in (999_900, 999_990)]
    assert shown == ["999.9 kbit/s", "1 Mbit/s"]
