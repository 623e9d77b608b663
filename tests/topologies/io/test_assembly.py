import inspect

import pytest

from byzopt import InputError, read_graph
from byzopt.core.kinds import parameters
from byzopt.topologies import size
from byzopt.topologies.io.options import Options

LINKS = "from,to,Loss,medium\na,b,0.5,radio\nb,c,0.1,fibre\nc,a,,fibre\nc,d,0.9,radio\n"
LABELLED = 'graph [ node [ id 1 label "a" town "x" ] node [ id 2 label "b" town "x" ] ]'


def test_the_summary_says_what_was_read_and_dropped(read):
    assert read("a b\na b\nb b\nb c\n").graph["summary"] == (
        "Read net.txt (edge list): 3 nodes and 2 arcs, taken as directed (set the option undirected if it is "
        "not); dropped 1 self-loop; merged 1 parallel link."
    )


def test_the_order_of_a_files_links_does_not_matter(read):
    one, other = read("10 2\n9 2\n2 10\n"), read("2 10\n9 2\n10 2\n")
    assert list(one) == list(other) == ["2", "9", "10"]
    assert list(one.pred["2"]) == list(other.pred["2"]) == ["9", "10"]


def test_undirected_adds_the_missing_reverses_only(read):
    graph = read("a b 1\nb a 2\nb c 3\n", undirected=True)
    assert list(graph.edges(data="weight")) == [("a", "b", 1), ("b", "a", 2), ("b", "c", 3), ("c", "b", 3)]


@pytest.mark.parametrize(
    ("options", "nodes", "arcs"),
    [
        ({"where": "loss<=0.5"}, "abc", "ab bc"),
        ({"where": "medium = fibre"}, "abc", "bc ca"),
        ({"where": ["medium != 'fibre'", "Loss > 0.5"]}, "cd", "cd"),
        ({"without": "c"}, "abd", "ab"),
        ({"without": ["a", "d"]}, "bc", "bc"),
    ],
)
def test_links_and_nodes_can_be_left_out(read, options, nodes, arcs):
    graph = read(LINKS, **options)
    assert (list(graph), [u + v for u, v in graph.edges]) == (list(nodes), arcs.split())


def test_a_declared_node_outlives_its_links(read):
    assert list(read("digraph { a -> b [w=1]; b -> c [w=2] }", where="w > 1")) == ["a", "b", "c"]


def test_parallel_links_are_filtered_before_they_are_merged(read):
    assert list(read("a b 1\na b 5\n", where="weight > 2").edges(data="weight")) == [("a", "b", 5)]


def test_ids_can_be_preferred_to_labels(read):
    assert (list(read(LABELLED)), list(read(LABELLED, names="id"))) == (["a", "b"], ["1", "2"])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (LINKS, {"where": "Los > 1"}, "where: no link has the attribute 'Los'; did you mean 'Loss'"),
        (LINKS, {"where": "loss"}, "where: expected one test"),
        (LINKS, {"where": "loss > 0,5"}, "where: > needs a number"),
        (LINKS, {"where": "medium > 1"}, "where: medium is 'radio', not a number"),
        (LINKS, {"where": "loss > 1"}, "has no nodes: dropped 3 links"),
        (LINKS, {"without": "z"}, "without: unknown node 'z'"),
        (LINKS, {"format": "grapml"}, "format: .*did you mean 'graphml'"),
        (LINKS, {"columns": ["from", "too"]}, "columns: no column is headed 'too'"),
        (LINKS, {"encoding": "klingon"}, "unknown encoding"),
        (LABELLED, {"names": "town"}, "names: the town 'x' repeats"),
        (LABELLED, {"header": True}, "header: is only for edge lists"),
        ("digraph { a -> b }", {"undirected": True}, "undirected: the file marks its links as directed"),
    ],
)
def test_an_option_that_cannot_apply_is_refused_by_name(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_too_many_nodes_are_refused(read, monkeypatch):
    monkeypatch.setattr(size, "MAX_NODES", 2)
    with pytest.raises(InputError, match="3 nodes are more than the limit of 2"):
        read("a b\nb c\n")


def test_the_keywords_are_the_declared_options():
    keywords = list(inspect.signature(read_graph).parameters.values())[1:]
    assert {k.name: k.default for k in keywords} == {n: p.default for n, p in parameters(Options).items()}
