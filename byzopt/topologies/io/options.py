"""The options for reading a graph, declared once for scenarios, flags and Python."""

from typing import Literal, TypeAlias

from byzopt.core.kinds import Kind, param

Format: TypeAlias = Literal["edges", "matrix", "adjlist", "graphml", "gml", "dot", "json", "mtx"]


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
