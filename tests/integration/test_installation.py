"""The wheel, in an environment of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.helpers import ROOT, digest


def test_the_wheel_runs_live_from_an_awkward_folder():
    def call(*command, **options):
        environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
        return subprocess.check_output(command, env=environment, text=True, **options)

    call(sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT)
    call(sys.executable, "-m", "venv", "--without-pip", "clean env")
    programs = Path("clean env/bin").absolute()
    (wheel,) = Path().glob("*.whl")
    call(
        sys.executable,
        "-m",
        "pip",
        "--python",
        programs / "python",
        "install",
        "--quiet",
        "--no-compile",
        wheel,
    )
    folder = Path("my project")
    folder.mkdir()
    for name in ("sender", "jammer", "receiver"):
        (folder / f"{name}.py").write_text("raise SystemExit('shadowed')")

    summary = json.loads(
        call(programs / "jamlink", "run", "claim-7", "--json", "--out=run", cwd=folder)
    )
    assert summary["digest"] == digest("claim-7")
    call(programs / "jamlink", "report", "run", cwd=folder)
    assert "<canvas" in (folder / "run/report.html").read_text()
    script = "import jamlink.dissector; print(jamlink.simulate('tiny').digest, jamlink.__file__)"
    printed = call(programs / "python", "-c", script, cwd=folder)
    assert printed.startswith(digest("tiny"))
    assert "clean env" in printed

    # A runner may have imported modules of its own by these names, or jamlink, before pytest.
    Path("suite").mkdir()
    Path("suite/test_it.py").write_text("def test_it(): pass")
    for name in ("emulator", "sender", "jammer", "receiver"):
        (folder / f"{name}.py").write_text("")
    call(sys.executable, "-m", "pip", "--python", programs / "python", "install", "-q", "pytest")
    runner = "import pytest, sys; sys.exit(pytest.main(['-W', 'error', '../suite']))"
    for imports, place in (("emulator, sender, jammer, receiver", folder), ("jamlink", "suite")):
        assert "1 passed" in call(
            programs / "python", "-c", f"import {imports}; {runner}", cwd=place
        )
