"""GraphML.

It is read straight from the XML parser's events: NetworkX refuses a graph with links of both
directions, expands entities, and names no line in its errors.
"""

from dataclasses import dataclass, field
from xml.parsers import expat

from byzopt.core.errors import InputError
from byzopt.core.table import plain_number
from byzopt.topologies.io.listing import Listing, Value
from byzopt.topologies.io.options import Options

_MAX_DEPTH = 100
_TRUTH = {"true": True, "1": True, "false": False, "0": False}
_DIRECTED = {"directed": True, "undirected": False}


@dataclass
class _Element:
    tag: str
    given: dict[str, str]
    place: str
    text: list[str] = field(default_factory=list)
    data: dict[str, Value] = field(default_factory=dict)

    def needs(self, name: str) -> str:
        if not self.given.get(name):
            raise InputError(f"<{self.tag}> has no {name}", key=self.place)
        return self.given[name]

    def choice(self, name: str, choices: dict[str, bool], default: bool | None) -> bool | None:
        if name not in self.given:
            return default
        if self.given[name].lower() not in choices:
            cause = f"{name} is {self.given[name]!r}, not one of {', '.join(choices)}"
            raise InputError(cause, key=self.place)
        return choices[self.given[name].lower()]


class _Reader:
    def __init__(self) -> None:
        self.listing = Listing("GraphML")
        self.link_places: list[str] = []
        self._open: list[_Element] = []
        self._keys: dict[str, dict[str, str]] = {}
        self._defaults: dict[str, dict[str, Value]] = {"node": {}, "edge": {}}
        self._graphs = 0
        self._directed: bool | None = None
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = lambda text: self._open[-1].text.append(text)
        self.parser.EntityDeclHandler = self._entity

    def _place(self) -> str:
        return f"line {self.parser.CurrentLineNumber}"

    def _entity(self, *_: object) -> None:
        raise InputError("declares an XML entity, which is not allowed in a graph", key=self._place())

    def _start(self, name: str, given: dict[str, str]) -> None:
        element = _Element(name.rpartition(":")[2], given, self._place())
        if not self._open and element.tag != "graphml":
            raise InputError(f"is <{element.tag}> XML, not GraphML; save it as GraphML")
        if len(self._open) > _MAX_DEPTH:
            raise InputError("is nested too deeply to be a graph", key=element.place)
        if self._open and self._open[-1].tag in ("data", "default", ""):
            # An editor's own markup, such as yEd's shapes.
            element.tag = ""
        elif element.tag == "hyperedge":
            raise InputError("has a hyperedge; a link must have two ends", key=element.place)
        elif element.tag == "graph":
            self._graphs += 1
            if self._graphs > 1:
                raise InputError("has a second or nested graph; save one flat graph", key=element.place)
            self._directed = element.choice("edgedefault", _DIRECTED, None)
        elif element.tag == "key":
            self._keys[element.needs("id")] = given
        self._open.append(element)

    def _end(self, name: str) -> None:
        element = self._open.pop()
        if element.tag == "data":
            self._open[-1].data |= self._datum(element.needs("key"), element)
        elif element.tag == "default" and self._open[-1].tag == "key":
            key = self._open[-1].given
            for owner, defaults in self._defaults.items():
                if key.get("for", "all") in (owner, "all"):
                    defaults |= self._datum(key["id"], element)
        elif element.tag == "node":
            attributes = self._defaults["node"] | element.data
            self.listing.declare(element.needs("id"), attributes, place=element.place)
        elif element.tag == "edge":
            directed = element.choice("directed", _TRUTH, self._directed)
            attributes = self._defaults["edge"] | element.data
            self.listing.link(element.needs("source"), element.needs("target"), directed, attributes)
            self.link_places.append(element.place)
        elif name.endswith(":NodeLabel") and (label := "".join(element.text).strip()):
            for outer in self._open:
                if outer.tag == "node":
                    outer.data.setdefault("label", label)

    def _datum(self, identity: str, element: _Element) -> dict[str, Value]:
        key = self._keys.get(identity, {})
        name, kind = key.get("attr.name", identity), key.get("attr.type", "string")
        text = "".join(element.text)
        if not text.strip():
            return {}
        if kind not in ("boolean", "int", "integer", "long", "float", "double"):
            return {name: text}
        value = _TRUTH.get(text.strip().lower()) if kind == "boolean" else plain_number(text.strip())
        if value is None:
            raise InputError(f"{name} is declared {kind}, but is {text[:40]!r}", key=element.place)
        return {name: float(value) if kind in ("float", "double") else value}


def parse(text: str, options: Options) -> Listing:
    reader = _Reader()
    try:
        reader.parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        cause = f"is not valid XML: {expat.ErrorString(error.code)}"
        raise InputError(cause, key=f"line {error.lineno}") from None
    for link, place in zip(reader.listing.links, reader.link_places, strict=True):
        reader.listing.require(link.sender, link.receiver, place=place)
    return reader.listing
