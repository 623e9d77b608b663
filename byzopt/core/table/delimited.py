"""The one reader of delimited text, as people and spreadsheets save it.

It finds the delimiter, sets comments and titles aside, and keeps each row's line for errors.
Whether the first row holds headings is for the caller to say, since that depends on the data.
"""

import csv
import itertools
import re
import unicodedata
from collections.abc import Iterator

from byzopt.core.errors import InputError
from byzopt.core.table.cells import BLANKS, ERROR_VALUES, Row, Table, is_number
from byzopt.core.table.comments import MARKS, MarksAsText, find_marks_as_text, is_marked, without_remark

MAX_LINES = 5_000_000
MAX_CELLS = 20_000_000

_SAMPLE_LINES = 200
_MAX_TITLES = 20
_DECLARATION = re.compile(r'\s*"?sep=(.)"?[,;\t ]*$', re.IGNORECASE | re.MULTILINE)
# Between blanks, a cell is a quotation, a {dictionary} that ends the line, or a word.
_WORD = re.compile(r'"((?:[^"]|"")*)"(?!\S)|(#(?:\s.*)?$|\{.*|\S+)')
_QUOTATION = re.compile(r'"[^"]*"')
_OPEN_QUOTATION = re.compile(r'(?<![^,;\t| ])_*".*')
_DICTIONARY = re.compile(r"\s\{.*")
_NO_BREAK = re.compile(r"\u00a0(?!\d{3})")


def parse_table(text: str, comments: bool | None = None, delimiter: str | None = None) -> Table:
    """The table in `text`, whose lines end in "\\n".

    `comments` is the user's option of that name. True takes every `#`, `%` or `//` that could start a
    comment for one. False takes it for text wherever that fits the table. None refuses a doubtful line.
    With no `delimiter`, the text shows which it is.
    """
    if text.count("\n") > MAX_LINES:
        raise InputError(f"has more than the limit of {MAX_LINES:,} lines")
    if max(map(text.count, ",;\t|")) > MAX_CELLS or text.count(" ") > 4 * MAX_CELLS:
        raise InputError(f"has more than the limit of {MAX_CELLS:,} cells")
    # Text pasted from the web, or saved on a Mac, spells the same name in other characters.
    lines = _NO_BREAK.sub(" ", unicodedata.normalize("NFC", text)).split("\n")
    if declared := _DECLARATION.match(lines[0]):
        lines[0] = ""
    delimiter = delimiter or (declared[1] if declared else _delimiter(lines))
    if delimiter == '"':
        raise InputError("a quotation mark cannot be the delimiter", key="line 1")
    as_text = MarksAsText()
    rows = _rows(lines, delimiter, as_text)
    has_marks = any(mark in text for mark in MARKS)
    if has_marks and not comments:
        body = rows[_count_titles(rows, delimiter) :]
        as_text = find_marks_as_text(lines, rows, body, delimiter, refuse_doubt=comments is None)
        if as_text.starts or as_text.inside:
            rows = _rows(lines, delimiter, as_text)
    if "'" in text:
        rows = [Row(line, [_unguarded(value) for value in cells]) for line, cells in rows]
    table = table_of_rows(rows, delimiter)
    if has_marks:
        numbered = enumerate(lines, 1)
        table.skipped = {number: line.strip() for number, line in numbered if as_text.skips(number, line)}
    first = table.rows[0].line if table.rows else len(lines) + 1
    table.comments = [line for number, line in table.skipped.items() if number < first]
    return table


def table_of_rows(rows: list[Row], delimiter: str) -> Table:
    """The table that `rows` make, once titles and empty margins are set aside. No row may be empty."""
    count = _count_titles(rows, delimiter)
    titles = [Row(line, list(filter(None, cells))) for line, cells in rows[:count]]
    indented = not any(row.cells[0] for row in rows[count:])
    return Table(_without_margins(rows[count:]), titles, [], delimiter, indented=indented)


def _rows(lines: list[str], delimiter: str, as_text: MarksAsText) -> list[Row]:
    """The rows that are neither empty nor comments."""
    split = _split_at_blanks(lines, as_text) if delimiter == BLANKS else _split(lines, delimiter, as_text)
    return [row for row in split if any(row.cells)]


