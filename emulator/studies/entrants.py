"""The policies that take part in a study, whether they are given by name or as code."""

import pickle
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

from emulator.errors import InputError
from emulator.scenario import plugins


@dataclass(frozen=True)
class Entrant:
    """A policy that takes part in a study."""

    name: str
    """The policy's name, as a `[policy]` table would give it."""
    code: object = None
    """The policy itself, or None if it can be loaded by its name."""

    @classmethod
    def of(cls, policy: object) -> "Entrant":
        return cls(policy) if isinstance(policy, str) else cls(plugins.name_for(policy), policy)

    @cached_property
    def pickled(self) -> bytes | None:
        """The policy pickled by value, since no other process can import a notebook's code."""
        if self.code is None:
            return None
        import cloudpickle

        try:
            return bytes(cloudpickle.dumps(self.code))
        except Exception as error:
            raise InputError(
                f"policy {plugins.short_name(self.name)} cannot be copied for each run ({error}); "
                'put it in a file, and name it as in "mine.py:name"'
            ) from None


def unpickled(code: bytes | None) -> object:
    return None if code is None else pickle.loads(code)


def entrants_of(policies: Iterable[object]) -> list[Entrant]:
    """Make an entrant of each distinct policy, in the order given."""
    by_name: dict[str, Entrant] = {}
    for entrant in map(Entrant.of, policies):
        if by_name.setdefault(entrant.name, entrant) != entrant:
            raise InputError(
                f"two policies are called {plugins.short_name(entrant.name)}; "
                "give each function a __name__ of its own"
            )
    return list(by_name.values())
