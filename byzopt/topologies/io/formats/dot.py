"""Graphviz's DOT language: chains, subgraphs as ends, ports, and default attributes."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, NoReturn

import networkx as nx

from byzopt.core.errors import InputError
from byzopt.core.table import plain_number
from byzopt.topologies.io.formats.output import as_lines, folded
from byzopt.topologies.io.listing import Attributes, Listing, Value, check_counts, is_whole, line_of, plain
from byzopt.topologies.io.options import Options
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.size import check_size, counted

_TOKEN = re.compile(
    r"""(?:\s+|//[^\n]*|\#[^\n]*|/\*.*?\*/)*+
    (?: (?P<sign>->|--|[{}\[\];,=:+])
      | "(?P<quoted>(?:[^"\\]|\\.)*+)"
      | (?P<word>\d+(?:\.\d+){3}(?![\w.])  # igraph leaves an IP address unquoted.
          |-?(?:\.\d+|\d+\.?\d*)(?:[eE][-+]?\d+)?(?![\w.])|(?!\d)[\w\x80-\U0010ffff]++(?!-\w))
      | (?P<other>))""",
    re.VERBOSE | re.DOTALL,
)
_ANGLE = re.compile("[<>]")
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}
_IS_DIRECTED = {"forward": True, "back": True, "both": False, "none": False}
_MAX_DEPTH = 100


@dataclass
class _Scope:
    """A graph or a subgraph. Opening a subgraph's name again in the same scope continues it."""

    # The default attributes set here, for "node", "edge" and "graph". They override the outer scopes'.
    defaults: dict[str, Attributes] = field(default_factory=dict)
    members: dict[str, None] = field(default_factory=dict)
    subgraphs: dict[str, "_Scope"] = field(default_factory=dict)


class _Token(NamedTuple):
    """A word or a sign, and where it starts."""

    # A sign, a keyword, "name" or "the end".
    kind: str
    text: str
    position: int


def _tokens(text: str) -> Iterator[_Token]:
    position = 0
    while True:
        match = _TOKEN.match(text, position)
        assert match, "the pattern's last branch matches anywhere"
        group, position = match.lastgroup, match.end()
        start = match.start(group or 0)
        if group == "word":
            word = match[group]
            yield _Token(word.lower() if word.lower() in _KEYWORDS else "name", word, start)
        elif group == "sign":
            yield _Token(match[group], match[group], start)
        elif group == "quoted":
            yield _Token("name", match[group].replace("\\\n", "").replace('\\"', '"'), start)
        elif position == len(text):
            break
        elif text[start] == "<":
            position = _end_of_html(text, start)
            yield _Token("name", text[start + 1 : position - 1], start)
        else:
            found = text[start : start + 20].partition("\n")[0]
            raise InputError(
                f"cannot read {found!r}; put names with signs in quotes, and close every quote",
                key=line_of(text, start),
            )
    yield from itertools.repeat(_Token("the end", "", len(text.rstrip())))


def _end_of_html(text: str, start: int) -> int:
    depth = 0
    for angle in _ANGLE.finditer(text, start):
        depth += 1 if angle[0] == "<" else -1
        if not depth:
            return angle.end()
    raise InputError("a '<' is not closed", key=line_of(text, start))


