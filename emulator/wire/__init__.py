"""The wire protocol: datagrams, frames and the reliable stream. No I/O."""
