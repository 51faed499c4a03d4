import csv
import json
import os
import re
import signal
from pathlib import Path

import psutil
import pytest
import trio

from tests.helpers import busy, cli, cli_json, digest, save
from tests.integration.processes import free_port, stage

GRID = "--vary=policy.name=fifo,greedy", "--vary=link.speedup=1,7/3", "--optimum-budget=0"

# It leaves a history of each run, and holds the later ones until the test lets them go.
GATED = """
import os, pathlib, time
def gated(queue):
    home = pathlib.Path({home!r})
    with open(home / "started", "a") as file:
        print(os.getpid(), __file__, file=file)
    while len((home / "started").read_text().splitlines()) > 4 and not (home / "go").exists():
        time.sleep(0.02)
    while True:
        yield queue.waiting[0] if queue else None
"""


def gated_scenario():
    Path("mine.py").write_text(GATED.format(home=str(Path.cwd())))
    Path("jams.csv").write_text("time\n0.01\n0.02\n0.3\n")
    changes = {"policy.name": "mine.py:gated", "jams": {"kind": "csv", "path": "jams.csv"}}
    return save(busy(changes)), "--vary=arrivals.load=0.5,1", "--seeds=6", "--optimum-budget=0"


def started():
    lines = Path("started").read_text().splitlines() if Path("started").exists() else []
    return [line.split(" ", 1) for line in lines]


def points_saved(folder):
    journal = Path(folder, "points.jsonl")
    return journal.read_text().count("}}") if journal.exists() else 0


async def until_held():
    while len(started()) < 5:
        await trio.sleep(0.05)


def test_a_grid_gives_one_tidy_table():
    rows = cli_json("sweep", save(busy()), *GRID, "--seeds=3,9", "--out=out")
    assert [(row["policy.name"], row["link.speedup"], row["seed"]) for row in rows] == [
        (policy, speedup, seed)
        for policy in ("fifo", "greedy")
        for speedup in (1, "7/3")
        for seed in (3, 9)
    ]
    for row in rows:
        scenario = busy({"link.speedup": row["link.speedup"]})
        assert row["digest"] == digest(scenario, policy=row["policy"], seed=row["seed"])
    saved = list(csv.DictReader(Path("out/sweep.csv").read_text().splitlines()))
    assert [row["digest"] for row in saved] == [row["digest"] for row in rows]
    assert Path("out/sweep.png").read_bytes().startswith(b"\x89PNG")


def test_failing_and_crashing_points_lose_nothing_else():
    Path("mine.py").write_text("import os\ndef dies(queue):\n    yield os._exit(3)\n")
    policies = "--vary=policy.name=fifo,mine.py:dies,sl-preamble,greedy"
    done = cli(
        "sweep", save(busy()), policies, "--seeds=2", "--json", "--optimum-budget=0", status=1
    )
    errors = [row["error"] for row in json.loads(done.stdout)]
    assert errors[:4] + errors[6:] == [None, None, *["its process died"] * 2, None, None]
    assert "needs exactly two lengths" in errors[4]


@pytest.mark.parametrize(
    ("option", "message"),
    [
        ("--vary=link.speedp=1,2", "did you mean 'speedup'"),
        ("--vary=link.speedup", "write it like"),
        ("--vary=link.speedup=1:90000", "over the limit of 100,000"),
        ("--seeds=1000000000000", "the limit"),
        ("--vary=jams.mean_gap=1ms:5Mbit/s", "a unit of the same kind"),
        ("--seeds=many", "give a count"),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(option, message):
    assert message in cli("sweep", "demo", option, status=2).stderr
    assert not Path("runs").exists()


async def test_an_interrupted_sweep_resumes_and_a_changed_input_does_not():
    arguments = gated_scenario()
    async with stage() as run:
        sweep = await run.start("emulator", "sweep", *arguments, "--jobs=1", "--out=out")
        await until_held()
        sweep.process.send_signal(signal.SIGINT)
        assert "again to resume" in await sweep.ends(1)
    assert not psutil.pid_exists(int(started()[0][0]))
    Path("go").touch()
    assert "12 points, 4 of them from" in cli("sweep", *arguments, "--out=out").stdout
    assert len(started()) == 5 + 8
    cli("sweep", *arguments, "--out=fresh")
    assert Path("out/sweep.csv").read_text() == Path("fresh/sweep.csv").read_text()
    Path("jams.csv").write_text("time\n0.05\n")
    assert "--force" in cli("sweep", *arguments, "--out=out", status=2).stderr
    done = cli("sweep", *arguments, "--out=out", "--force")
    assert "earlier" not in done.stdout
    assert done.stderr.count("jams.csv ends at 50 ms") == 1


async def cluster(run, environments):
    """A scheduler on loopback, its address, and a worker for each environment, by process id."""
    port = free_port()
    address, workers = f"tcp://127.0.0.1:{port}", {}
    local = "--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"
    Path("elsewhere").mkdir()
    scheduler = await run.start("distributed.cli.dask_scheduler", f"--port={port}", *local)
    await scheduler.says("Scheduler at")
    for more in environments:
        arguments = "distributed.cli.dask_worker", address, *local, "--no-nanny", "--nthreads=1"
        worker = await run.start(*arguments, cwd="elsewhere", env=os.environ | more)
        await worker.says("Registered to")
        workers[worker.process.pid] = worker.process
    return scheduler, address, workers


async def test_a_cluster_with_no_worker_or_the_wrong_jamlink_is_refused():
    Path("old/jamlink-0.0.1.dist-info").mkdir(parents=True)
    Path("old/jamlink-0.0.1.dist-info/METADATA").write_text("Name: jamlink\nVersion: 0.0.1\n")
    async with stage() as run:
        old = {"PYTHONPATH": str(Path("old").absolute())}
        scheduler, address, workers = await cluster(run, [old])
        arguments = "emulator", "sweep", "tiny", "--scheduler", address
        assert "has jamlink 0.0.1; install" in await (await run.start(*arguments)).ends(2)
        [worker] = workers.values()
        worker.terminate()
        await worker.wait()
        await scheduler.says("Remove worker")
        assert "has no workers; start some" in await (await run.start(*arguments)).ends(2)


async def test_a_sweep_that_loses_its_scheduler_says_that_it_can_be_resumed():
    arguments = *gated_scenario(), "--out=far"
    async with stage() as run:
        scheduler, address, _ = await cluster(run, [{}])
        sweep = await run.start("emulator", "sweep", *arguments, "--scheduler", address)
        await until_held()
        # The worker starts its fifth point without waiting for the sweep to save the first four.
        while points_saved("far") < 4:
            await trio.sleep(0.05)
        scheduler.process.kill()
        assert re.fullmatch("error: lost the scheduler .* to resume\n", await sweep.ends(1))
    Path("go").touch()
    assert "12 points, 4 of them from an earlier attempt" in cli("sweep", *arguments).stdout


async def test_a_cluster_that_loses_a_worker_gives_the_local_table():
    arguments = gated_scenario()
    async with stage() as run:
        _, address, workers = await cluster(run, [{}, {}])
        sweep = await run.start(
            "emulator", "sweep", *arguments, "--scheduler", address, "--out=far"
        )
        await until_held()
        workers[int(started()[4][0])].kill()
        Path("go").touch()
        await sweep.ends()
    assert len(started()) > 12
    assert str(Path("mine.py").absolute()) not in {path for _, path in started()}
    cli("sweep", *arguments, "--out=near")
    assert Path("far/sweep.csv").read_text() == Path("near/sweep.csv").read_text()
