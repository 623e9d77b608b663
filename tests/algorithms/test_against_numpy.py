"""Every built-in algorithm, under a liar and faults of each sort, against `reference.py`."""

import networkx as nx
import numpy as np
import pytest

import byzopt
from tests.algorithms import reference
from tests.algorithms.reference import trimmed, weighted

pytestmark = pytest.mark.filterwarnings("ignore:under gradient-filter")

TICKS = 16
LIAR, NEWCOMER = "8", "new"
HONEST = [*"01234567", NEWCOMER]
RNG = np.random.default_rng(5)
STARTS = {name: RNG.uniform(-3, 3, 2) for name in HONEST}
OBJECTIVES = {}
for _name in HONEST:
    _m = RNG.uniform(0, 1, (2, 2))
    OBJECTIVES[_name] = reference.Quadratic(_m.T @ _m + 0.2 * np.eye(2), RNG.uniform(-2, 2, 2))
LIES = {name: RNG.uniform(-4, 4, 2) for name in HONEST}
ABSENT_LINKS = [("0", "4"), ("1", "5"), ("0", "6")]
NEWCOMER_LINKS = [*"0123457"]
FAULTS = [
    {"kind": "loss", "rate": 1.0, "links": [["0", "1"], ["3", "2"]], "at": 0, "until": 5},
    {"kind": "crash", "node": "1", "at": 3, "until": 6},
    {"kind": "pause", "node": "2", "at": 5, "until": 8},
    {"kind": "restart", "node": "3", "at": 9, "fresh": True},
    {"kind": "restart", "node": "4", "at": 7},
    {"kind": "slow", "node": "5", "every": 3, "at": 10},
    {"kind": "rewire", "remove": [["6", "7"], ["7", "6"]], "at": 12},
]


class Network:
    """What FAULTS and the newcomer do, spelled out."""

    def __init__(self, drops_missing, metropolis):
        self.drops_missing, self.metropolis = drops_missing, metropolis

    @staticmethod
    def graph(tick):
        graph = nx.complete_graph([*"012345678"])
        graph.remove_edges_from(ABSENT_LINKS + [("6", "7")] * (tick >= 12))
        graph.add_edges_from((NEWCOMER, name) for name in NEWCOMER_LINKS * (tick >= 10))
        return graph

    def beginning(self, tick):
        return {0: HONEST[:-1], 9: ["3"], 10: [NEWCOMER]}.get(tick, [])

    def awake(self, name, tick):
        return not ((name == "1" and 3 <= tick < 6) or (name == "2" and 5 <= tick < 8))

    def updates(self, name, tick):
        return self.awake(name, tick) and not (name == "5" and tick >= 10 and tick % 3)

    def arrives(self, sender, receiver, tick):
        return self.awake(sender, tick) and not (tick < 5 and sender + receiver in ("01", "32"))

    def weights(self, name, tick):
        graph = self.graph(tick)
        degree = graph.degree
        return {
            sender: 1 / (1 + max(degree[name], degree[sender] * self.metropolis))
            for sender in sorted(graph[name])
        }

    def lie(self, receiver, vectors):
        return [LIES[receiver]] * vectors


def table(missing, **tables):
    def own(name):
        objective = {"kind": "quadratic", "q": OBJECTIVES[name].q, "b": OBJECTIVES[name].b}
        return {"start": STARTS[name], "objective": objective}

    join = {"kind": "join", "node": NEWCOMER, "at": 10, "hears": NEWCOMER_LINKS, "tells": NEWCOMER_LINKS}
    return {
        "ticks": TICKS,
        "topology": Network.graph(0),
        "step": {"kind": "power", "scale": 0.1, "power": 0.5},
        "network": {"missing": missing},
        "agents": {name: own(name) for name in HONEST[:-1]},
        "byzantine": [{"node": LIAR, "attack": {"kind": "constant", "to": LIES}}],
        "fault": [*FAULTS, join | own(NEWCOMER)],
        **tables,
    }


