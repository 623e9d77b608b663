import networkx as nx
import numpy as np
import pytest

import byzopt
from tests.scenarios import scenario

pytestmark = pytest.mark.filterwarnings("ignore:too few in-neighbours")


def mixing_matrices(graph, weights, ticks=1, **tables):
    """What a tick of plain consensus does, found by starting each agent at a unit vector of its own."""
    agents = {str(node): {"start": row} for node, row in zip(graph, np.eye(len(graph)), strict=True)}
    given = {"topology": graph, "dimension": len(graph), "ticks": ticks, "agents": agents, "beta": 0}
    return byzopt.run(given | {"rule": {"kind": "mean", "weights": weights}} | tables, "inline").states[1:]


def triangle(**attributes):
    graph = nx.DiGraph()
    graph.add_nodes_from("abc")
    graph.add_edges_from(
        [("a", "b", {"w": 0.25}), ("c", "b", {"w": 0.5}), ("b", "a", attributes or {"w": 1})]
    )
    return graph


def test_metropolis_weights_follow_the_graph_as_it_changes():
    closing = {"kind": "rewire", "add": [["0", "2"], ["2", "0"]], "at": 1}
    first, second = mixing_matrices(nx.path_graph(4), "metropolis", 2, fault=[closing])
    assert first == pytest.approx(np.array([[2, 1, 0, 0], [1, 1, 1, 0], [0, 1, 1, 1], [0, 0, 1, 2]]) / 3)
    # Agent 3's own links did not change, but its neighbour's degree did.
    then = np.array([[5, 4, 3, 0], [4, 5, 3, 0], [3, 3, 3, 3], [0, 0, 3, 9]]) / 12
    assert second == pytest.approx(then @ first)


def test_a_link_attribute_weighs_the_sender_and_the_agent_keeps_the_rest():
    assert mixing_matrices(triangle(), "w")[0].tolist() == [[0, 1, 0], [0.25, 0.25, 0.5], [0, 0, 1]]


@pytest.mark.parametrize(("missing", "row"), [("own", [0.25, 0.75, 0]), ("drop", [0.5, 0.5, 0])])
def test_a_missing_values_weight_goes_to_the_agent_or_is_shared_out(missing, row):
    tables = {"network": {"missing": missing}, "fault": [{"kind": "crash", "node": "c"}]}
    assert mixing_matrices(triangle(), "w", **tables)[0, 1].tolist() == row


@pytest.mark.parametrize("rule", ["mean", "clipped-gossip", "ios"])
def test_on_a_complete_graph_metropolis_weights_are_the_equal_ones(rule):
    given = scenario(n=6, ticks=5, liar="gaussian", rule={"kind": rule, "weights": "metropolis"})
    equal = byzopt.run(given | {"rule": rule}, "inline")
    np.testing.assert_allclose(byzopt.run(given, "inline").states, equal.states, rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (triangle(width=1), "rule.weights: the link 'b' → 'a' has no attribute 'w'"),
        (triangle(w=1.5), "'w' sums to 1.5 over the links into 'a'. It may be at most 1"),
        (triangle(w=-0.1), "'w' of the link 'b' → 'a' must be a number from 0 to 1, not -0.1"),
        (triangle(w="0.5"), "must be a number from 0 to 1, not '0.5'"),
        (triangle(w=float("nan")), "must be a number from 0 to 1, not nan"),
    ],
)
def test_weights_that_make_no_average_are_refused(graph, message):
    with pytest.raises(byzopt.InputError, match=message):
        mixing_matrices(graph, "w")


def test_a_misspelt_scheme_and_a_later_link_with_no_weight_are_refused():
    with pytest.raises(byzopt.InputError, match="did you mean 'metropolis'"):
        mixing_matrices(triangle(), "metropolys")
    with pytest.raises(byzopt.InputError, match="at tick 1, the link 'a' → 'c' has no attribute 'w'"):
        mixing_matrices(triangle(), "w", 2, fault=[{"kind": "rewire", "add": [["a", "c"]], "at": 1}])


def test_a_rule_that_would_ignore_weights_refuses_them(tmp_path):
    (tmp_path / "rules.py").write_text(
        "import byzopt\nfrom byzopt.rules.mean import Mean\n"
        "class Inherits(Mean):\n    def mix(self, own, received, beta): return own\n"
        "class HasItsOwn(byzopt.Rule):\n    weights: float\n"
        "    def mix(self, own, received, beta): return 0 * own + self.weights\n"
    )
    for kind in ("hull", "trimmed-mean", f"{tmp_path}/rules.py:Inherits"):
        with pytest.raises(
            byzopt.InputError, match=r"rule.weights: the rule .* counts every value alike.*mean"
        ):
            byzopt.run(scenario(rule={"kind": kind, "weights": "metropolis"}), "inline")
    assert byzopt.check(scenario(rule={"weights": "equal"})).conditions[0].status == "holds"
    own = scenario(ticks=1, rule={"kind": f"{tmp_path}/rules.py:HasItsOwn", "weights": 0.5})
    assert byzopt.run(own, "inline").states[1, 0].tolist() == [0.5, 0.5]


@pytest.mark.parametrize(
    ("rule", "mixed"),
    [
        # τ² = (0.5 × 1² + 0.1 × 2²) / 0.1, so the 100 is clipped to 3.
        ("clipped-gossip", 0.5 * 1 + 0.1 * 2 + 0.1 * 3),
        ("ios", (0.5 * 1 + 0.1 * 2) / 0.9),
    ],
)
def test_robust_rules_weigh_what_they_keep(rule, mixed):
    graph = nx.DiGraph([("1", "0", {"w": 0.5}), ("2", "0", {"w": 0.1}), ("100", "0", {"w": 0.1})])
    given = {"topology": graph, "dimension": 1, "ticks": 1, "rule": {"kind": rule, "weights": "w"}}
    run = byzopt.run(given | {"agents": {name: {"start": int(name)} for name in graph}}, "inline")
    assert run.states[1, run.nodes.index("0"), 0] == pytest.approx(mixed)
