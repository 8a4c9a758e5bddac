"""The notebooks run, and are stored with their outputs."""

import os
import re

import nbformat
import pytest
from nbclient import NotebookClient
from support import DATA, ROOT, data


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs(path, monkeypatch, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code)
    if "iss" in path.stem and not os.environ.get("WIRKA_LONG"):
        pytest.skip("it takes minutes: set WIRKA_LONG")
    for name in re.findall(r'folder / "(.*?)"', "".join(cell.source for cell in code)):
        data(name)
    monkeypatch.setenv("WIRKA_DATA", str(DATA))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in out.get("data", {}) for cell in code for out in cell.outputs)
