"""The ways in which NetworkX, pandas, SciPy, NumPy and igraph write a graph."""

import json
from collections.abc import Callable
from typing import NamedTuple

import igraph
import networkx as nx
import numpy as np
import scipy.io
import scipy.sparse


class Writer(NamedTuple):
    """One way to write a graph, and how much of the graph it keeps."""

    file: str
    write: Callable
    # What a user who knows the file would answer, if asked.
    answers: dict
    names: bool = True
    weights: bool = True
    lone_nodes: bool = True
    # Whether an undirected link is written once, with nothing to say that it goes both ways.
    unmarked: bool = False
    # The characters that the library writes wrongly or refuses.
    unspelled: str = ""
    options: dict | None = None


def links(file, write, columns=(1, 2), header=False, delimiter=None, **more):
    answers = {"format": "edges", "columns": list(columns), "header": header, "comments": False}
    answers["delimiter"] = delimiter or {"csv": "comma", "gz": "tab"}.get(file.rpartition(".")[2], "space")
    return Writer(file, write, answers, lone_nodes=False, unmarked=True, **more)


def matrix(file, write, names=False):
    return Writer(file, write, {"format": "matrix", "comments": False, "delimiter": "comma"}, names=names)


def in_igraph(graph):
    rank = {node: index for index, node in enumerate(graph)}
    made = igraph.Graph(
        len(graph), [(rank[u], rank[v]) for u, v in graph.edges], directed=graph.is_directed()
    )
    made.vs["name"] = list(graph)
    made.es["weight"] = [weight for *_, weight in graph.edges(data="weight")]
    return made


def frame(graph):
    return nx.to_pandas_edgelist(graph)


def dense(graph):
    return nx.to_numpy_array(graph)


def sparse(graph):
    return nx.to_scipy_sparse_array(graph)


def write_json(graph, path):
    with open(path, "w", encoding="utf-8") as stream:
        json.dump(nx.node_link_data(graph, edges="edges"), stream)


BY_NAME = {"names": "name"}
WRITERS = {
    "nx-edgelist": links("g.edgelist", nx.write_edgelist, unspelled=' "'),
    "nx-weighted": links("g.txt", nx.write_weighted_edgelist, unspelled=' "'),
    "nx-bare": links(
        "g.txt", lambda g, p: nx.write_edgelist(g, p, data=False), weights=False, unspelled=' "'
    ),
    "nx-commas": links("g.csv", lambda g, p: nx.write_edgelist(g, p, delimiter=","), unspelled=',"'),
    "nx-tabs": links(
        "g.tsv.gz", lambda g, p: nx.write_weighted_edgelist(g, p, delimiter="\t"), unspelled='"'
    ),
    "nx-adjlist": Writer("g.adjlist", nx.write_adjlist, {}, weights=False, unmarked=True, unspelled=' "'),
    "nx-graphml": Writer("g.graphml", nx.write_graphml, {}),
    "nx-gexf": Writer("g.gexf", nx.write_gexf, {}),
    "nx-gml": Writer("g.gml", nx.write_gml, {}),
    "nx-pajek": Writer("g.net", nx.write_pajek, {}, unspelled='"'),
    "nx-json": Writer("g.json", write_json, {}),
    "pd-csv": links("g.csv", lambda g, p: frame(g).to_csv(p, index=False), header=True),
    "pd-index": links("g.csv", lambda g, p: frame(g).to_csv(p), (2, 3), header=True),
    "pd-unheaded": links("g.csv", lambda g, p: frame(g).to_csv(p, header=False, index=False)),
    "pd-ids": links("g.csv", lambda g, p: frame(g).to_csv(p, header=False), (2, 3), weights=False),
    "pd-german": links(
        "g.csv",
        lambda g, p: frame(g).to_csv(p, sep=";", decimal=","),
        (2, 3),
        header=True,
        delimiter="semicolon",
    ),
    "pd-blanks": links("g.txt", lambda g, p: frame(g).to_csv(p, sep=" ", index=False), header=True),
    "pd-xlsx": links("g.xlsx", lambda g, p: frame(g).to_excel(p), (2, 3), header=True),
    "pd-matrix": matrix("g.csv", lambda g, p: nx.to_pandas_adjacency(g).to_csv(p), names=True),
    "pd-matrix-xlsx": matrix("g.xlsx", lambda g, p: nx.to_pandas_adjacency(g).to_excel(p), names=True),
    "np-text": matrix("g.txt", lambda g, p: np.savetxt(p, dense(g))),
    "np-npy": matrix("g.npy", lambda g, p: np.save(p, dense(g))),
    "np-npz": matrix("g.npz", lambda g, p: np.savez_compressed(p, A=dense(g))),
    "sp-npz": matrix("g.npz", lambda g, p: scipy.sparse.save_npz(p, sparse(g))),
    "sp-mat": matrix("g.mat", lambda g, p: scipy.io.savemat(p, {"A": sparse(g)}, do_compression=True)),
    "sp-mtx": matrix("g.mtx", lambda g, p: scipy.io.mmwrite(p, sparse(g))),
    "sp-mtx-array": matrix("g.mtx", lambda g, p: scipy.io.mmwrite(p, dense(g))),
    "ig-graphml": Writer("g.graphml", lambda g, p: in_igraph(g).write_graphml(p), {}, options=BY_NAME),
    "ig-graphmlz": Writer("g.graphmlz", lambda g, p: in_igraph(g).write_graphmlz(p), {}, options=BY_NAME),
    "ig-gml": Writer("g.gml", lambda g, p: in_igraph(g).write_gml(p), {}, options=BY_NAME),
    "ig-dot": Writer("g.dot", lambda g, p: in_igraph(g).write_dot(p), {}, options=BY_NAME, unspelled="\\"),
    "ig-pajek": Writer("g.net", lambda g, p: in_igraph(g).write_pajek(p), {}),
    "ig-ncol": links("g.ncol", lambda g, p: in_igraph(g).write_ncol(p), unspelled=' "ü東'),
    "ig-lgl": Writer("g.lgl", lambda g, p: in_igraph(g).write_lgl(p), {}, unmarked=True, unspelled=" #ü東"),
    "ig-edges": links("g.txt", lambda g, p: in_igraph(g).write_edgelist(p), names=False, weights=False),
}
