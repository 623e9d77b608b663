import contextlib

import pytest

from byzopt import InputError
from byzopt.sweeps import folder
from byzopt.sweeps.grid import read_grid
from byzopt.sweeps.outcome import CellOutcome
from tests.scenarios import scenario

GRID = read_grid(scenario(), {"seed": [1, 2]})
FIRST, SECOND = CELLS = list(GRID.cells())


def test_a_file_that_changes_during_a_sweep_stops_it(tmp_path):
    with contextlib.closing(folder.Journal(tmp_path, GRID, CELLS)) as journal:
        journal.add(FIRST, CellOutcome("finished", inputs={"rows.csv": "aa"}), {})
        with pytest.raises(InputError, match=r"rows\.csv has changed"):
            journal.add(SECOND, CellOutcome("finished", inputs={"rows.csv": "bb"}), {})
    assert list(folder.read_outcomes(tmp_path)) == [FIRST.key]


def test_another_version_may_take_over_failures_but_not_results(tmp_path, monkeypatch):
    for version, status in (("1", "raised"), ("2", "finished")):
        monkeypatch.setattr(folder, "versions", {"byzopt": version}.copy)
        with contextlib.closing(folder.Journal(tmp_path, GRID, CELLS)) as journal:
            journal.add(FIRST, CellOutcome(status), {})
    monkeypatch.setattr(folder, "versions", {"byzopt": "3"}.copy)
    with pytest.raises(InputError, match="byzopt has changed from version 2"):
        folder.Journal(tmp_path, GRID, CELLS)
