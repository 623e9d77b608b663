"""Bring a user's own graph into the form that the built-in topologies give."""

import networkx as nx

from byzopt.core.catalog import is_built_in, plug_in_errors
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.core.text import node_name
from byzopt.topologies.construction import collector_paused
from byzopt.topologies.generators import Topology
from byzopt.topologies.size import check_size


def graph_of(topology: Topology, context: Context) -> nx.DiGraph:
    """A topology's graph. A plug-in may return any NetworkX graph."""
    if is_built_in(type(topology)):
        return topology.graph(context)
    with plug_in_errors(topology, "graph"):
        given: object = topology.graph(context)
    if not isinstance(given, nx.Graph):
        name = type(topology).__name__
        raise InputError(f"{name}.graph() must return a NetworkX graph, not {type(given).__name__}")
    return with_plain_names(given)


def with_plain_names(given: nx.Graph) -> nx.DiGraph:
    """A directed copy with string names and no self-loops. Each node hears in the order of the nodes."""
    names = {node: node_name(node) for node in given}
    if len(set(names.values())) < len(names):
        raise InputError("has two nodes whose names are the same as strings")
    if given.is_multigraph():
        given = nx.DiGraph(given)
    check_size(len(given), sum(len(heard) - (node in heard) for node, heard in given.adjacency()))
    graph = nx.DiGraph()
    graph.graph.update(given.graph)
    with collector_paused():
        graph.add_nodes_from((names[node], attributes) for node, attributes in given.nodes(data=True))
        graph.add_edges_from(
            (names[sender], names[receiver], attributes)
            for sender, receivers in given.adjacency()
            for receiver, attributes in receivers.items()
            if sender != receiver
        )
    return graph
