"""Graphviz's DOT language: chains, subgraphs as ends, ports, and default attributes."""

import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from byzopt.core.errors import InputError
from byzopt.core.table import plain_number
from byzopt.topologies.io.listing import Attributes, Listing, line_of, plain
from byzopt.topologies.io.options import Options
from byzopt.topologies.size import check_size, counted

_TOKEN = re.compile(
    r"""(?P<skip>\s+|//[^\n]*|\#[^\n]*|/\*.*?\*/)
      | (?P<sign>->|--|[{}\[\];,=:+])
      | "(?P<quoted>(?:[^"\\]|\\.)*+)"
      | (?P<word>-?(?:\.\d+|\d+\.?\d*)(?:[eE][-+]?\d+)?(?![\w.])|(?!\d)[\w\x80-\U0010ffff]++(?!-\w))""",
    re.VERBOSE | re.DOTALL,
)
_ANGLE = re.compile("[<>]")
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}
_MAX_DEPTH = 100


class _Token(NamedTuple):
    # A sign, a keyword, "name" or "the end".
    kind: str
    text: str
    position: int


def _tokens(text: str) -> Iterator[_Token]:
    position = 0
    while position < len(text):
        start = position
        if text[start] == "<":
            position = _end_of_html(text, start)
            yield _Token("name", text[start + 1 : position - 1], start)
            continue
        match = _TOKEN.match(text, start)
        if not match:
            found = text[start : start + 20].partition("\n")[0]
            raise InputError(
                f"cannot read {found!r}; put names with signs in quotes, and close every quote",
                key=line_of(text, start),
            )
        position = match.end()
        if match["sign"] or (match["word"] or "").lower() in _KEYWORDS:
            yield _Token(match[0].lower(), match[0], start)
        elif match["word"]:
            yield _Token("name", match[0], start)
        elif not match["skip"]:
            yield _Token("name", match["quoted"].replace("\\\n", "").replace('\\"', '"'), start)
    yield from itertools.repeat(_Token("the end", "", len(text.rstrip())))


def _end_of_html(text: str, start: int) -> int:
    depth = 0
    for angle in _ANGLE.finditer(text, start):
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    raise InputError("a '<' is not closed", key=line_of(text, start))


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = _tokens(text)
        self._next = next(self._tokens)
        self._listing = Listing("DOT")
        self._subgraphs: dict[str, dict[str, None]] = {}
        self._directed = True
        self._redirected = 0

    def graph(self) -> Listing:
        self._accept("strict")
        self._directed = not self._accept("graph")
        if self._directed:
            self._expect("digraph")
        if self._next.kind == "name":
            self._name()
        self._block({"node": {}, "edge": {}, "graph": {}}, 0)
        self._expect("the end")
        if self._redirected:
            self._listing.notes.append(f"followed the dir attribute of {counted(self._redirected, 'link')}")
        return self._listing

    def _refuse(self, cause: str) -> NoReturn:
        raise InputError(cause, key=line_of(self._text, self._next.position))

    def _accept(self, *kinds: str) -> _Token | None:
        if self._next.kind not in kinds:
            return None
        token, self._next = self._next, next(self._tokens)
        return token

    def _expect(self, kind: str) -> str:
        token = self._accept(kind)
        if not token:
            wanted = {"name": "a name", "the end": kind}.get(kind, repr(kind))
            found = self._next.kind if self._next.kind == "the end" else repr(self._next.text[:40])
            self._refuse(f"expected {wanted}, got {found}")
        return token.text

    def _name(self) -> str:
        name = self._expect("name")
        while self._accept("+"):
            name += self._expect("name")
        return name

    def _block(self, inherited: dict[str, Attributes], depth: int) -> dict[str, None]:
        """Read `{ … }`, and give the nodes in it."""
        if depth > _MAX_DEPTH:
            self._refuse("is nested too deeply to be a graph")
        defaults = dict(inherited)
        members: dict[str, None] = {}
        self._expect("{")
        while not self._accept("}"):
            if owner := self._accept("node", "edge", "graph"):
                defaults[owner.kind] = defaults[owner.kind] | self._attributes()
            elif self._next.kind == "the end":
                self._expect("}")
            elif not self._accept(";"):
                members |= self._statement(defaults, depth)
        return members

    def _statement(self, defaults: dict[str, Attributes], depth: int) -> dict[str, None]:
        ends = [self._end(defaults, depth)]
        while self._next.kind in ("->", "--"):
            self._expect("->" if self._directed else "--")
            ends.append(self._end(defaults, depth))
        attributes = self._attributes()
        if len(ends) == 1 and attributes:
            for node in ends[0]:
                self._listing.nodes[node] |= plain(attributes)
        for senders, receivers in itertools.pairwise(ends):
            check_size(arcs=len(senders) * len(receivers))
            for sender, receiver in itertools.product(senders, receivers):
                self._link(sender, receiver, defaults["edge"] | attributes)
        return dict.fromkeys(itertools.chain(*ends))

    def _end(self, defaults: dict[str, Attributes], depth: int) -> list[str]:
        """The nodes at one end of a link: a subgraph's, or those in a list."""
        if self._accept("subgraph") or self._next.kind == "{":
            members = self._subgraphs.setdefault(self._name(), {}) if self._next.kind == "name" else {}
            if self._next.kind == "{":
                members |= self._block(defaults, depth + 1)
            return list(members)
        nodes: list[str] = []
        while not nodes or self._accept(","):
            name = self._name()
            if not nodes and self._accept("="):
                # An attribute of the graph.
                self._name()
                break
            while self._accept(":"):
                self._name()
            if not name:
                self._refuse("a node has no name")
            if name not in self._listing.nodes:
                self._listing.declare(name, defaults["node"])
            nodes.append(name)
        return nodes

    def _attributes(self) -> Attributes:
        attributes: Attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._name()
                self._expect("=")
                text = self._name()
                number = plain_number(text)
                attributes[name] = text if number is None else number
                self._accept(",", ";")
        return attributes

    def _link(self, sender: str, receiver: str, attributes: Attributes) -> None:
        """Add a link in the direction in which Graphviz draws it."""
        drawn = attributes.pop("dir", None)
        directed = {"forward": True, "back": True, "both": False, "none": False}.get(
            str(drawn), self._directed
        )
        self._redirected += directed != self._directed or drawn == "back"
        if drawn == "back":
            sender, receiver = receiver, sender
        self._listing.link(sender, receiver, directed, attributes)


def parse(text: str, options: Options) -> Listing:
    return _Parser(text).graph()
