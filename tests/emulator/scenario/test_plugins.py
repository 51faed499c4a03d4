import importlib
import inspect
import pkgutil
import re
import subprocess
import sys

import pytest

from emulator.aliases import alias
from emulator.policy.policy import Policy
from emulator.scenario.plugins import BUILT_IN
from jamlink import Adversary
from tests.helpers import ROOT


def printed_by(code):
    program = f"import sys; from emulator.scenario import plugins; {code}"
    return subprocess.check_output([sys.executable, "-c", program], text=True).split()


def test_looking_up_a_built_in_name_imports_only_what_it_needs():
    names = {"policies": "greedy", "adversaries": "two-length", "arrivals": "burst", "jams": "none"}
    modules = printed_by(f"[plugins.load(*pair) for pair in {names}.items()]; print(*sys.modules)")
    assert not {"numpy", "scapy", "importlib.metadata", "emulator.inputs.tables"} & set(modules)


def definitions_in(package):
    """Each public object that a module of the package defines, by its "module:attribute"."""
    for found in pkgutil.iter_modules([ROOT.joinpath(*package.split("."))]):
        module = importlib.import_module(alias(f"{package}.{found.name}"))
        for attribute, value in vars(module).items():
            code = value.choices if isinstance(value, Policy) else value
            is_its_own = getattr(code, "__module__", None) == module.__name__
            if is_its_own and not attribute.startswith("_"):
                yield f"{package}.{found.name}:{attribute}", value


def is_of_group(value, group):
    if group == "policies":
        return isinstance(value, Policy)
    if group == "adversaries":
        return inspect.isclass(value) and issubclass(value, Adversary)
    return inspect.isfunction(value) and value.__name__.endswith(f"_{group}")


@pytest.mark.parametrize(
    ("group", "package"),
    [
        ("policies", "sender.policies"),
        ("adversaries", "jammer.adversaries"),
        ("arrivals", "jammer.sources"),
        ("jams", "jammer.sources"),
    ],
)
def test_the_table_of_built_ins_lists_exactly_what_the_packages_define(group, package):
    defined = {}
    for place, value in definitions_in(package):
        if is_of_group(value, group):
            words = place.partition(":")[2].removesuffix(f"_{group}")
            defined[re.sub(r"_|\B(?=[A-Z])", "-", words).lower()] = place
    assert BUILT_IN[group] == defined


def test_built_in_names_load_after_a_suite_has_restored_its_modules():
    load = "print(plugins.load('policies', 'fifo').choices.__name__)"
    forget = "[sys.modules.pop(x) for x in list(sys.modules) if x.startswith('_jamlink')]"
    assert printed_by(f"{load}; {forget}; {load}") == ["fifo", "fifo"]
