"""Which column is which, in what unit, and what is refused rather than guessed."""

import pytest

from jamlink import InputError
from tests.emulator.inputs.tables import arrivals, jams, notes

TWO = [(0, 100), (0.25, 200)]
DELTAS = "No.,Time,Length\n1,0,1\n2,0.9,2\n3,0.1,3\n4,0.7,4\n5,0.2,5\n6,0.8,6\n"


@pytest.mark.parametrize(
    "heading",
    ["timeMs", "TIME_MS", "time[ms]", "timems", "TIMEMS", "time.ms", "Time_in_ms", "timestampMS"],
)
def test_a_unit_however_it_is_attached(heading):
    assert arrivals(f"{heading},length\n0,100\n250,200\n") == TWO


@pytest.mark.parametrize(
    ("heading", "value"),
    [("Duration_Sec", 2), ("durationms", 2000), ("DURATIONUS", 2e6), ("endms", 3000)],
)
def test_the_unit_of_an_optional_column(heading, value):
    assert jams(f"time_s,{heading}\n1,{value}\n") == [(1, 3)]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("id,time,data_len\n0,0.0,100\n1,0.25,200\n", {"length": "data_len"}),
        ("id,time,data_len\n0,0.0,100\n1,0.25,200\n", {"length": 3}),
        ("when,what\n0,100\n0.25,200\n", {"time": 1, "length": 2}),
        ("Lab 2\nWhat;Zeit (ms)\n100;0\n200;250\n", {"time": 2, "length": 1}),
        ("What;Zeit (ms)\n100;0\n200;250\n", {"time": "zeit", "length": "WHAT"}),
        ("sentMs,payload_bits\n0,800\n250,1600\n", {"time": "sentMs", "length": 2}),
        ("elapsedus,length\n0,100\n250000,200\n", {"time": 1}),
        ("eth0,100,0\neth0,200,0.25\n", {"time": 3, "length": 2}),
        ("100 0\n200 0.25\n", {"time": 2}),
        ("time,length,size\n0,1,100\n0.25,2,200\n", {"length": "size"}),
        ("time,time,length\n5,0,100\n6,0.25,200\n", {"time": 2}),
        ("time,length,deadline\n0,100,x\n0.25,200,y\n", {"deadline": False}),
    ],
)
def test_a_key_picks_a_column(content, columns):
    assert arrivals(content, columns=columns) == TWO


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ("id,time,data_len\n0,0,100\n", {}, "found the columns id, time, data_len; .* columns = "),
        ("who,when,what\nme,0,100\n", {}, "found the columns who, when, what"),
        ("time,length\n0,100\n", {"length": "bytes"}, "found the columns time, length; .*'bytes'"),
        ("time,length\n0,100\n", {"length": 3}, "found the columns time, length"),
        ("0,100\n", {"length": "bytes"}, "2 columns and no header"),
        ("time,length\n0,100\n", {"lenght": 2}, "columns.lenght: .* did you mean 'length'"),
        ("time,length\n0,100\n", {"length": 0}, "columns.length: .* a number from 1"),
        ("time,length\n0,100\n", {"length": False}, "columns.length: this column is needed"),
        ("5,100\n", {"time": 2, "length": 2}, "time and length are both column 2"),
        ("time,length,size\n0,100,60\n", {}, "length could be 'length' or 'size'"),
        ("time,start,length\n0,0,1\n1,3,1\n", {}, "time could be 'time' or 'start'"),
        ("time,air_ms\n0,100\n", {"length": 2}, "unknown unit 'ms'"),
        ("at_ticks,length\n0,100\n", {"time": 1}, "unknown unit 'ticks'"),
        ("time,length,deadline_slots\n0,100,3\n", {}, "'deadline_slots' could be deadline"),
    ],
)
def test_a_refusal_says_what_was_found(content, columns, message):
    with pytest.raises(InputError, match=message):
        arrivals(content, columns=columns)


def test_two_candidates_that_agree():
    content = "frame.time_epoch,frame.time_relative,len,size\n9,0,100,100\n9.25,0.25,200,200\n"
    assert arrivals(content) == TWO


def test_deltas():
    assert [time for time, _ in arrivals(DELTAS, deltas=True)] == [0, 0.9, 1, 1.7, 1.9, 2.7]
    assert [length for _, length in arrivals(DELTAS, deltas=False)] == [1, 3, 5, 4, 6, 2]
    assert jams("time,duration\n1,0.5\n2,0.5\n", deltas=True) == [(1, 1.5), (3, 3.5)]
    with pytest.raises(InputError, match="does not go with a column of ends"):
        jams("start,end\n1,2\n", deltas=True)
    with pytest.raises(InputError, match="suggests deltas"):
        arrivals("frame.time_delta,frame.len\n0,1\n", columns={"time": 1})


