"""The example notebook, in a real kernel."""

import base64

import nbformat
from nbclient import NotebookClient

from tests.helpers import ROOT

IN_WORKERS = """
again = jamlink.sweep(scenario, {"policy.k": [0, 1, 2, 4]}, policies=[careful, "greedy"], seeds=3,
                      optimum_budget=0, jobs=2)
again == table
"""


def test_each_result_shows_itself(monkeypatch, tmp_path):
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(ROOT / "scripts/examples/study.ipynb", as_version=4)
    notebook.cells += map(nbformat.v4.new_code_cell, [IN_WORKERS, "jamlink.report(table)"])
    NotebookClient(notebook, timeout=240, startup_timeout=240).execute()
    run, compared, curves, frame, found, witness, proved, same, report = (
        cell.outputs[-1].data for cell in notebook.cells if cell.cell_type == "code"
    )
    assert "relative throughput" in run["text/html"]
    assert all(f">{name}</td>" in compared["text/html"] for name in ("careful", "greedy", "fifo"))
    assert "means over 3 seeds" in compared["text/plain"]
    for figure in (curves, witness):
        assert base64.b64decode(figure["image/png"]).startswith(b"\x89PNG")
    assert "policy.k" in frame["text/html"]
    assert "is the worst found" in found["text/html"]
    assert "2/3 = 0.6667, exact" in proved["text/html"]
    assert same["text/plain"] == "True"
    assert report["text/html"].startswith("<iframe")
