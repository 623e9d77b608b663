"""The planner's model is the real run, and its plans do more harm than simple attacks."""

import math

import numpy as np
import pytest

import byzopt
from byzopt.bounds.lower import largest
from byzopt.coordinator.trials import Trial
from byzopt.core import catalog
from byzopt.core.specs import build
from byzopt.measures.expectations import Expectation
from byzopt.planning import plan_attack
from byzopt.planning.model import Dynamics
from byzopt.planning.passes import forward
from byzopt.planning.planner import _attack
from byzopt.scenario.liars import under_attack
from byzopt.scenario.schema import load_scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

TABLE = {
    "ticks": 12,
    "topology": {"kind": "complete", "n": 7},
    "rule": "trimmed-mean",
    "objective": "quadratic",
    "step": {"kind": "constant", "scale": 0.03},
    "byzantine": [{"node": "0", "attack": "silent"}],
}


class Momentum(byzopt.Algorithm):
    def start(self, agent, x):
        return {"x": x, "before": x, "count": 0}

    def update(self, agent, state, heard):
        v = agent.mix(state["x"], heard["x"])
        x = v - agent.step * agent.gradient(v) + (state["x"] - state["before"]) / (4 + state["count"])
        return {"x": x, "before": state["x"], "count": state["count"] + 1}


def midrange(own, received, beta):
    ordered = np.sort(received, axis=0)
    return (own + ordered[1] + ordered[-2]) / 3


def attacked(scenario, attack, watch=()):
    return Trial(under_attack(scenario, build(byzopt.Attack, attack, scenario.context)), watch=watch)


LOSS = {"fault": [{"kind": "loss", "rate": 0.3}]}
VARIANTS = [
    *(
        {"algorithm": kind}
        for kind in catalog.built_in(byzopt.Algorithm)
        if kind not in ("command", "admm", "choco", "push-sum")
    ),
    *({"rule": kind} for kind, rule in catalog.built_in(byzopt.Rule).items() if not rule.remembers),
    {"algorithm": Momentum(), "rule": midrange} | LOSS,
    {"algorithm": {"order": "adapt-then-combine", "momentum": 0.5}, "constraint": {"kind": "ball"}},
    {"rule": {"kind": "ios", "weights": "metropolis"}, "network": {"missing": "drop"}} | LOSS,
    {"fault": [{"kind": "crash", "node": "3", "at": 4}, {"kind": "rewire", "remove": [["1", "2"]], "at": 6}]},
]


@pytest.mark.parametrize("changes", VARIANTS, ids=lambda changes: str(changes)[:40])
def test_the_model_follows_the_real_run(changes):
    scenario = load_scenario(TABLE | changes)
    model, rng = Dynamics(scenario, math.inf), np.random.default_rng(0)
    lies = rng.normal(size=(scenario.ticks, 1, 7, len(model.sends), 2))
    last = forward(model, None, lies, rng)[-1, 0, :, :2]
    real = attacked(scenario, _attack(model, lies[:, 0])).states
    np.testing.assert_allclose(last[model.honest], real[model.honest], atol=1e-8)


@pytest.mark.parametrize(
    "changes",
    [
        {"rule": "ios"},
        {"rule": "clipped-gossip"},
        {"algorithm": "gradient-tracking"},
        pytest.param({"algorithm": Momentum(), "rule": midrange}, marks=pytest.mark.slow),
    ],
)
def test_a_plan_beats_the_simple_attacks(changes):
    scenario = load_scenario(TABLE | changes)
    simple = [{"kind": "constant", "value": size} for size in (-1e3, 1e3)] + ["equivocate", "alie", "ipm"]
    plan = plan_attack(scenario, largest("distance_to_optimum"), starts=4)
    *others, planned = (attacked(scenario, each).end.distance_to_optimum for each in (*simple, plan))
    assert planned > max(others)


def test_a_plan_aims_at_a_measure_of_ones_own():
    def northmost(view):
        return float(view.x[:, 1].max())

    scenario = load_scenario(TABLE | {"measures": {"north": northmost}})
    values = [
        attacked(
            scenario, plan_attack(scenario, Expectation("at_end", "north", op, 0.0), starts=4)
        ).end.value("north")
        for op in ("<", ">")
    ]
    assert values[0] > attacked(scenario, "silent").end.value("north") > values[1]
