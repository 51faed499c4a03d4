import os
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import jamlink
from emulator.report import page as pages
from emulator.report.series import Series
from tests.helpers import ROOT, as_tunnel, busy, cli, download, play, save

HOSTILE = "<img src=x onerror=alert(1)>$a^$&amp;"


@pytest.fixture(scope="module")
def browser():
    if not (path := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=[*quiet, "--disable-quic"])


@pytest.fixture
def open_report(browser):
    context, complaints = browser.new_context(offline=True), []

    def open_it(folder="run"):
        page, url = context.new_page(), Path(folder, "report.html").absolute().as_uri()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: complaints.append(what))
        page.on("request", lambda request: request.url == url or complaints.append(request))
        page.goto(url)
        page.wait_for_selector("canvas[data-mode]")
        return page

    yield open_it
    context.close()
    assert complaints == []


def view(page):
    state = page.evaluate("({...timeline.dataset})")
    return float(state["from"]), float(state["to"]), int(state["attempts"]), state["mode"]


def test_a_tiny_run_zooms_pans_and_names_its_attempts(open_report):
    jamlink.simulate("tiny", out="run")
    cli("report", "run")
    page = open_report()
    assert view(page) == (0, 3, 14, "bars")
    box = page.locator("canvas").bounding_box()
    middle = box["x"] + box["width"] / 2, box["y"] + 80
    page.mouse.move(*middle)
    assert page.inner_text("#pointed") == "400 bytes, 1.2000 s to 1.5500 s: jammed"
    page.mouse.wheel(0, -400)
    page.wait_for_function("timeline.dataset.from > 0")
    begin, end, *_ = view(page)
    assert 1 < begin < 1.5 < end < 2
    page.mouse.down()
    page.mouse.move(middle[0] - 200, middle[1])
    page.mouse.up()
    assert view(page)[0] > begin
    page.click("#whole")
    assert view(page)[:2] == (0, 3)
    assert page.locator("figure svg").count() == 4


def test_a_million_attempts_stay_small_and_zoom_down_to_single_ones(open_report):
    changes = {"run.duration": "820s", "link.lengths": [300, 500, 1100], "policy.name": "fifo"}
    result = jamlink.simulate(busy(changes | {"arrivals.load": 0.7}), out="run", optimum_budget=0)
    assert len(result.attempts) > 10**6
    cli("report", "run")
    assert Path("run/report.html").stat().st_size < 5 * 10**6
    page = open_report()
    assert view(page) == (0, 820, len(result.attempts), "shares")
    for _ in range(14):
        page.click("#zoom-in")
    begin, end, count, mode = view(page)
    attempts = result.attempts
    assert mode == "bars"
    assert abs(count - ((attempts["end"] >= begin) & (attempts["start"] <= end)).sum()) <= 1


def test_names_stay_text(open_report):
    Path(f"{HOSTILE}.py").write_text("def fine(queue):\n    while True:\n        yield None\n")
    scenario = save(busy({"policy.name": f"{HOSTILE}.py:fine"}), f"{HOSTILE}.toml")
    cli("run", scenario, "--out=run", "--optimum-budget=0")
    cli("report", "run")
    page = open_report()
    assert page.inner_text("h1") == f"{HOSTILE}: {HOSTILE}.py:fine (live)"
    assert page.locator("img").count() == 0
    assert page.locator("figure svg").count() == 5
    assert f"{HOSTILE}.py:fine" in page.locator("figure svg").first.text_content()


def test_a_run_with_nothing_in_it_or_cut_short(open_report):
    jamlink.simulate(busy({"run.duration": "1us"}), out="empty")
    cli("report", "empty", "--figure=all")
    assert view(open_report("empty"))[2] == 0
    Path("mine.py").write_text("def once(queue):\n    yield None\n    yield queue.waiting[0]\n")
    cli("simulate", "demo", "--policy=mine.py:once", "--out=run", status=1)
    cli("report", "run", "--figure=all")
    assert "INCOMPLETE" in open_report().inner_text("h1")


