"""The fused C loop, batches and batches of one all write the same log, byte for byte."""

import random
from dataclasses import replace

import msgspec
import numpy as np
import pytest

import byzopt
from byzopt import kernels
from byzopt.coordinator.engines.compiled import engine
from byzopt.coordinator.engines.compiled.calls import PythonCalls
from byzopt.coordinator.engines.compiled.engine import CompiledEngine
from byzopt.coordinator.engines.compiled.tracing import TracedUpdate, trace_of
from byzopt.coordinator.inline_engines import inline_engine
from byzopt.coordinator.preparation import new_run
from byzopt.coordinator.results import history_of
from byzopt.coordinator.trials import Trial
from byzopt.core.errors import InputError
from byzopt.objectives.sets import Box
from byzopt.runs.history import History
from byzopt.scenario.schema import load_scenario
from tests.scenarios import scenario

pytestmark = [
    pytest.mark.skipif(not kernels.AVAILABLE, reason="the kernels were not built"),
    pytest.mark.filterwarnings("ignore::UserWarning"),
]

PLUG_INS = """
import byzopt
import numpy as np

class Counting:
    calls = 0

    def count(self):
        self.calls += 1
        return self.calls

class Lazy(Counting, byzopt.Rule):
    def mix(self, own, received, beta):
        return own + (received[0] - own) / self.count()

class Pull(Counting, byzopt.Objective):
    def value(self, x):
        return x @ x / 2

    def subgradient(self, x):
        return x / (1 + self.count())

class Shrink(Counting, byzopt.Step):
    def size(self, tick, ticks):
        return 1 / self.count()

class Mumble(Counting, byzopt.Attack):
    def lie(self, view, receiver):
        from byzopt.core.message import encode

        valid = encode(view.tick, "someone with a long name", (view.own + view.step).tobytes())
        return [view.own * self.calls, None, [b"noise", valid], [valid] * 33][self.count() % 13 % 4]

class Stacked(byzopt.Rule):
    batched = True

    def mix(self, own, received, beta):
        return (own + received.max(axis=1)) / 2

class Tilt(byzopt.Objective):
    batched = True

    def value(self, x):
        return np.sum(np.abs(x) - x / 4)

    def subgradient(self, x):
        return np.sign(x) - 0.25

class Heavy(byzopt.Algorithm):
    def start(self, agent, x):
        return {"x": x, "before": x, "ticks": 0}

    def update(self, agent, state, heard):
        v = agent.mix(state["x"], heard["x"])
        noise = agent.rng("noise").normal(size=v.shape)
        x = v - agent.step * (agent.gradient(v) + noise) + (state["x"] - state["before"]) / 4
        return {"x": x, "before": state["x"], "ticks": state["ticks"] + 1}

class HeavyBatch(Heavy):
    batched = True

class Gossip(byzopt.Algorithm):
    sends = {"v": "d", "count": 1}

    def start(self, agent, x):
        return {"x": x, "told": {}}

    def send(self, agent, state, receiver):
        speaks = (agent.tick + len(receiver) + ord(receiver[-1])) % 3
        return {"v": state["x"] * speaks, "count": len(state["told"])} if speaks else None

    def update(self, agent, state, heard):
        told = state["told"] | dict(zip(agent.neighbours, heard["count"], strict=True))
        age = 0 if agent.ages is None else np.minimum(agent.ages, 1e3).sum() / (1e4 + agent.time)
        return {"x": agent.mix(state["x"], heard["v"]) - agent.step * age, "told": told}

class GossipBatch(byzopt.Algorithm):
    sends = {"v": "d", "count": 1}
    batched = True
    per_neighbour = ("told",)

    def start(self, agent, x):
        return {"x": x, "told": np.zeros(agent.neighbours.shape) + agent.tick}

    def send(self, agent, state, receiver):
        parts = {"v": state["x"], "count": state["told"][..., None] + 1}
        return (parts, receiver != str(agent.tick % 4)) if agent.tick % 5 else None

    def update(self, agent, state, heard):
        age = 0 if agent.ages is None else np.minimum(agent.ages, 1e3).sum(1)[:, None] / (1e4 + agent.time)
        told = np.where(agent.missing, state["told"], heard["count"][..., 0])
        return {"x": agent.mix(state["x"], heard["v"]) - agent.step * age, "told": told}

class Stall(Counting, byzopt.LinkFault):
    def act(self, message):
        message.delay(40 * (self.count() % 5) + len(message.sender + message.receiver) + message.tick)
        if message.rng().random() < 0.3:
            message.drop()

class Nudge(Counting, byzopt.LinkFault):
    def act(self, message):
        message.delay(40 * (self.count() % 5))
        if message.rng().random() < 0.3:
            message.replace(message.value + (np.inf if self.calls == 4 else len(message.sender)))
"""


