"""A table of text cells, and the numbers that people write in them."""

import functools
import re
from dataclasses import dataclass, field
from typing import NamedTuple

from byzopt.core.errors import InputError

# As a delimiter, this stands for any run of spaces and tabs.
BLANKS = " "
ERROR_VALUES = ("#N/A", "#VALUE!", "#REF!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!")

# Numbers as programs write them; with a decimal comma; with commas between thousands; and with one
# mark before three digits, which could be either.
_PLAIN = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|inf|infinity|nan)", re.I | re.ASCII)
_COMMA = re.compile(r"[+-]?(?:\d+|[1-9]\d{0,2}(?:\.\d{3})+),\d+(?:e[+-]?\d+)?", re.I | re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_SPACED = re.compile(r"(?<=\d)[\u00a0\u202f'’](?=\d{3})")


class Row(NamedTuple):
    """A row's cells, and the line of the file on which it starts."""

    line: int
    cells: list[str]

    @property
    def place(self) -> str:
        """The `key` of an InputError about this row."""
        return f"line {self.line}"


@dataclass
class Table:
    """Rows of trimmed cells. No row is empty, and rows may differ in length."""

    rows: list[Row]
    # The rows above the table proper, such as its caption.
    titles: list[Row]
    # The comment lines above the first row, with their marks.
    comments: list[str]
    delimiter: str
    # Every comment line, by its number.
    skipped: dict[int, str] = field(default_factory=dict)
    # Whether empty columns on the left were dropped.
    indented: bool = False

    def number(self, cell: str, line: int) -> int | float:
        """A cell's value, which may be infinite or NaN. Decimal commas and percentages are understood."""
        value = plain_number(cell)
        if value is not None and not _EITHER.fullmatch(cell):
            return value
        text = _tidy(cell)
        if not is_number(cell):
            cause = f"expected a number, got {cell[:40]!r}" if cell else "a number is missing"
            raise InputError(cause, key=f"line {line}")
        if _EITHER.fullmatch(text):
            mark = "," if "," in text else "."
            if self._decimal_marks == {"."} and mark == ",":
                text = text.replace(",", "")
            elif self._decimal_marks != {mark} and (self._decimal_marks or mark == ","):
                whole, fraction = text.split(mark)
                cause = f"{cell} could be {whole}{fraction} or {whole}.{fraction}0; write it as one of those"
                raise InputError(cause, key=f"line {line}")
        elif _GROUPED.fullmatch(text):
            text = text.replace(",", "")
        if "," in text:
            text = text.replace(".", "").replace(",", ".")
        value = plain_number(text) or 0
        return value / 100 if cell.endswith("%") else value

    @functools.cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that the table is seen to use before a fraction, where "1,234" alone cannot tell."""
        marks = set()
        for text in {_tidy(cell) for row in self.rows for cell in row.cells if "," in cell or "." in cell}:
            if _EITHER.fullmatch(text):
                # Spreadsheets turn to semicolons where the comma is the decimal mark.
                marks |= {","} if self.delimiter == ";" and "," in text else set()
            elif _PLAIN.fullmatch(text) or _GROUPED.fullmatch(text):
                marks.add(".")
            elif _COMMA.fullmatch(text):
                marks.add(",")
        return marks


def plain_number(text: str) -> int | float | None:
    """The value of a number as programs write it, or None."""
    if not _PLAIN.fullmatch(text):
        return None
    return int(text) if len(text) < 19 and text.lstrip("+-").isdigit() else float(text)


def is_number(cell: str) -> bool:
    """Whether a cell is written as a number, in any style that `Table.number` knows."""
    if _PLAIN.fullmatch(cell):
        return True
    text = _tidy(cell)
    return any(style.fullmatch(text) for style in (_PLAIN, _COMMA, _GROUPED))


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    return any(cells == [str(first + index) for index in range(len(cells))] for first in (0, 1))


def _tidy(cell: str) -> str:
    """A number without its typography: the long minus, a per cent sign and spaces between thousands."""
    return _SPACED.sub("", cell.replace("−", "-").removesuffix("%").rstrip())
