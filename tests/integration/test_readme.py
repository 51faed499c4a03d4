"""The README's commands work. Options are added only to choose free ports and allow more time."""

import re
import shlex
from pathlib import Path

import jamlink
from tests.helpers import ROOT
from tests.integration.processes import ORDINARY, PATIENCE, needs, needs_namespaces, stage

BLOCKS = re.findall(r"(?ms)^```sh\n(.*?)^```", (ROOT / "README.md").read_text())
LINES = [shlex.split(line, comments=True) for block in BLOCKS for line in block.splitlines()]
COMMANDS = [words for words in LINES if words]
SUBCOMMANDS = [words[1:] for words in COMMANDS if words[0] == "jamlink"]
ROLES = {words[2]: words[3:] for words in COMMANDS if words[:2] == ["python", "-m"]}


def arguments_of(name):
    [arguments] = [words[1:] for words in SUBCOMMANDS if words[0] == name]
    return arguments


def test_only_the_commands_that_set_up_the_environment_are_left_out():
    assert {words[0] for words in SUBCOMMANDS} == {"exec", "hunt", "run"}
    others = [" ".join(words) for words in COMMANDS if words[0] != "jamlink"]
    assert [line for line in others if not line.startswith("python -m ")] == [
        "scripts/demo",
        "source .venv/bin/activate",
    ]


async def test_the_demo_prints_what_is_shown():
    [block] = [block for block in BLOCKS if block.startswith("jamlink run")]
    async with stage() as programs:
        printed = await (await programs.start("emulator", "run", *arguments_of("run"))).ends()
    assert [line for line in block.splitlines()[1:] if line[2:] not in printed] == []


async def test_exec_loses_the_pings_that_are_shown():
    needs_namespaces(), needs("ping")
    async with stage() as programs:
        program = await programs.start("emulator", "exec", *arguments_of("exec"), prefix=ORDINARY)
        await program.ends()
    [folder] = Path("runs").iterdir()
    assert jamlink.load_run(folder).summary["lost_by_cause"] == {"path": 2}


async def test_the_faults_that_the_hunt_shows_break_its_command():
    """The hunt itself would take half a minute."""
    needs_namespaces(), needs("curl", "python3")
    arguments = ["exec", f"--wait={PATIENCE}s", "--loss=nth:1,2", *arguments_of("hunt")]
    async with stage() as programs:
        await (await programs.start("emulator", *arguments, prefix=ORDINARY)).ends(28)


async def test_the_roles_make_a_run_by_hand():
    assert set(ROLES) == {"jammer", "sender", "receiver"}
    async with stage() as programs:
        _, address = await programs.jammer(*ROLES["jammer"])
        for role in ("sender", "receiver"):
            await programs.start(role, *ROLES[role], "--jammer", address)
        assert (await programs.result()).ok
