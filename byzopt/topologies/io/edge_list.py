"""Edge lists: plain, SNAP, KONECT, NetworkX, and tables with headings such as Gephi's."""

import ast
import re
from dataclasses import dataclass

from byzopt.core.errors import InputError, suggest
from byzopt.core.table import BLANKS, ERROR_VALUES, Row, Table, is_number, plain_number
from byzopt.topologies.io.listing import Listing, is_whole
from byzopt.topologies.io.options import Options
from byzopt.topologies.size import check_size, counted

# Headings of the sender's and the receiver's column, less any "node", "id" or "name".
_ENDS = {
    "source": ("target", "destination", "dest", "sink"),
    "src": ("dst", "dest", "tgt", "trg"),
    "from": ("to",),
    "sender": ("receiver", "recipient"),
    "tx": ("rx",),
    "origin": ("destination", "dest"),
    "start": ("end",),
    "tail": ("head",),
    "u": ("v",),
    "i": ("j",),
    "1": ("2",),
    "a": ("b",),
}
_DIRECTED = {"directed": True, "undirected": False, "mutual": False}
_MISSING = {"", "NA", "N/A", "#N/A", "n/a", "null", "None"}
_MAX_TITLES = 10


@dataclass
class _Layout:
    sender: int
    receiver: int
    # Empty where the file has none.
    headings: list[str]
    titles: list[Row]
    rows: list[Row]

    def attribute(self, column: int) -> str:
        """A column's heading. With none, the third column is the weight and the rest are numbered."""
        heading = self.headings[column] if column < len(self.headings) else ""
        if heading.lower() == "weight" or (column == 2 and not self.headings):
            return "weight"
        return heading or f"column{column + 1}"


def from_table(table: Table, options: Options) -> Listing:
    listing = Listing("edge list")
    check_size(arcs=len(table.rows) - 1)
    layout = _layout(table, options, listing.notes)
    marked = _marked_direction(table.comments)
    headings = [heading.lower() for heading in layout.headings]
    kind = next((headings.index(name) for name in ("type", "direction") if name in headings), None)
    _check_widths(layout, options)
    names = _names(layout, options, listing.notes)
    if not layout.headings and not options.columns:
        _check_unheaded_columns(table, layout.rows, options)
    for row in layout.rows:
        attributes: dict[str, object] = {}
        directed = marked
        for column, cell in enumerate(row.cells):
            if column in (layout.sender, layout.receiver) and cell in ERROR_VALUES:
                raise InputError(f"has the spreadsheet's error {cell} in place of a node", key=row.place)
            if column in (layout.sender, layout.receiver) or cell in _MISSING:
                continue
            if column == kind and cell.lower() in _DIRECTED:
                directed = _DIRECTED[cell.lower()]
            elif cell.startswith("{") and table.delimiter == BLANKS:
                attributes |= _dictionary(cell, row)
            else:
                attributes[layout.attribute(column)] = (
                    table.number(cell, row.line) if is_number(cell) else cell
                )
        listing.link(names[row.cells[layout.sender]], names[row.cells[layout.receiver]], directed, attributes)
    _use_counts(listing, table.comments, layout.titles)
    return listing


def named_ends(cells: list[str], *, surely: bool = False) -> tuple[int, int] | None:
    """The sender's and the receiver's column, if `cells` are headings that are commonly used for them.

    `surely` leaves out headings such as "u" and "Node 1", which could as well be nodes.
    """
    words = [re.sub(r"node|vertex|name|id|[\W_]", "", cell.lower()) for cell in cells]
    for sender, receivers in _ENDS.items():
        receiver = next((word for word in receivers if words.count(word) == 1), None)
        if receiver and words.count(sender) == 1 and not (surely and len(sender) == 1):
            ends = words.index(sender), words.index(receiver)
            # "node_a" is a heading, but a bare "a" or "1" is a node.
            if sender not in ("a", "1") or len(cells[ends[0]]) > 2:
                return ends
    return None


