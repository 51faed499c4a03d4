"""The examples run, the links lead somewhere, and the reference leaves nothing out."""

import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import typer

import jamlink
from emulator.cli.app import app
from emulator.scenario import expect, plugins
from emulator.studies.measurements import COLUMNS
from scripts import reference
from tests.helpers import ROOT
from tests.integration.processes import needs, needs_namespaces

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w+)(?: file=(\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)


def text_of(*names):
    return "".join(page.read_text() for page in PAGES if page.stem in names)


def shell(command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path}
    done = subprocess.run(
        command, shell=True, capture_output=True, text=True, env=environment, timeout=300
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout.splitlines()


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if "```console" in page.read_text() or page.stem == "python"],
    ids=lambda page: page.stem,
)
def test_the_examples(page):
    """Files are saved, programs and commands are run, and the lines shown must come in order."""
    if re.search(r"\$ jamlink exec|jammed_network\)", page.read_text()):
        needs_namespaces(), needs("curl", "ping", "python3")
    for language, name, code in BLOCK.findall(page.read_text()):
        if name:
            Path(name).write_text(code)
            for shipped in (ROOT / "scripts/examples").rglob(name):
                assert shipped.read_text() == code or name == "pytest.ini"
        elif language == "python":
            Path("example.py").write_text(code)
            shell("python example.py")
        elif language == "console":
            for command, *shown in (part.splitlines() for part in re.split(r"(?m)^\$ ", code)[1:]):
                printed = iter(lines := shell(command))  # `in` consumes it, so the order counts
                assert [x for x in shown if x not in ("…", "") and x not in printed] == [], lines


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_the_links(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / (file or page.name)
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
            assert anchor in {re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings}


def test_the_generated_reference_is_current():
    for page in reference.PAGES:
        assert page.read_text() == reference.current(page), "run scripts/reference.py"


def test_every_source_and_key_is_described():
    for group in ("arrivals", "jams", "adversaries"):
        section = text_of("scenarios").split(f"## {group.replace('ies', 'y')}\n")[1]
        for name in plugins.installed(group):
            row = re.search(rf"(?m)^\| `{name}` \|([^|]*)", section)[1]
            keys = list(inspect.signature(plugins.load(group, name)).parameters)[1:]
            assert set(re.findall(r"`(\w+)`", row)) == set(keys), name
    assert all(f"`{figure}`" in text_of("scenarios", "outputs") for figure in expect.FIGURES)
    assert all(f"`{name}`" in text_of("policies") for name in plugins.installed("policies"))


def test_every_command_and_option_is_described():
    described = text_of("commands", "link")
    names = set(re.findall(r"`jamlink ([\w-]+)", described))
    flags = set(re.findall(r"(?<![\w-])--?\w[\w-]*", described))
    for name, command in typer.main.get_command(app).commands.items():
        assert name in names
        options = {
            option.replace("--return-", "--") for one in command.params for option in one.opts
        }
        assert {option for option in options if option[0] == "-"} <= flags, name


def test_the_readme_lists_every_page_and_no_page_calls_a_rule_by_number():
    for page in PAGES[1:]:
        assert f"]({page.relative_to(ROOT)})" in PAGES[0].read_text()
        assert page.stem == "model" or not re.search(r"\b[Rr]ules? \d", page.read_text()), page


def test_every_output_field_and_public_name_is_described():
    with jamlink.tunnel("127.0.0.1:9") as link:  # nothing is sent
        fields = {*link.counters(), *link.stop().summary, *COLUMNS}
    assert [field for field in fields if f"`{field}`" not in text_of("outputs")] == []
    code = re.findall(r"(?s)```.*?```|`[^`]+`", text_of("python", "extending"))
    described = set(re.findall(r"\w+", " ".join(code)))
    assert set(jamlink.__all__) - described == {"__version__"}
    for kind in (
        *("Scenario", "Result", "LiveRun", "Tunnel", "Network", "Host"),
        *("Queue", "Outcome", "Adversary", "Attempt", "Controls", "SourceContext"),
    ):
        names = {*dir(public := getattr(jamlink, kind)), *inspect.get_annotations(public)}
        assert {name for name in names if name[0] != "_"} <= described, kind
