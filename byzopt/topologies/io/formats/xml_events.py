"""What GraphML and GEXF share: reading straight from the XML parser's events.

NetworkX's readers refuse a graph with links of both directions, expand entities, hold the whole document in
memory, and name no line in their errors.
"""

import re
from dataclasses import dataclass, field
from xml.parsers import expat

from byzopt.core.errors import InputError
from byzopt.core.table import plain_number
from byzopt.core.text import node_name
from byzopt.topologies.io.listing import Attributes, Listing, Value, check_counts
from byzopt.topologies.io.options import Options
from byzopt.topologies.io.source import GraphSource
from byzopt.topologies.size import MAX_ARCS, counted

TRUTH = {"true": True, "1": True, "false": False, "0": False}

_MAX_DEPTH = 100
_WHOLE_TYPES = ("int", "integer", "long", "short", "byte")


@dataclass(slots=True)
class Element:
    """An element that is open, with what has been gathered inside it."""

    tag: str
    given: dict[str, str]
    place: str
    text: list[str] = field(default_factory=list)
    data: Attributes = field(default_factory=dict)

    def needs(self, name: str) -> str:
        """An XML attribute that must be there."""
        if not self.given.get(name):
            raise InputError(f"<{self.tag}> has no {name}", key=self.place)
        return node_name(self.given[name])

    def choice(self, name: str, choices: dict[str, bool], default: bool | None) -> bool | None:
        """The meaning of an XML attribute that is one of a few words."""
        if name not in self.given:
            return default
        if self.given[name].lower() not in choices:
            cause = f"{name} is {self.given[name]!r}, not one of {', '.join(choices)}"
            raise InputError(cause, key=self.place)
        return choices[self.given[name].lower()]

    def typed(self, name: str, kind: str, text: str) -> dict[str, Value]:
        """The attribute `name` of a node or a link, of its declared type. Empty text gives none."""
        if not text.strip():
            return {}
        if kind not in ("boolean", "float", "double", *_WHOLE_TYPES):
            return {name: text}
        value = TRUTH.get(text.strip().lower()) if kind == "boolean" else plain_number(text.strip())
        if value is None:
            raise InputError(f"{name} is declared {kind}, but is {text[:40]!r}", key=self.place)
        return {name: float(value) if kind in ("float", "double") else value}


class XmlReader:
    """Walks a document whose root is the format's name. A subclass says what each element means."""

    def __init__(self, format: str) -> None:
        self.listing = Listing(format)
        self.open: list[Element] = []
        # The nodes that hold other nodes.
        self.groups: set[str] = set()
        # Where a link first named each node that was not yet declared.
        self._awaited: dict[str, str] = {}
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = lambda name: self.closed(self.open.pop(), name)
        self._parser.CharacterDataHandler = self._text
        self._parser.EntityDeclHandler = self._entity

    def opened(self, element: Element) -> None:
        """An element starts. Those around it are in `open`."""
        raise NotImplementedError

    def closed(self, element: Element, name: str) -> None:
        """An element ends. `name` has its namespace's prefix."""
        raise NotImplementedError

    def link(self, element: Element, directed: bool | None, attributes: Attributes) -> None:
        """Add the link of an <edge>, whose nodes may be declared later."""
        sender, receiver = element.needs("source"), element.needs("target")
        for node in (sender, receiver):
            if node not in self.listing.nodes:
                self._awaited.setdefault(node, element.place)
        self.listing.link(sender, receiver, directed, attributes)

    def read(self, source: GraphSource, options: Options) -> Listing:
        """Parse the whole file."""
        links = source.count("<edge ")
        undirected = 2 * links > MAX_ARCS and _is_undirected(source)
        check_counts(source.count("<node "), links, options, undirected=undirected)
        try:
            self._parser.Parse(source.text.lstrip(), True)
        except expat.ExpatError as error:
            cause = f"is not valid XML: {expat.ErrorString(error.code)}"
            raise InputError(cause, key=f"line {error.lineno}") from None
        for node, place in self._awaited.items():
            self.listing.require(node, place=place)
        self._drop_groups()
        return self.listing

    def _drop_groups(self) -> None:
        """A group is only a frame around its nodes, unless a link names it."""
        if not self.groups:
            return
        frames = self.groups.difference(self.listing.senders, self.listing.receivers)
        for node in frames:
            del self.listing.nodes[node]
        if frames:
            self.listing.notes.append(f"took the nodes out of {counted(len(frames), 'group')}")
        if linked := len(self.groups) - len(frames):
            self.listing.notes.append(
                f"kept {counted(linked, 'group')} with links as nodes, beside their members"
            )

    def _place(self) -> str:
        return f"line {self._parser.CurrentLineNumber}"

    def _entity(self, *_: object) -> None:
        raise InputError("declares an XML entity, which is not allowed in a graph", key=self._place())

    def _text(self, text: str) -> None:
        if self.open[-1].tag not in ("graph", "nodes", "edges"):
            self.open[-1].text.append(text)

    def _start(self, name: str, given: dict[str, str]) -> None:
        element = Element(name.rpartition(":")[2], given, self._place())
        if not self.open and element.tag != self.listing.format.lower():
            raise InputError(f"is <{element.tag}> XML, not {self.listing.format}; save it as GraphML")
        if len(self.open) > _MAX_DEPTH:
            raise InputError("is nested too deeply to be a graph", key=element.place)
        self.opened(element)
        self.open.append(element)


def _is_undirected(source: GraphSource) -> bool:
    """Whether every link is undirected, by a quick look."""
    default = re.search(r"(edgedefault|defaultedgetype)=.undirected", source.head)
    return default is not None and not source.count('"directed"', 'directed="true"')
