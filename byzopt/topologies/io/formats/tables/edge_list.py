"""Edge lists: plain, SNAP, KONECT, NetworkX, and tables with headings such as Gephi's."""

import re
from collections import Counter
from dataclasses import replace

from byzopt.core.errors import InputError
from byzopt.core.table import BLANKS, ERROR_VALUES, Row, Table, is_number, plain_number
from byzopt.topologies.io.formats.tables.cells import dictionary, with_names_joined
from byzopt.topologies.io.formats.tables.columns import Columns, find
from byzopt.topologies.io.formats.tables.headings import named_ends
from byzopt.topologies.io.listing import DIRECTED, MISSING, Listing, is_gap, is_whole, whole_names
from byzopt.topologies.io.options import Options, remedy
from byzopt.topologies.size import check_size, counted

OPTIONS = ("header", "columns", "words")


def from_table(table: Table, options: Options, *, by_r: bool = False) -> Listing:
    """A link from each row. `by_r` is as in `columns.find`."""
    listing = Listing("edge list", takes=set(OPTIONS))
    check_size(arcs=len(table.rows) - 1)
    if words := options.words:
        rows = table.titles + table.rows
        table.titles = []
        table.rows = [
            row if named_ends(row.cells, surely=True) else with_names_joined(row, words, 2) for row in rows
        ]
    layout = find(table, options, listing.notes, by_r=by_r)
    _check_widths(layout, options)
    ends = layout.sender, layout.receiver
    cells = {row.cells[end] for row in layout.rows for end in ends}
    names = node_names(cells, layout, options, listing.notes)
    _check_unheaded_columns(table, layout, options)
    for row in layout.nodes:
        x, y = (table.number(cell, row.line) for cell in row.cells[1:3])
        listing.declare(row.cells[0], {"x": x, "y": y}, place=row.place)
    for row in layout.rows if layout.nodes else ():
        listing.require(*row.cells[:2], place=row.place)
    marked = marked_direction(table.comments)
    kind = direction_column(layout)
    for row in layout.rows:
        attributes: dict[str, object] = {}
        directed = marked
        for column, cell in enumerate(row.cells):
            if column in ends and cell in ERROR_VALUES:
                raise InputError(f"has the spreadsheet's error {cell} in place of a node", key=row.place)
            if column in ends or cell in MISSING:
                continue
            if column == kind and cell.lower() in DIRECTED:
                directed = DIRECTED[cell.lower()]
            elif cell.startswith("{"):
                attributes = _with_dictionary(attributes, row, column, layout, table)
            else:
                value = table.number(cell, row.line) if is_number(cell) else cell
                attributes[layout.attribute(column)] = value
        listing.link(names[row.cells[layout.sender]], names[row.cells[layout.receiver]], directed, attributes)
    _mention_stray_text(listing)
    use_counts(listing, table.comments, layout.titles)
    return listing


def from_edge_index(table: Table, options: Options) -> Listing:
    """A link from each column, as in PyTorch Geometric: rows of senders, receivers and perhaps weights."""
    width = len(table.rows[0].cells) if table.rows else 0
    for row in table.rows:
        if len(row.cells) != width:
            raise InputError(f"has {len(row.cells)} cells, but the first row has {width}", key=row.place)
    links = turned(table.rows)
    if options.header is None:
        options = options.but(header=bool(links and named_ends(links[0].cells, surely=True)))
    return replace(from_table(replace(table, rows=links, comments=[]), options), format="edge index")


def turned(rows: list[Row]) -> list[Row]:
    """The columns as rows."""
    return [Row(rows[0].line, list(cells)) for cells in zip(*(row.cells for row in rows), strict=True)]


def direction_column(layout: Columns) -> int | None:
    """The column that may say whether each link is directed, as Gephi's Type does."""
    headings = [heading.lower() for heading in layout.headings]
    return next((headings.index(name) for name in ("type", "direction") if name in headings), None)


