"""The README's commands work. Options are added only to choose free ports and allow more time."""

import re
import shlex
import signal

import pytest
import trio

from tests.helpers import ROOT
from tests.integration.processes import ORDINARY, PATIENCE, needs, needs_namespaces, stage

BLOCKS = re.findall(r"(?ms)^```sh\n(.*?)^```", (ROOT / "README.md").read_text())
COMMANDS = [shlex.split(line, comments=True) for block in BLOCKS for line in block.splitlines()]
SUBCOMMANDS = [words[1:] for words in COMMANDS if words[0] == "jamlink"]
ROLES = {words[2]: words[3:] for words in COMMANDS if words[:2] == ["python", "-m"]}
PRINTS = {
    "run": "relative throughput",
    "compare": "compare.png",
    "prove": "1/2 = 0.5000, exact",
}


def arguments_of(name):
    [arguments] = [words[1:] for words in SUBCOMMANDS if words[0] == name]
    return arguments


def test_only_the_commands_that_set_up_the_environment_are_left_out():
    assert {words[0] for words in SUBCOMMANDS} == {*PRINTS, "exec", "tunnel"}
    others = [" ".join(words) for words in COMMANDS if words[0] != "jamlink"]
    assert [line for line in others if not line.startswith("python -m ")] == [
        "scripts/demo",
        "scripts/test",
        "source .venv/bin/activate",
    ]


@pytest.mark.parametrize("name", PRINTS)
async def test_a_study_prints_its_result(name):
    async with stage() as programs:
        program = await programs.start("emulator", name, *arguments_of(name))
        assert PRINTS[name] in await program.ends()


async def test_exec_fetches_a_page(monkeypatch):
    needs("curl", "python3")
    needs_namespaces()
    monkeypatch.setenv("no_proxy", "*")
    arguments = ["exec", f"--wait={PATIENCE}s", *arguments_of("exec")]
    async with stage() as programs:
        program = await programs.start("emulator", *arguments, prefix=ORDINARY)
        assert "Directory listing" in await program.ends()


async def test_the_tunnel_carries_a_datagram_and_ends_on_ctrl_c(echo, new_socket):
    arguments = arguments_of("tunnel")
    arguments[arguments.index("--to") + 1] = f"127.0.0.1:{echo.address[1]}"
    client = new_socket()
    async with stage() as programs:
        tunnel = await programs.start("emulator", "tunnel", *arguments)
        port = (await tunnel.says(r"listening on 127\.0\.0\.1:(\d+),"))[1]
        client.sendto(b"hello", ("127.0.0.1", int(port)))
        assert await trio.to_thread.run_sync(client.recv, 100) == b"hello"
        tunnel.process.send_signal(signal.SIGINT)
        await tunnel.ends()


async def test_the_roles_make_a_run_by_hand():
    assert set(ROLES) == {"jammer", "sender", "receiver"}
    async with stage() as programs:
        _, address = await programs.jammer(*ROLES["jammer"])
        for role in ("sender", "receiver"):
            await programs.start(role, *ROLES[role], "--jammer", address)
        assert (await programs.result()).ok
