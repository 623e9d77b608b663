"""Topologies that the user spells out, in a file or in the scenario."""

from pathlib import Path

import networkx as nx

from byzopt.core.errors import InputError, at_key
from byzopt.core.kinds import Context, Node, param
from byzopt.topologies.generators import Topology
from byzopt.topologies.io import read_with
from byzopt.topologies.io.assembly import assemble
from byzopt.topologies.io.listing import Listing
from byzopt.topologies.io.options import Options


class File(Topology, Options):
    """A graph read from a file: a table, a matrix, a workbook, MATLAB, NumPy, GraphML and others."""

    kind = "file"
    file: Path = param(doc="The graph's file, relative to the scenario. Or name a generator as `kind`.")

    def graph(self, context: Context) -> nx.DiGraph:
        with at_key("file"):
            return read_with(self.file, self)


class Arcs(Topology):
    """A graph written out in the scenario."""

    kind = "arcs"
    arcs: list[tuple[Node, Node]] = param(doc="Pairs of a sender and a receiver.")
    nodes: list[Node] | None = param(None, doc="Every node, in order. By default, those that the arcs name.")
    undirected: bool = param(False, doc="Each pair goes both ways.")

    def graph(self, context: Context) -> nx.DiGraph:
        listing = Listing("Listed graph")
        for index, node in enumerate(self.nodes or []):
            listing.declare(node, place=f"nodes[{index}]")
        for index, (sender, receiver) in enumerate(self.arcs):
            if self.nodes is not None:
                listing.require(sender, receiver, place=f"arcs[{index}]")
            listing.link(sender, receiver, not self.undirected)
        if not self.arcs and not self.nodes:
            raise InputError("is empty, and no nodes are given", key="arcs")
        return assemble(listing, Options(), listing.format)
