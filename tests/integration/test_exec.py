"""Real programs under `jamlink exec`, as a user with no privileges.

All traffic stays within the namespaces that the run makes, and on loopback.
"""

import json
import os
import pty
import random
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from threading import Thread

import psutil
import pytest
from scapy.all import ICMP, rdpcap

import jamlink
from tests.helpers import cli, digest
from tests.integration.processes import (
    ORDINARY,
    PATIENCE,
    is_alive,
    needs,
    needs_namespaces,
    until,
    words_of,
)

EXEC = [*ORDINARY, sys.executable, "-P", "-m", "emulator", "exec", "--out=run"]
HTTP = f"{sys.executable} -m http.server 80 --bind :: 2>/dev/null"
TFTP = f"{sys.executable} {Path(__file__).with_name('tftp_server.py')}"
FILE = random.Random(1).randbytes(300_000)


@pytest.fixture(autouse=True, scope="module")
def _namespaces_are_allowed():
    needs_namespaces()


def behind(*options, script, status=0, **more):
    command = [*EXEC, "--wait=60s", *options, "--", "sh", "-c", script]
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE, **more)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


@pytest.mark.parametrize("host", ["$JAMLINK_FAR", "[$JAMLINK_FAR6]"])
def test_curl_fetches_a_file_whole_through_jams_and_never_faster_than_the_link(host):
    needs("curl")
    Path("file").write_bytes(FILE)
    link = "--rate=4Mbit/s", "--jam-mean-gap=40ms", "--jam-for=2ms", "--lossy"
    fetch = f'curl -sSg --noproxy "*" -o got -w "%{{time_total}}" "http://{host}/file"'
    seconds = float(behind(*link, f"--server={HTTP}", script=fetch).stdout)
    assert Path("got").read_bytes() == FILE
    assert seconds > 8 * len(FILE) / 4e6
    result, replay = jamlink.load_run("run"), jamlink.simulate("run", optimum_budget=0)
    assert result.summary["return"]["lost_packets"] > 0
    assert result.return_link.arrivals["length"].max() == 1500
    assert (replay.digest, replay.return_link.digest) == (result.digest, result.return_link.digest)


def test_ping_shows_the_delay_and_the_capture_has_its_packets_alone():
    needs("ping")
    said = behind("--delay=30ms", "--pcap=x.pcap", script="ping -c3 -i.2 -W60 $JAMLINK_FAR").stdout
    times = [float(ms) for ms in re.findall(r"time=(\S+)", said)]
    assert len(times) == 3
    assert min(times) >= 60
    assert sorted(packet[ICMP].type for packet in rdpcap("x.pcap")) == [0, 0, 0, 8, 8, 8]
    cli("report", "run")


def test_iperf3_over_tcp_and_udp():
    needs("iperf3")
    client = "iperf3 -c $JAMLINK_FAR -J"
    # Between tests its server closes its port for a moment, so each gets a server of its own.
    script = f"{client} -t1 >tcp && {client} -p5202 -u -b8M -n1M >udp"
    servers = "--server=iperf3 -s", "--server=iperf3 -s -p5202"
    behind("--rate=4Mbit/s", "--queue-limit=20", *servers, script=script)
    tcp, udp = (json.loads(Path(name).read_text())["end"] for name in ("tcp", "udp"))
    assert 0 < tcp["sum_received"]["bytes"] < jamlink.load_run("run").delivered_bytes
    assert tcp["sum_received"]["bits_per_second"] < 4e6
    assert 0 < udp["sum"]["lost_packets"] <= jamlink.load_run("run").summary["dropped_packets"]


def test_tftp():
    needs("curl")
    Path("file").write_bytes(FILE[:20_000])
    fetch = "curl -sS --noproxy '*' -o got tftp://$JAMLINK_FAR/file"
    behind("--jam-mean-gap=5ms", f"--server={TFTP} 0.0.0.0 69", script=fetch)
    assert Path("got").read_bytes() == FILE[:20_000]