@pytest.mark.parametrize(
    ("suffix", "magic"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_figures_for_a_paper(suffix, magic):
    jamlink.simulate("demo", out="run", optimum_budget=0)
    written = cli(
        "report", "run", "--figure=all", f"--format={suffix}", "--to=100ms"
    ).stdout.split()
    assert len(written) == 6
    assert all(Path(name).read_bytes().startswith(magic) for name in written[1:])


def test_bad_requests():
    jamlink.simulate("tiny", out="run")
    assert "did you mean 'queue'" in cli("report", "run", "--figure=queues", status=2).stderr
    assert "a stretch of the 3 s run" in cli("report", "run", "--from=4s", status=2).stderr
    assert "not a run directory" in cli("report", ".", status=2).stderr


def test_a_timeline_too_large_for_the_page_says_where_it_stops(monkeypatch):
    series = Series(jamlink.simulate("demo"))
    assert "the timeline stops at" not in pages.render_page(series)
    monkeypatch.setattr(pages, "_TIMELINE_BYTES", 2000)
    assert "the timeline stops at" in pages.render_page(series)


def test_the_series():
    case = {
        "lengths": [2, 4],
        "arrivals": [(0, 4), (1, 2), (1, 2)],
        "jams": [(3, 8)],
        "duration": 20,
    }
    series = Series(play(case))
    shares = {"delivered": 8 / 20, "wasted": 3 / 20, "idle": 4 / 20, "jammed": 5 / 20}
    assert series.link_time["policy"] == pytest.approx(shares)
    times, sizes = series.queue(0, peaks=False)
    assert (np.rint(times * 1e6).tolist(), sizes.tolist()) == ([0, 1, 14, 16, 20], [0, 2, 1, 0, 0])
    assert series.waiting(0)[0] * 1e6 == pytest.approx([13, 15])
    assert series.cumulative(series.deliveries)[1].tolist() == [0, 4, 6, 8, 8]


def test_packets_that_are_lost_or_expire_leave_the_queue_chart():
    case = {"lengths": [4], "arrivals": [(0, 4, None), (0, 4, 5)], "jams": [(2, 10)], "retries": 0}
    series = Series(play(case | {"duration": 20, "link": {"carrier_sense": False}}))
    times, sizes = series.queue(0, peaks=False)
    assert dict(zip(np.rint(times * 1e9), sizes, strict=True)) == {
        0: 2,
        1001: 1,
        2000: 0,
        20_000: 0,
    }


def test_time_spent_sending_into_a_jam_counts_once():
    case = {"lengths": [4], "arrivals": [(0, 4)], "jams": [(0, 10)], "duration": 20}
    shares = Series(play(case | {"link": {"carrier_sense": False}})).link_time["policy"]
    assert shares == pytest.approx({"delivered": 0.2, "wasted": 0.6, "idle": 0.2, "jammed": 0})


def test_a_run_with_a_return_link_gets_a_page_for_each(open_report):
    shutil.copytree(ROOT / "tests/data/format-2/run", "run")
    cli("report", "run")
    page = open_report()
    assert "Packets that were lost or expired" in page.inner_text("main")
    assert page.get_attribute("dd a", "href") == "return/report.html"
    assert "fifo" in open_report("run/return").inner_text("h1")


def test_the_queue_chart_shows_no_backlog_in_a_stretch_with_no_events():
    case = {
        "lengths": [1],
        "arrivals": [(0, 1)] * 500 + [(900_000, 1)],
        "jams": [],
        "duration": 10**6,
    }
    times, sizes = Series(play(case)).queue(0, peaks=True)
    shown = sizes[np.searchsorted(times, [0, 0.01, 0.5, 0.9], "right") - 1]
    assert shown.tolist() == [500, 0, 0, 1]


def test_the_users_matplotlib_settings_and_a_latin_1_name_do_no_harm():
    name = os.fsdecode("größe".encode("latin-1"))
    Path("matplotlibrc").write_text("text.usetex: True")
    Path(f"{name}.csv").write_text("time,length\n0,100\n9,100\n")
    Path(f"{name}.toml").write_text(busy({"arrivals": None}).to_toml())
    keys = "--set=arrivals={kind='csv'}", f"--set=arrivals.path={name}.csv"
    cli("simulate", f"{name}.toml", *keys, f"--out={name}", errors="replace")
    cli(
        "report", name, "--figure=all", env=os.environ | {"MPLBACKEND": "no such"}, errors="replace"
    )
    assert "gr\\xf6\\xdfe" in Path(name, "report.html").read_text()


def test_a_loss_on_the_path_leaves_the_queue_once():
    times, sizes = Series(download().return_link).queue(0, peaks=False)
    assert np.rint(times * 1e3).tolist() == [0, 1, 2, 3, 4, 6, 8, 10, 12, 100]
    assert sizes.tolist() == [8, 7, 6, 5, 4, 3, 2, 1, 0, 0]


def test_throughput_counts_bytes_as_they_cross_and_leaves_out_the_paths_losses():
    edges = np.array([0, 0.5, 1, 2, 5, 11, 13]) / 1000
    capacity, carried = Series(download().return_link).rates(edges)
    assert capacity / 1e6 == pytest.approx([8, 8, 8, 20 / 3, 4, 4])
    assert carried / 1e6 == pytest.approx([8, 8, 0, 20 / 3, 4, 2])


STALLED = {
    "lengths": [4],
    "arrivals": [(0, 4, 6), (14, 4, None)],
    "jams": [],
    "duration": 20,
    "change": [{"at": "2B", "rate": "0"}, {"at": "12B", "rate": "8Mbit/s"}],
}
"""The first packet is late, since the link stands still for half of the run."""


def test_time_in_which_the_link_carries_nothing_is_not_counted_as_used():
    shares = Series(play(STALLED)).link_time["policy"]
    assert shares == pytest.approx({"delivered": 0.4, "wasted": 0.4, "idle": 0.2, "jammed": 0})


def pointed(page, share, height):
    """What the timeline says of the attempt at this share of its width."""
    page.locator("canvas").hover(
        position={"x": 8 + share * (page.evaluate("timeline.clientWidth") - 16), "y": height}
    )
    return page.inner_text("#pointed")


def test_a_late_attempt_is_not_called_jammed(open_report):
    jamlink.report(play(STALLED)).save("report.html")
    page = open_report(".")
    assert pointed(page, 0.3, 80).endswith(": late")
    assert "jammed or late attempt" in page.inner_text("#legend")


def test_a_tunnels_page_has_both_directions_and_no_optimum_without_jams(open_report):
    jamlink.report(as_tunnel(download())).save("report.html")
    page = open_report(".")
    assert view(page)[2] == 2 + 8
    assert pointed(page, 0.015, 200).endswith(": lost on the path")
    assert page.locator("figure").count() == 1
    drawn = page.locator("#traffic").text_content()
    for text in ("mean 4.16 Mbit/s", "return, queue full", "return: rate 4Mbit/s", "p95 32 ms"):
        assert text in drawn
    assert "2 (20%)" in page.inner_text("table")


def test_the_traffic_figure_marks_when_packets_were_lost_and_when_the_queue_was_full():
    *_, events = jamlink.report(download()).figure("traffic").axes
    marked = {}
    for label, patch in zip(events.get_yticklabels(), events.patches, strict=True):
        values, edges, baseline = patch.get_data()
        marked[label.get_text()] = edges[:-1][values > baseline][[0, -1]] * 1000
    assert marked == {
        "return, queue full": pytest.approx([0, 1], abs=0.21),
        "return, lost: path": pytest.approx([2, 2], abs=0.21),
    }


def test_a_sparse_run_shows_each_delivered_packet(open_report):
    arrivals = [(25_000 * (n + 1), 84) for n in range(40)]
    result = play({"lengths": [84], "arrivals": arrivals, "jams": [], "duration": 1_025_000})
    jamlink.report(result).save("report.html")
    page = open_report(".")
    row = "timeline.getContext('2d').getImageData(8, 80, timeline.width - 16, 1).data"
    dark = np.array(page.evaluate(f"[...{row}]"))[::4] < 100
    assert (np.diff(dark.astype(int)) == 1).sum() == 40


def test_force_removes_a_traffic_figure_only_if_the_report_has_one():
    for run, stays in ((download, False), (partial(jamlink.simulate, "tiny"), True)):
        jamlink.report(run(out="run", force=True)).save("run/report.html")
        Path("run/traffic.png").touch()
        run(out="run", force=True)
        assert Path("run/traffic.png").exists() == stays


@pytest.mark.parametrize("changes", [{"link.loss": "100%"}, {"run.duration": "1us"}])
def test_the_traffic_figure_of_a_run_that_delivered_nothing(changes):
    result = download({"return.loss": "100%"} | changes)
    delay = jamlink.report(result).figure("traffic").axes[2]
    assert [text.get_text() for text in delay.texts] == ["nothing was delivered"]


def test_a_change_of_rate_is_drawn_where_it_happened_however_wide_the_bins():
    capacity = jamlink.report(download()).figure("traffic").axes[1].patches[0]
    values, edges, _ = capacity.get_data()
    assert edges[:2].tolist() == [0, 0.004]
    assert values[:2] == pytest.approx([8e6, 4e6])
