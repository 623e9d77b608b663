"""Plug-ins with `batched = True`."""

import numpy as np
import pytest

import byzopt
from byzopt.coordinator.trials import Trial
from byzopt.scenario.schema import load_scenario
from tests.scenarios import scenario

TABLE = scenario(
    topology={"kind": "regular", "n": 12, "degree": 6},
    rule="trimmed-mean",
    objective="quadratic",
    step={"kind": "constant", "scale": 0.05},
    liar="equivocate",
)


def algorithm(change, is_batched=True):
    """The paper's update, with `change(agent, v, heard)` in place of the mix v."""

    class Mine(byzopt.Algorithm):
        batched = is_batched

        def update(self, agent, state, heard):
            v = change(agent, agent.mix(state["x"], heard["x"]), heard["x"])
            return {"x": v - agent.step * agent.gradient(v)}

    return Mine()


def final(**changes):
    return Trial(load_scenario(TABLE | changes)).states.tobytes()


def test_one_word_batches_an_algorithm_and_changes_no_bit():
    assert final(algorithm=algorithm(lambda _, v, __: v)) == final()
    assert final(algorithm=algorithm(lambda _, v, __: v, is_batched=False)) == final()


def test_processes_run_a_batch_of_one_with_the_same_bits():
    def noisy(agent, v, heard):
        return np.median(heard, axis=-2) / 2 + v / 2 + agent.rng().normal(size=v.shape)

    table = TABLE | {"algorithm": algorithm(noisy), "fault": [{"kind": "loss", "rate": 0.2}]}
    runs = [byzopt.run(table, engine) for engine in ("inline", "process")]
    assert (runs[0].folder / "ticks.log").read_bytes() == (runs[1].folder / "ticks.log").read_bytes()


@pytest.mark.parametrize(
    "change",
    [
        lambda agent, v, heard: 0.9 * v + 0.1 * v.mean(0),
        lambda agent, v, heard: v / max(1, np.linalg.norm(v)),
        lambda agent, v, heard: v + 1e-6 * heard.max(),
        lambda agent, v, heard: v + heard[0, 0],
        lambda agent, v, heard: v + np.random.default_rng(agent.tick).normal(size=v.shape),
        lambda agent, v, heard: v + (v.mean(0) if agent.tick == 2 else 0),
    ],
)
def test_a_leak_is_refused_with_how_to_find_it(change):
    with pytest.raises(byzopt.InputError, match=r"algorithm: Mine .* leaks between agents.*'x' after update"):
        load_scenario(TABLE | {"algorithm": algorithm(change)})


def test_what_works_for_one_agent_only_is_refused():
    with pytest.raises(byzopt.InputError, match=r"not for a batch of 5.*ambiguous"):
        load_scenario(TABLE | {"algorithm": algorithm(lambda _, v, __: v if v[:, 0] > 0 else -v)})


class Midrange(byzopt.Rule):
    batched = True
    axis: int = -2

    def mix(self, own, received, beta):
        return (own + (received.min(-2) + received.max(-2)) / 2) / 2 + 0.1 * (self.axis == 0) * own.mean(0)


class Bowl(byzopt.Objective):
    batched = True
    leaks: bool = False

    def value(self, x):
        return float(np.sqrt(1 + x @ x))

    def subgradient(self, x):
        return x / np.sqrt(1 + (x * x).sum(None if self.leaks else -1, keepdims=True))


@pytest.mark.parametrize(("key", "kind"), [("rule", Midrange(axis=0)), ("objective", Bowl(leaks=True))])
def test_a_leaking_rule_or_objective_is_refused(key, kind):
    with pytest.raises(byzopt.InputError, match=f"{key}: .* leaks between agents"):
        load_scenario(TABLE | {key: kind})


def test_batched_rules_objectives_and_attacks_equal_their_plain_twins():
    class Pushes(byzopt.Attack):
        batched = True

        def lie(self, view, receivers):
            return np.array([view.own + int(name) for name in receivers])

    class Push(byzopt.Attack):
        def lie(self, view, receiver):
            return view.own + int(receiver)

    def mix(own, received, beta):
        return (own + (received.min(0) + received.max(0)) / 2) / 2

    class Plain(byzopt.Objective):
        value = Bowl.value

        def subgradient(self, x):
            return x / np.sqrt(1 + (x * x).sum())

    batched = final(rule=Midrange(), objective=Bowl(), byzantine=[{"node": "0", "attack": Pushes()}])
    assert batched == final(rule=mix, objective=Plain(), byzantine=[{"node": "0", "attack": Push()}])


def test_what_only_rounds_otherwise_is_run_an_agent_at_a_time():
    mine = algorithm(lambda _, v, __: v * (1 + 2e-16 * (len(v) > 1)))
    read = load_scenario(TABLE | {"algorithm": mine})
    assert any("rounds otherwise in a batch" in warning for warning in read.warnings)
    assert Trial(read).states.tobytes() == final()


class Tally(byzopt.Algorithm):
    """Tells each receiver its own name and how often it has heard that one, but skips receiver 0."""

    batched = True
    sends = {"name": 1, "times": 1}  # noqa: RUF012
    per_neighbour = ("times", "names")
    uses_rule = False
    leaks: bool = False

    def start(self, agent, x):
        return {"x": x, "times": np.zeros(agent.neighbours.shape), "names": -np.ones(agent.neighbours.shape)}

    def send(self, agent, state, receiver):
        name = agent.name.astype(float) + self.leaks * state["x"].mean()
        return {"name": name, "times": state["times"][..., None]}, receiver != "0"

    def update(self, agent, state, heard):
        names = np.where(agent.missing, state["names"], heard["name"][..., 0])
        return state | {"times": state["times"] + ~agent.missing, "names": names}


@pytest.mark.parametrize("engine", ["inline", "process"])
@pytest.mark.parametrize("missing", ["own", "drop"])
def test_rows_for_each_neighbour_follow_their_neighbours_through_rewiring(engine, missing):
    rewire = {"kind": "rewire", "remove": [["1", "2"]], "add": [["4", "2"]], "at": 4}
    ring = {"topology": {"kind": "ring", "n": 6}, "ticks": 10, "beta": 0, "network": {"missing": missing}}
    run = byzopt.run(ring | {"algorithm": Tally(), "fault": [rewire]}, engine)
    assert run.state(3, "2")["times"] == {"1": 3, "3": 3} and run.state(10, "2")["times"] == {"3": 10, "4": 6}
    assert run.state(10, "2")["names"] == {"3": 3, "4": 4}
    assert run.state(10, "0")["times"] == {"1": 0, "5": 0}
    assert run.summary()["bits_sent"] == 10 * 10 * 2 * 64


def test_a_leak_into_messages_and_rows_outside_a_batch_are_refused():
    with pytest.raises(byzopt.InputError, match=r"leaks between agents.*'name' sent in tick 0"):
        load_scenario(TABLE | {"algorithm": Tally(leaks=True), "byzantine": []})

    class Alone(Tally):
        batched = False

    with pytest.raises(byzopt.InputError, match="per_neighbour, which is for batched = True"):
        load_scenario(TABLE | {"algorithm": Alone()})
