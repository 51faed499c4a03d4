"""Forked roles must be what newly started ones would be."""

import json
import os
import sys
from pathlib import Path

import psutil
import pytest

import jamlink
from emulator.runtime import spawning
from tests.helpers import busy

SPY = """
import json, os
mask = os.umask(0)
inherited = any(os.path.realpath(f"/proc/self/fd/{n}").endswith("/mine") for n in range(256))
with open("seen.jsonl", "a") as seen:
    print(json.dumps([os.getpid(), os.environ["WORD"], mask, inherited]), file=seen)
os.umask(mask)

def spy(queue):
    while True:
        yield None
"""


@pytest.mark.parametrize("forks", [True, False])
def test_each_run_has_the_present_folder_environment_and_umask(forks, tmp_path, monkeypatch):
    if not forks:
        monkeypatch.setattr(spawning, "_running_server", lambda: None)
    for word, mask in (("one", 0o022), ("two", 0o077)):
        (tmp_path / word).mkdir()
        monkeypatch.chdir(tmp_path / word)
        monkeypatch.setenv("WORD", word)
        Path("spy.py").write_text(SPY)
        before = os.umask(mask)
        try:
            with Path("mine").open("w"):
                jamlink.run(busy({"run.duration": "5ms"}), policy="spy.py:spy", optimum_budget=0)
        finally:
            os.umask(before)
        pid, *seen = json.loads(Path("seen.jsonl").read_text().splitlines()[-1])
        assert (pid != os.getpid(), seen) == (True, [word, mask, False])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has the fork server")
def test_one_server_forks_the_roles_of_every_tunnel_and_is_replaced_if_it_dies():
    def parents():
        with jamlink.tunnel("127.0.0.1:9"):
            children = psutil.Process().children(recursive=True)
            return {child.parent() for child in children if "--launched" in child.cmdline()}

    (server,) = parents()
    assert parents() == {server} != {psutil.Process()}
    server.kill()
    server.wait()
    assert len(parents() - {server}) == 1
