import shutil
import subprocess
import sys

import pytest

from tests.helpers import ROOT


def printed_by(code):
    program = f"import sys; from emulator.scenario import plugins; {code}"
    return subprocess.check_output([sys.executable, "-c", program], text=True).split()


def test_looking_up_a_built_in_name_imports_only_what_it_needs():
    names = {"policies": "greedy", "adversaries": "two-length", "arrivals": "burst", "jams": "none"}
    modules = printed_by(f"[plugins.load(*pair) for pair in {names}.items()]; print(*sys.modules)")
    assert not {"numpy", "scapy", "importlib.metadata", "emulator.inputs.tables"} & set(modules)


@pytest.mark.parametrize(
    ("group", "folder", "code"),
    [
        ("policies", "sender/policies", "@policy(\n    per_phase=True,\n)\ndef brand_new(q): ..."),
        ("adversaries", "jammer/adversaries", "class BrandNew(Adversary): ..."),
        ("arrivals", "jammer/sources", "def brand_new_arrivals(context): ..."),
        ("jams", "jammer/sources", "def brand_new_jams(context): ..."),
    ],
)
def test_a_new_built_in_is_one_definition_in_its_folder(tmp_path, group, folder, code):
    shutil.copytree(ROOT / "emulator", "emulator")  # the program imports this copy
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / folder / "new.py").write_text(f"from jamlink import Adversary, policy\n{code}")
    looked_up = f"plugins.load({group!r}, 'brand-new'); print(*plugins.installed({group!r}))"
    assert printed_by(looked_up) == ["brand-new"]


def test_built_in_names_load_after_a_suite_has_restored_its_modules():
    load = "print(plugins.load('policies', 'fifo').choices.__name__)"
    forget = "[sys.modules.pop(x) for x in list(sys.modules) if x.startswith('_jamlink')]"
    assert printed_by(f"{load}; {forget}; {load}") == ["fifo", "fifo"]
