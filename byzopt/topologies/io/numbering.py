"""Nodes that are named by numbers, which programs spell in several ways and leave gaps among."""

import re
from collections.abc import Collection

from byzopt.core.table import plain_number

MISSING = {"", "NA", "N/A", "#N/A", "n/a", "null", "None"}
MERGED_SPELLINGS = "took numbers such as 1 and 1.0 as one node"
_FLOAT_SPELLING = re.compile(r"\.|[eE][-+]\d\d")


def is_gap(cell: str) -> bool:
    """Whether a cell is what programs write where they have no value."""
    return cell in MISSING or cell.lower() == "nan"


def whole_names(cells: Collection[str]) -> dict[str, str] | None:
    """Each cell's node, or None unless all are whole numbers.

    NumPy and MATLAB write node 1 as 1.000e+00, and pandas writes it as 1.0 in a column that has a gap.
    """
    names = {}
    for cell in cells:
        number = plain_number(cell)
        if number is None or not float(number).is_integer():
            return None
        names[cell] = str(int(number)) if _FLOAT_SPELLING.search(cell) else cell
    return names


def merges(names: dict[str, str]) -> bool:
    """Whether two cells name one node."""
    return len(set(names.values())) < len(names)
