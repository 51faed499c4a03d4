import gzip
from pathlib import Path

import pytest

import jamlink
from emulator.link.timebase import NEVER
from emulator.scenario.resolve import prepare

CLEAN = "time,length\n0,100\n0.0015,1500\n2.25,64\n"
ARRIVALS = [(0, 100), (1_500_000, 1500), (2_250_000_000, 64)]
JAMS = [(1_500_000, 1_500_000), (2 * 10**9, 2_250_000_000)]


def read(content, table="arrivals", kind="csv", **keys):
    Path("input.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    tables = {"arrivals": {"kind": "burst", "count": 1, "lengths": [1]}}
    tables[table] = {"kind": kind, "path": "input.csv", **keys}
    scenario = jamlink.Scenario(link={"rate": "8Mbit/s"}, run={"duration": "3s"}, **tables)
    return list(getattr(prepare(scenario), table).events())


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-32")),
        gzip.compress(CLEAN.encode(), mtime=0),
        *(
            CLEAN.replace("\n", end)
            for end in ("\r\n", "\r", "\n\n", ",\n", "\n# note\n", "\n,,\n")
        ),
        *(CLEAN.replace(",", mark) for mark in ("\t", ";", " ", "   ", " , ", "|")),
        *(CLEAN.replace(",", mark).replace(".", ",") for mark in ";\t"),
        "Time series of 3 May, lab 2\n\n" + CLEAN,
        "2024 results\n" + CLEAN,
        "sep=;\n" + CLEAN.replace(",", ";"),
        "# " + CLEAN,
        CLEAN.partition("\n")[2],
        "My arrivals\n" + CLEAN.partition("\n")[2],
        "0;100\n0,0015;1500\n2,25;64",
        "LENGTH,Time\n64,2.25\n100,0\n1500,1.5e-3\n",
        "Time (ms),Length [bytes]\n0,100\n1.5,1500\n2250,64\n",
        "time_us,size_bits\n0,800\n1500,12000\n2.25E+06,512\n",
        "Zeit,Time (µs),Length,Größe\na,0,100,b\na,1500,1500,b\na,2250000,64,b\n".encode("cp1252"),
        "time,length\n0s,100 B\n1.5 ms,1500.0\n+2.25,6.4e1\n",
        'time,length\n"0",100\n"0,0015",1500\n"2,25",64\n',
        'time,length,note\n0,100,"two\nlines"\n0.0015,1500,5" disk\n2.25,64,3" disk\n',
        '"No.","Time","Source","Protocol","Length","Info"\n'
        '"1","0.000000","10.0.0.1","TCP","100","80 > 5 [SYN, ACK]"\n'
        '"2","0.001500","10.0.0.1","TCP","1500","say ""hi"", twice"\n'
        '"3","2.250000","10.0.0.1","UDP","64",""\n',
    ],
)
def test_arrivals_as_people_save_them(content):
    assert read(content) == ARRIVALS


@pytest.mark.parametrize(
    "content",
    [
        "time,duration\n0.0015,0\n2,0.25\n",
        "time,duration\n0.0015,\n2,0.25\n",
        "0.0015\n2,0.25\n",
        "Duration (ms);Time (s)\n250;2\n0;0,0015\n",
        "start,end\n0.0015,0.0015\n2,2.25\n",
    ],
)
def test_jams_as_people_save_them(content):
    assert read(content, "jams") == JAMS


@pytest.mark.parametrize("content", ["0.5\n1.25\n", "time\n0,5\n1,25\n", "Jams (ms)\n500\n1250\n"])
def test_a_single_column(content):
    assert [start for start, _ in read(content, "jams")] == [500_000_000, 1_250_000_000]


