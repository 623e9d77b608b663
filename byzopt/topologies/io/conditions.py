"""The tests of the option `where`, such as "weight > 0.1"."""

import operator
import re
from collections.abc import Callable, Sequence
from typing import Any

from byzopt.core.errors import InputError, suggest
from byzopt.core.table import plain_number
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.size import counted

_SIGNS: dict[str, Callable[[Any, Any], bool]] = {
    "<=": operator.le,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}
_CONDITION = re.compile(rf"([^<>=!]+)({'|'.join(_SIGNS)})([^<>=]+)")


def passing(listing: Listing, links: Sequence[int], condition: str) -> list[int]:
    """The positions among `links` that meet `condition`. A link that lacks the attribute does not."""
    match = _CONDITION.fullmatch(condition)
    if not match or not match[3].strip():
        cause = f"expected one test, such as 'weight > 0.1' or 'kind = fibre', got {condition!r}"
        raise InputError(cause, key="where")
    name = _attribute(listing, match[1].strip().strip("\"'"))
    compare, wanted = _SIGNS[match[2]], match[3].strip().strip("\"'")
    bound = plain_number(wanted)
    ordered = compare not in (operator.eq, operator.ne)
    if ordered and bound is None:
        raise InputError(f"{match[2]} needs a number, such as 0.1, not {wanted!r}", key="where")

    def passes(link: int) -> bool:
        value = listing.attributes[link][name]
        if isinstance(value, bool) and bound is None:
            return compare(str(value).lower(), wanted.lower())
        number = plain_number(value) if isinstance(value, str) else value
        if bound is not None and number is not None:
            return compare(number, bound)
        if ordered:
            ends = f"{listing.senders[link]!r} → {listing.receivers[link]!r}"
            cause = f"{name} is {value!r}, not a number, on the link {ends}"
            raise InputError(cause, key="where")
        return compare(str(value), wanted)

    measured = [link for link in links if name in listing.attributes[link]]
    kept = [link for link in measured if passes(link)]
    note = f"dropped {counted(len(measured) - len(kept), 'link')} failing {condition.strip()}"
    lacking = len(links) - len(measured)
    listing.notes.append(f"{note} and {lacking:,} with no {name}" if lacking else note)
    return kept


def _attribute(listing: Listing, name: str) -> str:
    """The links' attribute called `name`, in any case."""
    known = dict.fromkeys(name for attributes in listing.attributes for name in attributes)
    alike = [other for other in known if other.casefold() == name.casefold()]
    if name not in known and len(alike) != 1:
        raise InputError(f"no link has the attribute {name!r}; {suggest(name, known)}", key="where")
    return name if name in known else alike[0]
