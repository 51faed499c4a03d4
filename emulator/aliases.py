"""Private names for our role packages, so that a user's own `sender.py` cannot stand in for one.

`python -m emulator.aliases sender` is `python -m sender` under such a name.
"""

import runpy
import sys
import types
from pathlib import Path

ROOT = Path(__file__).parents[1]


def alias(module: str) -> str:
    """The name under which to import a module of one of the role packages."""
    package = module.partition(".")[0]
    private_name = f"_jamlink_{package}"
    if private_name not in sys.modules:
        stand_in = types.ModuleType(private_name)
        stand_in.__path__ = [str(ROOT / package)]
        sys.modules[private_name] = stand_in
    return f"_jamlink_{module}"


def module_of(program: str) -> str:
    """The main module of a role, or of the keeper of a network's namespaces."""
    return "emulator.netns.keeper" if program == "keeper" else alias(f"{program}.__main__")


def run(program: str) -> None:
    runpy.run_module(module_of(program), run_name="__main__", alter_sys=True)


if __name__ == "__main__":
    run(sys.argv.pop(1))
