"""A user's file of samples: delimited text, .xlsx, LIBSVM, .npy, .npz or .mat, packed or not.

The format is told by the content, since a stored run may keep the file under any name.
"""

from pathlib import Path

from byzopt.core.errors import InputError
from byzopt.core.table.archive import ZIP_START
from byzopt.core.table.matlab import is_matlab
from byzopt.core.table.numpy_files import is_npy, npz_names
from byzopt.core.table.workbook import is_workbook, parse_workbook
from byzopt.core.text import decode, read_text, read_unpacked, unpacked_suffix
from byzopt.objectives.samples import arrays, libsvm, plain, tables
from byzopt.objectives.samples.columns import MAX_NUMBERS, Samples, check_size

__all__ = ["MAX_NUMBERS", "Samples", "read_samples", "sparse_indices"]

_ENCODING_REMEDY = 'save it as UTF-8, or name its encoding, as in encoding = "cp1252"'


def read_samples(
    path: Path,
    encoding: str | None = None,
    header: bool | None = None,
    *,
    comments: bool | None = None,
    sheet: str | int | None = None,
    array: str | tuple[str, str] | None = None,
    indices: tuple[int, int] | None = None,
    allow_short_rows: bool = False,
    features: int = 0,
) -> Samples:
    """The table in a file. The options are those of the objectives on data, but for the last two.

    With `allow_short_rows`, a row with too few cells counts as incomplete, and is not refused.
    A sparse file, which need not mention its last features, is given `features` of them at least.
    """
    data, suffix = read_unpacked(path), unpacked_suffix(path)
    is_sheet, is_npz, is_mat = is_workbook(data), bool(npz_names(data)), is_matlab(data, suffix)
    if sheet is not None and not is_sheet:
        raise InputError("applies only to an .xlsx workbook", key="sheet")
    if array is not None and not is_npz and not is_mat:
        raise InputError("applies only to a .npz or .mat file", key="array")
    if is_sheet:
        return tables.from_table(parse_workbook(data, sheet), header, allow_short_rows)
    if is_npz:
        return arrays.from_npz(data, array)
    if is_mat:
        return arrays.from_mat(data, array)
    if is_npy(data):
        return arrays.from_npy(data)
    if data.startswith(ZIP_START):
        raise InputError("is an archive; unpack it, and name the table in it")
    if suffix in (".npy", ".npz"):
        raise InputError("is not in the format that numpy.save writes")
    # A number is followed by one mark, and may hold a decimal comma. A short file cannot hold too many.
    if len(data) > 2 * MAX_NUMBERS:
        for mark in b",\n;\t":
            check_size(data.count(mark) // 2)
    if encoding is None and (quickly := plain.from_bytes(data, header, comments)):
        return quickly
    text = decode(data, path, encoding, remedy=_ENCODING_REMEDY)
    del data
    if libsvm.is_libsvm(text):
        return libsvm.parse(text, features, indices)
    return tables.from_text(text, header, comments, allow_short_rows)


def sparse_indices(path: Path, encoding: str | None) -> tuple[int, int] | None:
    """The first and the last index in a LIBSVM file. None for any other file, even one that is unreadable."""
    try:
        text = read_text(path, encoding)
    except InputError:
        return None
    return libsvm.index_range(text) if libsvm.is_libsvm(text) else None
