"""Each notebook runs from the top, which checks its own assertions, and reads well unrun."""

from importlib.util import find_spec
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def has_picture(notebook):
    return any("image/png" in output.get("data", {}) for output in outputs(notebook))


def complaints(notebook):
    return [output for output in outputs(notebook) if output.output_type == "error" or output.get("name") == "stderr"]


def test_the_notebooks_are_found():
    assert len(NOTEBOOKS) >= 7


@each_notebook
@pytest.mark.slow
def test_runs(path, tmp_path, monkeypatch):
    if "skfolio" in path.read_text(encoding="utf-8") and find_spec("skfolio") is None:
        pytest.skip("this notebook needs the finance extra")
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # other tests run beside it
    monkeypatch.delenv("MPLBACKEND", raising=False)  # the kernel must draw inline
    notebook = nbformat.read(path, as_version=4)
    # In an empty folder, a notebook can use no data but its own.
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    assert has_picture(notebook)
    assert not [output for output in complaints(notebook) if "Warning" in output.text]


@each_notebook
def test_is_committed_with_small_clean_outputs(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert has_picture(notebook)
    assert not complaints(notebook)
    assert path.stat().st_size < 400_000
