"""A sweep's folder. docs/sweeps.md gives the format."""

import fcntl
import json
import math
import os
import shutil
from pathlib import Path
from typing import Annotated

import msgspec

from byzopt.core import journal
from byzopt.core.errors import InputError
from byzopt.core.text import read_text
from byzopt.runs.exports import whole_file
from byzopt.runs.folder import versions
from byzopt.runs.ticklog import write_all
from byzopt.sweeps.grid import Cell, Grid, Label, digest
from byzopt.sweeps.jobs import fingerprint, write_files
from byzopt.sweeps.outcome import Outcome

FORMAT = 1
MANIFEST, JOURNAL, TABLE, RUNS = "sweep.json", "cells.jsonl", "table.csv", "runs"
_ELSEWHERE = "Results are never mixed: undo the change, or choose another folder"


class Manifest(msgspec.Struct):
    format: int
    # The digest of the scenario's tables.
    scenario: str
    versions: dict[str, str]
    # Pairs, since their order says which cell is which, and tools reorder an object's keys.
    axes: Annotated[list[tuple[str, list[Label]]], msgspec.Meta(min_length=1)]
    # Each cell's key, with the last axis changing fastest.
    cells: Annotated[list[Annotated[str, msgspec.Meta(pattern="^[0-9a-f]+$")]], msgspec.Meta(min_length=1)]


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"is not a sweep's folder: it has no {MANIFEST}", file=folder)
    content = read_text(path)
    try:
        fields = json.loads(content)
        if isinstance(fields, dict) and isinstance(fields.get("format"), int) and fields["format"] > FORMAT:
            raise ValueError(f"format {fields['format']} is from a later byzopt; upgrade to open it")
        manifest = msgspec.convert(fields, Manifest)
        if len(manifest.cells) != math.prod(map(len, dict(manifest.axes).values())):
            raise ValueError("its cells do not fit its axes")
    except (ValueError, RecursionError, msgspec.ValidationError) as error:
        raise InputError(str(error), file=path) from None
    return manifest


def read_outcomes(folder: Path) -> dict[str, Outcome]:
    """Each cell's latest outcome, by its key."""
    path, outcomes = folder / JOURNAL, {}
    for number, line in journal.entries(path, 2**30):
        try:
            fields = json.loads(line)
            # Not strictly, since infinity is stored as "inf".
            outcomes[fields["cell"]] = msgspec.convert(fields, Outcome, strict=False)
        except (ValueError, KeyError, TypeError, RecursionError, msgspec.ValidationError):
            cause = "is not a cell's outcome; delete the line to run that cell again"
            raise InputError(cause, key=f"line {number}", file=path) from None
    return outcomes


class Journal:
    """Holds a sweep's folder, and adds only outcomes that belong with those in it."""

    def __init__(self, folder: Path, grid: Grid, cells: list[Cell]) -> None:
        self.folder = folder
        self._inputs: dict[str, str] = {}
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not (folder / MANIFEST).exists() and set(os.listdir(folder)) - {JOURNAL}:
                raise InputError("is not empty, and is not a sweep's folder; choose another", file=folder)
            self._file = os.open(folder / JOURNAL, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
        except OSError as error:
            raise InputError(f"cannot be made: {error.strerror}", file=folder) from None
        try:
            self._adopt_folder(grid, cells)
        except BaseException:
            self.close()
            raise

    def _adopt_folder(self, grid: Grid, cells: list[Cell]) -> None:
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError("another sweep is running in it", file=self.folder) from None
        axes = [(name, [label for label, _ in axis]) for name, axis in grid.axes.items()]
        manifest = Manifest(FORMAT, digest(grid.table), versions(), axes, [cell.key for cell in cells])
        self.outcomes = read_outcomes(self.folder)
        if ran := [outcome for outcome in self.outcomes.values() if outcome.ran]:
            old = read_manifest(self.folder)
            if old.scenario != manifest.scenario:
                raise self._changed_error("the scenario has changed")
            if (version := old.versions.get("byzopt")) != manifest.versions["byzopt"]:
                raise self._changed_error(f"byzopt has changed from version {version}")
            for outcome in ran:
                self._check_inputs(outcome.inputs)
            for name in list(self._inputs):
                self._check_inputs(
                    {name: fingerprint(grid.folder / name) if (grid.folder / name).is_file() else ""}
                )
        journal.mend(self.folder / JOURNAL, self._file)
        with whole_file(self.folder / MANIFEST) as stream:
            stream.write(json.dumps(msgspec.to_builtins(manifest)).encode() + b"\n")

    def _check_inputs(self, inputs: dict[str, str]) -> None:
        for name, content in inputs.items():
            if self._inputs.setdefault(name, content) != content:
                raise self._changed_error(f"{name} has changed" if content else f"{name} has gone")

    def _changed_error(self, cause: str) -> InputError:
        return InputError(f"{cause} since the results here were made. {_ELSEWHERE}", file=self.folder)

    def has(self, cell: Cell, with_run: bool) -> bool:
        ran = cell.key in self.outcomes and self.outcomes[cell.key].ran
        return ran and (not with_run or (self.folder / RUNS / cell.key).is_dir())

    def add(self, cell: Cell, outcome: Outcome, run: dict[str, bytes]) -> None:
        self._check_inputs(outcome.inputs)
        if run:
            draft, final = self.folder / RUNS / ".new", self.folder / RUNS / cell.key
            for old in (draft, final):
                shutil.rmtree(old, ignore_errors=True)
            write_files(run, draft)
            draft.rename(final)
        fields = {k: "inf" if v == math.inf else v for k, v in msgspec.to_builtins(outcome).items()}
        write_all(self._file, json.dumps({"cell": cell.key, "at": cell.labels, **fields}).encode() + b"\n")
        self.outcomes[cell.key] = outcome

    def close(self) -> None:
        os.close(self._file)
