"""Real programs and sockets over a link that loses, delays and jams both ways."""

import asyncio
import math
import re
import select
import socket
import struct
import subprocess
import time

import aiocoap
import aiocoap.resource
import pytest

import jamlink
from tests.helpers import DROPS, case_scenario, cli, cli_json, digest
from tests.integration.processes import PATIENCE, counters_when, free_port, needs

SO_TIMESTAMPNS = 35


@pytest.mark.parametrize("index", [1, 14, 27])
def test_the_cases_of_an_independent_model_live(index):
    case = DROPS[index]
    result = jamlink.run(case_scenario(case, "earliest-deadline"))
    expected = case["policies"]["earliest-deadline"]
    assert [[p, ok] for p, ok in result.attempts[["packet", "delivered"]]] == [
        [packet, bool(ok)] for packet, ok in expected["attempts"]
    ]
    assert [result.summary[f"{x}_packets"] for x in ("lost", "expired")] == [
        expected["lost"],
        expected["expired"],
    ]
    assert result.optimum == (case["optimum"], case["optimum"])


class Counter(aiocoap.resource.Resource):
    calls = 0

    async def render_post(self, request):
        self.calls += 1
        return aiocoap.Message(payload=b"done")


class Hasty(aiocoap.numbers.TransportTuning):
    ACK_TIMEOUT = 0.3
    MAX_RETRANSMIT = 8


@pytest.mark.parametrize("direction", ["forward", "return"])
def test_coap_recovers_a_lost_request_or_reply_by_itself(jammed_link, direction):
    server_address, counter, site = ("127.0.0.1", free_port()), Counter(), aiocoap.resource.Site()
    site.add_resource(["count"], counter)
    lose_the_first = {"name": "chosen", "first": 1, "direction": direction}
    link = jammed_link(server_address, retries=0, both_ways=True, adversary=lose_the_first)

    async def exchange():
        make = aiocoap.Context.create_server_context
        server = await make(site, bind=server_address, transports=["simplesocketserver"])
        client = await aiocoap.Context.create_client_context(transports=["simple6"])
        uri = f"coap://{link.address}/count"
        request = aiocoap.Message(code=aiocoap.POST, uri=uri, transport_tuning=Hasty())
        try:
            return await client.request(request).response
        finally:
            await client.shutdown()
            await server.shutdown()

    assert asyncio.run(asyncio.wait_for(exchange(), PATIENCE)).payload == b"done"
    summary = link.stop().summary
    lost = {"forward": summary["lost_packets"], "return": summary["return"]["lost_packets"]}
    assert lost == {"forward": 0, "return": 0} | {direction: 1}
    assert summary["arrived_packets"] >= 2
    assert counter.calls == 1


@pytest.mark.parametrize("lossy", [False, True])
def test_nothing_crosses_either_way_during_a_jam(jammed_link, new_socket, lossy):
    client, server = new_socket(), new_socket()
    link = jammed_link(server.getsockname(), both_ways=True, lossy=lossy, policy="fifo")
    client.sendto(b"hello", link.address)
    far_end = server.recvfrom(100)[1]

    def both_send(data):
        client.sendto(data, link.address)
        server.sendto(data, far_end)

    link.jam("1h")
    both_send(b"during")
    held = "lost_packets" if lossy else "queued_packets"
    counters_when(link, lambda counters: counters[held] == counters["return"][held] == 1)
    assert select.select([client, server], [], [], 0.2)[0] == []
    cli("ctl", "clear", f"--jammer={link.jammer}")
    both_send(b"after")
    expected = [b"after"] if lossy else [b"during", b"after"]
    assert [[sock.recv(100) for _ in expected] for sock in (client, server)] == [expected] * 2
    result = link.stop()
    replay = jamlink.simulate(link.directory, optimum_budget=0)
    assert (replay.digest, replay.return_link.digest) == (result.digest, result.return_link.digest)