def drawn_scenario(rng, plug_ins):
    """Small, but with every kind that is compiled, some that are not, and values at the edges."""
    pick, chance = rng.choice, lambda p: rng.random() < p
    n, d, ticks = pick([2, 5, 6, 7, 11]), pick([1, 1, 2, 2, 2, 3, 9, 70]), pick([12, 20])
    unit = pick([1, 1, 1, 1, 1e-310, 1e-160, 1e90])

    def vector():
        return [pick([0.0, -0.0, 1.0, rng.gauss(0, 3), rng.gauss(0, 3)]) * unit for _ in range(d)]

    def node():
        return str(rng.randrange(n))

    def period():
        at = rng.randrange(ticks) if chance(0.6) else 0
        return {"at": at, **({"until": at + rng.randint(1, 9)} if chance(0.5) else {})}

    def flapping():
        return {"on": rng.randint(1, 3), "off": rng.randint(1, 3)} if chance(0.25) else {}

    def data():
        rows = [[rng.gauss(0, 1) for _ in range(d)] for _ in range(3 * n)]
        return {"features": rows, "targets": [rng.gauss(0, 1) for _ in rows]}

    def algorithm():
        order = pick(["combine-then-adapt", "dgd", "adapt-then-combine"])
        return pick(
            [
                {"kind": "subgradient", "order": order, "momentum": pick([0, 0.5])},
                {"kind": "gradient-filter", "filter": pick(["cge", "cwtm"])},
                {"kind": pick(["sdfd", "sdmmfd"]), "auxiliary": vector()},
                *["gradient-tracking", "rsa", "sdfd"],
                *[f"{plug_ins}:Heavy", f"{plug_ins}:HeavyBatch"],
                *["push-sum", "admm", "choco", f"{plug_ins}:Gossip", f"{plug_ins}:GossipBatch"],
            ]
        )

    def objective():
        penalty = {"penalty": pick(["distance", "hinge"])}
        normals = [
            [pick([0, 1, rng.gauss(0, 1)]) for _ in range(d - 1)] + [pick([1, -1, 0.3])] for _ in range(4)
        ]
        return pick(
            [
                "zero",
                {"kind": "box", "lower": pick([-unit, -np.inf, 0.0]), "upper": pick([unit, 0.0]), **penalty},
                {"kind": "ball", "center": vector(), "radius": pick([0, unit, 8 * unit])},
                {"kind": "polytope", "normals": normals, "offsets": [0, unit, unit, 2 * unit], **penalty},
                {"kind": "least-squares", "features": [[1.0] * d] * n, "targets": [1.0] * n},
                "quadratic",
                {"kind": "quadratic", "q": 0.3, "b": vector()},
                {
                    "kind": pick(["least-squares", "huber", "absolute", "epsilon-insensitive"]),
                    **data(),
                    "ridge": pick([0, 0.1]),
                },
                {"kind": pick(["logistic", "hinge"]), **data(), "targets": [i % 2 for i in range(3 * n)]},
                {"kind": "least-squares", **data(), "batch": 2},
                f"{plug_ins}:Pull",
                f"{plug_ins}:Tilt",
            ]
        )

    def attack():
        compiled = [
            {"kind": "constant", "value": pick([vector(), np.nan, 1.7e308]), "to": {node(): vector()}},
            {"kind": "silent"},
            {"kind": "equivocate", "offset": pick([vector(), 1e308])},
            {"kind": "dissensus", "epsilon": pick([1, 2.5, 1e300])},
            {"kind": "alie", **pick([{}, {"z": 1.5}])},
            {"kind": "ipm", "epsilon": pick([0.1, 0, 1e200])},
            {
                "kind": "lean",
                "direction": vector(),
                "reach": pick([0.9, 0, 30, 1e300]),
                "distance": pick([0, 0, -2.5]),
                "outward": pick([0, 1, 2.5]),
                "local": chance(0.5),
                "split": chance(0.5),
                "against": pick([[], [node()]]),
            },
        ]
        others = [
            "extreme",
            "sign-flip",
            "stale",
            "garbage",
            "oversized",
            "flood",
            "double-talk",
            "wrong-tick",
        ]
        chosen = pick(compiled) if chance(0.6) else {"kind": pick([*others, f"{plug_ins}:Mumble"])}
        return chosen | (period() | flapping() if chance(0.4) else {})

    def link_fault():
        jitter = {"jitter": 90, "distribution": pick(["normal", "uniform", "exponential", "pareto"])}
        chosen = pick(
            [
                {"kind": "loss", "rate": pick([0, 0.3, 0.3, 1])},
                {"kind": "burst", "enter": 0.3, "good_rate": 0.1, "bad_rate": 0.9},
                {"kind": "delay", "ms": pick([20, 100, 250]), **pick([{}, jitter, jitter])},
                {"kind": "duplicate", "rate": 0.5},
                {"kind": "reorder", "rate": 0.4, "depth": 3},
                {"kind": "corrupt", "rate": 0.5, "checksum": chance(0.2)},
                {"kind": "bandwidth", "kbps": (8 + 8 * d) * pick([0.05, 0.08, 0.1]), "queue": pick([0, 2])},
                {"kind": "timeout"},
                {"kind": "partition", "groups": [[node()]]},
                {"kind": f"{plug_ins}:Nudge"},
            ]
        )
        return chosen | period() | flapping() | ({"node": node()} if chance(0.3) else {})

    def change():
        at = {"at": rng.randrange(ticks + 1)}
        arcs = [[node(), node()] for _ in range(3)]
        return pick(
            [
                {"kind": pick(["crash", "slow", "pause"]), "node": node(), **period()},
                {"kind": "pause", "node": node(), "silent": False, **period()},
                {"kind": "byzantine", "node": node(), "attack": attack(), **period()},
                {"kind": "restart", "node": node(), "fresh": chance(0.5), **at},
                {"kind": pick(["recover", "leave"]), "node": node(), **at},
                {"kind": "join", "node": f"a late one with quite a long name, {rng.random()}", **at},
                {"kind": "rewire", pick(["add", "remove"]): arcs, **period()},
                {"kind": "heal", **at},
            ]
        )

    rules = ["mean", "trimmed-mean", "w-msr", "median", "hull", "krum", "clipped-gossip", f"{plug_ins}:Lazy"]
    rules += ["ios", "geometric-median", f"{plug_ins}:Stacked"]
    constraints = [{"kind": "ball", "radius": 2 * unit}, {"kind": "box", "lower": -unit, "upper": 3 * unit}]
    constraints.append({"kind": "polytope", "normals": [[1.0] * d], "offsets": [unit]})
    table = {
        "seed": rng.randrange(1000),
        "ticks": ticks,
        "dimension": d,
        "beta": pick([0, 1, 1, 1]),
        "spread": pick([10 * unit, 10 * unit, 10 * unit, 0, 1e300]),
        "topology": {"kind": pick(["complete", "complete", "ring"]), "n": n},
        "rule": pick(rules),
        "step": pick(
            [
                "power",
                "power",
                "horizon",
                {"kind": "constant", "scale": pick([unit, 1e308])},
                f"{plug_ins}:Shrink",
            ]
        ),
        "network": {"max_age": pick([0, 0, 1, 4]), "missing": pick(["own", "drop"])},
        "objective": objective(),
        "agents": {node(): {"objective": objective(), "start": vector()} for _ in range(2)},
        "byzantine": [
            {"node": name, "attack": attack()} for name in sorted({node() for _ in range(pick([0, 1, 2]))})
        ],
        "fault": [link_fault() for _ in range(pick([0, 1, 2, 4]))]
        + [change() for _ in range(pick([0, 0, 2, 5]))],
    }
    if chance(0.6):
        table["algorithm"] = algorithm()
    elif chance(0.2):
        table["agents"][node()] = {"algorithm": pick(["rsa", f"{plug_ins}:HeavyBatch"])}
    if chance(0.25):
        table["constraint"] = pick(constraints)
    if chance(0.2):
        table["rule"] = {"kind": pick(["mean", "clipped-gossip", "ios"]), "weights": "metropolis"}
    if chance(0.15):
        table["compression"] = pick(["sign", "quantise", {"kind": pick(["top-k", "random-k"]), "k": 1}])
    if chance(0.4):
        # Round numbers make many events coincide.
        clocks = [
            {
                "period": pick([100, 100, 50, 130, [30, 250]]),
                "offset": pick([0, 0, 100, [0, 300]]),
                "compute": pick([0, 0, 50, 170]),
                "drift": pick([0, 0, [-1e4, 1e4]]),
                "accept": pick(["newest", "round", "quorum"]),
            }
            for _ in range(2)
        ]
        table["clock"] = clocks[0] | ({"accept": "newest", "expiry": 150} if chance(0.15) else {})
        if "expiry" not in table["clock"]:
            table["agents"].setdefault(node(), {})["clock"] = clocks[1]
        table["network"]["max_age"] = 0
        for fault in table["fault"]:
            fault |= {"shared": chance(0.5)} if fault["kind"] == "bandwidth" else {}
            fault["kind"] = fault["kind"].replace(":Nudge", ":Stall")
    return table


