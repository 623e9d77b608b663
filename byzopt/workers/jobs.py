"""A job is a function of a scenario. The worker reads the scenario, so its plug-ins run only there."""

import hashlib
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from byzopt.coordinator.trials import Trials
from byzopt.core.errors import InputError, RunError
from byzopt.core.files.store import FILES
from byzopt.core.files.whole_folder import read_files, write_files
from byzopt.core.objects.stored import is_temporary
from byzopt.core.specs import build, spec_of
from byzopt.core.text import read_bytes
from byzopt.runs.folder import GRAPH, SCENARIO, write_scenario
from byzopt.scenario.schema import Scenario, from_table, load_scenario
from byzopt.scenario.tables import assign
from byzopt.topologies.generators import Topology

MAX_FILE_BYTES = 2**30


class Loaded(Trials):
    """What a job's function is given: the scenario, ready for trials."""

    def __init__(self, scenario: Scenario, inputs: dict[str, str], scratch: Path) -> None:
        super().__init__(scenario)
        # The SHA-256 of each file that a `Variant` read, by the path from its folder.
        self.inputs = inputs
        # A folder in which the function may make others. It goes when the scenario is no longer needed.
        self.scratch = scratch


@dataclass(frozen=True)
class Variant:
    """A scenario's tables, with some dotted keys changed. Its files are on this machine."""

    table: dict[str, Any]
    folder: Path
    # The key "loss" adds a fault that loses that share of all messages.
    changes: Sequence[tuple[str, Any]] = ()

    def load(self, scratch: Path) -> Loaded:
        """Read and check it. This changes `table`, of which a worker has its own copy."""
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
        return Loaded(scenario, inputs, scratch)


@dataclass(frozen=True)
class Packed:
    """A scenario that stands alone, with its graph and files, and so can go to another machine."""

    files: dict[str, bytes]
    warnings: list[str]
    inputs: dict[str, str]

    def load(self, scratch: Path) -> Loaded:
        """Read it. It needs its files in `scratch` for as long as it is run."""
        write_files(self.files, scratch)
        scenario = load_scenario(scratch / SCENARIO)
        scenario.warnings = self.warnings
        return Loaded(scenario, self.inputs, scratch)


def pack(loaded: Loaded) -> Packed:
    """Gather all that another machine needs. The scratch folder must be empty."""
    write_scenario(loaded.scenario, loaded.scratch / SCENARIO, GRAPH, FILES)
    return Packed(read_files(loaded.scratch, MAX_FILE_BYTES), loaded.scenario.warnings, loaded.inputs)


class Job(NamedTuple):
    """What a worker is sent."""

    function: Callable[[Loaded], Any]
    # None if the worker may have it already, under `token`. If it does not, it replies "needs-scenario".
    scenario: Variant | Packed | None
    # If given, the worker keeps the scenario under this name for later jobs.
    token: str = ""


class Reply(NamedTuple):
    """What comes back."""

    # "done", "needs-scenario", "late" for a job that met its deadline, "invalid", or a `JobError.status`.
    status: str
    # The function's result, or else the cause.
    value: Any = ""


class JobError(RunError):
    """One job raised, ended its worker or ran out of time. Other jobs can still be done."""

    def __init__(self, cause: str, status: str = "raised") -> None:
        super().__init__(cause)
        # "raised", "killed" or "timed-out".
        self.status = status


def fingerprint(file: Path) -> str:
    """The SHA-256 of a file's content."""
    return hashlib.sha256(read_bytes(file)).hexdigest()
