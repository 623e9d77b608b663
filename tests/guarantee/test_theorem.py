import json
from itertools import combinations

import networkx as nx
import pytest

from byzopt.guarantee import check

BASE = {
    "topology": {"kind": "complete", "n": 8},
    "objective": {"kind": "redundant"},
    "byzantine": [{"node": "7"}],
}


def unmet(time_limit=None, **changes):
    guarantee = check(BASE | changes, time_limit)
    found = {each.name: each.status for each in guarantee.conditions if each.status != "holds"}
    assert guarantee.guaranteed == (not found)
    assert len(guarantee.reasons) == len(found)
    assert all(bool(each.remedy) == (each.status != "holds") for each in guarantee.conditions)
    assert "\n" not in guarantee.verdict
    json.dumps(guarantee.as_dict(), allow_nan=False)
    return found


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"rule": "hull-cover"},
        {"step": {"power": 1}},
        {"objective": {"kind": "ball"}},
        {"objective": {"kind": "redundant", "k": 3}},
        {"topology": {"kind": "resilient", "n": 60, "goal": "large-kappa"}},
        {"byzantine": [], "fault": [{"kind": "crash", "node": "2", "at": 5}]},
        {"topology": {"kind": "complete", "n": 1}, "beta": 0, "byzantine": [], "objective": "box"},
    ],
)
def test_guarantees(changes):
    assert unmet(**changes) == {}


@pytest.mark.parametrize(
    ("changes", "failing"),
    [
        ({"rule": "mean"}, "rule"),
        ({"rule": "hull-blocks"}, "rule"),
        ({"dimension": 4}, "resilience"),
        ({"objective": {"kind": "redundant", "k": 2}}, "redundancy"),
        ({"objective": {"kind": "ball", "radius": 0}}, "optimal set"),
        ({"objective": "zero"}, "optimal set"),
        ({"step": {"power": 0.5}}, "step size"),
        ({"step": {"power": 1.01}}, "step size"),
        ({"step": "constant"}, "step size"),
        ({"step": "horizon"}, "step size"),
    ],
)
def test_one_change_fails_one_condition(changes, failing):
    assert unmet(**changes) == {failing: "fails"}


def test_least_squares_is_not_covered():
    objective = {"kind": "least-squares", "features": [[1, 0], [0, 1]], "targets": [1, 2], "split": "copy"}
    assert unmet(objective=objective) == {"optimal set": "fails", "bounded subgradients": "fails"}


def test_a_short_time_limit_leaves_large_data_unsolved():
    rows = [[1, i % 7] for i in range(3000)]
    objective = {"kind": "epsilon-insensitive", "features": rows, "targets": [0] * 3000}
    assert unmet(1, objective=objective) == {"optimal set": "unknown", "redundancy": "unknown"}


def test_agreement_is_guaranteed_without_redundancy():
    assert check(BASE | {"objective": {"kind": "redundant", "k": 0}}).consensus
    assert not check(BASE | {"rule": "mean"}).consensus


def test_a_plugin_is_not_believed(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import byzopt\n"
        "class Mine(byzopt.Rule):\n    caveat = ''\n"
        "class Flat(byzopt.Objective):\n    def bound(self):\n        return 0.0\n"
    )
    assert unmet(rule=f"{tmp_path}/mine.py:Mine") == {"rule": "unknown"}
    assert unmet(objective=f"{tmp_path}/mine.py:Flat") == {
        "optimal set": "unknown",
        "bounded subgradients": "unknown",
    }


def test_an_undecided_graph_is_not_guaranteed():
    graph = nx.random_regular_graph(8, 30, seed=1)
    assert unmet(0, topology=graph, objective="box") == {"resilience": "unknown"}


def test_redundancy_is_compared_with_the_exact_kappa():
    graph = nx.random_regular_graph(8, 14, seed=1)
    kappa = check(BASE | {"topology": graph}, None).as_dict()["kappa"]
    enough, short = ({"kind": "redundant", "k": 14 - kappa - less} for less in (0, 1))
    assert unmet(topology=graph, objective=enough) == {}
    assert unmet(topology=graph, objective=short) == {"redundancy": "fails"}
    assert unmet(0, topology=graph, objective=short) != {}


