"""Bring a user's own graph into the form that the built-in topologies give."""

import networkx as nx

from byzopt.core.catalog import is_built_in, plug_in_errors
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.core.text import node_name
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
    """A directed copy, with strings for names and no self-loops."""
    check_size(len(given), sum(len(heard) - (name in heard) for name, heard in given.adjacency()))
    graph = nx.DiGraph(nx.relabel_nodes(given, node_name).to_directed())
    if len(graph) != len(given):
        raise InputError("has two nodes whose names are the same as strings")
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    return graph
