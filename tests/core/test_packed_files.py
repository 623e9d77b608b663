import bz2
import gzip
import io
import lzma
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from byzopt.core.errors import InputError
from byzopt.core.table import workbook
from byzopt.core.table.numpy_files import load_npy, load_npz, npz_names
from byzopt.core.table.workbook import is_workbook, parse_workbook
from byzopt.core.text import read_text, unpacked_suffix


def saved(save, *arguments, **named):
    stream = io.BytesIO()
    save(stream, *arguments, **named)
    return stream.getvalue()


def xlsx(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def edited(data, old, new):
    """A workbook with its XML changed, as another program would write it."""
    stream = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(stream, "w") as target:
        assert any(old in source.read(name) for name in source.namelist())
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return stream.getvalue()


@pytest.mark.parametrize("packing", [gzip, bz2, lzma])
def test_a_packed_file_is_read_within_the_limit_on_its_unpacked_size(tmp_path, packing):
    path = tmp_path / "packed"
    path.write_bytes(packing.compress(b"a\r\n" * 1000))
    assert read_text(path, limit=3000) == "a\n" * 1000
    with pytest.raises(InputError, match="when unpacked"):
        read_text(path, limit=2999)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(InputError, match="packed: is packed, but cannot be unpacked"):
        read_text(path)


def test_the_format_is_told_by_the_suffix_before_the_packing():
    assert [unpacked_suffix(Path(name)) for name in ("a.CSV.gz", "a.npy", "a.gz")] == [".csv", ".npy", ""]


def test_a_sheet_keeps_its_digits_marks_and_row_numbers():
    data = xlsx(links=[["Title"], [], [None, "a", "b"], [None, "#1", 0.123456789012345], [None, True, 2.0]])
    assert is_workbook(data)
    assert parse_workbook(data).rows == [
        (3, ["a", "b"]),
        (4, ["#1", "0.123456789012345"]),
        (5, ["TRUE", "2"]),
    ]


def test_one_of_several_sheets_must_be_chosen():
    data = xlsx(first=[[1, 2]], second=[[3, 4]])
    with pytest.raises(InputError, match=r"2 sheets \('first', 'second'\); set the option sheet"):
        parse_workbook(data)
    assert parse_workbook(data, "second").rows == parse_workbook(data, 3).rows == [(1, ["3", "4"])]
    with pytest.raises(InputError, match="did you mean 'second'"):
        parse_workbook(data, "secnd")


def test_a_formula_gives_its_saved_value_or_is_refused():
    data = xlsx(sums=[[1, "=A1+1"]])
    with pytest.raises(InputError, match="cell B1: holds a formula with no saved value"):
        parse_workbook(data)
    assert parse_workbook(edited(data, b"</f><v />", b"</f><v>2</v>")).rows == [(1, ["1", "2"])]


def test_rows_beyond_the_stated_size_of_a_sheet_are_read():
    assert len(parse_workbook(edited(xlsx(a=[[1, 2], [3, 4]]), b"A1:B2", b"A1:A1")).rows) == 2


@pytest.mark.parametrize("limit", ["MAX_UNPACKED_BYTES", "MAX_SHEET_CELLS", "MAX_SHEET_ROWS"])
def test_too_large_a_workbook_is_refused(monkeypatch, limit):
    monkeypatch.setattr(workbook, limit, 2)
    with pytest.raises(InputError, match="limit of"):
        parse_workbook(xlsx(a=[[1, 2]] * 3))


def test_arrays_are_loaded_one_by_one_and_never_unpickled():
    data = saved(np.savez_compressed, good=np.asfortranarray([[1, 2], [3, 4]]), bad=np.array([{}]))
    assert npz_names(data) == ["good", "bad"]
    assert load_npz(data, "good").tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match="array 'bad': holds Python objects"):
        load_npz(data, "bad")
    with pytest.raises(InputError, match="limit of 3 numbers"):
        load_npz(data, "good", limit=3)


def test_an_array_that_is_not_the_whole_file_is_refused():
    data = saved(np.save, np.eye(2))
    with pytest.raises(InputError, match="is damaged"):
        load_npy(data[:-1])
    with pytest.raises(InputError, match="several arrays"):
        load_npy(data + data)
