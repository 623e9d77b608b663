"""What a worker does with a cell. A user's plug-ins run only here, never in the sweep's own process."""

import hashlib
import math
import os
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from byzopt.coordinator.preparation import new_run
from byzopt.coordinator.trials import Trial
from byzopt.core.errors import InputError, RunError
from byzopt.core.files.store import FILES
from byzopt.core.objects.stored import is_temporary
from byzopt.core.specs import build, spec_of
from byzopt.core.text import read_bytes
from byzopt.runs.folder import GRAPH, SCENARIO, write_scenario
from byzopt.runs.results import Run, convergence_of
from byzopt.scenario.schema import Scenario, from_table, load_scenario
from byzopt.scenario.tables import assign
from byzopt.sweeps.grid import Changes
from byzopt.sweeps.outcome import FURTHER_MEASURES, MEASURES, Outcome
from byzopt.topologies.generators import Topology

MAX_KEPT_BYTES = 2**30


@dataclass
class Reply:
    """What a worker sends back for a job."""

    # None while the cell is packed but not yet run.
    outcome: Outcome | None = None
    # A packed scenario's files, or those of a run that is to be kept.
    files: dict[str, bytes] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    inputs: dict[str, str] = field(default_factory=dict)


class Job:
    """Work that is sent to a worker's process."""

    def do(self, scratch: Path) -> Reply:
        """`scratch` is an empty folder."""
        raise NotImplementedError


@dataclass
class Pack(Job):
    """Check a cell, and gather all that another machine needs to run it."""

    table: dict[str, Any]
    folder: Path
    changes: Changes

    def do(self, scratch: Path) -> Reply:
        scenario, inputs = self.load()
        return Reply(None, pack(scenario, scratch), scenario.warnings, inputs)

    def load(self) -> tuple[Scenario, dict[str, str]]:
        """The cell's scenario, and the fingerprint of each file that it reads."""
        table, inputs = self.table, {}
        for key, value in self.changes:
            if key != "loss":
                assign(table, key, value)
            elif isinstance(table.setdefault("fault", []), list):
                table["fault"].append({"kind": "loss", "rate": value})

        def record(file: Path) -> str:
            name = (file.relative_to(self.folder) if file.is_relative_to(self.folder) else file).as_posix()
            # A pickled object's hash is in the scenario or the cell's key, and its file does not last.
            if name not in inputs and not is_temporary(file):
                inputs[name] = fingerprint(file)
            return name

        try:
            scenario = from_table(table, self.folder, "")
        except InputError as error:
            raise InputError(str(error).replace(f"{self.folder}{os.sep}", "")) from None
        scenario.table(record)
        for plan in scenario.plans:
            spec_of(plan, record)
        if isinstance(table["topology"], dict | str):
            context = replace(scenario.context, nodes=None)
            spec_of(build(Topology, table["topology"], context), record)
        return scenario, inputs


@dataclass
class RunHere(Pack):
    """Check a cell and run it, just as `byzopt run` would."""

    keep: bool

    def do(self, scratch: Path) -> Reply:
        scenario, inputs = self.load()
        try:
            return _run(scenario, scratch, self.keep, scenario.warnings, inputs)
        except RunError as error:
            # A traceback names a plug-in as the scenario does, wherever the cell ran.
            raise RunError(str(error).replace(f'File "{self.folder}{os.sep}', 'File "')) from None


@dataclass
class RunPacked(Job):
    """Run a cell that another machine packed."""

    packed: Reply
    keep: bool

    def do(self, scratch: Path) -> Reply:
        scenario = unpack(self.packed.files, scratch)
        return _run(scenario, scratch, self.keep, self.packed.warnings, self.packed.inputs)


def pack(scenario: Scenario, folder: Path) -> dict[str, bytes]:
    """The files of a copy that stands alone. They are written in `folder`, which must be empty."""
    write_scenario(scenario, folder / SCENARIO, GRAPH, FILES)
    return _contents(folder)


def unpack(files: dict[str, bytes], folder: Path) -> Scenario:
    """The scenario that `pack` packed. It needs its files in `folder` for as long as it is run."""
    write_files(files, folder)
    return load_scenario(folder / SCENARIO)


def _run(scenario: Scenario, scratch: Path, keep: bool, warnings: list[str], inputs: dict[str, str]) -> Reply:
    """Run a scenario inline, and judge it as `byzopt run` does."""
    scenario.name = SCENARIO
    if keep:
        new_run(scenario, scratch / "run", "inline").run()
    run = Run(scratch / "run") if keep else Trial(scenario).run
    measures = {name: getattr(run, name) for name in MEASURES}
    status = "diverged" if math.inf in measures.values() else "finished"
    measures |= {name: getattr(convergence_of(run), name) for name in FURTHER_MEASURES}
    outcome = Outcome(
        status, convergence_of(run).converged, **measures, message="; ".join(warnings), inputs=inputs
    )
    return Reply(outcome, _contents(run.folder) if keep else {})


def fingerprint(file: Path) -> str:
    """The SHA-256 of a file's content."""
    return hashlib.sha256(read_bytes(file)).hexdigest()


def _contents(folder: Path) -> dict[str, bytes]:
    """Every file under a folder, by its path from there."""
    files = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): read_bytes(path, MAX_KEPT_BYTES) for path in files}


def write_files(files: dict[str, bytes], folder: Path) -> None:
    """Write files, given by their paths from `folder`."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)
