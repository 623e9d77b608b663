"""A file's table of cells, with names and attributes whole where a delimiter stands inside them."""

import ast
import re

from byzopt.core.errors import InputError
from byzopt.core.table import BLANKS, Row, Table, parse_table
from byzopt.core.table.workbook import parse_workbook
from byzopt.topologies.io.formats.tables.headings import named_ends
from byzopt.topologies.io.options import DELIMITER_NAMES, DELIMITERS, Options, remedy
from byzopt.topologies.io.source import GraphSource

# NetworkX names the nodes of a grid (0, 1), and writes that with no quotes.
_TUPLE = re.compile(r"\((?:-?\d+, )+-?\d+\)")
_TWO_TUPLES = re.compile(rf"^{_TUPLE.pattern}[ \t,;]{_TUPLE.pattern}", re.MULTILINE)
_SAMPLE_ROWS = 200


def table_of(source: GraphSource, options: Options) -> Table:
    """The table in a workbook, or in delimited text."""
    if source.is_workbook:
        return parse_workbook(source.data, options.sheet)
    text = source.text
    # On a single line, the pairs are likelier to be the links.
    if _TWO_TUPLES.search(source.head) and '"' not in text and "\n(" in text:
        text = re.sub(r"^[^{#\n]+", lambda ends: _TUPLE.sub(r'"\g<0>"', ends[0]), text, flags=re.MULTILINE)
    table = parse_table(text, options.comments, DELIMITERS[options.delimiter] if options.delimiter else None)
    if not options.delimiter and not re.match(r'\s*"?sep=', text, re.IGNORECASE):
        _check_delimiter(text, table)
    if "{" in text and table.delimiter != BLANKS:
        table.rows = [_with_dictionary_joined(row, table.delimiter) for row in table.rows]
    return table


def _check_delimiter(text: str, table: Table) -> None:
    """Ask if another mark makes a better table, as where the names between commas hold semicolons."""
    rows = (table.titles + table.rows)[:_SAMPLE_ROWS]
    if table.delimiter == BLANKS or not rows or named_ends(rows[0].cells, surely=True):
        return
    lines = text.split("\n", rows[-1].line)
    # Without what may hold any mark: quotations, and NetworkX's attributes.
    sample = [re.sub(r'"[^"]*"|\{.*', "_", lines[row.line - 1]).strip() for row in rows]
    chosen = {line.count(table.delimiter) + 1 for line in sample}
    for name, mark in DELIMITERS.items():
        widths = {len(line.split(None if mark == BLANKS else mark)) for line in sample}
        if mark == table.delimiter or len(widths) > 1 or widths == {1}:
            continue
        # A blank after each delimiter is only padding.
        if mark in (BLANKS, "\t") and any(re.search(rf"[{table.delimiter}]\s", line) for line in sample):
            continue
        wider = chosen == {2} and min(widths) > 2 and (mark != BLANKS or _cuts_a_name(sample, table))
        if 1 in chosen or wider:
            own = DELIMITER_NAMES[table.delimiter]
            choice = f"{remedy('delimiter', name, own)}, or open the file with a line such as sep=;"
            raise InputError(f"its cells may be parted by {name}s or by {own}s; {choice}")


def _cuts_a_name(lines: list[str], table: Table) -> bool:
    """Whether a word with the delimiter in it recurs, while no receiver of the table is also a sender."""
    words = [word for line in lines for word in line.split() if table.delimiter in word]
    senders, receivers = ({row.cells[end] for row in table.rows} for end in (0, -1))
    return len(set(words)) < len(words) and senders.isdisjoint(receivers)


def _with_dictionary_joined(row: Row, delimiter: str) -> Row:
    """NetworkX ends a link with its attributes, and does not quote the commas among them."""
    cells = row.cells
    if len(cells) > 3 and cells[2].startswith("{") and cells[-1].endswith("}"):
        joined = (", " if delimiter == "," else delimiter).join(cells[2:])
        if dictionary(joined) is not None:
            return Row(row.line, [*cells[:2], joined])
    return row


def dictionary(cell: str) -> dict[str, object] | None:
    """The attributes that NetworkX writes after a link, in which NumPy's numbers are calls."""
    try:
        text = re.sub(r"np\.\w+\(([^()]*)\)", r"\1", cell)
        value = ast.literal_eval(re.sub(r"(?<=: )-?(inf|nan)(?=[,}])", "None", text))
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return None
    return value if isinstance(value, dict) else None


def with_names_joined(row: Row, words: int, names: int | None = None) -> Row:
    """A row whose first `names` names, or all of them, are each made of `words` cells."""
    end = len(row.cells) if names is None else words * names
    if end % words or end > len(row.cells):
        raise InputError(
            f"its {len(row.cells)} words do not make names of {words}; put names in quotes", key=row.place
        )
    joined = [" ".join(row.cells[start : start + words]) for start in range(0, end, words)]
    return Row(row.line, joined + row.cells[end:])
