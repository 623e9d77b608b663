"""Recognise the stored runs whose result an earlier release got wrong, and say what it did.

Release 0.1.0 ran overlapping faults wrongly, and took `#` in a data file for the start of a comment. It and
0.2.0 read each of a problem's data files by itself, and 0.2.0 scaled rounding up when it standardised. Such
a run cannot be repeated or finished by code that is right. A mistake is named only once a replay has
differed where that mistake would show.
"""

import re
from pathlib import Path

from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.core.text import read_bytes
from byzopt.objectives.data import DataLoss
from byzopt.objectives.losses import UNSEEN_LABEL
from byzopt.objectives.samples import sparse_indices
from byzopt.runs.checks.comparison import Difference
from byzopt.runs.history import History
from byzopt.scenario.data_files import objectives_with_files, read_as_one
from byzopt.scenario.first_release_faults import first_wrong_tick
from byzopt.scenario.problem_checks import declared_objectives
from byzopt.scenario.schema import Scenario

FIRST_RELEASE = "0.1.0"
_READ_FILES_APART = (FIRST_RELEASE, "0.2.0")
# What the first release took for the start of a comment, wherever it began a line or a word.
_COMMENT_MARK = re.compile(rb"#|^\W*?(%|//)", re.MULTILINE)
# What a release did to a file, by the key that reading the files as one now adds to its objective.
_READ_APART = {
    "indices": "numbered the features of {} apart from those of the other files",
    "columns": "took the columns of {} by their position, though the other files have them in another order",
    "classes": "chose the positive class of {} apart from that of the other files",
}


def may_be_wrong(history: History, scenario: Scenario) -> bool:
    """Whether any of the mistakes could have touched this run's states. Only a replay can tell if it did."""
    if _by_first_release(history) and (first_wrong_tick(scenario, history.ticks) or _marked_files(history)):
        return True
    return bool(_misread(history, scenario))


def known_mistake(history: History, scenario: Scenario, difference: Difference | None) -> str | None:
    """The mistake that explains a difference, as a clause. With no difference, one that spared the states."""
    if difference is None:
        return _misread_test_rows(history, scenario)
    in_objective = difference.what.startswith("objective's")
    if in_objective and (files := _marked_files(history)):
        start = history.first
        used = sum(len(rows) for spec in start.objectives if isinstance(rows := spec.get("targets"), list))
        whole = sum(
            len(part.rows()[1]) for part in scenario.objectives.values() if isinstance(part, DataLoss)
        )
        counts = f", so the agents had {used:,} rows of {whole:,}" if used < whole else ""
        return _lost_rows(files) + counts
    # An attack's own objective is not logged, and shows only in its lies.
    attacks_on_data = any("attack" in key for key in objectives_with_files(history.table())[1])
    if (in_objective or attacks_on_data) and (mistake := _misread(history, scenario)):
        return mistake
    # The record of the tick before already says who is about to crash.
    wrong = first_wrong_tick(scenario, history.ticks) if _by_first_release(history) else None
    if wrong and wrong.tick - 1 <= difference.tick:
        return (
            f"byzopt {FIRST_RELEASE} mishandled faults that overlap, so at tick {wrong.tick:,} {wrong.cause}"
        )
    return None


def unreadable_data(history: History, message: str) -> str | None:
    """The same for a scenario whose data is now refused, with this message."""
    if files := [file for file in _marked_files(history) if file.name in message]:
        return _lost_rows(files)
    if _release(history) in _READ_FILES_APART and UNSEEN_LABEL in message:
        return f"byzopt {_release(history)} counted a test label that training never saw as negative"
    try:
        mistake = _read_apart(history)
    except InputError as error:
        return f"byzopt {_release(history)} read each data file by itself" if error.cause in message else None
    return mistake if "dimension" in message or "indices" in message else None


def _release(history: History) -> str | None:
    return history.manifest.versions.get("byzopt")


def _by_first_release(history: History) -> bool:
    return _release(history) == FIRST_RELEASE


def _misread(history: History, scenario: Scenario) -> str | None:
    """What the release did to the training rows that is no longer done."""
    objectives = [each for _, each in declared_objectives(scenario) if isinstance(each, DataLoss)]
    if _release(history) in _READ_FILES_APART and any(each.has_rounding_noise for each in objectives):
        return f"byzopt {_release(history)} standardised a feature that varies only by rounding"
    return _read_apart(history) if any(each.file for each in objectives) else None


def _read_apart(history: History) -> str | None:
    """A run whose files were read as one has stored every key that this settled. An earlier one has not."""
    if _release(history) not in _READ_FILES_APART:
        return None
    table, context = history.table(), Context(history.manifest.dimension, folder=history.folder)
    stored, settled = (objectives_with_files(each)[1] for each in (table, read_as_one(table, context)[0]))
    for name, mistake in _READ_APART.items():
        for key, spec in settled.items():
            if name not in spec or name in stored[key]:
                continue
            file = history.folder / spec["file"]
            # A range that only ends later adds features that are 0, which changes no row.
            if name != "indices" or _starts_elsewhere(file, spec.get("encoding"), spec["indices"]):
                return f"byzopt {_release(history)} {mistake.format(file.name)}"
    return None


def _misread_test_rows(history: History, scenario: Scenario) -> str | None:
    """The log holds no accuracy, so only the one that was reported at the time is wrong."""
    classifier = scenario.goal.classifier
    if not classifier or not classifier.indices or not isinstance(classifier.test, Path):
        return None
    if "indices" in history.table()["objective"] or _release(history) not in _READ_FILES_APART:
        return None
    if not _starts_elsewhere(classifier.test, classifier.encoding, classifier.indices):
        return None
    mistake = _READ_APART["indices"].format(classifier.test.name)
    return f"byzopt {_release(history)} {mistake}, so the test accuracy that it reported is wrong"


def _starts_elsewhere(file: Path, encoding: str | None, indices: tuple[int, int]) -> bool:
    """Whether a sparse file, read by itself, is counted from another index than the problem's first."""
    return (sparse_indices(file, encoding) or indices)[0] != indices[0]


def _lost_rows(files: list[Path]) -> str:
    names = ", ".join(file.name for file in files)
    return f"byzopt {FIRST_RELEASE} lost rows of {names}, where it took a mark such as # for a comment"


def _marked_files(history: History) -> list[Path]:
    """The first release's own copies of data files that hold such a mark."""
    if not _by_first_release(history):
        return []
    named = {history.folder / spec["file"] for spec in objectives_with_files(history.table())[1].values()}
    kept = sorted(
        file for file in history.folder.glob("files/*/*") if file in named and file.suffix != ".npy"
    )
    return [file for file in kept if _COMMENT_MARK.search(read_bytes(file))]
