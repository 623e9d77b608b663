"""One sheet of an Excel workbook (.xlsx) as a table. Formulas give their saved values; nothing is run."""

import datetime
import io
import re
import unicodedata
import warnings
from collections.abc import Iterator
from typing import Any

from byzopt.core.errors import InputError, suggest
from byzopt.core.table.archive import member_names, open_archive
from byzopt.core.table.cells import Row, Table
from byzopt.core.table.delimited import table_of_rows

# Reading takes about a second for each 5 MB of a workbook's XML.
MAX_UNPACKED_BYTES = 64 * 2**20
# Empty cells to the left of a filled one count too.
MAX_SHEET_CELLS = 5_000_000
# Excel's own limit.
MAX_SHEET_ROWS = 2**20

_FORMULA = re.compile(rb"<(?:\w+:)?f[ >/]")


def is_workbook(data: bytes) -> bool:
    """Whether a file's content is an .xlsx workbook. Other spreadsheets are refused, with the remedy."""
    names = member_names(data)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old .xls workbook, or has a password; save it as plain .xlsx, or as CSV")
    if "xl/workbook.bin" in names or "content.xml" in names:
        raise InputError("is a workbook, but not .xlsx; save it as .xlsx or as CSV")
    return "xl/workbook.xml" in names


def parse_workbook(data: bytes, sheet: str | int | None = None) -> Table:
    """The table on a sheet, given by its name or its number from 1. By default, the only one with cells.

    A row's `line` is its number on the sheet. No cell is a comment.
    """
    with open_archive(data, MAX_UNPACKED_BYTES) as archive:
        try:
            has_formulas = False
            for member in archive.infolist():
                with archive.open(member) as stream:
                    content = stream.read(member.file_size)
                has_formulas |= "sheet" in member.filename and _FORMULA.search(content) is not None
            with warnings.catch_warnings():
                # openpyxl warns of styles and extensions that it leaves out, which hold no values.
                warnings.simplefilter("ignore")
                rows = _read_sheet(data, sheet, has_formulas)
        except InputError:
            raise
        except Exception as error:  # zipfile, the XML parser and openpyxl raise many kinds.
            raise InputError(f"is a damaged workbook ({str(error)[:80]}); save it again, or as CSV") from None
    return table_of_rows(rows, ",")


def _read_sheet(data: bytes, sheet: str | int | None, has_formulas: bool) -> list[Row]:
    """The filled rows of the chosen sheet, all of one width."""
    # Imported late, since agents load this package but read no workbook.
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
    chosen = _choose(book.worksheets, sheet)
    values = dict(_filled_rows(chosen))
    if has_formulas:
        formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True, keep_links=False)
        _refuse_unsaved_formulas(formulas[chosen.title], chosen)
    width = max(map(len, values.values()), default=0)
    if width * len(values) > MAX_SHEET_CELLS:
        raise InputError(f"has more than the limit of {MAX_SHEET_CELLS:,} cells")
    return [Row(line, cells + [""] * (width - len(cells))) for line, cells in values.items()]


def _choose(sheets: list[Any], wanted: str | int | None) -> Any:
    """The sheet that the user named, or else the only one that is not empty."""
    by_name = {sheet.title: sheet for sheet in sheets}
    if wanted is None:
        filled = [sheet for sheet in sheets if len(sheets) == 1 or any(_filled_rows(sheet))]
        if len(filled) > 1:
            names = ", ".join(repr(sheet.title) for sheet in filled[:12])
            raise InputError(f"has {len(filled)} sheets ({names}); set the option sheet to one of them")
        return (filled or sheets)[0]
    if wanted in by_name:
        return by_name[wanted]
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(sheets):
        return sheets[int(wanted) - 1]
    raise InputError(f"has no sheet {wanted!r}; {suggest(wanted, by_name)}")


def _filled_rows(sheet: Any) -> Iterator[Row]:
    """A sheet's rows that are not empty, without the empty cells at their ends."""
    # The size that a sheet states may be wrong, and rows beyond it would be lost.
    sheet.reset_dimensions()
    count = 0
    for line, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(values)
        if count > MAX_SHEET_CELLS or line > MAX_SHEET_ROWS:
            raise InputError(
                f"has more than the limit of {MAX_SHEET_CELLS:,} cells or {MAX_SHEET_ROWS:,} rows"
            )
        cells = ["" if value is None else _text(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield Row(line, cells)


def _refuse_unsaved_formulas(formulas: Any, values: Any) -> None:
    """A program may write a formula without its value, which would then pass for an empty cell."""
    formulas.reset_dimensions()
    for written, saved in zip(formulas.iter_rows(), values.iter_rows(), strict=True):
        for formula, cell in zip(written, saved, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                cause = "holds a formula with no saved value; open the workbook in a spreadsheet and save it"
                raise InputError(cause, key=f"cell {formula.coordinate}")


def _text(value: object) -> str:
    """A cell's value as a CSV file would hold it, with every digit."""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        return str(int(value))
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return unicodedata.normalize("NFC", str(value)).replace("\u00a0", " ").strip()
