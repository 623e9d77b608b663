import contextlib
import json

import networkx as nx
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from byzopt import InputError, read_graph


def graphml(body, default='edgedefault="directed"', keys=""):
    return f'<graphml>{keys}\n<graph {default}><node id="a"/><node id="b"/>\n{body}</graph></graphml>'


@pytest.mark.parametrize(
    ("name", "nodes", "arcs"),
    [
        ("zoo_Globalcenter.graphml", 9, 72),
        ("sndlib_di-yuan.json", 11, 84),
        ("zoo_AttMpls.graphml", 25, 112),
        ("zoo_Garr201201.gml", 61, 150),
        ("decentralizepy_36_nodes.edges", 36, 218),
        ("karate.mtx", 34, 156),
        ("snap_C-elegans-frontal.txt", 131, 764),
    ],
)
def test_published_graphs_have_their_known_size(data, name, nodes, arcs):
    graph = read_graph(data / "graphs" / name)
    assert (len(graph), graph.number_of_edges()) == (nodes, arcs)
    assert f"{nodes} nodes and {arcs} arcs" in graph.graph["summary"]
    json.dumps(nx.node_link_data(graph, edges="edges"), allow_nan=False)


def test_the_intel_lab_network_needs_only_options(data):
    path = data / "intel_lab" / "connectivity.txt"
    graph = read_graph(path, where="weight > 0.1", without=0)
    assert (len(graph), graph.number_of_edges()) == (53, 969)
    assert "dropped node '5', left with no link" in graph.graph["summary"]
    assert "and 1 with no weight" in read_graph(path, where="weight > 0.1").graph["summary"]


@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("writer", ["graphml", "gml", "json", "dot"])
def test_what_other_libraries_write_is_read_by_content_alone(tmp_path, writer, directed):
    graph = nx.gnp_random_graph(7, 0.3, seed=1, directed=directed)
    graph = nx.relabel_nodes(graph, lambda node: f"nœud {node}")
    graph.add_node("alone")
    nx.set_edge_attributes(graph, 1e-05, "weight")
    path = tmp_path / "net"
    if writer == "json":
        path.write_text(json.dumps(nx.node_link_data(graph, edges="links")))
    elif writer == "dot":
        path.write_text(nx.nx_pydot.to_pydot(graph).to_string(), encoding="utf-8")
    else:
        getattr(nx, f"write_{writer}")(graph, path)
    back = read_graph(path)
    assert list(back) == list(graph)
    assert set(back.edges(data="weight")) == set(graph.to_directed().edges(data="weight"))


@pytest.mark.parametrize("sparse", [True, False])
@pytest.mark.parametrize("sign", [0, 1, -1])
def test_matrix_market_agrees_with_scipy(tmp_path, sparse, sign):
    matrix = np.random.default_rng(0).integers(0, 3, (5, 5)) / 4
    np.fill_diagonal(matrix, 0)
    matrix += sign * matrix.T
    scipy.io.mmwrite(tmp_path / "m.mtx", scipy.sparse.coo_array(matrix) if sparse else matrix)
    read = nx.to_numpy_array(read_graph(tmp_path / "m.mtx"))
    assert np.array_equal(abs(read), abs(matrix))


