"""Recognise the stored runs whose result the first release got wrong, and say what it did.

It ran overlapping faults wrongly, and it took `#` in a data file for the start of a comment. Such a run
cannot be repeated or finished by code that is right. A mistake is named only once a replay has differed
where that mistake would show.
"""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from byzopt.core.text import read_bytes
from byzopt.objectives.data import DataLoss
from byzopt.runs.checks.comparison import Difference
from byzopt.runs.history import History
from byzopt.scenario.released_schedule import first_wrong_tick
from byzopt.scenario.schema import Scenario

FIRST_RELEASE = "0.1.0"
# What that release took for the start of a comment, wherever it began a line or a word.
_COMMENT_MARK = re.compile(rb"#|^\W*?(%|//)", re.MULTILINE)


def may_be_wrong(history: History, scenario: Scenario) -> bool:
    """Whether either mistake could have touched this run. Only a replay can tell if it did."""
    return _by_first_release(history) and bool(
        first_wrong_tick(scenario, history.ticks) or _marked_files(history)
    )


def known_mistake(history: History, scenario: Scenario, difference: Difference) -> str | None:
    """The first release's mistake that explains a difference, as a clause, if there is one."""
    if not _by_first_release(history):
        return None
    if difference.what.startswith("objective's") and (files := _marked_files(history)):
        start = history.first
        used = sum(len(rows) for spec in start.objectives if isinstance(rows := spec.get("targets"), list))
        whole = sum(
            len(part.rows()[1]) for part in scenario.objectives.values() if isinstance(part, DataLoss)
        )
        counts = f", so the agents had {used:,} rows of {whole:,}" if used < whole else ""
        return _lost_rows(files) + counts
    # The record of the tick before already says who is about to crash.
    wrong = first_wrong_tick(scenario, history.ticks)
    if wrong and wrong.tick - 1 <= difference.tick:
        return (
            f"byzopt {FIRST_RELEASE} mishandled faults that overlap, so at tick {wrong.tick:,} {wrong.cause}"
        )
    return None


def unreadable_data(history: History, message: str) -> str | None:
    """The same for a scenario that is now refused, with this message, for rows that the release never saw."""
    files = [file for file in _marked_files(history) if file.name in message]
    return _lost_rows(files) if files and _by_first_release(history) else None


def _by_first_release(history: History) -> bool:
    return history.manifest.versions.get("byzopt") == FIRST_RELEASE


def _lost_rows(files: list[Path]) -> str:
    names = ", ".join(file.name for file in files)
    return f"byzopt {FIRST_RELEASE} lost rows of {names}, where it took a mark such as # for a comment"


def _marked_files(history: History) -> list[Path]:
    """The run's own copies of data files that hold such a mark."""
    named = {history.folder / name for name in _data_files(history.table())}
    kept = sorted(
        file for file in history.folder.glob("files/*/*") if file in named and file.suffix != ".npy"
    )
    return [file for file in kept if _COMMENT_MARK.search(read_bytes(file))]


def _data_files(tables: Any) -> Iterator[str]:
    """The `file` of each objective, at any depth."""
    if isinstance(tables, dict):
        objective = tables.get("objective")
        if isinstance(objective, dict) and isinstance(objective.get("file"), str):
            yield objective["file"]
        tables = [value for key, value in tables.items() if key != "objective"]
    for item in tables if isinstance(tables, list) else ():
        yield from _data_files(item)
