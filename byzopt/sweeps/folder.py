"""A sweep's folder. docs/how-to/sweeps.md gives the format."""

import json
import math
import os
import shutil
from collections.abc import Collection
from pathlib import Path
from typing import Annotated

import msgspec

from byzopt.core import journal
from byzopt.core.errors import InputError
from byzopt.core.files import manifests
from byzopt.core.files.locks import is_locked, open_locked
from byzopt.core.files.own_files import own_folder, refuse_link
from byzopt.core.files.whole_file import write_errors
from byzopt.core.files.whole_folder import refuse_taken, whole_folder, write_files
from byzopt.core.shell import command_line
from byzopt.core.text import MAX_FILE_BYTES
from byzopt.runs.folder import versions
from byzopt.runs.log.ticklog import write_all
from byzopt.sweeps.grid import Cell, Label, SweepGrid, digest
from byzopt.sweeps.outcome import WORST_CASE, CellOutcome
from byzopt.workers.jobs import fingerprint

FORMAT = 1
MANIFEST, JOURNAL, TABLE, RUNS = "sweep.json", "cells.jsonl", "table.csv", "runs"
_UNDO = "undo the change, or choose another folder"


class SweepManifest(msgspec.Struct):
    """The content of `sweep.json`."""

    format: int
    # The digest of the scenario's tables.
    scenario: str
    versions: dict[str, str]
    # Pairs, since their order says which cell is which, and tools reorder an object's keys.
    axes: Annotated[list[tuple[str, list[Label]]], msgspec.Meta(min_length=1)]
    # Each cell's key, with the last axis changing fastest.
    cells: Annotated[list[Annotated[str, msgspec.Meta(pattern="^[0-9a-f]+$")]], msgspec.Meta(min_length=1)]


def read_manifest(folder: Path) -> SweepManifest:
    """The manifest, checked against itself."""
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"is not a sweep's folder: it has no {MANIFEST}", file=folder)
    manifest = manifests.read(path, SweepManifest, FORMAT, MAX_FILE_BYTES)
    if len(manifest.cells) != math.prod(map(len, dict(manifest.axes).values())):
        raise InputError("its cells do not fit its axes", file=path)
    return manifest


def read_outcomes(folder: Path) -> dict[str, CellOutcome]:
    """Each cell's latest outcome, by its key."""
    path, outcomes = folder / JOURNAL, {}
    for number, line in journal.entries(path, 2**30):
        try:
            fields = json.loads(line)
            key, _ = fields.pop("cell"), fields.pop("at", None)
            outcomes[key] = CellOutcome.from_line(fields)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, msgspec.ValidationError):
            cause = "is not a cell's outcome; delete the line to run that cell again"
            raise InputError(cause, key=f"line {number}", file=path) from None
    return outcomes


def _create(folder: Path, manifest: SweepManifest) -> None:
    try:
        refuse_taken(folder, _never_began)
    except InputError:
        cause = "is not empty, and is not a sweep's folder" if folder.is_dir() else "is a file, not a folder"
        raise InputError(f"{cause}; choose another", file=folder) from None
    with whole_folder(folder, MANIFEST, _never_began) as draft:
        (draft / JOURNAL).touch()
        manifests.write(draft / MANIFEST, manifest)


def _never_began(folder: Path, names: Collection[str]) -> bool:
    """Whether this is all that byzopt 0.1.0 left of a sweep that ended before its manifest was written."""
    path = folder / JOURNAL
    return set(names) == {JOURNAL} and path.stat().st_size == 0 and not is_locked(path)


def how_to_show(folder: Path) -> str:
    """A sentence with the command that shows a folder's results, which needs no scenario."""
    return f"To see those that it holds: {command_line('byzopt', 'sweep', folder)}"


class Journal:
    """Holds a sweep's folder, and adds only outcomes that belong with those in it."""

    def __init__(self, folder: Path, grid: SweepGrid, cells: list[Cell]) -> None:
        self.folder = folder
        self._inputs: dict[str, str] = {}
        # The version that made the results here, if it is not this one. Nothing may then be added.
        self.other_version: str | None = None
        axes = [(name, [label for label, _ in axis]) for name, axis in grid.axes.items()]
        manifest = SweepManifest(FORMAT, digest(grid.table), versions(), axes, [cell.key for cell in cells])
        if not (folder / MANIFEST).exists():
            _create(folder, manifest)
        with write_errors(folder):
            descriptor = open_locked(folder / JOURNAL)
        if descriptor is None:
            raise InputError("another sweep is running in it", file=folder)
        self._file = descriptor
        try:
            self._adopt_folder(grid, manifest)
        except BaseException:
            self.close()
            raise

    def _adopt_folder(self, grid: SweepGrid, manifest: SweepManifest) -> None:
        """Check that the results here are of the same scenario and files, then store the new axes."""
        self.outcomes = read_outcomes(self.folder)
        if ran := [outcome for outcome in self.outcomes.values() if outcome.ran]:
            old = read_manifest(self.folder)
            if old.scenario != manifest.scenario:
                raise self._changed_error("the scenario has changed")
            if (version := old.versions.get("byzopt", "unknown")) != manifest.versions["byzopt"]:
                self.other_version = version
                manifest.versions = old.versions
                if not self.outcomes.keys() >= set(manifest.cells):
                    raise self.version_error()
            for outcome in ran:
                self._check_inputs(outcome.inputs)
            for name in list(self._inputs):
                file = grid.folder / name
                self._check_inputs({name: fingerprint(file) if file.is_file() else ""})
        with write_errors(self.folder / JOURNAL):
            journal.mend(self.folder / JOURNAL, self._file)
        with write_errors(self.folder / MANIFEST):
            manifests.write(self.folder / MANIFEST, manifest)

    def _check_inputs(self, inputs: dict[str, str]) -> None:
        """Refuse a file whose content is not what earlier cells read."""
        for name, content in inputs.items():
            if self._inputs.setdefault(name, content) != content:
                raise self._changed_error(f"{name} has changed" if content else f"{name} has gone")

    def _changed_error(self, cause: str, remedy: str = _UNDO) -> InputError:
        advice = f"Results are never mixed: {remedy}. {how_to_show(self.folder)}"
        return InputError(f"{cause} since the results here were made. {advice}", file=self.folder)

    def version_error(self) -> InputError:
        """The refusal to add this version's results to another's."""
        cause = f"byzopt has changed from version {self.other_version}"
        return self._changed_error(cause, "choose another folder to run more cells")

    def has(self, cell: Cell, with_run: bool, with_bracket: bool) -> bool:
        """Whether a cell ran to its end, and has its run and its bracket too, if those are wanted."""
        ran = cell.key in self.outcomes and self.outcomes[cell.key].ran
        ran = ran and (not with_bracket or WORST_CASE in self.outcomes[cell.key].measures)
        return ran and (not with_run or (self.folder / RUNS / cell.key).is_dir())

    def add(self, cell: Cell, outcome: CellOutcome, run: dict[str, bytes]) -> None:
        """Store an outcome, and the files of its run if it is to be kept."""
        self._check_inputs(outcome.inputs)
        if run:
            with write_errors(self.folder / RUNS):
                kept = own_folder(self.folder, RUNS) / cell.key
            refuse_link(kept)
            shutil.rmtree(kept, ignore_errors=True)
            with whole_folder(kept) as draft:
                write_files(run, draft)
        write_all(
            self._file, json.dumps({"cell": cell.key, "at": cell.labels, **outcome.line()}).encode() + b"\n"
        )
        self.outcomes[cell.key] = outcome

    def close(self) -> None:
        """Release the folder."""
        os.close(self._file)
