"""The example notebook and the pages on notebooks and on a paper, in a real kernel."""

import os
import subprocess
import sys

import nbformat
import pytest
from nbclient import NotebookClient

from tests.scenarios import cli
from tests.test_docs import ROOT, blocks

PAGE = [text for _, language, text in blocks(ROOT / "docs/how-to/notebooks.md") if language == "python"]
EXAMPLE = ROOT / "examples/notebook/tracking.ipynb"
ARRIVED = "honest agents agreed on a point in the optimal set"


def execute(cells, folder, **options):
    """What each cell gave, as one dict by media type. Printed text and tracebacks count as plain text."""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(text) for text in cells])
    client = NotebookClient(notebook, timeout=120, resources={"metadata": {"path": folder}}, **options)
    client.execute(env=os.environ | {"IPYTHONDIR": str(folder / ".ipython")})
    shown = []
    for cell in notebook.cells:
        data = {kind: value for output in cell.outputs for kind, value in output.get("data", {}).items()}
        printed = "".join(output.get("text", output.get("evalue", "")) for output in cell.outputs)
        shown.append(data | {"text/plain": printed + data.get("text/plain", "")})
    return shown


def example_cells():
    return [cell.source for cell in nbformat.read(EXAMPLE, 4).cells if cell.cell_type == "code"]


@pytest.mark.slow
def test_the_page_reaches_an_algorithm_under_attack_in_under_30_lines(tmp_path):
    opening = "".join(PAGE[:2])
    assert len(opening.splitlines()) < 30
    code = opening + "print(run.summary()['converged'], len(run.lies(0)))"
    said = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, text=True, stdout=-1, check=True)
    assert said.stdout == "True 7\n"


@pytest.mark.slow
def test_the_page_works_as_written(tmp_path):
    broken = "def broken(view):\n    return 1 / 0\n"
    fails = "byzopt.run(scenario | {'byzantine': [{'node': 7, 'attack': broken}]})"
    _, run, plot, search, _, error = execute([*PAGE, broken, fails], tmp_path, allow_errors=True)
    assert f"The 7 {ARRIVED}" in run["text/html"] and "data:image/png" in run["text/html"]
    assert "image/png" in plot and (tmp_path / "states.pdf").exists()
    assert "converged" in search["text/plain"] and "text/html" not in search
    assert "line 2, in broken\n    return 1 / 0" in error["text/plain"]


@pytest.mark.slow
def test_the_page_on_a_paper_reaches_its_figure_and_table_in_under_60_lines(tmp_path):
    cells = [text for _, language, text in blocks(ROOT / "docs/how-to/paper.md") if language == "python"]
    assert len("".join(cells).splitlines()) < 60
    _, worst, figure = execute(cells, tmp_path)
    assert worst["text/plain"].startswith("Broken: `distance_to_optimum < 2` fails")
    assert "image/png" in figure and (tmp_path / "figure.pdf").read_bytes().startswith(b"%PDF")
    table = (tmp_path / "table.tex").read_text()
    assert "Gaussian & worst found" in table and table.count(r"\pm") == 6
    # The witness holds the cell's class, and so outlives the kernel.
    assert "Failed: 1 of 1" in cli("run", "worst.toml", "--engine", "inline", cwd=tmp_path, code=1).stdout


@pytest.mark.slow
def test_the_example_runs(tmp_path):
    _, honest, plot, errors, cause, sweep, redefined = execute(example_cells(), tmp_path)
    assert f"The 6 {ARRIVED}" in honest["text/html"]
    assert "image/png" in plot and "distance_to_optimum" in errors["text/html"]
    assert "'5'" in cause["text/plain"] and "nearest" in sweep["text/html"]
    assert redefined["text/plain"] == "True False True\n"
