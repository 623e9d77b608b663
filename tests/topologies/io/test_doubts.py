"""Tables that can be read in two ways, and corners of the graph languages."""

import random

import pytest

from byzopt import InputError
from byzopt.topologies.io.formats.tables import long_edge_list


@pytest.mark.parametrize(
    ("text", "flag", "options", "arc"),
    [
        ("1,7,8\n2,8,9\n3,9,7\n", "--columns 2 3", {"columns": [2, 3]}, ("7", "8")),
        ("0,a,b,1\n1,b,c,1\n", "--columns 2 3", {"columns": [2, 3]}, ("a", "b")),
        ("x y\nz a;b\n", "--delimiter space", {"delimiter": "space"}, ("z", "a;b")),
        ("x,a;b,1\ny,a;b,2\n", "--delimiter comma", {"delimiter": "comma"}, ("x", "a;b")),
        ("source,target\na,target\n", "--header", {"header": True}, ("a", "target")),
        ("site a site b\nsite b site c\n", "--words 2", {"words": 2}, ("site a", "site b")),
    ],
)
def test_the_option_that_a_refusal_offers_works(read, text, flag, options, arc):
    with pytest.raises(InputError, match=flag):
        read(text)
    assert arc in read(text, **options).edges


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("from,to\nBern,Chur\nChur,BERN\n", "took 'Bern' and 'BERN' as two nodes"),
        ("from,to,km\na,b,1\nb,c,2\nc,a,about 3\n", "km is text, such as 'about 3', on 1 link"),
    ],
)
def test_the_summary_mentions_likely_slips(read, text, note):
    assert note in read(text).graph["summary"]


def test_a_strict_graph_restates_its_link(read):
    graph = read("strict graph { a -- b [weight=1, kind=x]; b -- a [weight=2] }")
    assert graph["a"]["b"] == graph["b"]["a"] == {"weight": 2, "kind": "x"}


def test_a_reopened_subgraph_keeps_its_defaults(read):
    graph = read("digraph { subgraph s { edge [weight=2] } subgraph s { a -> b } b -> c }")
    assert list(graph.edges(data="weight")) == [("a", "b", 2), ("b", "c", None)]


def test_pajek_may_mix_arcs_and_edges(read):
    graph = read('*Vertices 3\n1 "a a"\n2 "b"\n3 "c"\n*Arcs\n1 2 0.5\n*Edgeslist\n2 3\n')
    assert list(graph.edges(data="weight")) == [("a a", "b", 0.5), ("b", "c", None), ("c", "b", None)]


@pytest.mark.parametrize(
    ("top", "line"),
    [
        ("", "{} {}"),
        ("Source,Target,Type,Weight\n", "{},{},Undirected,{}"),
        ("to,from,km\n", "n{},n{},{}"),
        ("# note\n", "{} {} {{'weight': {}}}"),
    ],
)
def test_a_long_list_reads_as_a_short_one_does(read, monkeypatch, top, line):
    chance = random.Random(0)
    rows = (line.format(chance.randrange(300), chance.randrange(300), chance.random()) for _ in range(2500))
    text = top + "\n".join(rows)
    quick = read(text)
    monkeypatch.setattr(long_edge_list, "HEAD_LINES", 10**6)
    general = read(text)
    assert list(quick) == list(general)
    assert list(quick.in_edges(data=True)) == list(general.in_edges(data=True))
    assert quick.graph == general.graph
