"""A name means one thing."""

import ast
from collections import Counter

from tests.helpers import ROOT

SOURCES = [
    p for top in ("emulator", "sender", "jammer", "receiver") for p in (ROOT / top).rglob("*.py")
]


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text()) for path in SOURCES)
    names = Counter(n.name for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_module_is_named_as_the_plural_of_another():
    names = {path.stem for path in SOURCES}
    assert [name for name in names if f"{name}s" in names] == []


def test_every_class_has_a_docstring():
    trees = (ast.parse(path.read_text()) for path in SOURCES)
    classes = (n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ClassDef))
    assert [node.name for node in classes if not ast.get_docstring(node)] == []