@pytest.mark.parametrize(
    "content",
    ["-90\n-60.5\n", "RSSI (dBm)\n-90\n-60,5\n", "−90 dBm\n−60 dBm", "n,rssi\n1,-90\n2,-60\n"],  # noqa: RUF001
)
def test_signal_traces(content):
    assert read(content, "jams", "signal", period="1ms", threshold=-72) == [(10**6, 2 * 10**6)]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        ("when,what\n0,100\n", "line 1: found the columns when, what"),
        ("1,0.5,100\n", "line 1: cannot tell the columns"),
        ("time,time,length\n1,2,3\n", "line 1: 2 columns are named 'time'"),
        ("Time (fortnights),length\n1,3\n", "line 1: unknown unit 'fortnights'"),
        ("time,length\n0,100\n0,5,100\n", "line 3: 3 values where there should be 2"),
        ("time;length\n0;1.500\n", "line 2, length: '1.500' is ambiguous"),
        ("time\tlength\n1,500\t100\n", "line 2, time: the comma in '1,500' could mark"),
        ("time;length\n1.5;1\n2,5;1\n", "line 3, time: the column mixes points and commas"),
        ("time,length\n1,1\n12:00:01,100\n", "line 3, time: .* every row's as a number"),
        ("time,length\n1,1\nnan,100\n", "line 3, time: cannot read 'nan'"),
        ("time,length\n#DIV/0!,100\n", "line 2, time: cannot read '#DIV/0!'"),
        ("#N/A,100\n1,100\n", "line 1, time: cannot read '#N/A'"),
        ("NaN,100\n1,100\n", "line 1, time: cannot read 'NaN'"),
        ("id,time,length\n#1,0,100\n", "line 2: this could be a comment or a row"),
        ("time,length\n-1,100\n", "line 2, time: '-1' is negative"),
        ("time,length\n1,0\n", "line 2, length: must be 1 or more"),
        ("time,length\n1,10.5\n", "line 2, length: '10.5' is not a whole number"),
        ("time,length\n1,5\n2\n", "line 3, length: the value is missing"),
        ("time,length\n1,99999999999\n", "over the limit"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "gzip data is truncated"),
        (b"PK\x03\x04...", "save the table as CSV"),
        (bytes.fromhex("d4c3b2a1") + bytes(20), 'kind = "capture"'),
    ],
)
def test_what_is_doubtful_is_refused_with_its_line(content, message):
    with pytest.raises(jamlink.InputError, match=f"input.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,5\n1,25\n", "could be one number or two"),
        ("time,duraton\n1,2\n", "did you mean 'duration'"),
        ("time (ms),duration\n1,2\n", "only one of time .ms. and duration has a unit"),
        ("time,duration\n1,9999999999\n", "line 2, duration: .* over the limit of 100 years"),
        ("start,end\n2,1\n", "ends before it starts"),
    ],
)
def test_doubtful_jams(content, message):
    with pytest.raises(jamlink.InputError, match=message):
        read(content, "jams")


@pytest.mark.parametrize(
    "content",
    [
        "time,length,deadline,priority\n0,100,0.02,-3\n1,200,,7\n2,300,0,\n",
        "Priority;Time (ms);Length;Deadline (ms)\n-3;0;100;20\n7;1000;200\n;2000;300;0\n",
    ],
)
def test_deadlines_and_priorities(content):
    labels = [event[2:] for event in read(content, scale=2, shift="1s")]
    assert labels == [(20_000_000, -3), (NEVER, 7), (0, 0)]


@pytest.mark.parametrize(
    ("row", "problem"),
    [("-1,0", "is negative"), ("1,1.5", "not a whole number"), ("1,9999999999", "over the limit")],
)
def test_a_bad_deadline_or_priority(row, problem):
    with pytest.raises(jamlink.InputError, match=problem):
        read(f"time,length,deadline,priority\n0,100,{row}\n")


def test_a_duration_that_could_be_minutes_or_hours_gets_a_hint_for_durations():
    with pytest.raises(jamlink.InputError, match="'1:30'; write hours, minutes and seconds"):
        read("time,duration\n0,1:30\n", "jams")