NEGATIVE_NAN = bytes(6) + b"\xf8\xff"


def unsigned(record):
    """Its bytes. The sign of a NaN from NumPy depends on the shape of the array, and `replay` ignores it."""
    return msgspec.msgpack.encode(record).replace(NEGATIVE_NAN, bytes(6) + b"\xf8\x7f")


def assert_same_log(table, folder, monkeypatch):
    read = load_scenario(table)
    assert isinstance(inline_engine(read, folder), CompiledEngine)
    new_run(read, folder / "compiled", "inline").run()
    with monkeypatch.context() as patch:
        patch.setattr(kernels, "AVAILABLE", False)
        new_run(read, folder / "python", "inline").run()
    compiled, python = History(folder / "compiled"), History(folder / "python")
    for found, expected in zip(compiled.frames(), python.frames(), strict=True):
        assert unsigned(found.record) == unsigned(expected.record), table
    logs = [(each.folder / "ticks.log").read_bytes() for each in (compiled, python)]
    assert logs[0] == logs[1] or NEGATIVE_NAN in b"".join(logs)
    if trace_of(read).operations:
        with monkeypatch.context() as patch:
            patch.setattr(engine, "trace_of", lambda _: TracedUpdate())
            new_run(read, folder / "batches", "inline").run()
        assert (folder / "batches/ticks.log").read_bytes() == (python.folder / "ticks.log").read_bytes(), (
            table
        )
    assert Trial(read).states.tobytes() == python.last.record.states