SDP = """v=0
o=- 0 0 IN IP4 192.0.2.1
s=test
c=IN IP4 192.0.2.2
t=0 0
m=video 5004 RTP/AVP 96
a=rtpmap:96 H264/90000
a=fmtp:96 packetization-mode=1
"""


def test_an_rtp_stream_with_rtcp_decodes_cleanly():
    needs("ffmpeg")
    ffmpeg = "ffmpeg -nostdin -v warning"
    source = "-f lavfi -i testsrc2=size=320x240:rate=25:duration=3"
    encode = f"{ffmpeg} {source} -c:v libx264 -tune zerolatency -g 25 -pix_fmt yuv420p in.h264"
    subprocess.run(f"{encode} && {ffmpeg} -i in.h264 -f framemd5 sent", shell=True, check=True)
    Path("in.sdp").write_text(SDP)
    receive = f"{ffmpeg} -protocol_whitelist file,udp,rtp -i in.sdp -fps_mode passthrough"
    receive += " -frames:v 50 -f framemd5 got 2>complaints; touch done"
    send = "ffmpeg -nostdin -v error -re -i in.h264 -c copy -f rtp -rtpflags send_bye"
    script = f"{send} rtp://$JAMLINK_FAR:5004; until [ -e done ]; do sleep 0.1; done"
    behind("--jam-mean-gap=10ms", "--pcap=x.pcap", f"--server={receive}", script=script)
    sent, got = (re.findall(r"(?m) (\w{32})$", Path(name).read_text()) for name in ("sent", "got"))
    assert got == sent[:50]
    assert not re.search("error|missed|corrupt", Path("complaints").read_text())
    assert {5004, 5005} <= {packet.dport for packet in rdpcap("x.pcap") if packet.proto == 17}
    assert jamlink.load_run("run").summary["jammed_attempts"] > 0


def test_the_command_keeps_its_user_environment_files_and_status():
    with open("third", "w") as third:
        script = f"id -u; id -g; cat; echo more >/dev/fd/{third.fileno()}; env >env; exit 7"
        environment = {"PATH": os.environ["PATH"], "MINE": "a=b"}
        options = {"input": "typed\n", "pass_fds": [third.fileno()], "env": environment}
        done = behind("--quiet", script=script, status=7, **options)
    ids = [1000, 1000] if ORDINARY else [os.getuid(), os.getgid()]
    assert (done.stdout.split(), done.stderr) == ([*map(str, ids), "typed"], "")
    assert Path("third").read_text() == "more\n"
    seen = {line.partition("=")[0] for line in Path("env").read_text().splitlines()}
    ours = {f"JAMLINK_{name}" for name in ("NEAR", "FAR", "NEAR6", "FAR6", "SCRATCH")}
    assert seen - {"PWD", "SHLVL", "_"} == environment.keys() | ours
    assert jamlink.load_run("run").ok


@pytest.mark.parametrize(
    ("arguments", "status", "problem"),
    [
        (["--", "no-such-program"], 127, "no-such-program: command not found"),
        (["--", "/"], 126, "Permission denied"),
        (["--server=exit 3", "--", "true"], 1, "the server ended with status 3 before it listened"),
        (["ping", "192.0.2.2"], 2, "a command goes after --"),
        (["--forward=http", "--", "true"], 2, "cannot forward 'http'"),
        (["--set=expect.jams=5", "--", "true"], 1, "expected jams at least 5"),
        (["--duration=300ms", "--", "sleep", "100"], 128 + signal.SIGTERM, "300 ms"),
        (["--wait=0.1", "--server=sleep 100", "--", "true"], 0, "listens on no port after 0.1 s"),
    ],
)
def test_what_can_go_wrong(arguments, status, problem):
    done = subprocess.run([*EXEC, *arguments], capture_output=True, text=True, timeout=PATIENCE)
    assert (done.returncode, problem in done.stderr) == (status, True), done.stderr


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT, signal.SIGUSR1])
def test_a_signal_reaches_the_command(number):
    script = f"trap 'exit 42' {int(number)}; touch ready; while :; do sleep 0.05; done"
    with subprocess.Popen([*EXEC, "--quiet", "--", "sh", "-c", script]) as process:
        until(Path("ready").exists)
        process.send_signal(number)
    assert process.returncode == 42
    assert jamlink.load_run("run").ok


