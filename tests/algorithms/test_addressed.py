"""Messages with parts and addresses, compressors and robust gossip, against separate NumPy versions."""

import math
import sys

import networkx as nx
import numpy as np
import pytest

import byzopt
from byzopt.algorithms import compression
from byzopt.core import specs
from byzopt.core.kinds import Context
from byzopt.scenario.schema import load_scenario

N, D, TICKS, STEP = 5, 3, 12, 0.1
RNG = np.random.default_rng(4)
CENTRES, STARTS = RNG.normal(size=(2, N, D))
RING = nx.DiGraph(nx.cycle_graph(N))
DIRECTED = nx.DiGraph([*((i, (i + 1) % N) for i in range(N)), (0, 2), (0, 3)])
ENGINES = ["inline", "process"]


def scenario(graph, **tables):
    agents = {
        str(i): {
            "start": STARTS[i].tolist(),
            "objective": {"kind": "quadratic", "q": 1, "b": (-CENTRES[i]).tolist()},
        }
        for i in range(N)
    }
    step = {"kind": "constant", "scale": STEP}
    return {
        "topology": graph,
        "dimension": D,
        "ticks": TICKS,
        "beta": 0,
        "step": step,
        "agents": agents,
    } | tables


def adjacency(graph):
    """A[receiver, sender]."""
    return nx.to_numpy_array(graph, nodelist=range(N)).T


def push_sum():
    shares = adjacency(DIRECTED) + np.eye(N)
    shares /= shares.sum(axis=0)
    u, w = STARTS, np.ones((N, 1))
    for _ in range(TICKS):
        u, w = shares @ u, shares @ w
        x = u / w
        u = u - STEP * (x - CENTRES)
    return x


def admm(rho=0.7, a=0.6):
    linked = adjacency(RING)[:, :, None]
    z = linked * rho * STARTS[:, None]
    for _ in range(TICKS):
        x = (CENTRES + z.sum(axis=1)) / (1 + 2 * rho)
        z = linked * ((1 - a) * z - a * (z - 2 * rho * x[:, None]).transpose(1, 0, 2))
    return (CENTRES + z.sum(axis=1)) / (1 + 2 * rho)


def top_one(v):
    return np.where(np.abs(v) == np.abs(v).max(axis=1, keepdims=True), v, 0)


def signs(v):
    return np.where(v < 0, -1, 1) * np.abs(v).mean(axis=1, keepdims=True)


def choco(compress, gamma=0.4):
    mixing, x, copies = (adjacency(RING) - 2 * np.eye(N)) / 3, STARTS, 0
    for _ in range(TICKS):
        y = x - STEP * (x - CENTRES)
        copies = copies + compress(y - copies)
        x = y + gamma * mixing @ copies
    return x


def gossip(share):
    x = STARTS
    for _ in range(TICKS):
        mixed = []
        for i in range(N):
            gaps = np.array(sorted((x[j] - x[i] for j in range(N) if j != i), key=lambda z: -z @ z))
            mixed.append(x[i] + share(np.linalg.norm(gaps, axis=1)) @ gaps / N)
        x = np.array(mixed) - STEP * (np.array(mixed) - CENTRES)
    return x


CHOCO = {"kind": "choco", "gamma": 0.4}
COMPLETE = nx.complete_graph(N, nx.DiGraph)
CASES = {
    "push-sum": (scenario(DIRECTED, algorithm="push-sum"), push_sum),
    "admm": (scenario(RING, algorithm={"kind": "admm", "rho": 0.7, "relaxation": 0.6}), admm),
    "choco": (scenario(RING, algorithm=CHOCO), lambda: choco(lambda v: v)),
    "top-k": (scenario(RING, algorithm=CHOCO, compression={"kind": "top-k", "k": 1}), lambda: choco(top_one)),
    "sign": (scenario(RING, algorithm=CHOCO, compression="sign"), lambda: choco(signs)),
    "cs-plus": (
        scenario(COMPLETE, beta=1, rule="cs-plus"),
        lambda: gossip(lambda r: np.minimum(r[2] / r, 1)),
    ),
    "gts": (scenario(COMPLETE, beta=1, rule="gts"), lambda: gossip(lambda r: np.arange(len(r)) >= 1)),
}