def check_seeds(seeds, folder, monkeypatch):
    (folder / "mine.py").write_text(PLUG_INS)
    checked = 0
    for seed in seeds:
        try:
            assert_same_log(
                drawn_scenario(random.Random(seed), folder / "mine.py"), folder / str(seed), monkeypatch
            )
            checked += 1
        except InputError:
            pass
    assert checked > 0.7 * len(seeds)


def test_drawn_scenarios_give_the_same_log(tmp_path, monkeypatch):
    check_seeds(range(60), tmp_path, monkeypatch)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(60, 660, 150))
def test_many_more_drawn_scenarios_give_the_same_log(first, tmp_path, monkeypatch):
    check_seeds(range(first, first + 150), tmp_path, monkeypatch)


@pytest.mark.parametrize(
    "changes",
    [
        # Numbers, counts and lengths that take each of msgpack's forms.
        {
            "topology": {"kind": "complete", "n": 2},
            "ticks": 300,
            "network": {"max_age": 300},
            "fault": [{"kind": "corrupt", "rate": 1}, {"kind": "loss", "rate": 1, "at": 3}],
        },
        {"topology": {"kind": "ring", "n": 300}, "ticks": 2, "fault": [{"kind": "loss", "rate": 0.5}]},
        # A batch's sums are longer than NumPy's buffer.
        *(
            {
                "topology": {"kind": "regular", "n": 240, "degree": 36},
                "dimension": 1,
                "ticks": 2,
                "algorithm": name,
            }
            | {"objective": "quadratic"}
            for name in ("push-sum", "admm", "choco")
        ),
        # The fused loop takes these agents three at a time, and leaves some of their rows to Python.
        {
            "dimension": 1300,
            "ticks": 4,
            "algorithm": "gradient-tracking",
            "rule": {"kind": "mean", "weights": "metropolis"},
            "constraint": "ball",
            "network": {"missing": "drop"},
            "fault": [{"kind": "loss", "rate": 0.3}],
            "agents": {"4": {"objective": {"kind": "huber", "features": [[1] * 1300], "targets": [1]}}},
        },
        {"dimension": 8200, "ticks": 2},
        {"dimension": 8192, "ticks": 2},
        {
            "ticks": 270,
            "topology": {"kind": "complete", "n": 2},
            "fault": [{"kind": "bandwidth", "kbps": 0.185}],
        },
    ],
)
def test_larger_sizes_give_the_same_log(changes, tmp_path, monkeypatch):
    table = (
        scenario(rule="mean", objective="box", byzantine=[{"node": "1", "attack": "equivocate"}]) | changes
    )
    assert_same_log(table, tmp_path, monkeypatch)