def _layout(table: Table, options: Options, notes: list[str]) -> _Layout:
    rows = table.rows
    if is_bare_count(rows):
        return _Layout(0, 1, [], table.titles + rows, [])
    if options.header is not False and not commented_headings(table) and _opens_with_counts(rows, options):
        return _Layout(0, 1, [], [*table.titles, Row(rows[0].line, rows[0].cells[:1])], rows[1:])
    commented = commented_headings(table)
    start = _header_row(rows, options, guess=not commented)
    if start is None:
        layout = _Layout(0, 1, commented, table.titles, rows)
    else:
        layout = _Layout(0, 1, rows[start].cells, table.titles + rows[:start], rows[start + 1 :])
    if options.columns:
        layout.sender, layout.receiver = (_column(str(name), layout) for name in options.columns)
        if layout.sender == layout.receiver:
            raise InputError("names one column twice", key="columns")
    elif ends := named_ends(layout.headings):
        layout.sender, layout.receiver = ends
    elif start is not None:
        if _may_hold_other_data(layout.headings):
            cause = "cannot tell the sender's and the receiver's column; name them with the option columns"
            raise InputError(cause, key=rows[start].place)
        notes.append(f"took line {rows[start].line} as headings, with links from column 1 to column 2")
    return layout


def is_bare_count(rows: list[Row]) -> bool:
    """Whether the rows are a count of nodes with no link after it."""
    return (
        len(rows) == 1 and len(rows[0].cells) == 1 and is_whole(rows[0].cells[0]) and rows[0].cells != ["0"]
    )


def _opens_with_counts(rows: list[Row], options: Options) -> bool:
    """Whether the first row is "nodes links" or "nodes nodes links"."""
    if len(rows) < 4 or options.columns or not all(map(is_whole, rows[0].cells)):
        return False
    *nodes, links = map(int, rows[0].cells)
    if links != len(rows) - 1 or len(nodes) > 2 or len(set(nodes)) != 1:
        return False
    ends = {cell for row in rows[1:] for cell in row.cells[:2]}
    if not all(map(is_whole, ends)) or max(map(int, ends)) > nodes[0]:
        return False
    # As a link, the row would be a self-loop, or of another width than the rest.
    if options.header or len(nodes) == 2 or len(rows[1].cells) > 2:
        return True
    cause = f"cannot tell whether '{nodes[0]} {links}' counts the nodes and links or is a link"
    raise InputError(f"{cause}; set the option header, to true for counts", key=rows[0].place)


def _may_hold_other_data(headings: list[str]) -> bool:
    """Whether unfamiliar headings give reason to doubt that the first two columns are the ends."""
    other = r"^$|^(edge|link)?.?id$|^(index|type|direction)$|time|date|weight"
    receiver_first = headings[0].lower() in ("target", "to", "dst", "destination", "receiver")
    return receiver_first or (len(headings) > 2 and any(re.search(other, h.lower()) for h in headings[:2]))


def _header_row(rows: list[Row], options: Options, *, guess: bool) -> int | None:
    """The index of the row of headings, if there is one."""
    if options.header is False or not rows or not (guess or options.header):
        return None
    wanted = {name for name in map(str, options.columns or ()) if not is_whole(name)}
    for index, row in enumerate(rows[:_MAX_TITLES]):
        if wanted and wanted <= set(row.cells):
            return index
        ends = named_ends(row.cells, surely=True)
        if ends and not _recur(row, ends, rows):
            return index
        if all(map(is_number, row.cells[:2])):
            break
    if options.header:
        return 0

    first, below = rows[0], rows[1:]
    if named_ends(first.cells) and not first.cells[0]:
        return 0
    if not below or _recur(first, (0, 1), rows) or all(map(is_number, first.cells[:2])):
        return None
    if not any(map(is_number, first.cells)):
        for column, cell in enumerate(first.cells):
            under = [row.cells[column] for row in below if column < len(row.cells) and row.cells[column]]
            if cell not in _MISSING and under and all(map(is_number, under)):
                return 0
    # What is left is a link whose ends have no other link. It is believed if it looks like the rest.
    shapes = {_shape(cell) for row in below for cell in row.cells[:2]}
    if all(_shape(cell) in shapes for cell in first.cells[:2]) or any(map(is_number, first.cells[2:])):
        return None
    if named_ends(first.cells):
        return 0
    cause = f"cannot tell whether {' '.join(first.cells)[:60]!r} is headings or a link; set the option header"
    raise InputError(cause, key=first.place)


