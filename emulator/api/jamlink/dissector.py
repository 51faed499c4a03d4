"""Import this, and scapy dissects the datagrams in a `--pcap` file."""

from emulator.wire.dissector import Jamlink, JamlinkFrame

__all__ = ["Jamlink", "JamlinkFrame"]