@pytest.mark.parametrize("attack", ["constant", "silent", "equivocate", "dissensus", "alie", "ipm"])
def test_a_common_run_calls_no_python(attack, monkeypatch):
    for name in ("mix", "update", "apply", "lie", "affect"):
        monkeypatch.delattr(PythonCalls, name)
    run = byzopt.run(scenario(liar=attack, rule="trimmed-mean", fault=[{"kind": "burst"}]), "inline")
    assert run.ticks == 30


@pytest.mark.parametrize(
    "algorithm",
    [
        "gradient-tracking",
        "rsa",
        "gradient-filter",
        {"order": "dgd"},
        {"order": "adapt-then-combine", "momentum": 0.5},
    ],
)
@pytest.mark.parametrize("clock", [{}, {"clock": {"offset": [0, 100]}}])
def test_a_traced_update_calls_no_python(algorithm, clock, monkeypatch):
    for name in ("mix", "update", "apply"):
        monkeypatch.delattr(PythonCalls, name)
    table = scenario(
        algorithm=algorithm,
        rule={"kind": "mean", "weights": "metropolis"},
        objective={"kind": "quadratic", "q": 1, "b": 3},
        constraint="ball",
        **clock,
    )
    assert byzopt.run(table, "inline").ticks == 30


def test_an_agent_that_changes_its_objective_changes_no_other_agents():
    class Meddler(byzopt.Algorithm):
        def update(self, agent, state, heard):
            agent.objective.upper[:] += 1
            return {"x": agent.objective.upper}

    run = byzopt.run(scenario(ticks=3, liar=None, objective="box", algorithm=Meddler), "inline")
    assert (run.states[-1] == 4).all()


def test_a_new_run_of_many_objectives_has_the_summary_of_its_folder():
    table = {"ticks": 5, "topology": {"kind": "ring", "n": 300}, "rule": "mean", "objective": "quadratic"}
    run = byzopt.run(table, "inline")
    assert len(history_of(run).objectives_run) == 300
    assert run.summary() == byzopt.Run(run.folder).summary()


def test_a_subclass_is_left_to_python():
    class Mine(Box):
        pass

    sides = {"lower": np.zeros(2), "upper": np.ones(2)}
    assert Box(**sides)._byzopt_kernel().name == "box"
    assert Mine(**sides)._byzopt_kernel() is None


@pytest.mark.parametrize(
    "last", [[], [{"kind": "join", "node": "new"}, {"kind": "restart", "node": "1", "fresh": True}]]
)
def test_a_new_run_ends_as_its_log_does(last):
    faults = [{"kind": "loss", "rate": 0.5}, {"kind": "crash", "node": "2", "at": 30}]
    run = byzopt.run(scenario(fault=faults + [fault | {"at": 29} for fault in last]), "inline")
    known, read = vars(history_of(run))["last_stored"], History(run.folder).last
    assert replace(known, layout=None, _rest_before=[]) == replace(read, layout=None, _rest_before=[])