@pytest.mark.parametrize("name", CASES)
def test_both_engines_equal_numpy_and_replay(name, tmp_path):
    table, expected = CASES[name]
    inline, process = (byzopt.run(table, engine=engine, out=tmp_path / engine) for engine in ENGINES)
    order = [inline.nodes.index(str(i)) for i in range(N)]
    np.testing.assert_allclose(inline.states[-1, order], expected(), atol=1e-11)
    assert inline.states.tobytes() == process.states.tobytes()
    assert inline.summary()["bits_sent"] == process.summary()["bits_sent"]
    assert byzopt.replay(process.folder).identical


def compressor(spec):
    return specs.build(compression.Compressor, spec, Context(dimension=100))


def test_random_compressors_equal_numpy():
    v = RNG.normal(size=100)
    draws, size = np.random.default_rng(1).random(100), np.linalg.norm(v)
    for spec, expected in [
        ({"kind": "random-k", "k": 7}, np.where(draws <= np.sort(draws)[6], v, 0)),
        ({"kind": "quantise", "levels": 5}, size * np.sign(v) * np.floor(5 * np.abs(v) / size + draws) / 5),
    ]:
        kind = compressor(spec)
        np.testing.assert_allclose(kind.decode(kind.encode(v, np.random.default_rng(1)), 100), expected)


@pytest.mark.parametrize(
    ("spec", "bits"),
    [
        ({"kind": "top-k", "k": 7}, 7 * 71),
        ({"kind": "random-k", "share": 0.07}, 7 * 71),
        ({"kind": "quantise", "levels": 5}, 64 + 400),
        ({"kind": "sign"}, 164),
    ],
)
def test_the_bytes_are_as_few_as_the_bits_say(spec, bits):
    kind = compressor(spec)
    assert kind.bits(100) == bits
    assert len(kind.encode(RNG.normal(size=100), RNG)) == math.ceil(bits / 8)
    run = byzopt.run(
        {"topology": RING, "dimension": 100, "ticks": 3, "beta": 0, "compression": spec, "rule": "mean"}
    )
    assert run.summary()["bits_sent"] == 3 * 10 * bits


def test_admm_reaches_the_optimum_under_loss():
    run = byzopt.run(scenario(RING, algorithm="admm", ticks=300, fault=[{"kind": "loss", "rate": 0.3}]))
    assert np.abs(run.states[-1] - CENTRES.mean(axis=0)).max() < 1e-8
    assert sorted(run.state(7, 0)["z"]) == ["1", "4"]


class Whisper(byzopt.Algorithm):
    """Tells only receiver 1, and keeps what came."""

    sends = {"count": 1, "pair": 2}  # noqa: RUF012
    uses_rule = False

    def start(self, agent, x):
        return {"x": x, "got": {}}

    def send(self, agent, state, receiver):
        return {"count": agent.tick, "pair": [int(agent.name), 1]} if receiver == "1" else None

    def update(self, agent, state, heard):
        got = dict(zip(agent.neighbours, heard["pair"], strict=True))
        return {"x": state["x"], "got": {name: row for name, row in got.items() if name not in agent.missing}}


@pytest.mark.parametrize("engine", ENGINES)
def test_silence_costs_nothing_and_is_not_rejected(engine):
    run = byzopt.run(scenario(RING, algorithm=Whisper()), engine=engine)
    assert {name: row.tolist() for name, row in run.state(TICKS, 1)["got"].items()} == {
        "0": [0, 1],
        "2": [2, 1],
    }
    assert run.state(TICKS, 0)["got"] == {}
    assert run.summary()["bits_sent"] == TICKS * 2 * 3 * 64
    assert not any(counts["rejected"] or counts["dropped"] for counts in run.delivery().values())