def _mention_stray_text(listing: Listing) -> None:
    """Say so where an attribute that is mostly numbers is text on a few links."""
    numbers: Counter[str] = Counter()
    texts: dict[str, list[str]] = {}
    for attributes in listing.attributes:
        for name, value in attributes.items():
            if isinstance(value, str):
                texts.setdefault(name, []).append(value)
            else:
                numbers[name] += 1
    for name, values in texts.items():
        if len(values) < numbers[name]:
            links = counted(len(values), "link")
            listing.notes.append(f"{name} is text, such as {values[0][:30]!r}, on {links}")


def check(table: Table, layout: Columns, options: Options) -> None:
    """Refuse rows that do not fit their columns."""
    _check_widths(layout, options)
    _check_unheaded_columns(table, layout, options)


def _with_dictionary(
    attributes: dict[str, object], row: Row, column: int, layout: Columns, table: Table
) -> dict[str, object]:
    """Add the attributes in a cell such as {'weight': 0.5}. Under a heading, its text stays too."""
    cell = row.cells[column]
    inner = dictionary(cell)
    if table.delimiter != BLANKS and (layout.headings or inner is None):
        return (inner or {}) | attributes | {layout.attribute(column): cell}
    if inner is None:
        raise InputError(f"cannot read the attributes {cell[:60]!r}", key=row.place)
    return attributes | inner


def _check_widths(layout: Columns, options: Options) -> None:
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


def _check_unheaded_columns(table: Table, layout: Columns, options: Options) -> None:
    """Refuse what only passes for links with attributes: unquoted names with spaces, or an adjacency list."""
    if layout.headings or options.columns:
        return
    rows = layout.rows
    nodes = {cell for row in rows for cell in row.cells[:2]}
    extras = [[cell for cell in row.cells[2:] if cell not in MISSING and cell[0] != "{"] for row in rows]
    ragged = len(set(map(len, extras))) > 1
    listed = [row for row, extra in zip(rows, extras, strict=True) if extra]
    more = {cell for extra in extras for cell in extra}
    if table.delimiter == BLANKS and not options.words and _has_two_word_names(rows):
        cause = f"each name in {' '.join(rows[0].cells)[:60]!r} seems to have two words"
        raise InputError(f"{cause}; {remedy('words', 2, 1)}", key=rows[0].place)
    if more and not options.format and not konect_mark(table.comments):
        worded = any(cell in nodes and not is_number(cell) for cell in more)
        if worded or (ragged and (more <= nodes or any(len(extra) > 1 for extra in extras))):
            cause = "could be links with attributes or an adjacency list"
            raise InputError(f"{cause}; {remedy('format', 'edges', 'adjlist')}", key=listed[0].place)
    if table.delimiter != BLANKS or all(map(is_number, more)):
        return
    if not all(map(is_number, nodes)):
        row = next(row for row, extra in zip(rows, extras, strict=True) if not all(map(is_number, extra)))
        cause = (
            f"cannot tell the two nodes in {' '.join(row.cells)[:60]!r}; quote names with spaces, "
            f"or if the rest are attributes, {remedy('columns', [1, 2])}"
        )
        raise InputError(cause, key=row.place)


def _has_two_word_names(rows: list[Row]) -> bool:
    """Whether the rows are like "site 1 site 2", with a word that starts both a sender and a receiver."""
    if not rows or any(len(row.cells) < 4 or row.cells[3].startswith("{") for row in rows):
        return False
    senders, receivers = ({tuple(row.cells[start : start + 2]) for row in rows} for start in (0, 2))
    repeated = all(row.cells[0] == row.cells[2] for row in rows) or bool(senders & receivers)
    return repeated and not any(is_number(row.cells[0]) for row in rows)


