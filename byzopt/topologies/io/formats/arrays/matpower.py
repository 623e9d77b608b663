"""MATPOWER cases, as .m text or in a .mat file. The buses and branches in service make the graph.

A case's text is a MATLAB program. It is never run: only its two tables are read.
"""

import re
from typing import Any

from byzopt.core.errors import InputError
from byzopt.core.table import plain_number
from byzopt.topologies.io.listing import Listing, check_counts, line_of
from byzopt.topologies.io.options import Options, remedy
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.size import MAX_ARCS, counted

# The columns of the table of branches, from 0, that become attributes.
_ATTRIBUTES = {2: "r", 3: "x", 4: "b", 5: "rate_a"}
_STATUS = 10
# The type of a bus that is out of service, and with it every branch that ends there.
_ISOLATED = 4
# Statements after the tables often convert these columns' units, which leaves the network as it is.
_QUANTITIES = re.compile(r"[^=\n]*,[\s\[]*(?:(?:BR_[RXB]|RATE_[ABC]|[PQ]D|[GB]S|VM(?:AX|IN)?|VA)[\s,\]]*)+\)")
_BLOCK_COMMENT = re.compile(r"^[ \t]*%\{[ \t]*$.*?^[ \t]*%\}[ \t]*$", re.MULTILINE | re.DOTALL)

_Rows = list[list[float | None]]


def read(source: GraphSource, options: Options) -> Listing:
    """The network of a case's text."""
    if source.count_rows(MAX_ARCS // 2) and (start := source.data.find(b"branch = [")) >= 0:
        lines = source.data.count(b"\n", start, source.data.find(b"]", start))
        check_counts(0, lines - 1, options, undirected=True)
    code = _BLOCK_COMMENT.sub(lambda block: "\n" * block[0].count("\n"), source.text)
    code = re.sub(r"[%#].*", "", code)
    buses = _table(code, "bus")
    check_counts(len(buses), 0, options, undirected=True)
    converted = _is_converted(code, "branch")
    # The buses give the graph no quantities, so this call only refuses.
    _is_converted(code, "bus")
    listing = _listing(buses, _table(code, "branch"), options, attributes=not converted)
    if converted:
        listing.notes.append("left out the branches' impedances, which later statements change")
    if re.search(r"\.dcline\s*=\s*\[\s*\d", code):
        listing.notes.append("left out the DC lines")
    return listing


def from_arrays(arrays: dict[str, Any], options: Options) -> Listing | None:
    """The network of the case among a .mat file's arrays, or None if there is no case."""
    prefixes = [name.removesuffix("branch") for name in arrays if name.rpartition(".")[2] == "branch"]
    cases = [prefix for prefix in prefixes if prefix + "bus" in arrays]
    if options.format not in (None, "matpower") or options.variable in arrays:
        return None
    if not cases:
        if options.format:
            raise InputError("is no MATPOWER case, which has the tables bus and branch")
        return None
    if len(cases) > 1:
        names = (prefix.rstrip(".") for prefix in cases if prefix)
        raise InputError(f"holds {len(cases)} MATPOWER cases; {remedy('variable', *names)}")
    buses, branches = arrays[cases[0] + "bus"], arrays[cases[0] + "branch"]
    if any(
        table.ndim != 2 or table.dtype.kind not in "iuf" or not hasattr(table, "tolist")
        for table in (buses, branches)
    ):
        raise InputError("expected bus and branch to be full tables of real numbers")
    check_counts(len(buses), len(branches), options, undirected=True)
    listing = _listing(buses[:, :2].tolist(), branches[:, : _STATUS + 1].tolist(), options, attributes=True)
    if cases[0] + "dcline" in arrays and arrays[cases[0] + "dcline"].size:
        listing.notes.append("left out the DC lines")
    return listing


def _table(code: str, name: str) -> _Rows:
    """The rows assigned to `name`. A cell that is no plain number, such as 12/sqrt(3), is None."""
    tables = re.findall(rf"\b{name}\s*=\s*\[([^\]]*)\]", code)
    if len(tables) != 1:
        cause = f"is a MATLAB program, but no MATPOWER case, which has one table 'mpc.{name} = [ … ]'"
        raise InputError(f"{cause}; run it, and save the result as .mat")
    lines = re.split(r"[;\n]", re.sub(r"\.\.\..*\n", " ", tables[0]))
    rows = [line.replace(",", " ").replace("NONE", str(_ISOLATED)).split() for line in lines]
    rows = [row for row in rows if row]
    for index, row in enumerate(rows):
        if len(row) != len(rows[0]):
            cause = f"has {counted(len(row), 'value')}, but the first row has {len(rows[0])}"
            raise InputError(cause, key=f"{name}, row {index + 1}")
    return [list(map(plain_number, row[: _STATUS + 1 if name == "branch" else 2])) for row in rows]


def _is_converted(code: str, name: str) -> bool:
    """Whether statements change a table's quantities. Refuses those that may change the network."""
    changes = list(re.finditer(rf"\b{name}(?:\(([^=\n]*\))\s*=(?!=)|\s*=(?!=|\s*\[))", code))
    for change in changes:
        if not _QUANTITIES.fullmatch(change[1] or ""):
            cause = f"a statement changes the table {name}, and is not run; save the loaded case as .mat"
            raise InputError(cause, key=line_of(code, change.start()))
    return bool(changes)


def _listing(buses: _Rows, branches: _Rows, options: Options, *, attributes: bool) -> Listing:
    """The buses and the branches that are in service."""
    check_counts(len(buses), len(branches), options, undirected=True)
    listing = Listing("MATPOWER case")
    for index, bus in enumerate(buses, 1):
        listing.declare(_bus(bus, 0, f"bus, row {index}"), place=f"bus, row {index}")
    isolated = {name for name, bus in zip(listing.nodes, buses, strict=True) if bus[1:] == [_ISOLATED]}
    idle = 0
    for index, branch in enumerate(branches, 1):
        place = f"branch, row {index}"
        ends = _bus(branch, 0, place), _bus(branch, 1, place)
        listing.require(*ends, place=place)
        status = branch[_STATUS] if len(branch) > _STATUS else 1
        if status is None:
            raise InputError("expected the status to be 0 or 1", key=place)
        if status == 0 or not isolated.isdisjoint(ends):
            idle += 1
            continue
        quantities = {name: branch[column] for column, name in _ATTRIBUTES.items() if column < len(branch)}
        listing.link(*ends, False, quantities if attributes else None)
    if isolated:
        listing.nodes = {name: bus for name, bus in listing.nodes.items() if name not in isolated}
        listing.notes.append(f"dropped {counted(len(isolated), 'node')} of bus type 4 (isolated)")
    if idle:
        listing.notes.append(f"dropped {counted(idle, 'link')} out of service")
    return listing


def _bus(row: list[float | None], column: int, place: str) -> str:
    """The name of the bus in a row's cell."""
    number = row[column] if column < len(row) else None
    if number is None or not float(number).is_integer():
        raise InputError(f"expected a bus's number in column {column + 1}", key=place)
    return str(int(number))
