"""Integration tests with pytest-trio, to copy from. Run `pytest` in this folder.

They assert on link time and on counters, which are exact however busy the machine is.
"""

import socket
from pathlib import Path

import pytest
import trio

import jamlink

SCENARIOS = Path(__file__).parent / "scenarios"


# A policy under a scripted jam


@pytest.mark.parametrize(("policy", "order"), [("fifo", [0, 1, 2]), ("shortest-first", [1, 2, 0])])
async def test_what_a_policy_sends_after_a_jam(jammed_run, policy, order):
    run = jammed_run(SCENARIOS / "one-jam.toml", policy=policy)
    result = await run.wait_async()

    broken, *rest = result.attempts
    assert (broken["packet"], broken["end"], broken["delivered"]) == (0, 0.06, False)
    assert [attempt["packet"] for attempt in rest] == order


# A commanded jam in mid-run


async def test_the_queue_builds_up_during_a_jam_and_then_drains():
    steady = jamlink.Scenario(
        link={"rate": "1Mbit/s", "lengths": [500]},
        run={"duration": "10min"},
        policy={"name": "fifo"},
        arrivals={"kind": "periodic", "period": "20ms"},
    )
    async with jamlink.start(steady) as run:
        await run.wait_for_async(delivered_packets=2)
        jammed_at = run.jam("10min")
        counters = await run.wait_for_async(queued_packets=5)
        cleared_at = run.clear()
        await run.wait_for_async(delivered_packets=counters["arrived_packets"])

    starts = run.result.attempts["start"]
    assert not any((jammed_at < starts) & (starts < cleared_at))
    assert cleared_at in starts


# Your own client and server


async def serve(sock):
    """Answers each datagram in capitals."""
    while True:
        request, client = await sock.recvfrom(1500)
        await sock.sendto(request.upper(), client)


async def ask(sock, address, request):
    """Sends the request again until it is answered. This is the code under test."""
    while True:
        await sock.sendto(request, address)
        with trio.move_on_after(0.2):
            return await sock.recv(1500)


@pytest.fixture
async def server_address():
    with trio.socket.socket(type=socket.SOCK_DGRAM) as server:
        await server.bind(("127.0.0.1", 0))
        async with trio.open_nursery() as nursery:
            nursery.start_soon(serve, server)
            yield server.getsockname()
            nursery.cancel_scope.cancel()


async def test_the_client_retries_through_a_tunnel(jammed_link, server_address):
    link = jammed_link(server_address, loss=[1, 2])  # the first two requests

    with trio.socket.socket(type=socket.SOCK_DGRAM) as client, trio.fail_after(60):
        assert await ask(client, link.address, b"hello") == b"HELLO"

    assert link.counters()["lost_packets"] == 2


async def test_the_client_retries_through_a_network(jammed_network, nursery):
    network = jammed_network(delay="10ms", return_loss=[1])  # the first reply
    server, client = (
        trio.socket.from_stdlib_socket(host.socket(type=socket.SOCK_DGRAM))
        for host in (network.far, network.near)
    )
    await server.bind((network.far.address, 7))
    nursery.start_soon(serve, server)

    with trio.fail_after(60):
        assert await ask(client, server.getsockname(), b"hello") == b"HELLO"

    await network.wait_for_async(delivered_packets=2, return_lost_packets=1)
