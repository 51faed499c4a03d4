"""The oldest release of each dependency that pyproject.toml allows."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

from tests.helpers import ROOT, cli, digest


@pytest.mark.skipif(sys.version_info >= (3, 13), reason="the oldest numpy has no wheel for it")
def test_the_commands_work_with_them():
    allowed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    pins = [requirement.replace(">=", "==", 1) for requirement in allowed]
    install = ["install", "--quiet", "--no-compile", "--target=lowest", *pins]
    subprocess.run([sys.executable, "-m", "pip", *install], check=True, capture_output=True)
    old = {"env": os.environ | {"PYTHONPATH": str(Path("lowest").absolute())}}

    assert digest("claim-7") in cli("run", "claim-7", "--out=run", **old).stdout
    cli("report", "run", "--figure=all", **old)
    cli("simulate", ROOT / "tests/data/format-2/scenario.toml", **old)
    cli("prove", "--policy=greedy", "--lengths=1,4", "--speedup=1,2", **old)
    assert "--jam-mean-gap" in cli("exec", "--help", **old).stdout
    assert "Missing" in cli("simulate", status=2, **old).stderr
    assert "no-such" in cli("run", "tiny", "--no-such", status=2, **old).stderr
    assert "no unit" in cli("run", "tiny", "--set=run.duration=5", status=2, **old).stderr
    chosen = [
        ROOT / "tests/emulator/inputs/test_capture.py",
        ROOT / "tests/emulator/wire/test_batch.py",
        ROOT / "tests/emulator/wire/test_dissector.py",
        f"{ROOT}/tests/integration/test_exec.py::test_a_tcp_test_in_a_few_lines",
    ]
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", *chosen]
    done = subprocess.run(command, capture_output=True, text=True, **old)
    assert done.returncode == 0, done.stdout
