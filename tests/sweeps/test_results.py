"""On format-1/, a sweep's folder as the first release wrote it, which every later one must open."""

import csv
import json
import math
import re
import shutil
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from click.testing import CliRunner
from hypothesis import given
from hypothesis import strategies as st

from byzopt import InputError
from byzopt.cli.main import main
from byzopt.sweeps.results import Sweep
from byzopt.sweeps.summary import Worst, summarise, two_digits

FIXTURE = Path(__file__).with_name("format-1")


@pytest.fixture
def folder(tmp_path):
    return Path(shutil.copytree(FIXTURE, tmp_path / "sweep"))


def show(*words):
    return CliRunner().invoke(main, ["sweep", *map(str, words)], catch_exceptions=False)


def test_the_first_format_opens():
    frame = Sweep(FIXTURE).to_frame()
    assert list(frame.columns[:5]) == ["rule", "attack", "seed", "status", "converged"]
    assert frame.status.value_counts().to_dict() == {"finished": 6, "diverged": 2, "invalid": 4}


def test_sorting_the_manifests_keys_mislabels_no_cell(folder):
    manifest = folder / "sweep.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()), sort_keys=True, indent=2))
    assert Sweep(folder).rows == Sweep(FIXTURE).rows


def test_a_worst_case_is_taken_for_each_seed_and_counts_what_is_missing():
    sweep = Sweep(FIXTURE)
    # The errors of the first rule: two attacks, two seeds each, and an attack that failed.
    for row, (apart, away) in zip(sweep.rows, [(1, 0), (0, 5), (2, 3), (0, 0)], strict=False):
        row.update(consensus_error=apart, distance_to_optimum=away)
    first, second = summarise(sweep).panels[0].worst
    assert first == Worst([3, 5], "silent", missing=2)
    assert (second.median, second.column) == (math.inf, "constant(value=1.7e+308)")
    assert summarise(sweep, "consensus_error").panels[0].worst[0].values == [0, 2]


@given(st.floats(min_value=0, max_value=1e308))
def test_a_number_is_shown_to_two_digits_and_as_0_only_if_it_is(value):
    assert math.isclose(float(two_digits(value)), value, rel_tol=0.051)


def test_names_stay_text_in_the_table_and_the_heat_map(folder):
    result = show(folder, "--plot", folder / "map.svg")
    assert result.exit_code == 3 and "4 of 12 cells have no result" in result.stderr
    assert "diverged" in result.stdout and "no value" in result.stdout
    with (folder / "table.csv").open(encoding="utf-8") as table:
        assert list(csv.DictReader(table))[4]["attack"] == "'=$\\x$<b>"
    texts = [node.text for node in ElementTree.parse(folder / "map.svg").iterfind(".//{*}text")]
    assert "=$\\x$<b>" in texts and texts.count("×") == 2 and "∞" in texts


@pytest.mark.parametrize("suffix", ["svg", "pdf"])
def test_a_heat_map_holds_no_date(folder, suffix):
    show(folder, "--plot", folder / f"map.{suffix}")
    assert not re.search(rb"dc:date|CreationDate", (folder / f"map.{suffix}").read_bytes())


def test_without_matplotlib_only_a_heat_map_that_was_asked_for_is_an_error(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    result = json.loads(show(folder, "--json").stdout)
    assert result["plot"] is None and len(result["rows"]) == 12
    assert show(folder, "--plot", folder / "map.png").exit_code == 2


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("sweep.json", '"format": 1', '"format": 2', "from a later byzopt"),
        ("sweep.json", "[1, 2]", "[1]", "do not fit"),
        ("sweep.json", "{", "", "sweep.json"),
        ("cells.jsonl", '"finished"', '"great"', "line 1: is not a cell's outcome"),
        ("cells.jsonl", "0.0", "NaN", "line 1: is not a cell's outcome"),
        ("cells.jsonl", '"cell"', '"sell"', "line 1: is not a cell's outcome"),
    ],
)
def test_a_damaged_or_later_folder_is_refused(folder, name, old, new, cause):
    (folder / name).write_text((folder / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        Sweep(folder)