METROPOLIS = {"kind": "mean", "weights": "metropolis"}
ATC = "adapt-then-combine"
# The scenario's algorithm and rule, and the same in NumPy.
CASES = {
    "default": ("subgradient", "trimmed-mean", reference.Subgradient(trimmed(1))),
    "metropolis": ("subgradient", METROPOLIS, reference.Subgradient(weighted)),
    "momentum": ({"momentum": 0.9}, "trimmed-mean", reference.Subgradient(trimmed(1), momentum=0.9)),
    "dgd": ({"order": "dgd"}, "mean", reference.Subgradient(weighted, "dgd")),
    "dgd-momentum": ({"order": "dgd", "momentum": 0.5}, "mean", reference.Subgradient(weighted, "dgd", 0.5)),
    "atc": ({"order": ATC}, METROPOLIS, reference.AdaptThenCombine(weighted)),
    "atc-momentum": (
        {"order": ATC, "momentum": 0.9},
        "trimmed-mean",
        reference.AdaptThenCombine(trimmed(1), momentum=0.9),
    ),
    "tracking": ("gradient-tracking", METROPOLIS, reference.Tracking(weighted)),
    "tracking-trimmed": ("gradient-tracking", "trimmed-mean", reference.Tracking(trimmed(1))),
    "sdmmfd": ("sdmmfd", "hull", reference.DistanceFilter(1, min_max=True)),
    "sdfd": ("sdfd", "hull", reference.DistanceFilter(1, min_max=False)),
    "rsa": ({"kind": "rsa", "penalty": 0.3}, "hull", reference.RSA(0.3)),
    "cge": ("gradient-filter", "hull", reference.GradientFilter(1, "cge")),
    "cwtm": ({"kind": "gradient-filter", "filter": "cwtm"}, "hull", reference.GradientFilter(1, "cwtm")),
}


def assert_equals_numpy(run, method, network):
    expected = reference.simulate(method, STARTS, OBJECTIVES, TICKS, lambda t: 0.1 / (t + 1) ** 0.5, network)
    for tick, states in enumerate(expected):
        found = run.states[tick, [run.nodes.index(name) for name in states]]
        np.testing.assert_allclose(found, list(states.values()), rtol=0, atol=1e-10, err_msg=f"tick {tick}")


def check_case(case, missing, engine):
    algorithm, rule, method = CASES[case]
    run = byzopt.run(table(missing, algorithm=algorithm, rule=rule), engine)
    assert_equals_numpy(run, method, Network(missing == "drop", rule == METROPOLIS))
    return run


def check_resume(case, missing, engine, whole, folder, tick):
    algorithm, rule, _ = CASES[case]
    with byzopt.start(table(missing, algorithm=algorithm, rule=rule), engine, folder, paused=True) as live:
        live.step(tick)
        live.stop()
    assert byzopt.load(folder).ticks == tick
    resumed = byzopt.resume(folder)
    assert (resumed.folder / "ticks.log").read_bytes() == (whole.folder / "ticks.log").read_bytes()


@pytest.mark.parametrize("missing", ["own", "drop"])
@pytest.mark.parametrize("case", CASES)
def test_it_equals_numpy_inline(case, missing):
    check_case(case, missing, "inline")


@pytest.mark.parametrize("case", ["tracking", "atc-momentum"])
def test_it_replays_and_resumes_inline(case, tmp_path):
    run = check_case(case, "own", "inline")
    assert byzopt.replay(run).identical
    check_resume(case, "own", "inline", run, tmp_path / "run", 4)


@pytest.mark.parametrize(
    "case", [case if case == "tracking" else pytest.param(case, marks=pytest.mark.slow) for case in CASES]
)
def test_it_equals_numpy_in_processes_and_replays_and_resumes(case, tmp_path):
    number = list(CASES).index(case)
    missing = ["own", "drop"][number % 2]
    run = check_case(case, missing, "process")
    assert byzopt.replay(run).identical
    assert not byzopt.verify(run).ignored_faults
    # Among these ticks are the first, one with a node down, and those of the fresh restart and the join.
    check_resume(case, missing, "process", run, tmp_path / "run", [0, 4, 9, 10, 11][number % 5])


def test_agents_may_run_different_algorithms():
    given = table("own", rule="trimmed-mean")
    given["agents"]["0"]["algorithm"] = {"kind": "rsa", "penalty": 0.3}
    given["agents"]["4"]["algorithm"] = {"order": "dgd", "momentum": 0.5}
    methods = dict.fromkeys(HONEST, reference.Subgradient(trimmed(1)))
    methods |= {"0": reference.RSA(0.3), "4": reference.Subgradient(trimmed(1), "dgd", 0.5)}
    run = byzopt.run(given, "process")
    assert_equals_numpy(run, methods, Network(False, False))
    assert byzopt.replay(run).identical
