"""The options for reading a graph, declared once for scenarios, flags and Python."""

import copy
import json
from pathlib import Path
from typing import Literal, Self, TypeAlias

from byzopt.core.kinds import Kind, param
from byzopt.core.shell import command_line
from byzopt.core.table import BLANKS
from byzopt.core.text import Delimiter

# The names of the formats that `registry.FORMATS` can read.
Format: TypeAlias = Literal[
    "edges",
    "matrix",
    "adjlist",
    "graphml",
    "gml",
    "dot",
    "json",
    "mtx",
    "laplacian",
    "edge-index",
    "lgl",
    "pajek",
    "gexf",
    "matpower",
    "json-by-position",
]
DELIMITERS: dict[Delimiter, str] = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": BLANKS}
DELIMITER_NAMES = {mark: name for name, mark in DELIMITERS.items()}


class Options(Kind):
    """What a graph's file cannot say for itself, and which part of the graph is wanted."""

    format: Format | None = param(None, doc="The file's format, where its name and content do not tell.")
    undirected: bool = param(False, doc="Each link goes both ways, in a file that marks no direction.")
    header: bool | None = param(None, doc="Whether an edge list's first row holds headings.")
    columns: tuple[str | int, str | int] | None = param(
        None, doc="An edge list's sender and receiver columns, by heading or by number from 1."
    )
    names: str | None = param(None, doc="The node attribute to name nodes by, such as 'label' or 'id'.")
    where: str | list[str] | None = param(
        None, doc="Keep the links that pass a test, such as 'weight > 0.1'."
    )
    without: int | str | list[str | int] | None = param(None, doc="Nodes to leave out.")
    encoding: str | None = param(None, doc="The file's encoding, such as 'cp1252', if it is not Unicode.")
    variable: str | None = param(None, doc="The array to read, in a MATLAB, NumPy or JSON file with several.")
    sheet: str | int | None = param(
        None, doc="The sheet of a workbook with several, by name or number from 1."
    )
    rows: Literal["senders", "receivers"] | None = param(
        None, doc="What a matrix's rows are: senders (the default), or receivers as in x ← Wx."
    )
    words: int | None = param(
        None,
        doc="How many words each name has, in a list whose names hold spaces and have no quotes.",
        ge=1,
        le=100,
    )
    comments: bool | None = param(None, doc="Whether a doubtful #, % or // in a table starts a comment.")
    delimiter: Delimiter | None = param(None, doc="What parts a table's cells, where names hold other marks.")
    positions: Path | None = param(None, doc="A table of each node's name, x and y, at which to draw it.")

    @property
    def filters(self) -> bool:
        """Whether links or nodes may be left out, so that the graph is smaller than its file."""
        return bool(self.where) or self.without is not None

    def but(self, **changes: object) -> Self:
        """A copy with some options changed."""
        changed = copy.copy(self)
        vars(changed).update(changes)
        return changed


def remedy(option: str, *choices: str | int | bool | list[int] | list[str]) -> str:
    """The end of a refusal: the values that settle the doubt, for scenarios and Python, and as flags."""

    def flag(value: str | int | bool | list[int] | list[str]) -> str:
        if isinstance(value, bool):
            return f"--{option}" if value else f"--no-{option}"
        return command_line(f"--{option}", *(value if isinstance(value, list) else [value]))

    values = (
        repr(value) if isinstance(value, str) else json.dumps(value, ensure_ascii=False) for value in choices
    )
    return f"set the option {option} to {' or '.join(values)} ({' or '.join(map(flag, choices))})"
