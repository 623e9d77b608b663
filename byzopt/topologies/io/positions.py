"""A table of where the nodes are, which only decides how the graph is drawn."""

import math
import re

import networkx as nx

from byzopt.core.errors import InputError
from byzopt.core.table import Row, is_number
from byzopt.topologies.io.formats.tables.cells import table_of
from byzopt.topologies.io.listing import whole_number
from byzopt.topologies.io.options import DELIMITER_NAMES, Options
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.size import counted

# The attribute that each heading stands for.
_AXES = {"x": "x", "y": "y", "lat": "lat", "latitude": "lat"} | dict.fromkeys(
    ("lon", "lng", "long", "longitude"), "lon"
)
_NAME_HEADINGS = ("node", "name", "id", "label")


def place_nodes(graph: nx.DiGraph, source: GraphSource) -> None:
    """Give the nodes the attributes x and y, or lon and lat, and say in the summary how many have them."""
    # The mark before an axis' heading is the delimiter, whatever the other cells hold.
    before_axis = re.search(rb'(?i)([,;\t|]) *"?(y|lat|latitude)"? *(\1|\r|\n)', source.data[:2000])
    table = table_of(source, Options(delimiter=before_axis and DELIMITER_NAMES[before_axis[1].decode()]))
    rows = table.rows
    name, axes = 0, {"x": 1, "y": 2}
    if rows and not any(map(is_number, rows[0].cells[1:])):
        name, axes = _columns(rows[0], rows[1:], graph)
        rows = rows[1:]
    places: dict[str, dict[str, float]] = {}
    for row in rows:
        if len(row.cells) <= max(name, *axes.values()):
            raise InputError("expected a node's name and two coordinates", key=row.place)
        node = _node(row.cells[name], graph)
        if node in places:
            raise InputError(f"node {node!r} is listed twice", key=row.place)
        if all(row.cells[column] for column in axes.values()):
            places[node] = {axis: float(table.number(row.cells[at], row.line)) for axis, at in axes.items()}
            if not all(map(math.isfinite, places[node].values())):
                raise InputError("expected finite coordinates", key=row.place)
    placed = [node for node in graph if node in places]
    if not placed:
        raise InputError(f"names none of the graph's nodes, such as {next(iter(graph))!r}")
    for node in placed:
        attributes = graph.nodes[node]
        # The graph file's own position would be drawn in preference to lon and lat.
        for key in ("x", "y", "pos"):
            attributes.pop(key, None)
        attributes.update(places[node])
    share = "every node" if len(placed) == len(graph) else f"{len(placed):,} of {counted(len(graph), 'node')}"
    graph.graph["summary"] = f"{graph.graph['summary'][:-1]}; {source.path.name} places {share}."


def _columns(heading: Row, rows: list[Row], graph: nx.DiGraph) -> tuple[int, dict[str, int]]:
    """The column of the names, and of each coordinate."""
    words = [cell.lower() for cell in heading.cells]
    found = {_AXES[word]: column for column, word in enumerate(words) if word in _AXES}
    pair = next((pair for pair in (("x", "y"), ("lon", "lat")) if found.keys() >= set(pair)), None)
    if pair is None and len(words) == 3:
        return 0, {"x": 1, "y": 2}
    others = [column for column in range(len(words)) if column not in found.values()]
    if pair is None or not others:
        raise InputError(
            "expected a column of names, and the headings x and y, or lon and lat", key=heading.place
        )

    def fit(column: int) -> tuple[int, bool]:
        names = {_node(row.cells[column], graph) for row in rows if column < len(row.cells)}
        return len(names.intersection(graph)), words[column] in _NAME_HEADINGS

    headed = [column for column in others if words[column]] or others
    return max(headed, key=fit), {axis: found[axis] for axis in pair}


def _node(cell: str, graph: nx.DiGraph) -> str:
    """The node in a cell. NumPy and MATLAB write node 1 as 1.000e+00."""
    return cell if cell in graph or (number := whole_number(cell)) is None else str(number)