def test_being_suspended_and_resumed_disturbs_neither_the_command_nor_the_link():
    script = "touch ready; until [ -e go ]; do sleep 0.05; done; exit 42"
    with subprocess.Popen([*EXEC, "--quiet", "--", "sh", "-c", script]) as process:
        until(Path("ready").exists)
        for number in [signal.SIGSTOP, signal.SIGCONT] * 3:
            process.send_signal(number)
            time.sleep(0.25)
        Path("go").touch()
    assert process.returncode == 42
    assert jamlink.load_run("run").ok


def test_with_no_command_a_shell_has_the_terminal_and_ctrl_c_spares_the_link():
    needs("bash", "setsid")
    screen, terminal = pty.openpty()
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), terminal)
    environment = os.environ | {"SHELL": shutil.which("bash"), "HOME": os.getcwd()}
    command = ["setsid", "--ctty", "--wait", *EXEC, "--quiet"]
    with subprocess.Popen(command, env=environment, **streams) as process:
        os.write(screen, b"sh -c 'tty >tty; exec sleep 1000'\n")
        until(lambda: Path("tty").exists() and Path("tty").read_text())
        os.write(screen, b"\x03")
        os.write(screen, f"{sys.executable} -P -m emulator ctl jam; exit 5\n".encode())
    assert (process.returncode, Path("tty").read_text().strip()) == (5, os.ttyname(terminal))
    assert jamlink.load_run("run").summary["jams"] == 1
    os.close(screen)
    os.close(terminal)


@pytest.mark.parametrize(
    "victim", [None, "launcher", "keeper", "jammer", "emulator.runtime.fork_server"]
)
def test_nothing_outlives_the_run_and_the_hosts_network_is_untouched(victim):
    daemon = "setsid sh -c 'trap \"\" TERM; echo $$ >>daemons; exec sleep 1000' &"
    script = f"{daemon} until [ -e go ]; do sleep 0.05; done"
    command = [*EXEC, "--quiet", "--wait=0", f"--server={daemon}", "--", "sh", "-c", script]
    before = socket.if_nameindex()
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        until(lambda: Path("daemons").exists() and len(Path("daemons").read_text().split()) == 2)
        children = psutil.Process(process.pid).children(recursive=True)
        everything = [
            *children,
            *map(psutil.Process, map(int, Path("daemons").read_text().split())),
        ]
        assert socket.if_nameindex() == before
        if victim == "launcher":
            process.kill()
        elif victim:
            next(child for child in children if victim in words_of(child)).kill()
        if victim not in ("launcher", "jammer"):
            Path("go").touch()
    assert len(everything) >= 7
    until(lambda: not any(map(is_alive, everything)))


