"""Slow and plain answers to test against: the paper's definition, taken literally."""

import random
from itertools import combinations, product

import networkx as nx
import numpy as np
from hypothesis import strategies as st


def kappa_by_enumeration(graph, r, s):
    """The fewest roots of any (r,s)-reduced graph: 0 if the graph is not resilient."""
    fewest = len(graph)
    for kept in combinations(graph, len(graph) - r):
        heard = [[u for u in graph.pred[v] if u in kept and u != v] for v in kept]
        for choice in product(*(combinations(senders, max(len(senders) - s, 0)) for senders in heard)):
            fewest = min(fewest, len(_roots(dict(zip(kept, choice, strict=True)))))
            if not fewest:
                return 0
    return fewest


def _roots(heard):
    roots = set(heard)
    for node in heard:
        ancestors = [node]
        for reached in ancestors:
            ancestors.extend(u for u in heard[reached] if u not in ancestors)
        roots.intersection_update(ancestors)
    return roots


def kappa_by_closed_sets(graph, r, s):
    """The same number, from trying every set of nodes. It reaches about 15 nodes, named 0 … n−1."""
    n = fewest = len(graph)
    sets = np.arange(2**n)
    heard = [sum(1 << u for u in graph.pred[v]) for v in range(n)]
    for nodes in combinations(range(n), r):
        removed = sum(1 << node for node in nodes)
        closed = (sets & removed == 0) & (sets > 0)
        for v in range(n):
            closed &= (sets >> v & 1 == 0) | (np.bitwise_count(heard[v] & ~(sets | removed)) <= s)
        holds_closed = closed.copy()
        for v in range(n):
            halves = holds_closed.reshape(-1, 2, 1 << v)
            halves[:, 1] |= halves[:, 0]
        # Reversing the order of the sets takes each to its complement.
        if (closed & holds_closed[::-1]).any():
            return 0
        fewest = min(fewest, int(np.bitwise_count(sets[closed]).min()))
    return fewest


@st.composite
def digraphs(draw, fewest, most, least_degree=0):
    """From sparse to complete, on the nodes 0 … n−1."""
    n = draw(st.integers(fewest, most))
    rng = random.Random(draw(st.integers(0, 2**32)))
    low = rng.randint(min(least_degree, n - 1), n - 1)
    graph = nx.empty_graph(n, nx.DiGraph)
    for v in range(n):
        others = [u for u in range(n) if u != v]
        graph.add_edges_from((u, v) for u in rng.sample(others, min(n - 1, low + rng.randint(0, 1))))
    return graph