ATTACKS = [
    "gaussian",
    "sign-flip",
    "alie",
    "equivocate",
    "silent",
    "wrong-shape",
    "garbage",
    "oversized",
    "spectral",
]
FAULTS = [
    {"kind": "loss", "rate": 0.2},
    {"kind": "corrupt", "rate": 0.2},
    {"kind": "crash", "node": "2", "at": 3, "until": 6},
]


@pytest.mark.parametrize(("number", "attack"), list(enumerate(ATTACKS)))
def test_engines_agree_under_attacks_faults_and_clocks(number, attack, tmp_path):
    table = scenario(COMPLETE, byzantine=[{"node": "4", "attack": attack}], fault=FAULTS)
    table |= [
        {"algorithm": "push-sum"},
        {"algorithm": "admm"},
        {"compression": "quantise", "rule": "median"},
    ][number % 3]
    if number % 2:
        table |= {"clock": {"period": [70, 130], "offset": [0, 50]}, "fault": FAULTS[::2]}
    inline, process = (byzopt.run(table, engine=engine, out=tmp_path / engine) for engine in ENGINES)
    assert inline.states.tobytes() == process.states.tobytes()
    assert byzopt.replay(process.folder).identical
    assert byzopt.report(inline).stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize(("liars", "holds"), [(7, True), (8, False)])
def test_cs_plus_holds_two_worlds_together_below_half_of_mu_2(liars, holds):
    starts = np.random.default_rng(0).normal(size=(26, 5)) + np.outer(np.repeat([5, -5], 13), np.eye(5)[0])
    run = byzopt.run(
        {
            "topology": {"kind": "two-worlds", "k": 8, "outsiders": liars},
            "dimension": 5,
            "ticks": 150,
            "beta": liars,
            "rule": "cs-plus",
            "agents": {str(i): {"start": start.tolist()} for i, start in enumerate(starts)},
            "byzantine": [
                {"node": str(26 + i), "attack": {"kind": "spectral", "scale": 100}} for i in range(liars)
            ],
        }
    )
    assert run.consensus_error < 0.1 if holds else run.consensus_error > 1


PUSH_SUM = """
import json, sys
for line in sys.stdin:
    told = json.loads(line)
    if told["type"] == "start":
        b, u, w = told["objective"]["b"], told["x"], 1.0
        x = u
    else:
        heard = told["heard"].values()
        u = [share * v + sum(each["u"][i] for each in heard) for i, v in enumerate(u)]
        w = share * w + sum(each["w"][0] for each in heard)
        x = [v / w for v in u]
        u = [v - told["step"] * (at + slope) for v, at, slope in zip(u, x, b)]
    share = 1 / (len(told["receivers"]) + 1)
    message = {"u": [share * v for v in u], "w": [share * w]}
    print(json.dumps({"x": x, "to": dict.fromkeys(told["receivers"], message)}), flush=True)
"""


@pytest.mark.parametrize("engine", ENGINES)
def test_a_program_can_send_parts_to_each_receiver(engine):
    program = {"kind": "command", "argv": [sys.executable, "-c", PUSH_SUM], "parts": {"u": D, "w": 1}}
    run = byzopt.run(scenario(DIRECTED, algorithm=program), engine=engine)
    np.testing.assert_allclose(run.states[-1], push_sum(), atol=1e-11)


@pytest.mark.parametrize("algorithm", ["push-sum", "choco"])
def test_a_message_that_may_be_added_twice_brings_a_warning(algorithm):
    def warnings(**tables):
        return load_scenario({"topology": RING, "algorithm": algorithm, **tables}).warnings

    assert "leave out max_age" in warnings(network={"max_age": 2})[0]
    assert 'accept = "round"' in warnings(clock={"period": [50, 150]})[0]
    assert warnings() == warnings(clock={"accept": "round"}) == []
