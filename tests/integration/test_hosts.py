"""Three hosts: network namespaces of our own, each with its own monotonic clock."""

import os
import secrets
import subprocess
from pathlib import Path

import pytest

import jamlink
from tests.helpers import busy, digest, save
from tests.integration.processes import stage


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True, capture_output=True)


@pytest.fixture
def hosts():
    names = {role: f"jamlink-{os.getpid()}-{role}" for role in ("jammer", "sender", "receiver")}
    made = []
    try:
        try:
            subprocess.run(["unshare", "--time", "--fork", "true"], check=True, capture_output=True)
            for name in names.values():
                ip("netns", "add", name)
                made.append(name)
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("needs iproute2, and the privilege to make network and time namespaces")
        hub = names["jammer"]
        ip("-n", hub, "link", "add", "hub", "up", "type", "bridge")
        ip("-n", hub, "address", "add", "10.49.35.1/24", "dev", "hub")
        for number, role in enumerate(("sender", "receiver"), 2):
            peer = ("peer", "name", "wire", "netns", names[role])
            ip("-n", hub, "link", "add", role, "up", "master", "hub", "type", "veth", *peer)
            ip("-n", names[role], "address", "add", f"10.49.35.{number}/24", "dev", "wire")
            ip("-n", names[role], "link", "set", "wire", "up")
        clock = ["unshare", "--time", "--fork", "--kill-child", "--monotonic"]
        yield {
            role: ["ip", "netns", "exec", name, *clock, str(100_000 * index)]
            for index, (role, name) in zip((2, 1, 3), names.items(), strict=True)
        }
    finally:
        for name in made:
            ip("netns", "delete", name)


async def test_three_hosts_with_their_own_clocks_and_a_shared_key(hosts):
    key = secrets.token_hex()
    Path("key").write_text(key + "\n")
    scenario, address = save(busy()), "10.49.35.1:4935"
    async with stage() as run:
        keyless = await run.start("jammer", scenario, "--listen", address, prefix=hosts["jammer"])
        assert "need a shared key" in await keyless.ends(2)
        run.programs.clear()
        await run.jammer(scenario, "--key-file=key", listen=address, prefix=hosts["jammer"])
        await run.start("sender", "--jammer", address, "--key-file=key", prefix=hosts["sender"])
        keyed = os.environ | {"JAMLINK_KEY": key}
        await run.start("receiver", "--jammer", address, prefix=hosts["receiver"], env=keyed)
        summary = (await run.result()).summary
    assert summary["digest"] == digest(scenario)
    assert summary["clock_uncertainty_us"] > 0
    assert summary["least_lag_us"] >= -summary["clock_uncertainty_us"]
    # The clocks are 100,000 s apart, which would show if the offsets were not taken out.
    assert all(lag["max"] < 120e6 for lag in summary["lag_us"].values())


@pytest.mark.parametrize("setting", ["any", "anything else"])
def test_the_variable_for_cores_is_still_accepted(monkeypatch, setting):
    monkeypatch.setenv("JAMLINK_CORES", setting)
    assert jamlink.run(busy(), optimum_budget=0).digest == digest(busy())


async def test_a_role_with_another_key_is_ignored():
    right, wrong = (os.environ | {"JAMLINK_KEY": letter * 20} for letter in "ab")
    async with stage() as run:
        jammer, address = await run.jammer(save(busy()), env=right)
        stranger = await run.start("sender", "--jammer", address, env=wrong)
        await jammer.says("wrong key")
        stranger.process.terminate()
        await stranger.ends(1)
        run.programs.remove(stranger)
        for role in ("sender", "receiver"):
            await run.start(role, "--jammer", address, env=right)
        result = await run.result()
    assert result.digest == digest(busy())
    assert result.summary["ignored_datagrams"]["wrong key"] > 0