def test_a_forwarded_port_is_reachable_and_nothing_else_of_the_host(echo):
    needs("curl")
    Path("file").write_bytes(FILE)
    servers = [ThreadingHTTPServer(("127.0.0.1", 0), SimpleHTTPRequestHandler) for _ in range(2)]
    for server in servers:
        Thread(target=server.serve_forever, daemon=True).start()
    offered, other = (server.server_port for server in servers)
    Path("udp.py").write_text(
        "import os, socket\ns = socket.socket(type=socket.SOCK_DGRAM)\n"
        f"s.connect((os.environ['JAMLINK_FAR'], {echo.address[1]}))\n"
        "s.send(b'hello')\nprint(s.recv(9).decode())"
    )
    curl = "curl -sg --noproxy '*'"
    script = f"""{curl} -o got $JAMLINK_FAR:{offered}/file; {sys.executable} udp.py
        {curl} -o got6 [$JAMLINK_FAR6]:{offered}/file
        for to in $JAMLINK_FAR:{other} 127.0.0.1:{offered}; do {curl} $to; echo $?; done"""
    try:
        done = behind(f"--forward={offered}", f"--forward={echo.address[1]}/udp", script=script)
    finally:
        for server in servers:
            server.shutdown()
            server.server_close()
    assert Path("got").read_bytes() == Path("got6").read_bytes() == FILE
    assert done.stdout.split() == ["hello", "7", "7"]  # 7 is curl's "could not connect"
    assert jamlink.load_run("run").summary["return"]["delivered_bytes"] > 2 * len(FILE)
    assert jamlink.load_run("run").digest == digest("run")


def test_where_namespaces_are_forbidden_it_says_so_with_the_remedy():
    """The limit that is lowered here belongs to a user namespace of the test's own."""
    forbid = "cd /proc/sys/user && echo 0 >max_user_namespaces && echo 0 >max_net_namespaces"
    own = ["unshare", "--user", "--map-root-user", "sh", "-c", f'({forbid}) && exec "$@"', "sh"]
    done = subprocess.run(
        [*own, *EXEC[len(ORDINARY) :], "--", "true"], capture_output=True, text=True
    )
    assert done.returncode == 1
    assert re.fullmatch(
        r"error: cannot make a .* `sysctl -w user.max_.*jamlink tunnel.*\n", done.stderr
    )
    assert not Path("run").exists()


def test_a_tcp_test_in_a_few_lines(jammed_network):
    network = jammed_network(retries=0, adversary={"name": "chosen", "first": 1})
    server, client = network.far.socket(), network.near.socket()
    server.bind((network.far.address, 80))
    server.listen()
    began = time.monotonic()
    client.connect(server.getsockname())
    client.sendall(b"hello")
    with server.accept()[0] as connection:
        assert connection.recv(9) == b"hello"
    assert network.counters()["lost_packets"] == 1
    assert time.monotonic() - began > 0.9  # the kernel sent its SYN again after a second


def test_programs_at_either_end_from_python(jammed_network):
    network = jammed_network(jamlink.Scenario(link={"rate": "1Mbit/s", "lengths": [100, 576]}))
    with pytest.warns(UserWarning, match="listens only on its own loopback"):
        network.serve(f"exec {TFTP} 127.0.0.1 69", wait=4)
    sleeper = network.far.popen(["sleep", "1000"])
    with pytest.raises(FileNotFoundError):
        network.near.run(["no-such-program"])
    assert network.near.run("echo $JAMLINK_FAR", capture_output=True).stdout == b"192.0.2.2\n"
    sender, receiver = (host.socket(type=socket.SOCK_DGRAM) for host in (network.far, network.near))
    receiver.bind(("", 5000))
    sender.sendto(FILE[:3000], (network.near.address, 5000))  # in fragments that fit the lengths
    assert receiver.recv(4000) == FILE[:3000]
    network.stop()
    assert sleeper.returncode == -signal.SIGTERM
    with pytest.raises(jamlink.RunError, match="not open"):
        network.near.socket()


def test_another_system_is_told_what_to_do(monkeypatch):
    network = jamlink.network()
    monkeypatch.setattr(sys, "platform", "darwin")
    with pytest.raises(jamlink.RunError, match=r"namespaces of Linux.*jamlink tunnel"), network:
        pass


def test_jams_from_a_users_file():
    Path("mine.py").write_text("def jams(context):\n    yield from [(0, 0), (1, 1)]")
    Path("s.toml").write_text('link.rate = "1Mbit/s"\njams.kind = "mine.py:jams"')
    behind("s.toml", script="sleep 0.2")
    assert len(jamlink.load_run("run").jams) == 2
