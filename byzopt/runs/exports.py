"""A run's states for other tools: CSV, Parquet and DataFrames as one long table, NPZ and MATLAB as arrays."""

import contextlib
import csv
import importlib
import io
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np

from byzopt.core.errors import InputError
from byzopt.core.text import cell
from byzopt.node.protocol import Role
from byzopt.runs.history import History
from byzopt.runs.results import ROLE_NAMES, Run

MAX_PARQUET_DIMENSION = 10_000
# MATLAB reads no larger variable from a level 5 file.
MAX_MAT_BYTES = 2**31 - 1024
_BATCH_NUMBERS = 2**20


def export(run: Run, file: Path, format_: str | None = None) -> None:
    """Write a run's states, in the format that the file's extension names unless one is given."""
    named = file.suffix.lower().removeprefix(".")
    if format_ is None and named not in FORMATS:
        raise InputError(f"give --format, or end the name in one of .{', .'.join(FORMATS)}", file=file)
    if format_ and named in FORMATS and named != format_:
        raise InputError(f"is named as {named}, but --format is {format_}", file=file)
    with whole_file(file) as stream:
        FORMATS[format_ or named](run, stream)


@contextlib.contextmanager
def whole_file(file: Path) -> Iterator[BinaryIO]:
    """A stream that becomes `file` only once all is written. A pipe or a device is written as it is."""
    try:
        if file.exists() and not file.is_file():
            with file.open("wb") as stream:
                yield stream
            return
        target = file.resolve()
        draft = target.with_name(f".byzopt-{secrets.token_hex(6)}.part")
        try:
            with draft.open("xb") as stream:
                yield stream
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror or error}", file=file) from None


def optional(module: str, extra: str) -> Any:
    """Import a library that only an extra installs."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(f"this needs {module.partition('.')[0]}: pip install 'byzopt[{extra}]'") from None


def write_csv(history: History, stream: TextIO) -> None:
    """`tick,node,role,x0,x1,…` at full precision, with no row for a node that is absent."""
    names = [cell(name) for name in history.last.nodes]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["tick", "node", "role", *_coordinates(history)])
    for tick, roles, states in history.snapshots():
        for name, role, state in zip(names, roles.tolist(), states.tolist(), strict=False):
            if role != Role.ABSENT:
                writer.writerow([tick, name, ROLE_NAMES[role], *state])


def to_frame(run: Run) -> Any:
    """The rows of `write_csv`, with the names as they are."""
    pandas = optional("pandas", "tables")
    states, roles = run._arrays
    ticks, nodes = np.nonzero(roles != Role.ABSENT)
    labels = {
        "tick": ticks,
        "node": np.array(run.nodes, object)[nodes],
        "role": np.array(ROLE_NAMES, object)[roles[ticks, nodes]],
    }
    numbers = pandas.DataFrame(states[ticks, nodes], columns=_coordinates(run._history))
    return pandas.concat([pandas.DataFrame(labels), numbers], axis="columns")


def _coordinates(history: History) -> list[str]:
    return [f"x{i}" for i in range(history.manifest.dimension)]


def _write_csv_file(run: Run, stream: BinaryIO) -> None:
    with io.TextIOWrapper(stream, encoding="utf-8", newline="") as text:
        write_csv(run._history, text)


def _write_parquet(run: Run, stream: BinaryIO) -> None:
    arrow, parquet = optional("pyarrow", "tables"), optional("pyarrow.parquet", "tables")
    history = run._history
    if history.manifest.dimension > MAX_PARQUET_DIMENSION:
        raise InputError(f"Parquet is for up to {MAX_PARQUET_DIMENSION:,} coordinates; use npz")
    fields = {"tick": "int64", "node": "string", "role": "string"}
    schema = arrow.schema(fields | dict.fromkeys(_coordinates(history), "float64"))
    names, role_names = arrow.array(run.nodes), arrow.array(ROLE_NAMES)
    with parquet.ParquetWriter(stream, schema) as writer:
        for ticks, nodes, roles, states in _batches(history):
            columns = [ticks, names.take(nodes), role_names.take(roles), *states.T]
            writer.write_table(arrow.table(columns, schema=schema))


def _batches(history: History) -> Iterator[list[Any]]:
    """The long table's ticks, node numbers, roles and states, some at a time so that memory stays flat."""
    pieces, size = [], 0
    for tick, roles, states in history.snapshots():
        nodes = np.flatnonzero(roles != Role.ABSENT)
        pieces.append((np.full(len(nodes), tick), nodes, roles[nodes], states[nodes]))
        # A piece's four array headers weigh as much as 64 numbers.
        size += states.size + 64
        if size >= _BATCH_NUMBERS or tick == history.ticks:
            yield [np.concatenate(column) for column in zip(*pieces, strict=True)]
            pieces, size = [], 0


def _write_npz(run: Run, stream: BinaryIO) -> None:
    np.savez_compressed(stream, states=run.states, nodes=np.array(run.nodes), roles=run.roles)


def _write_mat(run: Run, stream: BinaryIO) -> None:
    from scipy.io import savemat

    if 8 * (run.ticks + 1) * len(run.nodes) * run._history.manifest.dimension > MAX_MAT_BYTES:
        raise InputError("has more than the 2 GB of states that a MATLAB file holds", file=run.folder)
    states, roles = run._arrays
    # Arrays of objects become cell arrays, in which each name keeps its own length.
    cells = {"nodes": np.array(run.nodes, object), "role_names": np.array(ROLE_NAMES, object)}
    savemat(stream, {"states": states, "roles": roles + 1, **cells})


FORMATS: dict[str, Callable[[Run, BinaryIO], None]] = {
    "csv": _write_csv_file,
    "npz": _write_npz,
    "parquet": _write_parquet,
    "mat": _write_mat,
}