@pytest.mark.parametrize(
    ("text", "arcs"),
    [
        (graphml('<edge source="a" target="b" directed="false"/>'), "ab ba"),
        (graphml('<edge source="a" target="b"/>', ""), "ab"),
        (graphml('<edge source="a" target="c"/><node id="c"/>', 'edgedefault="undirected"'), "ac ca"),
        ('Creator "x"\ngraph\n[ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 ] ]', "12 21"),
        ("graph [ directed 1 node [ id 1 label a ] node [ id 2 label b ] edge [ source 1 target 2 ] ]", "ab"),
        ("graph [ node [ id 1 label a ] node [ id 2 label a ] edge [ source 1 target 2 ] ]", "12 21"),
        ('{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}', "ba"),
        ('{"nodes": ["o\\u0308", "b"], "edges": [["ö", "b"]]}', "öb"),
        ('{"edges": [["a", "b"]], "directed": false}', "ab ba"),
        ("/* c */ strict digraph G { a -> b -> c; rankdir=LR; a:n -> d:p:s [x=1][y=2] }", "ab ad bc"),
        ("digraph { a -> {b c}; subgraph s { d -> e } -> f; g, h -> a }", "ab ac de df ef ga ha"),
        ('graph { "a" + "b" -- <c> // d -- e\n}', "abc cab"),
        ("digraph { a -> b [dir=back]; { edge [dir=none]; c -> d } e -> f }", "ba cd dc ef"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 2 0.5\n2 1 0\n", "01"),
    ],
)
def test_each_format_means_what_its_definition_says(read, text, arcs):
    assert sorted(u + v for u, v in read(text).edges) == arcs.split()


def test_graphml_attributes_have_their_types_and_defaults(read):
    keys = (
        '<key id="0" for="edge" attr.name="loss" attr.type="double"><default>1</default></key>'
        '<key id="1" for="edge" attr.name="up" attr.type="boolean"/>'
    )
    graph = read(graphml('<edge source="a" target="b"><data key="1">True</data></edge>', keys=keys))
    assert repr(graph.edges["a", "b"]) == "{'loss': 1.0, 'up': True}"


def test_yed_labels_can_name_the_nodes(read):
    node = (
        '<node id="n0"><data key="d"><y:ShapeNode><y:NodeLabel>Köln</y:NodeLabel></y:ShapeNode></data></node>'
    )
    text = f'<?xml version="1.0" encoding="ISO-8859-1"?><graphml><graph>{node}</graph></graphml>'
    assert list(read(text.encode("latin-1"), names="label")) == ["Köln"]


def test_gml_exponents_need_no_point(read):
    text = "graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 weight 1e-05 ] ]"
    assert read(text).edges["0", "1"] == {"weight": 1e-05}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            '<!DOCTYPE g [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>',
            "declares an XML entity",
        ),
        (graphml('<edge source="a" target="z"/>'), "line 3: the link names 'z'"),
        (graphml('<node id="a"/>'), "line 3: node 'a' is declared twice"),
        (graphml("<hyperedge/>"), "hyperedge"),
        (graphml('<node id="c"><locator/></node>'), "in another file"),
        (graphml("<edge"), "line 3: is not valid XML"),
        ("<html></html>", "not GraphML"),
        ("<graphml>" + "<a>" * 10_000, "nested too deeply"),
        ('{"nodes": ' + "[" * 100_000, "nested too deeply"),
        ('{"nodes": [' + "1" * 9_999 + "]}", "too long"),
        ('{"nodes": [1],\n "links": [,]}', "line 2: is not valid JSON"),
        ('{"nodes": [1], "links": [{"source": 1}]}', r"links\[0\].target: is missing"),
        ('{"nodes": [1], "links": [], "directed": "no"}', "directed: expected true or false"),
        ('{"a": ["b"]}', "not node-link JSON"),
        ("graph [\n node [ id 0 ]\n edge [ source 0 ", "line 3: the '.' of this edge is not closed"),
        ("graph [ " * 10_000, "nested too deeply"),
        ("digraph {\n a -- b }", "line 2: expected '->', got '--'"),
        ("digraph {\n a -> b", "line 2: expected '}', got the end"),
        ("digraph { a-1 -> b }", "line 1: .*quot"),
        ("digraph " + "{" * 10_000, "nested too deeply"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 2\n1 2\n", "promises 2 entries"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 1\n0 2\n", "line 3: .* from 1 to 3"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 4 0\n", "must be square"),
        ("%%MatrixMarket matrix coordinate pattern general\n999999999 999999999 0\n", "more than the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_broken_file_is_refused_with_the_cause(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


SAMPLES = [
    graphml(
        '<edge source="a" target="b"><data key="0">1</data></edge>', keys='<key id="0" attr.type="int"/>'
    ),
    'graph [ node [ id 1 label "a" ] node [ id 2 ] edge [ source 1 target 2 w 1.5 ] ]',
    'digraph { edge [w=1]; a -> {b "c"} [x=<y>] }',
    '{"directed": true, "nodes": [{"id": 1}, {"id": "a"}], "links": [{"source": 1, "target": "a"}]}',
    "%%MatrixMarket matrix array real symmetric\n2 2\n0\n1\n0\n",
    'Title\nSource;Target;Weight\n"a";b;0,5\nb;c;1\n',
    "3\n0 1 {'w': 1}\n1 2 {}\n",
    ",a,b\na,0,1\nb,1,0\n",
    "A = [0 1 1; 1 0 1\n1 1 0];",
]


@settings(max_examples=400, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.sampled_from(SAMPLES), st.integers(0, 999), st.integers(0, 9), st.text('01a ,;"\n[]{}<#-', max_size=3)
)
def test_damage_gives_a_sound_graph_or_an_input_error(read, text, position, length, insert):
    position %= len(text)
    with contextlib.suppress(InputError):
        graph = read(text[:position] + insert + text[position + length :])
        assert all(isinstance(node, str) and node for node in graph)
        assert not nx.number_of_selfloops(graph)
