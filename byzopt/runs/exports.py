"""A run's states for other tools: CSV, Parquet and DataFrames as one long table, NPZ and MATLAB as arrays."""

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, BinaryIO, TextIO

import numpy as np

from byzopt.core.codes import ROLE_NAMES, Role
from byzopt.core.errors import InputError
from byzopt.core.extras import optional
from byzopt.core.files.whole_file import whole_file
from byzopt.core.text import cell
from byzopt.runs.history import History
from byzopt.runs.matlab_cells import cell_array
from byzopt.runs.measures.curves import curves
from byzopt.runs.states import (
    coordinate_names,
    row_batches,
    snapshots_of,
    state_arrays,
    state_bytes,
    vector_names,
)

MAX_PARQUET_DIMENSION = 10_000
# MATLAB reads no larger variable from a level 5 file.
MAX_MAT_BYTES = 2**31 - 1024
_VARIABLE = re.compile(r"(?!vector_\d+$)[A-Za-z][A-Za-z0-9_]*")
# The other arrays of a file, and the arguments of `np.savez_compressed`.
_TAKEN = ("states", "nodes", "roles", "role_names", "file", "allow_pickle")


def export(history: History, file: Path, format_: str | None = None, *, errors: bool = False) -> None:
    """Write a run's states or errors, in the format that the file's extension names unless one is given."""
    named = file.suffix.lower().removeprefix(".")
    if format_ is None and named not in FORMATS:
        raise InputError(f"give --format, or end the name in one of .{', .'.join(FORMATS)}", file=file)
    if format_ and named in FORMATS and named != format_:
        raise InputError(f"is named as {named}, but --format is {format_}", file=file)
    with whole_file(file) as stream:
        if errors:
            _write_errors(history, stream, format_ or named)
        else:
            FORMATS[format_ or named](history, stream)


def write_errors_csv(history: History, stream: TextIO) -> None:
    """A row for each tick, and a column for each measure. A cell that is unknown is empty."""
    columns = curves(history)
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["tick", *columns])
    for tick, row in enumerate(np.column_stack(list(columns.values()))):
        writer.writerow([tick, *("" if math.isnan(value) else value for value in row.tolist())])


def _write_errors(history: History, stream: BinaryIO, format_: str) -> None:
    if format_ == "csv":
        with io.TextIOWrapper(stream, encoding="utf-8", newline="") as text:
            write_errors_csv(history, text)
        return
    columns: dict[str, Any] = {"tick": np.arange(history.ticks + 1), **curves(history)}
    if format_ == "npz":
        np.savez_compressed(stream, **columns)
    elif format_ == "parquet":
        arrow, parquet = optional("pyarrow", "tables"), optional("pyarrow.parquet", "tables")
        parquet.write_table(arrow.table(columns), stream)
    else:
        from scipy.io import savemat

        savemat(stream, columns, oned_as="column")


def write_csv(history: History, stream: TextIO, names: Sequence[str] | None = None) -> None:
    """`tick,node,role,x0,x1,…` at full precision, with no row for a node that is absent.

    `names` stand in for the nodes' own.
    """
    names = [cell(name) for name in names or history.last_stored.nodes]
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(["tick", "node", "role", *coordinate_names(history)])
    for tick, roles, states in snapshots_of(history, vector_names(history)):
        for name, role, state in zip(names, roles.tolist(), states.tolist(), strict=False):
            if role != Role.ABSENT:
                writer.writerow([tick, name, ROLE_NAMES[role], *state])


def _write_csv_file(history: History, stream: BinaryIO) -> None:
    with io.TextIOWrapper(stream, encoding="utf-8", newline="") as text:
        write_csv(history, text)


def _write_parquet(history: History, stream: BinaryIO) -> None:
    arrow, parquet = optional("pyarrow", "tables"), optional("pyarrow.parquet", "tables")
    if history.manifest.dimension * len(vector_names(history)) > MAX_PARQUET_DIMENSION:
        raise InputError(f"Parquet is for up to {MAX_PARQUET_DIMENSION:,} coordinates; use npz")
    fields = {"tick": "int64", "node": "string", "role": "string"}
    schema = arrow.schema(fields | dict.fromkeys(coordinate_names(history), "float64"))
    names, role_names = arrow.array(history.last_stored.nodes), arrow.array(ROLE_NAMES)
    with parquet.ParquetWriter(stream, schema) as writer:
        for ticks, nodes, roles, states in row_batches(history):
            columns = [ticks, names.take(nodes), role_names.take(roles), *states.T]
            writer.write_table(arrow.table(columns, schema=schema))


def _write_npz(history: History, stream: BinaryIO) -> None:
    states, roles = state_arrays(history)
    nodes, named_roles = np.array(history.last_stored.nodes), np.array(ROLE_NAMES)[roles]
    np.savez_compressed(stream, states=states, nodes=nodes, roles=named_roles, **_other_arrays(history))


def _other_arrays(history: History) -> dict[str, Any]:
    """Each vector but x. One whose name is taken, or is no variable in MATLAB, goes by its place instead."""
    arrays = {}
    for place, name in enumerate(vector_names(history)[1:], 1):
        variable = name if _VARIABLE.fullmatch(name) and name not in _TAKEN else f"vector_{place}"
        arrays[variable] = state_arrays(history, [name]).states
    return arrays


def _write_mat(history: History, stream: BinaryIO) -> None:
    from scipy.io import savemat

    if state_bytes(history) > MAX_MAT_BYTES:
        raise InputError("has more than the 2 GB of states that a MATLAB file holds", file=history.folder)
    states, roles = state_arrays(history)
    # MATLAB counts from 1, so that `role_names(roles)` spells the roles out.
    savemat(stream, {"states": states, "roles": roles + 1, **_other_arrays(history)})
    stream.write(cell_array("nodes", history.last_stored.nodes) + cell_array("role_names", ROLE_NAMES))


FORMATS: dict[str, Callable[[History, BinaryIO], None]] = {
    "csv": _write_csv_file,
    "npz": _write_npz,
    "parquet": _write_parquet,
    "mat": _write_mat,
}
