"""GraphML. The nodes of nested graphs, such as yEd's groups, join the outer graph."""

import networkx as nx

from byzopt.core.errors import InputError
from byzopt.topologies.io.formats.output import as_lines, folded
from byzopt.topologies.io.formats.xml_events import TRUTH, Element, XmlReader
from byzopt.topologies.io.listing import Attributes, Listing
from byzopt.topologies.io.options import Options
from byzopt.topologies.io.source import GraphSource

_DIRECTED = {"directed": True, "undirected": False}


class _GraphmlReader(XmlReader):
    """What GraphML's elements mean."""

    def __init__(self) -> None:
        super().__init__("GraphML")
        self._keys: dict[str, dict[str, str]] = {}
        self._defaults: dict[str, Attributes] = {"node": {}, "edge": {}}
        self._has_graph = False
        # Whether links are directed by default, in each open graph.
        self._directed: list[bool | None] = [None]

    def opened(self, element: Element) -> None:
        if self.open and self.open[-1].tag in ("data", "default", ""):
            # An editor's own markup, such as yEd's shapes.
            element.tag = ""
        elif element.tag == "hyperedge":
            raise InputError("has a hyperedge; a link must have two ends", key=element.place)
        elif element.tag == "locator":
            raise InputError("keeps a part of the graph in another file; save it whole", key=element.place)
        elif element.tag == "graph":
            if self._has_graph and len(self._directed) == 1:
                raise InputError("has a second graph; save each in a file of its own", key=element.place)
            self._has_graph = True
            self._directed.append(element.choice("edgedefault", _DIRECTED, self._directed[-1]))
        elif element.tag == "node" and len(self._directed) > 2:
            self.groups.update(outer.needs("id") for outer in self.open if outer.tag == "node")
        elif element.tag == "key":
            self._keys[element.needs("id")] = element.given

    def closed(self, element: Element, name: str) -> None:
        if element.tag == "data":
            self.open[-1].data |= self._datum(element.needs("key"), element)
        elif element.tag == "edge":
            directed = element.choice("directed", TRUTH, self._directed[-1])
            self.link(element, directed, self._defaults["edge"] | element.data)
        elif element.tag == "node":
            attributes = self._defaults["node"] | element.data
            self.listing.declare(element.needs("id"), attributes, place=element.place)
        elif element.tag == "graph":
            self._directed.pop()
        elif element.tag == "default" and self.open[-1].tag == "key":
            key = self.open[-1].given
            for owner, defaults in self._defaults.items():
                if key.get("for", "all") in (owner, "all"):
                    defaults |= self._datum(key["id"], element)
        elif name.endswith(":NodeLabel") and (label := "".join(element.text).strip()):
            node = next((outer for outer in reversed(self.open) if outer.tag == "node"), None)
            if node:
                node.data.setdefault("label", label)

    def _datum(self, identity: str, element: Element) -> Attributes:
        """The attribute in a <data> or a <default>."""
        key = self._keys.get(identity, {})
        return element.typed(
            key.get("attr.name", identity), key.get("attr.type", "string"), "".join(element.text)
        )


def read(source: GraphSource, options: Options) -> Listing:
    """The graph in a GraphML file. Nodes are named by id."""
    return _GraphmlReader().read(source, options)


def write(graph: nx.DiGraph) -> str:
    """GraphML with one key for each attribute."""
    shown = folded(graph)
    _give_one_type([attributes for _, attributes in shown.nodes(data=True)])
    _give_one_type([attributes for *_, attributes in shown.edges(data=True)])
    return as_lines(['<?xml version="1.0" encoding="UTF-8"?>', *nx.generate_graphml(shown)])


def _give_one_type(described: list[Attributes]) -> None:
    """NetworkX writes a key for each name and type, and igraph refuses two keys of one name."""
    types: dict[str, set[type]] = {}
    for attributes in described:
        for name, value in attributes.items():
            types.setdefault(name, set()).add(type(value))
    mixed = {name: float if kinds == {int, float} else str for name, kinds in types.items() if len(kinds) > 1}
    for attributes in described:
        for name in mixed.keys() & attributes.keys():
            attributes[name] = mixed[name](attributes[name])
