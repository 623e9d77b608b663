import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import click
import pytest

from byzopt.cli.main import main
from tests.scenarios import until

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").rglob("*.md"), *(ROOT / "examples").rglob("*.md")])


def blocks(page):
    """Each fenced block, with its language and the text before it."""
    return re.findall(r"(?s)(.*?)^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.M)


def follow(page, folder):
    """Do as a page says, and return what its commands printed."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    options = {"cwd": folder, "env": environment, "text": True, "stdout": -1, "stderr": subprocess.STDOUT}
    said, background = "", None
    try:
        for before, language, text in blocks(page):
            if saved := re.search(r"Save this as `(.*?)`", before):
                (folder / saved[1]).write_text(text)
            elif language == "sh" and re.search("--pace|--paused", text):
                background = subprocess.Popen(shlex.split(text), **options)
                until((folder / "runs/live/run.json").exists)
            elif language in ("sh", "python"):
                done = subprocess.run(
                    ["bash", "-ec", text] if language == "sh" else ["python", "-c", text], **options
                )
                assert done.returncode == 0 and "error:" not in done.stdout, text + done.stdout
                said += done.stdout
        if background:
            said += background.communicate(timeout=60)[0]
            assert background.returncode == 0
    finally:
        if background:
            background.kill()
    return said


@pytest.mark.slow
def test_the_tutorial_works_as_written(tmp_path):
    said = follow(ROOT / "docs/tutorial.md", tmp_path)
    assert said.count("agreed on a point in the optimal set") == 2 and said.count("did not agree") == 1
    assert (tmp_path / "report.html").stat().st_size and (tmp_path / "states.csv").stat().st_size


@pytest.mark.slow
def test_the_walk_through_of_faults_works_as_written(tmp_path):
    said = follow(ROOT / "docs/how-to/faults.md", tmp_path)
    assert "Identical" in said and "'dropped': 30" in said
    assert (tmp_path / "again.toml").exists()


@pytest.mark.slow
def test_the_page_on_seeing_a_run_works_as_written(tmp_path):
    follow(ROOT / "docs/how-to/viewing.md", tmp_path)
    assert {path.suffix for path in tmp_path.iterdir()} == {
        "",
        ".html",
        ".pdf",
        ".svg",
        ".png",
        ".npz",
        ".mat",
    }


@pytest.mark.slow
def test_the_page_on_explaining_works_as_written(tmp_path):
    page = ROOT / "docs/how-to/explain.md"
    said = follow(page, tmp_path)
    (shown,) = [text for _, language, text in blocks(page) if language == "text"]
    assert all(line.partition(":")[0] in said for line in shown.splitlines())


@pytest.mark.slow
def test_the_pages_on_sweeps_and_auditing_work_as_written(tmp_path):
    assert "12 cells: 12 finished" in follow(ROOT / "docs/how-to/sweeps.md", tmp_path)
    said = follow(ROOT / "docs/how-to/audit.md", tmp_path)
    assert said.count("Safe") == said.count("Not safe") == 1


@pytest.mark.slow
def test_the_page_on_algorithms_works_as_written(tmp_path):
    said = follow(ROOT / "docs/how-to/algorithms.md", tmp_path)
    assert said.count("agreed on a point in the optimal set") == 1
    assert (tmp_path / "tracking.csv").read_text().startswith("tick,node,role,x0,x1,y0,y1,g0,g1\n")


@pytest.mark.slow
def test_the_page_on_expectations_works_as_written(tmp_path):
    said = follow(ROOT / "docs/how-to/expectations.md", tmp_path)
    assert "Broken: `east <= 0.25` fails" in said and said.count("`east <= 0.25` fails") == 2


@pytest.mark.slow
def test_the_page_on_the_worst_case_works_as_written(tmp_path):
    page = ROOT / "docs/how-to/worst-case.md"
    said = follow(page, tmp_path)
    proven = re.findall(r"X\* is proven to be at most [\d.]+", page.read_text("utf-8"))
    assert proven and proven[0] in said and "7 cells: 7 finished" in said
    assert (tmp_path / "bracket.png").stat().st_size


@pytest.mark.slow
def test_the_page_on_programs_works_as_written(tmp_path):
    said = follow(ROOT / "docs/how-to/programs.md", tmp_path)
    assert "Identical" in said and "1 passed" in said


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_commands_have_the_flags_shown(page):
    text = page.read_text("utf-8")
    for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)[^)]*\)", re.sub(r"(?s)```.*?```|`.*?`", "", text)):
        assert (page.parent / target).exists(), target
    for line in re.findall(r"(?m)(?:^|^\$ |`)byzopt ([a-z][^`\n|#&]*)", text):
        command, context, words = main, click.Context(main), line.split()
        if words[0] not in main.list_commands(context):
            continue  # a sentence
        if words[0] == "inject" and any(".py:" in word for word in words[:3]):
            continue  # Its flags are those of a plug-in that the reader writes.
        flags = {"--help"}
        for word in words:
            if isinstance(command, click.Group) and (child := command.get_command(context, word)):
                command = child
                flags.update(flag for option in child.params for flag in option.opts + option.secondary_opts)
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= flags, line


def test_the_reference_pages_match_the_declarations():
    # In a process of its own, since a command keeps the help option of the first context that it ran in.
    script = (
        "import runpy; pages = runpy.run_path('docs/generate.py')['pages']()\n"
        "print(*(path.name for path, text in pages.items() if path.read_text('utf-8') != text))"
    )
    stale = subprocess.run([sys.executable, "-c", script], cwd=ROOT, text=True, stdout=-1, check=True).stdout
    assert not stale.split(), "these are stale: run `make docs`"


@pytest.mark.slow
def test_the_page_on_learning_works_as_written(tmp_path):
    pytest.importorskip("sklearn")
    said = follow(ROOT / "docs/how-to/learning.md", tmp_path)
    assert re.search(r"mean test accuracy of 9[2-9]", said) and "4 cells: 4 finished" in said


@pytest.mark.slow
def test_the_page_on_messages_works_as_written(tmp_path):
    assert float(follow(ROOT / "docs/how-to/messages.md", tmp_path).split()[0]) < 1e-2


@pytest.mark.slow
def test_the_page_on_clocks_works_as_written(tmp_path, data):
    shutil.copytree(data / "intel_lab", tmp_path, dirs_exist_ok=True)
    assert "3 cells: 3 finished" in follow(ROOT / "docs/how-to/clocks.md", tmp_path)