@pytest.mark.parametrize("both_ways", [False, True])
def test_a_round_trip_never_beats_twice_the_delay(jammed_link, echo, new_socket, both_ways):
    link, client = jammed_link(echo.address, delay="20ms", both_ways=both_ways), new_socket()
    for _ in range(20):
        began = time.monotonic()
        client.sendto(b"ping", link.address)
        client.recv(10)
        assert time.monotonic() - began > 0.040


def test_nothing_older_than_its_deadline_the_delay_and_the_lag_is_handed_over(new_socket):
    client, server = new_socket(), new_socket()
    server.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    options = {"rate": "1Mbit/s", "deadline": "30ms", "delay": "10ms", "policy": "fifo"}
    with jamlink.tunnel(server.getsockname(), **options) as link:
        link.jam("1h")
        let_in = []
        for number in range(150):  # twice what the link carries
            client.sendto(bytes([number]) * 1000, link.address)
            # Its age counts from its arrival, which has happened once the jammer has counted it.
            counters_when(link, lambda c, sent=number + 1: c["arrived_packets"] == sent, 0)
            let_in.append(time.time())
            time.sleep(0.004)
            if number == 20:
                link.clear()
        counters_when(link, lambda counters: counters["queued_packets"] == 0)
    summary = link.result.summary
    assert summary["expired_packets"] > 0 < summary["delivered_packets"]
    assert link.result.waiting_times.max() <= 0.030
    lag_s = summary["lag_us"]["delivery"]["max"] / 1e6
    ages = []
    for _ in range(summary["delivered_packets"]):
        data, [(_, _, stamp)], *_ = server.recvmsg(1000, 64)
        seconds, nanoseconds = struct.unpack("qq", stamp)
        ages.append(seconds + nanoseconds / 1e9 - let_in[data[0]])
    # A stall between the receiver's look at its clock and its `send` is in no figure of lag.
    assert sorted(ages)[len(ages) * 9 // 10] <= 0.030 + 0.010 + lag_s


def test_the_loss_that_iperf_sees_is_the_models_and_ours(jammed_link):
    needs("iperf")
    port, size, rate, mean_gap = free_port(), 1000, 8e6, 0.005
    jams = {"kind": "poisson", "mean_gap": f"{mean_gap}s"}
    options = {"rate": f"{rate}bit/s", "retries": 0, "policy": "fifo", "queue_limit": 10_000}
    listen = ["iperf", "-s", "-u", "-B", "127.0.0.1", "-p", str(port), "-w", "4M"]
    with subprocess.Popen(listen, stdout=subprocess.PIPE, text=True) as server:
        try:
            next(line for line in server.stdout if "listening" in line)
            link = jammed_link(("127.0.0.1", port), jams=jams, **options)
            send = ["iperf", "-u", "-c", "127.0.0.1", "-p", str(link.address.port), "-l", str(size)]
            subprocess.run([*send, "-b", "6M", "-n", "2000K"], check=True, capture_output=True)
            report = next(filter(None, (re.search(r"(\d+)/ *(\d+) \(", x) for x in server.stdout)))
        finally:
            server.kill()
    lost, sent = map(int, report.groups())
    chance = 1 - math.exp(-8 * size / rate / mean_gap)
    assert abs(lost - chance * sent) < 5 * math.sqrt(sent * chance * (1 - chance))
    # It does not count what is lost before its first datagram, or of its closing ones.
    packets = link.stop().losses["packet"].tolist()
    opening = next(index for index, packet in enumerate(packets) if packet != index)
    ours = sum(packet < sent for packet in packets)
    assert ours - opening - 2 <= lost <= ours + 2


def test_the_options_of_the_command_are_keys_of_its_scenario(echo):
    options = ["--lossy", "--deadline=50ms", "--delay=5ms", "--both-ways", "--queue-limit=64kB"]
    summary = cli_json(
        "tunnel", f"--to=127.0.0.1:{echo.address[1]}", "--duration=100ms", "--out=run", *options
    )
    assert jamlink.Scenario.load("run/return").tables["link"] == {
        "rate": "10Mbit/s",
        "retries": 0,
        "carrier_sense": False,
        "deadline": "50ms",
        "delay": "5ms",
        "queue_limit": "64kB",
    }
    assert summary["return"]["digest"] == digest("run/return")
