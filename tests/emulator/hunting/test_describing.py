import pytest
from scapy.layers.dns import DNS, DNSQR
from scapy.layers.inet import ICMP, IP, TCP, UDP
from scapy.layers.inet6 import IPv6

from emulator.hunting.describing import Describer

V4, V6 = IP(src="192.0.2.1", dst="192.0.2.2"), IPv6(src="2001:db8::1", dst="2001:db8::2")
QUESTION = DNSQR(qname="a.test", qtype="AAAA")
PACKETS = {
    "DNS query AAAA a.test": V6 / UDP(sport=999, dport=53) / DNS(qd=[QUESTION]),
    "DNS response AAAA a.test (name-error)": V4
    / UDP(dport=999)
    / DNS(qr=1, rcode=3, qd=[QUESTION]),
    "UDP 999 → 53": V4 / UDP(sport=999, dport=53) / b"\xff",
    'UDP "hello…"': V4 / UDP(sport=1, dport=2) / b"hello\nworld",
    "TCP SYN-ACK": V4 / TCP(flags="SA", options=[("MSS", 1460)]),
    "HTTP GET /f": V6 / TCP(flags="PA") / b"GET /f HTTP/1.1\r\n\r\n",
    "HTTP 200 OK": V4 / TCP(flags="PA") / b"HTTP/1.0 200 OK\r\n",
    "TLS Client Hello": V4 / TCP(flags="PA") / b"\x16\x03\x01\0\4\1\0\0\0",
    'TFTP read request "boot"': V4 / UDP(sport=700, dport=69) / b"\0\1boot\0octet\0",
    "TFTP data, block 2": V4 / UDP(sport=701, dport=700) / b"\0\3\0\2abc",
    "CoAP ACK 2.05, MID 7": V4 / UDP(sport=5683, dport=999) / b"\x60\x45\0\7",
    "QUIC Initial": V4 / UDP(sport=999, dport=443) / b"\xc3\0\0\0\1".ljust(1200, b"\0"),
    "QUIC protected payload": V4 / UDP(sport=443, dport=999) / b"\x41abc",
    "ICMP dest-unreach": V4 / ICMP(type=3) / V4 / UDP(),
    "IP fragment": IP(src="192.0.2.1", dst="192.0.2.2", proto=17, frag=185) / b"\0\0\0\x45",
}


@pytest.mark.parametrize("words", PACKETS)
def test_a_packet_is_described_in_a_few_words(words):
    assert Describer(map(bytes, PACKETS.values())).describe(bytes(PACKETS[words])) == words


def test_a_packet_that_is_cut_short_is_still_described():
    for data in map(bytes, PACKETS.values()):
        for cut in (data[:size] for size in range(1, min(len(data), 70), 3)):
            assert Describer([cut]).describe(cut)
