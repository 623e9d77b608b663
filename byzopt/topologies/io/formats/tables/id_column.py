"""Notice that an edge list's first column may number or name the links, and not be their senders."""

import re

from byzopt.core.table import Row, is_number, plain_number

_ID_HEADING = re.compile(
    r"(line|branch|edge|link|arc|row|cable|key|n[or]|num(ber)?|idx|#)[\W_]*(id|n[or]|name|#)?\.?"
)
_SENDER_HEADING = re.compile(r"(?<![a-z])(from|source|src|origin|sender|von)(?![a-z])")


def leads_with_ids(rows: list[Row], headings: list[str], *, weakly: bool) -> bool:
    """Whether there is reason to ask. Unless `weakly`, the first column must hold no node of the second.

    Ids never repeat. But nor do the senders of a ring or a path, so the three columns are compared.
    """
    if not rows or any(len(row.cells) < 3 for row in rows):
        return False
    first, second, third = ([_value(row.cells[column]) for row in rows] for column in range(3))
    counts_up = first in (list(range(len(rows))), list(range(1, len(rows) + 1)))
    named = (
        any(isinstance(cell, str) and cell[:1] not in "{" for cell in cells) for cells in (second, third)
    )
    if counts_up and len(rows) > 1 and all(named):
        return True
    if len(set(first)) < len(rows) or any(isinstance(cell, float) or cell == "" for cell in second + third):
        return False
    lowered = [heading.lower() for heading in headings]
    if lowered and (_ID_HEADING.fullmatch(lowered[0]) or _SENDER_HEADING.search(" ".join(lowered[1:2]))):
        return True
    if len(rows) < 2 or any(str(cell).startswith("{") for cell in third):
        return False
    as_listed, shifted = _overlap(first, second), _overlap(second, third)
    links = set(zip(second, third, strict=True))
    shifted_is_sound = len(links) == len(rows) and all(sender != receiver for sender, receiver in links)
    # A weight would be the last column, so whole numbers before it are likelier to be nodes.
    weighted = counts_up and shifted_is_sound and len(rows[0].cells) > 3
    if not as_listed:
        return weighted or (shifted > 0 and (shifted_is_sound or shifted > 0.5))
    if not counts_up or not (weakly or weighted):
        return False
    has_loops = any(sender == receiver for sender, receiver in zip(first, second, strict=True))
    if shifted > as_listed or (shifted_is_sound and has_loops):
        return True
    is_ring_or_path = len(set(second)) == len(rows) and as_listed > shifted
    return shifted_is_sound and (weighted or shifted > 0) and not is_ring_or_path


def _value(cell: str) -> str | int | float:
    """A cell as a whole number, a fraction or a name."""
    number = plain_number(cell)
    if number is None:
        return 0.5 if is_number(cell) else cell
    return int(number) if float(number).is_integer() else number


def _overlap(one: list[str | int | float], other: list[str | int | float]) -> float:
    """The share of two columns' values that are in both. It is high for the two ends of links."""
    return len(set(one) & set(other)) / len(set(one) | set(other))