def _recur(row: Row, columns: tuple[int, int], rows: list[Row]) -> bool:
    """Whether another row names one of these cells as a node."""
    names = {row.cells[column] for column in columns if column < len(row.cells)} - {""}
    others = (other.cells for other in rows if other.cells != row.cells)
    return any(cells[column] in names for cells in others for column in columns if column < len(cells))


def _shape(name: str) -> str:
    return "letter" if len(name) == 1 and name.isalpha() else re.sub(r"\d+", "0", name)


def commented_headings(table: Table) -> list[str]:
    """Headings in the last comment, where SNAP and `numpy.savetxt` put them."""
    if not table.comments or not table.rows:
        return []
    comment = table.comments[-1].lstrip("#%/ \t")
    cells = [cell.strip() for cell in comment.split(None if table.delimiter == BLANKS else table.delimiter)]
    return cells if len(cells) == len(table.rows[0].cells) and named_ends(cells) else []


def _column(name: str, layout: _Layout) -> int:
    if name in layout.headings:
        return layout.headings.index(name)
    if is_whole(name) and int(name) > 0:
        return int(name) - 1
    raise InputError(f"no column is headed {name!r}; {suggest(name, layout.headings)}", key="columns")


def _check_widths(layout: _Layout, options: Options) -> None:
    """Refuse rows whose cells cannot be matched to the columns."""
    last = max(layout.sender, layout.receiver)
    for row in layout.rows:
        cells = row.cells
        if len(cells) <= last or not cells[layout.sender] or not cells[layout.receiver]:
            raise InputError(f"a link needs two nodes, got {' '.join(cells).strip()[:60]!r}", key=row.place)
        if layout.headings and any(cells[len(layout.headings) :]):
            cause = f"has {len(cells)} cells under {len(layout.headings)} headings; put names in quotes"
            raise InputError(cause, key=row.place)
        if layout.headings and cells == layout.headings and options.header is None:
            raise InputError("repeats the headings; delete the line", key=row.place)


def _check_unheaded_columns(table: Table, rows: list[Row], options: Options) -> None:
    """Refuse what only passes for links with attributes: unquoted names with spaces, or an adjacency list."""
    nodes = {cell for row in rows for cell in row.cells[:2]}
    extras = [[cell for cell in row.cells[2:] if cell not in _MISSING and cell[0] != "{"] for row in rows]
    ragged = len(set(map(len, extras))) > 1
    listed = [row for row, extra in zip(rows, extras, strict=True) if extra]
    more = {cell for extra in extras for cell in extra}
    if more and not options.format and not konect(table.comments):
        worded = any(cell in nodes and not is_number(cell) for cell in more)
        if worded or (ragged and (more <= nodes or any(len(extra) > 1 for extra in extras))):
            cause = "could be links with attributes or an adjacency list"
            raise InputError(f"{cause}; set the option format to 'edges' or 'adjlist'", key=listed[0].place)
    if table.delimiter != BLANKS or all(map(is_number, more)):
        return
    if not all(map(is_number, nodes)):
        row = next(row for row, extra in zip(rows, extras, strict=True) if not all(map(is_number, extra)))
        cause = (
            f"cannot tell the two nodes in {' '.join(row.cells)[:60]!r}; quote names with spaces, "
            "or set the option columns to 1 and 2 if the rest are attributes"
        )
        raise InputError(cause, key=row.place)