class _Parser:
    """Reads by recursive descent, with one token of look-ahead."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._tokens = _tokens(text)
        self._next = next(self._tokens)
        self._listing = Listing("DOT")
        # The open scopes, outermost first.
        self._scopes: list[_Scope] = []
        # In a strict graph, the position of the one link between each pair of nodes.
        self._strict: dict[tuple[str, str], int] | None = None
        self._restated = 0
        self._directed = True

    def graph(self) -> Listing:
        """Read the whole text."""
        if self._accept("strict"):
            self._strict = {}
        self._directed = not self._accept("graph")
        if self._directed:
            self._expect("digraph")
        if self._next.kind == "name":
            self._name()
        self._block(_Scope())
        self._expect("the end")
        self._follow_arrows()
        if self._restated:
            self._listing.notes.append(f"merged {counted(self._restated, 'parallel link')}")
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

    def _defaults(self, owner: str) -> Attributes:
        """The attributes that a new node or link gets here."""
        return {
            name: value for scope in self._scopes for name, value in scope.defaults.get(owner, {}).items()
        }

    def _block(self, scope: _Scope) -> None:
        """Read `{ … }` into `scope`."""
        if len(self._scopes) > _MAX_DEPTH:
            self._refuse("is nested too deeply to be a graph")
        self._scopes.append(scope)
        self._expect("{")
        while not self._accept("}"):
            if owner := self._accept("node", "edge", "graph"):
                scope.defaults.setdefault(owner.kind, {}).update(self._attributes())
            elif self._next.kind == "the end":
                self._expect("}")
            elif not self._accept(";"):
                scope.members |= self._statement()
        self._scopes.pop()

    def _statement(self) -> dict[str, None]:
        """Read a node, a subgraph or a chain of links, and give the nodes in it."""
        ends = [self._end()]
        while self._next.kind in ("->", "--"):
            self._expect("->" if self._directed else "--")
            ends.append(self._end())
        attributes = self._attributes()
        if len(ends) == 1 and attributes:
            for node in ends[0]:
                self._listing.nodes[node] |= plain(attributes)
        for senders, receivers in itertools.pairwise(ends):
            if len(senders) > 1:
                check_size(arcs=len(senders) * len(receivers) * (1 if self._directed else 2))
            for sender, receiver in itertools.product(senders, receivers):
                self._link(sender, receiver, attributes)
        return dict.fromkeys(itertools.chain(*ends))

    def _end(self) -> list[str]:
        """The nodes at one end of a link: a subgraph's, or those in a list."""
        if self._accept("subgraph") or self._next.kind == "{":
            scope = _Scope()
            if self._next.kind == "name":
                scope = self._scopes[-1].subgraphs.setdefault(self._name(), scope)
            if self._next.kind == "{":
                self._block(scope)
            return list(scope.members)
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
                self._listing.declare(name, self._defaults("node"))
            nodes.append(name)
        return nodes

    def _attributes(self) -> Attributes:
        """Read any `[name=value, …]`."""
        attributes: Attributes = {}
        while self._accept("["):
            while not self._accept("]"):
                name = self._name()
                self._expect("=")
                text = self._name()
                number = plain_number(text)
                # A label such as 007 may become a node's name.
                is_text = name in ("label", "name") and not (is_whole(text) and str(number) == text)
                attributes[name] = text if is_text or number is None else number
                self._accept(",", ";")
        return attributes

    def _link(self, sender: str, receiver: str, stated: Attributes) -> None:
        """Add a link. In a strict graph, a repeat only changes the first one's attributes."""
        listing = self._listing
        if self._strict is not None:
            pair = (sender, receiver) if self._directed or sender < receiver else (receiver, sender)
            if (link := self._strict.setdefault(pair, len(listing.senders))) < len(listing.senders):
                listing.attributes[link] = listing.attributes[link] | plain(stated)
                self._restated += 1
                return
        listing.link(sender, receiver, self._directed, self._defaults("edge") | stated)

    def _follow_arrows(self) -> None:
        """Give each link the direction in which Graphviz draws it."""
        listing, changed = self._listing, 0
        senders, receivers = listing.senders, listing.receivers
        for link, attributes in enumerate(listing.attributes):
            if "dir" in attributes:
                drawn = str(attributes.pop("dir"))
                listing.marks[link] = _IS_DIRECTED.get(drawn, self._directed)
                changed += listing.marks[link] != self._directed or drawn == "back"
                if drawn == "back":
                    senders[link], receivers[link] = receivers[link], senders[link]
        if changed:
            listing.notes.append(f"followed the dir attribute of {counted(changed, 'link')}")


def read(source: GraphSource, options: Options) -> Listing:
    """The graph in a DOT file."""
    undirected = re.search(r"\bdigraph\b", source.head, re.IGNORECASE) is None
    # A rule of dashes in a comment is no link.
    links = source.count("--") - 2 * source.count("---") if undirected else source.count("->")
    check_counts(0, links, options, undirected=undirected and not source.count("dir"))
    return _Parser(source.text).graph()


def write(graph: nx.DiGraph) -> str:
    """DOT, with every name and value in quotes."""

    def quoted(value: Value) -> str:
        return '"' + str(value).replace('"', '\\"') + '"'

    def listed(attributes: dict[str, Value]) -> str:
        # `dir` would turn the arc when it is read.
        pairs = [f"{quoted(name)}={quoted(value)}" for name, value in attributes.items() if name != "dir"]
        return f" [{', '.join(pairs)}]" if pairs else ""

    shown = folded(graph)
    opening, arrow = ("digraph {", "->") if shown.is_directed() else ("graph {", "--")
    nodes = (f"  {quoted(node)}{listed(attributes)};" for node, attributes in shown.nodes(data=True))
    links = (f"  {quoted(u)} {arrow} {quoted(v)}{listed(more)};" for u, v, more in shown.edges(data=True))
    return as_lines([opening, *nodes, *links, "}"])
