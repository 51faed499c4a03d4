"""Dates and times of day."""

import pytest

from jamlink import InputError
from tests.emulator.inputs.tables import arrivals, jams, source


def times(*stamps):
    content = "time,length\n" + "".join(f'"{stamp}",1\n' for stamp in stamps)
    return [time for time, _ in arrivals(content)]


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("2030-01-01 10:00:00.000000", "2030-01-01 10:00:00.250000", 0.25),
        ("2030-01-01T10:00:00Z", "2030-01-01T11:00:01,5+01:00", 1.5),
        ("2030-01-01T10:00:00-0330", "20300101T133002Z", 2),
        ("2030/031 23:59:59", "2030/032 00:00:01", 2),
        ("Jan  1, 2030 10:00:00.25 UTC", "Jan  1, 2030 10:00:01.000000000 UTC", 0.75),
        ("Mar 31, 2030 01:59:59 CET", "Mar 31, 2030 03:00:00 CEST", 1),
        ("Jan 1, 2030 10:00:00 India Standard Time", "Jan 1, 2030 10:00:03 India Standard Time", 3),
        ("Tue Jan  1 10:00:00 2030", "Tue Jan  1 10:00:04 2030", 4),
        ("1/2/2030 11:59:59 AM", "1/2/2030 12:00:01 PM", 2),
        ("1/31/30 11:59 PM", "2/1/30 12:00 AM", 60),
        ("31/01/2030 23:59", "01/02/2030 00:01", 120),
        ("01.02.2030 23:59:59", "02.02.2030 00:00:00", 1),
        ("31-Jan-2030", "01-Feb-2030 00:00:05", 86_405),
        ("23:59:59.5", "00:00:01", 1.5),
        ("08:00:00", "21:00:00", 13 * 3600),
    ],
)
def test_stamps_count_from_the_earliest(first, second, seconds):
    assert times(first, second) == [0, seconds]


def test_stamps_are_exact_to_the_nanosecond():
    content = "time,length\n2031-01-01T00:00:00.000000002,1\n2030-01-01T00:00:00.000000001,2\n"
    assert list(source(content).events()) == [(0, 2), (365 * 86_400 * 10**9 + 1, 1)]


def test_day_numbers_are_not_seconds():
    with pytest.raises(InputError, match="a spreadsheet's day numbers"):
        times("47485.416666667", "47485.416689815")
    assert times("47485.25", "47485.416123456") == [47485.25, 47485.416123456]


def test_a_clock_that_is_set_back():
    with pytest.raises(InputError, match="was the clock set back"):
        arrivals("No.,Time,Length\n1,2030-10-27 02:59:59,1\n2,2030-10-27 02:00:01,1\n")


def test_elapsed_time_does_not_wrap():
    assert jams("start,end\n0:00:00,30:00:00\n") == [(0, 108_000)]


def test_rows_out_of_order_around_midnight():
    assert times("23:59:58", "00:00:01", "23:59:59", "00:00:02") == [0, 1, 3, 4]
    assert times("10:00:05", "10:00:00") == [0, 5]


@pytest.mark.parametrize(
    "content",
    [
        "Date,Time,Length\n2030-01-01,10:00:00,100\n2030-01-02,10:00:01,200\n",
        "Time (UTC),Length,Day\n10:00:00,100,2030-01-01\n10:00:01,200,2030-01-02\n",
        "2030-01-01 10:00:00 100\n2030-01-02 10:00:01 200\n",
        "2030-01-01 10:00:00,100\n2030-01-02 10:00:01,200\n",
        "frame.time,frame.len\nJan  1, 2030 10:00:00 UTC,100\nJan  2, 2030 10:00:01 UTC,200\n",
        "Jan  1, 2030 10:00:00.0 UTC\t100\nJan  2, 2030 10:00:01.0 UTC\t200\n",
    ],
)
def test_tables_with_dates(content):
    assert arrivals(content) == [(0, 100), (86_401, 200)]


@pytest.mark.parametrize(
    "content",
    [
        "start,end\n2030-01-01T10:00:00,2030-01-01T10:00:02\n"
        "2030-01-01T10:00:05,2030-01-01T10:00:05.5\n",
        "start,end\n23:59:59,00:00:01\n00:00:04,00:00:04.5\n",
        "date,start,end\n2030-01-01,23:59:59,00:00:01\n2030-01-02,00:00:04,00:00:04.5\n",
        "2030-01-01 10:00:00,2030-01-01 10:00:02\n2030-01-01 10:00:05,2030-01-01 10:00:05.5\n",
        "start,duration_ms\n10:00:05,500\n10:00:00,2000\n",
    ],
)
def test_outages(content):
    assert jams(content) == [(0, 2), (5, 5.5)]


@pytest.mark.parametrize(
    ("stamps", "message"),
    [
        (("01/02/2030 10:00", "02/02/2030 10:00"), "line 2: the order of day and month"),
        (("13/01/2030 10:00", "01/14/2030 10:00"), "in another order"),
        (("2030-01-01 10:00Z", "2030-01-01 10:01"), "line 3: this time has no zone"),
        (("2030-01-01 10:00 IST", "2030-01-01 10:01 UTC"), "the zone 'IST' is unknown"),
        (("2030-01-01 10:00", "10:01"), "line 3: this time has no date"),
        (("2030-01-01 10:00", "2030-02-30 10:00"), "line 3, time: cannot read"),
        (("10:00:00", "5"), "line 3, time: cannot read '5'"),
        (("20:00:00", "10:00:00"), "out of order or on the next day"),
        (("59:58.5", "00:00.2"), "cannot read '59:58.5'"),
    ],
)
def test_doubtful_stamps(stamps, message):
    with pytest.raises(InputError, match=message):
        times(*stamps)
