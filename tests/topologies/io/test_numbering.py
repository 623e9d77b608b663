"""Numbered nodes in tables that have gaps."""

import networkx as nx
import pytest

from byzopt import InputError, read_graph
from byzopt.topologies.io.formats.tables.long_edge_list import HEAD_LINES

ARCS = {("1", "2"), ("1", "3"), ("2", "3"), ("3", "1")}


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("1,2,3.0\n2,3,\n3,1,\n", "took numbers such as 1 and 1.0 as one node"),
        ("1 2 3\n2 3 NaN\n3 1 NaN\n", "took 2 cells such as NaN as no link"),
        ("1,2,3\n2,3,NA\n3,1,NA\n", "took 2 cells such as NA as no link"),
        ("1;2;3\n2;3;#N/A\n3;1\n", "took 1 cell such as #N/A as no link"),
        ("1: 2 3.0\n2: 3 nan\n3: 1\n", "took 1 cell such as nan as no link"),
    ],
)
def test_padding_adds_no_node_to_an_adjacency_list(read, text, note):
    graph = read(text, "net.adjlist")
    assert list(graph) == ["1", "2", "3"]
    assert set(graph.edges) == ARCS
    assert note in graph.graph["summary"]


def test_names_that_networkx_wrote_stay_apart(tmp_path):
    written = nx.DiGraph([("1", "1.0"), ("1.0", "nan")])
    nx.write_adjlist(written, tmp_path / "net.adjlist")
    assert set(read_graph(tmp_path / "net.adjlist").edges) == set(written.edges)


def test_a_node_with_its_own_row_is_no_padding(read):
    assert set(read("1 NA\nNA 2\n", "net.adjlist").edges) == {("1", "NA"), ("NA", "2")}


@pytest.mark.parametrize("gap", ["NaN", "nan", "NA", "None"])
@pytest.mark.parametrize("heading", ["", "source,target\n"])
@pytest.mark.parametrize("repeats", [1, HEAD_LINES])
def test_a_gap_among_an_edge_lists_numbers_is_refused_with_an_option_that_works(read, gap, heading, repeats):
    text = heading + "1,2.0\n1,3.0\n2,3.0\n3,1.0\n" * repeats + f"3,{gap}\n"
    last = text.count("\n")
    with pytest.raises(InputError, match=f"line {last}: has {gap} in place of a node.*--format edges"):
        read(text)
    graph = read(text, format="edges")
    assert set(graph.edges) == ARCS | {("3", gap)}
    assert f"kept node '{gap}', which may be no name" in graph.graph["summary"]
    graph = read(text, format="edges", without=[gap])
    assert set(graph.edges) == ARCS
    assert "may be no name" not in graph.graph["summary"]


@pytest.mark.parametrize(
    ("text", "name", "note"),
    [
        ("from,to\nZA,BW\nBW,NA\n", "net.csv", "kept node 'NA', which may be no name"),
        ("a,b,c\nb,c,NA\nc,a,NA\n", "net.adjlist", "kept node 'NA', which may be no name"),
        ("1,2,3\n2,#REF!\n", "net.adjlist", "kept node '#REF!', which may be no name"),
        ("# 1\n3.0\n# 3\n1\n", "net.lgl", "took '3' and '3.0' as two nodes"),
    ],
)
def test_a_doubtful_name_that_is_kept_is_in_the_summary(read, text, name, note):
    assert note in read(text, name).graph["summary"]
