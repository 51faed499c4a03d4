"""Reads the times and lengths of packets from pcap and pcapng files."""
