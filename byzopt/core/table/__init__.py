"""Tables in users' files, for the readers of graphs and of data.

`delimited` reads text such as CSV, with `comments` telling comments from rows. `workbook` reads .xlsx.
Both give the `Table` of `cells`. `numpy_files` reads .npy and .npz, `matlab` reads .mat, and `archive` opens
the zipped ones.
"""

from byzopt.core.table.cells import BLANKS, ERROR_VALUES, Row, Table, counts_up, is_number, plain_number
from byzopt.core.table.delimited import parse_table

__all__ = ["BLANKS", "ERROR_VALUES", "Row", "Table", "counts_up", "is_number", "parse_table", "plain_number"]
