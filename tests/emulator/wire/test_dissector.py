import json
import shutil
import subprocess
from collections import Counter

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.layers import inet6  # noqa: F401
from scapy.utils import rdpcap

import jamlink
from emulator.wire.datagram import Envelope, Kind
from emulator.wire.older import frames
from jamlink.dissector import Jamlink, JamlinkFrame
from tests.emulator.wire.test_codec import any_frame, packed
from tests.helpers import busy, cli_json, save


@given(st.lists(any_frame, max_size=12), st.sampled_from([None, b"k" * 16]))
def test_the_layer_agrees_with_the_fast_codec(some, key):
    sealed = Envelope(key).seal(Kind.DATA, 3, 2**63 + 1, 5, 4, packed(some))
    layer = Jamlink(sealed)
    assert (layer.keyed, layer.hop, layer.run, layer.seq, layer.ack) == (
        bool(key),
        3,
        2**63 + 1,
        5,
        4,
    )
    assert sealed.endswith(layer.check)
    for frame, dissected in zip(some, layer.frames, strict=True):
        fields = msgspec.structs.asdict(frame)
        fields = {"link_time" if name == "time" else name: value for name, value in fields.items()}
        assert frames.KINDS[dissected.sprintf("%type%")] is type(frame)
        assert {name: getattr(dissected, name) for name in fields} == fields
        assert bytes(JamlinkFrame(type=dissected.type, **fields)) == frames.pack(frame)


@pytest.mark.parametrize("kind", [kind for kind in Kind if kind != Kind.DATA])
def test_the_other_datagrams(kind):
    layer = Jamlink(Envelope().seal(kind, 0, 1, 2, 3, b"body"))
    assert (layer.kind, layer.body, len(layer.check)) == (kind, b"body", 4)


@pytest.mark.parametrize("host", ["127.0.0.1", "[::1]"])
def test_a_capture_holds_the_run(host):
    scenario = save(busy({"run.duration": "100ms"}))
    summary = cli_json("run", scenario, "--pcap=run.pcap", f"--jammer={host}:0")
    layers = [packet[Jamlink] for packet in rdpcap("run.pcap")]
    to_receiver = {d.seq: d for d in layers if (d.hop, d.kind) == (3, Kind.DATA)}
    assert "jamlink TO_RECEIVER DATA crossings" in {d.mysummary() for d in to_receiver.values()}
    sections = [section for one in to_receiver.values() for section in one.sections]
    records = [record for section in sections for record in getattr(section, "records", [])]
    fates = Counter(record.fate for record in records if record.end is not None)
    assert fates[1] == summary["delivered_packets"] > 0
    assert fates[0] == summary["jammed_attempts"] > 0
    with pytest.raises(jamlink.InputError, match=r"run\.pcap exists"):
        jamlink.run(scenario, pcap="run.pcap")
    if not shutil.which("tshark"):
        pytest.skip("tshark is not installed")
    fields = ["-o", "udp.check_checksum:TRUE", "-T", "json", "-e", "udp.checksum.status"]
    read = json.loads(subprocess.check_output(["tshark", "-n", "-r", "run.pcap", *fields]))
    assert [row["_source"]["layers"]["udp.checksum.status"] for row in read] == [["1"]] * len(
        layers
    )