@pytest.mark.parametrize(
    "content",
    [
        DELTAS,
        DELTAS.replace("No.", ""),
        "frame.number,time,length\n1,0,1\n2,0.02,1\n3,0.02,1\n4,0.02,1\n",
        "No.,Time,Length\n1,0,1\n3,0.1,3\n4,0.7,4\n2,0.9,2\n",
    ],
)
def test_row_numbers_that_contradict_the_times(content):
    with pytest.raises(InputError, match="rises but the times do not; set deltas = true"):
        arrivals(content)


def test_row_numbers_with_no_header():
    with pytest.raises(InputError, match="the row number rises but the times do not"):
        arrivals(DELTAS.partition("\n")[2], columns={"time": 2, "length": 3})


def test_a_capture_that_is_slightly_out_of_order_or_sorted_by_length():
    content = "No.,Time,Length\n1,0,1\n2,1,2\n3,0.999,3\n4,2,4\n"
    assert arrivals(content) == [(0, 1), (0.999, 3), (1, 2), (2, 4)]
    assert "line 4 is out of order" in notes(content, "arrivals")
    assert arrivals("No.,Time,Length\n2,0.25,200\n1,0,100\n") == TWO


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0.0\t3.5\n2.0\t4.25\n4.0\t2.5\n6.0\t3.0\n", 'overlap the next.*kind = "throughput"'),
        ("time,throughput\n0,3.5\n", 'looks like a rate.*kind = "throughput"'),
        ("1.0,2.0\n5.0,6.0\n", "could be durations or ends"),
        ("start,duration,end\n1,1,2\n3,1,5\n", "line 3: duration and end contradict"),
        ("start,end\n1,2\n3,0\n", "line 3: the jam ends before it starts"),
        ("time,duration_frames\n1,2\n", "'duration_frames' could be duration"),
        ("time,outageDuration\n1,2\n", "'outageDuration' could be duration"),
        ("Jams (ticks)\n1\n", "unknown unit 'ticks'"),
    ],
)
def test_jams_that_make_no_sense(content, message):
    with pytest.raises(InputError, match=message):
        jams(content)


@pytest.mark.parametrize("title", ["Campus", "Bus ride of five minutes", "Lab (3)"])
def test_a_title_names_no_unit(title):
    assert jams(f"{title}\n2\n") == [(2, 2)]


def test_a_line_above_the_only_column():
    assert jams("jams_ms\n2\n") == jams("Jams in ms\n2\n") == [(0.002, 0.002)]
    assert "line 1, 'about 1', was read as a title" in notes("about 1\n2\n")


def test_durations_and_ends():
    assert jams("start,duration,end\n1,1,2\n3,,4\n5,1,\n") == [(1, 2), (3, 4), (5, 6)]
    assert jams("start,end\n-1,0\n", shift="2s") == [(1, 2)]
    assert jams("time,duration\n1,0:01:30.5\n") == [(1, 91.5)]
    assert "read 1 jam with no end" in notes("start,end\n1,2\n3,\n")


def test_limits_apply_after_scale_and_shift():
    content = "time,length\n1700000000000,100\n1700000000250,200\n"
    assert arrivals(content, scale="1/1000", shift="-1700000000s") == TWO
    with pytest.raises(InputError, match=r"line 3, time: .* over the limit of 100 years"):
        arrivals("time,length\n0,100\n1000,100\n", scale=10**9)


@pytest.mark.parametrize(
    "header",
    [
        "time,length\nms,bytes",
        "time;length\n[ms];-",
        "time length\n(ms) (B)",
        "time (ms),length\nmsec,",
        '"Time (ms, since start)",Length (bytes on the wire)',
        "Time (ms since 1970),length",
        "Time [ms] since start;Length (payload, bytes)",
        "Time (local) (ms),length",
    ],
)
def test_a_row_of_units_or_a_remark_beside_a_unit(header):
    mark = next(mark for mark in ";, " if mark in header)
    assert arrivals(f"{header}\n0{mark}100\n250{mark}200\n") == TWO


def test_a_heading_with_a_remark_yields_to_a_plain_one():
    assert arrivals("Time (ms) left,time,length\n9,0,100\n3,0.25,200\n") == TWO


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time (s),length\nms,B\n0,1\n", "'ms' contradicts the heading 'time .s.'"),
        ("time,length\nticks,B\n0,1\n", "unknown unit 'ticks'"),
        ("time (ms x 10),length\n0,1\n", "unknown unit 'ms x 10'"),
        ("time (tens of ms),length\n0,1\n", "unknown unit"),
        ("time,length (bytes per second)\n0,1\n", "unknown unit"),
        ("time,length\n20300101105957,1\n", "if it is a date, write it like 2030-01-31 10:00:00$"),
        ("time,length\n1900000000000,1\n", "name its unit in the heading, or check scale$"),
    ],
)
def test_a_doubtful_unit(content, message):
    with pytest.raises(InputError, match=message):
        arrivals(content)


@pytest.mark.parametrize(
    "content", ["{0},{0}\n", "time,length\n0,{0}\n", "time ({0}),length\n0,1\n"]
)
def test_a_refusal_quotes_little_of_the_file(content):
    with pytest.raises(InputError) as refusal:
        arrivals(content.format("word " * 2000))
    assert str(refusal.value).count("word") < 60