def node_names(cells: set[str], layout: Columns, options: Options, notes: list[str]) -> dict[str, str]:
    """Each cell's node."""
    gaps = gaps_among_numbers(cells)
    if gaps and not options.format:
        raise _gap_error(gaps, layout)
    if (names := whole_names(cells - gaps, notes)) is not None:
        return names | {gap: gap for gap in gaps}
    if all(map(is_number, cells)) and not (options.format or options.columns or layout.headings):
        cause = f"has fractions where nodes should be; if they are names, {remedy('format', 'edges')}"
        raise InputError(cause)
    arrows = [cell for cell in cells if cell in ("->", "--", "<->", "→", "-")]
    if arrows and not options.columns:
        cause = f"has {arrows[0]!r} where a node should be"
        rows = [
            row for row in layout.rows if arrows[0] in (row.cells[layout.sender], row.cells[layout.receiver])
        ]
        if rows and 2 * len(rows) < len(layout.rows):
            raise InputError(f"{cause}; delete the line if it is no link", key=rows[0].place)
        raise InputError(f"{cause}; {remedy('columns', [1, 3])}")
    for cell in sorted(cells):
        if cell[0] in "([" and not re.search(r"[)\]]", cell):
            raise InputError(f"has {cell[:40]!r} where a node should be; remove the brackets, or use quotes")
    worded = [cell for cell in cells if plain_number(cell) is None]
    if len(worded) == 1 and len(cells) > 4:
        notes.append(f"every node is a number but {worded[0]!r}")
    return {cell: cell for cell in cells}


def gaps_among_numbers(cells: set[str]) -> set[str]:
    """The cells that stand for no value, if all the others are whole numbers."""
    gaps = {cell for cell in cells if is_gap(cell) and cell not in ERROR_VALUES}
    return gaps if gaps and whole_names(cells - gaps, []) is not None else set()


def _gap_error(gaps: set[str], layout: Columns) -> InputError:
    """Name the first line with a gap among nodes that are otherwise numbers."""
    ends = ((row, row.cells[end]) for row in layout.rows for end in (layout.sender, layout.receiver))
    row, gap = next((row, cell) for row, cell in ends if cell in gaps)
    cause = f"has {gap} in place of a node's number; delete the line, or if {gap} is a name"
    return InputError(f"{cause}, {remedy('format', 'edges')}", key=row.place)


def konect_mark(comments: list[str]) -> str | None:
    """The mark that opens a KONECT file."""
    match = re.match(r"%\s*(sym|asym|bip)\b", comments[0]) if comments else None
    return match[1] if match else None


def marked_direction(comments: list[str]) -> bool | None:
    """Whether KONECT's or SNAP's comments call the graph directed."""
    if mark := konect_mark(comments):
        return mark == "asym"
    for comment in comments:
        if snap := re.match(r"\W+(un)?directed(\s+graph\b|$)", comment, re.IGNORECASE):
            return not snap[1]
    return None


def use_counts(listing: Listing, comments: list[str], titles: list[Row]) -> None:
    """Hold the links against the counts that the file states, and add the nodes that have no link."""
    if konect_mark(comments) == "bip":
        # Each side is numbered from 1.
        listing.rename(
            {node: "L" + node for node in listing.senders}, {node: "R" + node for node in listing.receivers}
        )
        listing.notes.append("the two sides' nodes are named L1, L2, … and R1, R2, …")
    named = {*listing.nodes, *listing.senders, *listing.receivers}
    for comment in comments:
        if stated := re.search(r"Nodes: (\d{1,18})\s+Edges: (\d{1,18})", comment):
            links = len(listing.senders)
            if int(stated[1]) != len(named) or links not in (int(stated[2]), 2 * int(stated[2])):
                listing.notes.append(f"but its comment states {stated[1]} nodes and {stated[2]} links")
    counts = [row for row in titles if len(row.cells) == 1 and is_whole(row.cells[0])]
    if skipped := len(titles) - len(counts[:1]):
        listing.notes.append(f"skipped {counted(skipped, 'title line')}")
    if counts:
        _declare_counted(listing, named, int(counts[0].cells[0]), counts[0].place)


def _declare_counted(listing: Listing, named: set[str], count: int, place: str) -> None:
    """Add the nodes that are counted but that no link names."""
    if len(named) == count:
        return
    numbers = {int(name) for name in named if is_whole(name) and name == str(int(name))}
    if len(numbers) < len(named) or max(numbers, default=0) >= count + (0 not in numbers):
        cause = f"states {counted(count, 'node')}, which does not fit the {len(named):,} that the links name"
        raise InputError(cause, key=place)
    first = int(count in numbers)
    listing.declare_numbered(count, first, place=place)
    listing.notes.append(f"{count - len(named):,} of the nodes, numbered from {first}, have no link")
