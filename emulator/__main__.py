"""python -m emulator: the `jamlink` command."""

from emulator.cli.main import main

main()
