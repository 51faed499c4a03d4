"""Saves what the receiver delivers."""

from pathlib import Path

from emulator.endpoints.receiving import Delivery
from emulator.errors import InputError
from emulator.results.directory import make_folder, writing


class Archive:
    """A consumer that writes each delivery to a folder, for `--save`.

    payloads.bin holds the packets end to end, and deliveries.csv has a row for each.
    """

    def __init__(self, folder: Path) -> None:
        if (folder / "payloads.bin").exists():
            raise InputError(f"{folder} holds an earlier run's payloads; choose another --save")
        self._folder = make_folder(folder, "", reuse=True)
        with writing(folder):
            self._payloads = (folder / "payloads.bin").open("wb")
            self._rows = (folder / "deliveries.csv").open("w")
            self._rows.write("packet,size,reassembly_ns,lag_ns\n")

    def __call__(self, delivery: Delivery) -> None:
        row = delivery.packet, len(delivery.data), delivery.reassembly_ns, delivery.lag_ns
        with writing(self._folder):
            self._payloads.write(delivery.data)
            self._rows.write(",".join(map(str, row)) + "\n")

    def close(self) -> None:
        # Leaving the block closes both files, even if closing one of them fails.
        with writing(self._folder), self._payloads, self._rows:
            pass
