"""Programs that know nothing of jamlink, through a jammed tunnel on loopback."""

import asyncio
import datetime
import hashlib
import random
import shutil
import subprocess
from pathlib import Path

import pytest
from aioquic.asyncio import QuicConnectionProtocol, serve
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.helpers import digest
from tests.integration.processes import PATIENCE, free_port


def quic_configurations():
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "localhost")])
    day = datetime.timedelta(days=1)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName("localhost")]), critical=False)
        .sign(key, hashes.SHA256())
    )
    server = QuicConfiguration(is_client=False, certificate=certificate, private_key=key)
    trusted = certificate.public_bytes(serialization.Encoding.PEM)
    return server, QuicConfiguration(server_name="localhost", cadata=trusted)


def test_a_megabyte_over_quic(jammed_link):
    data, port, tasks = random.Random(1).randbytes(10**6), free_port(), []
    jams = {"kind": "poisson", "mean_gap": "3ms"}
    link = jammed_link(("127.0.0.1", port), rate="20Mbit/s", jams=jams)

    async def answer(reader, writer):
        writer.write(hashlib.sha256(await reader.read()).digest())
        writer.write_eof()

    async def transfer():
        for_server, for_client = quic_configurations()
        server = await serve(
            "127.0.0.1",
            port,
            configuration=for_server,
            stream_handler=lambda *stream: tasks.append(asyncio.create_task(answer(*stream))),
        )
        transport, client = await asyncio.get_running_loop().create_datagram_endpoint(
            lambda: QuicConnectionProtocol(QuicConnection(configuration=for_client)),
            local_addr=("127.0.0.1", 0),
        )
        try:
            client.connect(tuple(link.address))
            await client.wait_connected()
            reader, writer = await client.create_stream()
            writer.write(data)
            writer.write_eof()
            return await reader.read()
        finally:
            transport.close()
            server.close()

    assert asyncio.run(asyncio.wait_for(transfer(), PATIENCE)) == hashlib.sha256(data).digest()
    result = link.stop()
    assert result.delivered_bytes > len(data)
    assert result.summary["jammed_attempts"] > 10
    assert result.digest == digest(link.directory)


def test_dig_against_dnsmasq(jammed_link):
    dnsmasq = shutil.which("dnsmasq") or shutil.which("dnsmasq", path="/usr/sbin")
    if not (dnsmasq and shutil.which("dig")):
        pytest.skip("dig and dnsmasq are not both installed")
    port = free_port()
    Path("dnsmasq.conf").write_text(
        f"port={port}\nlisten-address=127.0.0.1\nbind-interfaces\nno-resolv\nno-hosts\n"
        "address=/jammed.test/127.0.0.53\n"
    )
    command = [dnsmasq, "--no-daemon", "--conf-file=dnsmasq.conf"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            assert "started" in server.stderr.readline()
            link = jammed_link(("127.0.0.1", port), adversary={"name": "chosen", "first": 2})
            where = [f"@{link.address.host}", "-p", str(link.address.port)]
            answer = subprocess.check_output(["dig", *where, "+short", "+time=20", "jammed.test"])
        finally:
            server.kill()
    assert answer.strip() == b"127.0.0.53"
    assert link.stop().attempts["delivered"].tolist()[:3] == [False, False, True]