def _names(layout: _Layout, options: Options, notes: list[str]) -> dict[str, str]:
    """Each cell's node. NumPy and MATLAB write node 1 as 1.000e+00."""
    cells = {row.cells[column] for row in layout.rows for column in (layout.sender, layout.receiver)}
    numbers = {cell: plain_number(cell) for cell in cells}
    if all(number is not None and float(number).is_integer() for number in numbers.values()):
        return {cell: str(int(numbers[cell] or 0)) if "." in cell else cell for cell in cells}
    if all(map(is_number, cells)) and not (options.format or options.columns or layout.headings):
        cause = "has fractions where nodes should be; if they are names, set the option format to 'edges'"
        raise InputError(cause)
    arrows = [cell for cell in cells if cell in ("->", "--", "<->", "→", "-")]
    if arrows and not options.columns:
        raise InputError(f"has {arrows[0]!r} where a node should be; set the option columns, as to 1 and 3")
    for cell in sorted(cells):
        if cell[0] in "([" and not re.search(r"[)\]]", cell):
            raise InputError(f"has {cell[:40]!r} where a node should be; remove the brackets, or use quotes")
    worded = [cell for cell, number in numbers.items() if number is None]
    if len(worded) == 1 and len(cells) > 4:
        notes.append(f"every node is a number but {worded[0]!r}")
    return {cell: cell for cell in cells}


def _dictionary(cell: str, row: Row) -> dict[str, object]:
    """The attributes that NetworkX writes after a link, in which NumPy's numbers are calls."""
    try:
        text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cell)
        value = ast.literal_eval(re.sub(r"(?<=: )-?(inf|nan)(?=[,}])", "None", text))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        value = None
    if not isinstance(value, dict):
        raise InputError(f"cannot read the attributes {cell[:60]!r}", key=row.place)
    return value


def konect(comments: list[str]) -> str | None:
    """The mark that opens a KONECT file."""
    match = re.match(r"%\s*(sym|asym|bip)\b", comments[0]) if comments else None
    return match[1] if match else None


def _marked_direction(comments: list[str]) -> bool | None:
    if mark := konect(comments):
        return mark == "asym"
    for comment in comments:
        if snap := re.match(r"\W+(un)?directed(\s+graph\b|$)", comment, re.IGNORECASE):
            return not snap[1]
    return None


def _use_counts(listing: Listing, comments: list[str], titles: list[Row]) -> None:
    """Hold the links against the counts that the file states, and add the nodes that have no link."""
    if konect(comments) == "bip":
        # Each side is numbered from 1.
        listing.links = [
            link._replace(sender="L" + link[0], receiver="R" + link[1]) for link in listing.links
        ]
        listing.notes.append("the two sides' nodes are named L1, L2, … and R1, R2, …")
    named = {end for link in listing.links for end in link[:2]}
    for comment in comments:
        if stated := re.search(r"Nodes: (\d{1,18})\s+Edges: (\d{1,18})", comment):
            links = len(listing.links)
            if int(stated[1]) != len(named) or links not in (int(stated[2]), 2 * int(stated[2])):
                listing.notes.append(f"but its comment states {stated[1]} nodes and {stated[2]} links")
    counts = [row for row in titles if len(row.cells) == 1 and is_whole(row.cells[0])]
    if skipped := len(titles) - len(counts[:1]):
        listing.notes.append(f"skipped {counted(skipped, 'title line')}")
    if counts:
        _declare_counted(listing, named, int(counts[0].cells[0]), counts[0].place)


def _declare_counted(listing: Listing, named: set[str], count: int, place: str) -> None:
    if len(named) == count:
        return
    numbers = {int(name) for name in named if is_whole(name) and name == str(int(name))}
    if len(numbers) < len(named) or max(numbers, default=0) >= count + (0 not in numbers):
        cause = f"states {counted(count, 'node')}, which does not fit the {len(named):,} that the links name"
        raise InputError(cause, key=place)
    first = int(count in numbers)
    listing.declare_numbered(count, first, place=place)
    listing.notes.append(f"{count - len(named):,} of the nodes, numbered from {first}, have no link")