@pytest.mark.parametrize(
    "fault", [{"kind": "crash"}, {"kind": "byzantine"}, {"kind": "restart", "fresh": True}]
)
def test_a_faulty_node_counts_as_a_liar(fault):
    assert unmet(fault=[fault | {"node": "0", "at": 9}])["liars per neighbourhood"] == "fails"
    assert unmet(fault=[fault | {"node": "7", "at": 9}]) == {}


def two_ends():
    """A clique of 6 that is heard by 6 and by 7, which hear nothing of each other."""
    graph = nx.complete_graph(6, nx.DiGraph)
    graph.add_edges_from((u, v) for u in range(4) for v in (6, 7))
    return graph


def test_more_liars_than_beta_are_borne_if_the_honest_graph_is_resilient():
    assert unmet(topology=two_ends(), byzantine=[{"node": "6"}, {"node": "7"}]) == {}


def test_liars_that_are_few_in_each_neighbourhood_can_still_split_the_honest_graph():
    # Each clique hears one honest node and one liar of the other, and the two liars join them.
    graph = nx.DiGraph(nx.Graph([*combinations("abcde", 2), *combinations("vwxyz", 2)]))
    graph.add_edges_from([*((u, v) for u in "aL" for v in "vwxyz"), *((u, v) for u in "vM" for v in "abcde")])
    graph.add_edges_from((u, liar) for u in "abcdevwxyz" for liar in "LM")
    changes = {"topology": graph, "dimension": 1, "objective": "box"}
    assert unmet(**changes, byzantine=[{"node": "L"}]) == {}
    assert unmet(**changes, byzantine=[{"node": "L"}, {"node": "M"}]) == {"liars in all": "fails"}


def test_with_no_liars_the_objectives_must_still_share_a_minimiser():
    def boxes(*sides):
        agents = {
            str(i): {"objective": {"kind": "box", "lower": a, "upper": b}} for i, (a, b) in enumerate(sides)
        }
        topology = {"kind": "complete", "n": 2}
        return unmet(topology=topology, beta=0, dimension=1, byzantine=[], objective="zero", agents=agents)

    assert boxes((-3, 1), (-1, 3)) == {}
    assert boxes((-3, -2), (2, 3)) == {"redundancy": "fails"}


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "loss", "rate": 0.01},
        {"kind": "loss", "rate": 0.5, "at": 100, "until": 200},
        {"kind": "loss", "rate": 1, "links": [["0", "1"]]},
        {"kind": "loss", "rate": 1, "at": 400},
        {"kind": "burst"},
        {"kind": "corrupt", "rate": 0.1, "node": "2", "direction": "in"},
        {"kind": "reorder", "rate": 0.1},
        {"kind": "delay", "ms": 101},
        {"kind": "delay", "ms": 1, "jitter": 1},
        {"kind": "bandwidth", "kbps": 0.1},
        {"kind": "partition", "groups": [["0", "1"]]},
        {"kind": "pause", "node": "0"},
        {"kind": "slow", "node": "0"},
        {"kind": "leave", "node": "0"},
        {"kind": "join", "node": "new", "objective": "box"},
        {"kind": "rewire", "remove": [["0", "1"]]},
    ],
    ids=lambda fault: fault["kind"],
)
def test_a_fault_that_voids_the_theorem_is_named(fault):
    assert unmet(fault=[fault]) == {"network faults": "fails"}
    assert f"The {fault['kind']} fault" in check(BASE | {"fault": [fault]}).reasons[0]


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "loss", "rate": 0},
        {"kind": "loss", "rate": 1, "node": "7"},
        {"kind": "duplicate", "rate": 0.5},
        {"kind": "delay", "ms": 60, "jitter": 40, "distribution": "uniform"},
        {"kind": "bandwidth", "kbps": 1000},
        {"kind": "slow", "node": "7"},
    ],
    ids=lambda fault: fault["kind"],
)
def test_a_harmless_fault_keeps_the_guarantee(fault):
    assert unmet(fault=[fault]) == {}


def test_delays_add_up():
    assert unmet(fault=[{"kind": "delay", "ms": 60}] * 2) == {"network faults": "fails"}