def _unguarded(value: str) -> str:
    """Take off the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    if not value.startswith(("'=", "'+", "'-", "'@")):
        return value
    is_quoted_label = value.endswith("'") and (len(value) == 3 or is_number(value[1:-1]))
    return value if is_quoted_label else value[1:]


def _delimiter(lines: list[str]) -> str:
    """The delimiter of the first line, if it fits all lines, or else the first that splits most of them.

    Commas come late, as they also stand in numbers.
    """
    unmarked = (line for line in lines if line.strip(" \t,;") and not is_marked(line))
    # Every row may start with a name such as #1.
    filled = list(itertools.islice(unmarked, _SAMPLE_LINES)) or list(filter(None, lines[-_SAMPLE_LINES:]))
    masked = (_QUOTATION.sub("_", line[:10_000]) for line in filled)
    sample = [without_remark(_DICTIONARY.sub("", line), ",;\t").strip() for line in masked]
    if any('"' in line for line in sample):
        # A cell spans lines, so only the lines before it are known to be rows.
        last = next(index for index, line in enumerate(sample) if '"' in line)
        sample = [*sample[:last], _OPEN_QUOTATION.sub("_", sample[last])]
    # Headings show the delimiter, whatever the cells under them hold. A title would have blanks after it.
    in_first = [mark for mark in ";\t,|" if len(sample) > 1 and mark in sample[0]]
    if len(in_first) == 1 and not re.search(rf"[{in_first[0]}](\s|$)|\d[\s{in_first[0]}]+\d", sample[0]):
        mark = in_first[0]
        has_rival = any(other in line for line in sample for other in ";,|".replace(mark, ""))
        if has_rival and len({line.count(mark) for line in sample}) == 1:
            return mark
    # Titles may outnumber a short table's rows, so the later lines decide.
    sample = sample[len(sample) // 2 :] if len(sample) > 2 else sample
    for delimiter in ";\t,|":
        split = [line for line in sample if delimiter in line.rstrip(delimiter).replace(",\t", ",")]
        if not split or 2 * len(split) < len(sample):
            continue
        if delimiter == "\t" and any(map(_mixes_blanks, sample)):
            return BLANKS
        return BLANKS if delimiter == "," and all(map(_has_only_decimal_commas, split)) else delimiter
    padded = [mark for mark in ",;" if sample and all(line.endswith(mark) for line in sample)]
    return padded[0] if padded and not any(" " in line for line in sample) else BLANKS


def _mixes_blanks(line: str) -> bool:
    """Whether numbers are parted by spaces in a table that also has tabs."""
    return any(len(cell.split()) > 1 for cell in line.split("\t")) and all(map(is_number, line.split()))


def _has_only_decimal_commas(line: str) -> bool:
    """Whether a line is numbers between blanks, whose commas all stand inside the numbers."""
    words = line.rstrip(",;").split()
    if not all(is_number(word) for word in words if "," in word):
        return False
    return len(words) > 2 or (len(words) == 2 and all(map(is_number, words)))


def _split_at_blanks(lines: list[str], as_text: MarksAsText) -> Iterator[Row]:
    """Split each line at runs of blanks. A cell with blanks in it stands in double quotes."""
    for number, line in enumerate(lines, 1):
        if as_text.skips(number, line):
            continue
        if '"' not in line and "{" not in line and "#" not in line:
            yield Row(number, line.rstrip(",; \t").split())
            continue
        cells = []
        for quoted, word in _WORD.findall(line):
            if word.startswith('"'):
                raise InputError("a quotation mark is not closed", key=f"line {number}")
            is_text = number in as_text.inside and word.split(maxsplit=1)[:1] != ["#"]
            if word.startswith("#") and not is_text and not word.startswith(ERROR_VALUES):
                break
            cells.append(word.rstrip() or quoted.replace('""', '"'))
        yield Row(number, cells)


def _split(lines: list[str], delimiter: str, as_text: MarksAsText) -> Iterator[Row]:
    """Split each line at `delimiter`, by CSV's rules of quoting."""
    remaining = enumerate(lines, 1)
    for number, line in remaining:
        if as_text.skips(number, line):
            continue
        if "#" in line and number not in as_text.inside:
            line = without_remark(line, delimiter + '"')
        if '"' not in line:
            yield Row(number, list(map(str.strip, line.split(delimiter))))
            continue
        # The csv module takes further lines only while a quoted cell is open. The one past the end
        # shows, by being taken, that a cell was never closed.
        source = itertools.chain([line], ("\n" + more for _, more in remaining), ["\0"])
        try:
            cells = next(csv.reader(source, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = ["\0"]
        if cells[-1].endswith("\0"):
            raise InputError("a quotation mark is not closed, or a cell is too long", key=f"line {number}")
        yield Row(number, [cell.strip() for cell in cells])


def _count_titles(rows: list[Row], delimiter: str) -> int:
    """How many leading rows are not part of the table: a lone cell, or between blanks a sentence."""
    body = rows[min(len(rows) // 2, _MAX_TITLES) :][:_SAMPLE_LINES]
    widths = {len(row.cells) for row in body}
    wide = any(sum(map(bool, row.cells)) > 1 for row in body)
    for index, row in enumerate(rows[:_MAX_TITLES]):
        words = [cell for cell in row.cells if cell]
        lone = wide and len(words) == 1 and (len(row.cells) == 1 or not is_number(words[0]))
        sentence = delimiter == BLANKS and _is_sentence(words, widths, rows[index + 1 : index + 3])
        if not lone and not sentence:
            return index
        # A word that comes again below is data, in a row that is merely short.
        if not is_number(words[0]) and any(words[0] in later.cells for later in rows[index + 1 :]):
            return index
    return 0


def _is_sentence(words: list[str], widths: set[int], below: list[Row]) -> bool:
    """Whether a row between blanks is prose, and neither headings nor data."""
    if is_number(words[0]):
        return False
    if len(words) not in widths:
        return True
    if len(words) < 3 or len(below) < 2 or any(map(is_number, words[:3])):
        return False
    # It has as many words as the table has columns. Headings hold no numbers, and stand right on the data.
    second, third = (len(row.cells) > 2 and all(map(is_number, row.cells[1:])) for row in below)
    return third and (any(map(is_number, words)) or not second or len(below[0].cells) < len(words))


def _without_margins(rows: list[Row]) -> list[Row]:
    """Drop the columns on either side that are empty in every row."""
    if not any(row.cells[-1] == "" for row in rows) and any(row.cells[0] for row in rows):
        return rows
    left = min((next(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    right = max((max(i for i, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    return [Row(line, cells[left : right + 1]) for line, cells in rows]
