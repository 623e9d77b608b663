"""Tell a file's format, by its content first and its name second."""

import re
from pathlib import Path

from byzopt.core.errors import InputError
from byzopt.topologies.io.options import Format

SUFFIXES: dict[str, Format] = {
    ".edges": "edges",
    ".edgelist": "edges",
    ".adjlist": "adjlist",
    ".graphml": "graphml",
    ".gml": "gml",
    ".dot": "dot",
    ".gv": "dot",
    ".json": "json",
    ".mtx": "mtx",
}

_HEAD = 20_000
_COMMENTS = re.compile(r"(?:\s+|#[^\n]*|//[^\n]*|/\*.*?\*/)*+", re.DOTALL)
_OPENINGS: dict[Format, str] = {
    "mtx": r"%+MatrixMarket",
    "graphml": r"<(\?xml|!--|!DOCTYPE|(\w+:)?graphml|gexf|html)",
    "json": r"\{\s*[\"}]",
    "gml": r"((Creator|Version)\s[^\n]*+\s++)*+graph\s*\[",
    "dot": r'(strict\s+)?(di)?graph(\s*"[^"]*"|\s+\w+)?\s*\{',
}
# These would pass for edge lists, and be misread.
_FOREIGN = {
    "Pajek": r"^\*vertices\s+\d",
    "DIMACS": r"^p\s+[a-z]+\s+\d+\s+\d+\s*$",
    "UCINET DL": r"\A\s*dl[\s,]+n\s*=",
    "GDF": r"\A\s*nodedef>",
    "SNDlib native": r"\A\?SNDlib",
}


def detect(path: Path, text: str) -> Format | None:
    """The format, or None for a table that may be an edge list or a matrix."""
    comments = _COMMENTS.match(text)
    head = text[comments.end() if comments else 0 :][:_HEAD]
    for name, opening in _OPENINGS.items():
        if re.match(opening, head, re.IGNORECASE):
            return name
    if path.suffix.lower() == ".tgf":
        raise _unread("TGF")
    for foreign, sign in _FOREIGN.items():
        if re.search(sign, head, re.IGNORECASE | re.MULTILINE):
            raise _unread(foreign)
    if head.startswith("[") and re.match(r"[\s\[]+[-\d]", head):
        return None
    return SUFFIXES.get(path.suffix.lower())


def _unread(name: str) -> InputError:
    return InputError(f"is in {name} format, which is not read; save it as GraphML or as an edge list")
