"""GEXF, as Gephi and NetworkX write it."""

from byzopt.core.errors import InputError
from byzopt.core.table import plain_number
from byzopt.topologies.io.formats.xml_events import Element, XmlReader
from byzopt.topologies.io.listing import DIRECTED, Attributes, Listing
from byzopt.topologies.io.options import Options
from byzopt.topologies.io.source import GraphSource

_TIMES = {"start", "end", "startopen", "endopen", "timestamp", "timestamps", "intervals"}


class _GexfReader(XmlReader):
    """What GEXF's elements mean."""

    def __init__(self) -> None:
        super().__init__("GEXF")
        # The declared attributes, by their class ("node" or "edge") and id.
        self._declared: dict[tuple[str, str], dict[str, str]] = {}
        self._defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
        self._graphs = 0
        self._directed: bool | None = None
        self.timed = False

    def opened(self, element: Element) -> None:
        self.timed |= element.tag != "graph" and not _TIMES.isdisjoint(element.given)
        if element.tag == "graph":
            self._graphs += 1
            if self._graphs > 1:
                raise InputError("has a second graph; save each in a file of its own", key=element.place)
            # GEXF defines a graph with no such attribute to be undirected.
            self._directed = element.choice("defaultedgetype", DIRECTED, False)
        elif element.tag == "attribute":
            self._declared[self.open[-1].given.get("class", "node"), element.needs("id")] = element.given
        elif element.tag == "node":
            self.groups.update(outer.needs("id") for outer in self.open if outer.tag == "node")

    def closed(self, element: Element, name: str) -> None:
        owner = next((outer for outer in reversed(self.open) if outer.tag in self._defaults), None)
        if element.tag == "attvalue" and owner:
            identity = element.given.get("for") or element.needs("id")
            owner.data |= self._value(owner.tag, identity, element.given.get("value", ""), element)
        elif element.tag == "default" and self.open[-1].tag == "attribute":
            kind = self.open[-2].given.get("class", "node")
            value = self._value(kind, self.open[-1].needs("id"), "".join(element.text), element)
            self._defaults.get(kind, {}).update(value)
        elif element.tag == "position" and owner:
            for axis in "xy":
                if (number := plain_number(element.given.get(axis, ""))) is not None:
                    owner.data.setdefault(axis, number)
        elif element.tag in self._defaults:
            attributes = self._defaults[element.tag] | element.data
            attributes |= element.typed("label", "string", element.given.get("label", ""))
            if element.tag == "node":
                self.listing.declare(element.needs("id"), attributes, place=element.place)
            else:
                attributes |= element.typed("weight", "double", element.given.get("weight", ""))
                # NetworkX writes a user's own attribute "type" where GEXF has the link's direction.
                kind = element.given.get("type", "")
                if kind.lower() not in DIRECTED:
                    attributes |= element.typed("type", "string", kind)
                self.link(element, DIRECTED.get(kind.lower(), self._directed), attributes)

    def _value(self, owner: str, identity: str, text: str, element: Element) -> Attributes:
        """One value of a declared attribute."""
        declared = self._declared.get((owner, identity), {})
        return element.typed(declared.get("title", identity), declared.get("type", "string"), text)


def read(source: GraphSource, options: Options) -> Listing:
    """The graph in a GEXF file. Nodes are named by id."""
    reader = _GexfReader()
    listing = reader.read(source, options)
    if reader.timed:
        listing.notes.append("the graph changes in time, and every link that ever exists is kept")
    return listing
