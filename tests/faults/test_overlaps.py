import random
from pathlib import Path

import numpy as np
import pytest

import byzopt
from byzopt.core.catalog import built_in
from byzopt.faults import Fault
from byzopt.guarantee.liars import liars_of
from byzopt.node.protocol import Fate
from byzopt.runs.history import History
from byzopt.scenario.schema import load_scenario
from tests.faults.model import Model
from tests.scenarios import scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CASES = Path(__file__).with_name("cases")
N, TICKS = 4, 16
NAMES = [str(i) for i in range(N)]
# Each link fault at settings that strike every message, and the fate that it then gives.
CERTAIN = {
    "loss": ({"rate": 1}, Fate.DROPPED),
    "burst": ({"good_rate": 1}, Fate.DROPPED),
    "partition": ({"groups": [["0", "1"]]}, Fate.DROPPED),
    "delay": ({"ms": 500}, Fate.LATE),
    "reorder": ({"rate": 1}, Fate.LATE),
    "bandwidth": ({"kbps": 0.01, "queue": 1000}, Fate.LATE),
    "measured": ({"quantity": "loss", "matrix": CASES / "all-lost.csv"}, Fate.DROPPED),
    "trace": ({"quantity": "availability", "file": CASES / "always-down.csv", "unit": "s"}, Fate.DROPPED),
    "corrupt": ({"rate": 1, "checksum": True}, Fate.REJECTED),
    "duplicate": ({"rate": 1}, Fate.DELIVERED),
    "timeout": ({}, Fate.TIMED_OUT),
}
TIMED = ["byzantine", "crash", "pause", "slow", "rewire", "schedule"]
UNTIMED = ["recover", "restart", "leave", "join", "heal"]


def test_the_later_attack_speaks_until_the_last_fault_ends():
    run = byzopt.run(CASES / "overlap-byzantine.toml", "inline")
    assert np.flatnonzero(run.roles[:, 1] == "byzantine").tolist() == list(range(2, 15))
    offsets = [abs(run.lies(tick)["1", "0"] - run.states[tick, 0]) for tick in range(2, 15)]
    assert [np.allclose(offset, 50) for offset in offsets] == [True] * 3 + [False] * 10


def test_a_node_is_down_until_the_last_crash_ends():
    run = byzopt.run(CASES / "overlap-crash.toml", "inline")
    assert np.flatnonzero(run.roles[:, 1] == "crashed").tolist() == list(range(2, 15))


def test_check_counts_a_crash_that_outlasts_an_attack():
    """The first release brought node 1 back when its attack began, and so took it for honest at the end."""
    faults = [
        {"kind": "crash", "node": "1", "at": 2},
        {"kind": "byzantine", "node": "1", "at": 5, "until": 9},
    ]
    assert liars_of(load_scenario(scenario(liar=None, fault=faults))).lasting == ["1"]
    assert liars_of(load_scenario(CASES / "overlap-byzantine.toml")).lasting == []


def test_a_crash_can_be_injected_to_outlast_one_in_force():
    with byzopt.start(scenario(ticks=9), "inline", paused=True) as live:
        live.inject("crash", "1", duration=3)
        with pytest.raises(byzopt.InputError, match="already crashed"):
            live.inject("crash", "1", duration=2)
        live.inject("crash", "1", duration=5)
        live.step(8)
        assert (live.stop().roles[:, 1] == "crashed").sum() == 5


def test_the_random_schedules_draw_on_every_kind():
    assert {*CERTAIN, *TIMED, *UNTIMED} == set(built_in(Fault))


def random_fault(rng, order):
    kind = rng.choice([*TIMED, *TIMED, *UNTIMED, "join", "byzantine", "crash", *rng.sample(list(CERTAIN), 3)])
    fault = {"kind": kind, "at": rng.randrange(TICKS - 4)}
    if kind not in UNTIMED and rng.random() < 0.8:
        fault["until"] = fault["at"] + rng.randint(1, 8)
    node, lie = rng.choice("00012"), {"kind": "constant", "value": 1000 + order}

    def arcs():
        return [rng.sample(NAMES, 2) for _ in range(3)]

    def topology():
        size = {"n": rng.randint(3, N)}
        return size | rng.choice([{"kind": "complete"}, {"kind": "circulant", "offsets": [1]}])

    if kind in CERTAIN or kind == "heal":
        direction = rng.choice(["in", "out", "both"])
        fault |= rng.choice([{}, {"links": arcs()}, {"node": node, "direction": direction}])
        return fault if kind == "heal" else fault | CERTAIN[kind][0] | {"on": 2, "off": rng.choice([0, 0, 1])}
    if kind == "rewire":
        return fault | rng.choice(
            [{"add": arcs(), "remove": arcs()}, {"topology": topology(), "add": arcs()}]
        )
    if kind == "schedule":
        return fault | {"topologies": [topology(), topology()], "period": rng.randint(1, 3)}
    if kind == "join":
        fault |= rng.choice([{}, {"attack": lie}, {"hears": ["1", "3"], "tells": ["2"]}])
        return fault | {"node": rng.choice([node, node, "x"])}
    own = {
        "byzantine": {"attack": lie},
        "pause": {"silent": rng.random() < 0.5},
        "slow": {"every": rng.randint(2, 3)},
        "restart": {"fresh": rng.random() < 0.5},
    }
    return fault | {"node": node} | own.get(kind, {})


def random_schedule(seed):
    """A scenario with planned faults, and faults to inject, each with the tick at which to do so."""
    rng = random.Random(seed)
    table = scenario(N, TICKS, None, rule="mean", objective="zero", fault=[])
    if rng.random() < 0.5:
        table["byzantine"] = [{"node": "0", "attack": {"kind": "constant", "value": 999}}]
    for order in range(rng.randint(3, 12)):
        faults = [*table["fault"], random_fault(rng, order)]
        if joins_are_possible(table, faults):
            table["fault"] = faults
    injected = [random_fault(rng, 20 + order) for order in range(4 * (seed % 2))]
    return table, sorted(
        ((max(f["at"] - rng.randint(0, 1), 0), f) for f in injected), key=lambda pair: pair[0]
    )


def joins_are_possible(table, faults):
    model = Model(table, faults, TICKS)
    return not any(f["kind"] == "join" and model.present(f["node"], i) for i, f in enumerate(model.begun))


def expected_fate(model, sender, receiver):
    if not model.speaks(sender):
        return Fate.SILENT
    fates = {CERTAIN[kind][1] for kind in model.link_faults(sender, receiver)}
    return next(
        (f for f in (Fate.TIMED_OUT, Fate.DROPPED, Fate.REJECTED, Fate.LATE) if f in fates), Fate.DELIVERED
    )


def hold_to_the_model(seed, folder):
    table, injections = random_schedule(seed)
    faults = list(table["fault"])
    with byzopt.start(table, "inline", out=folder, paused=True) as live:
        now = 0
        for tick, fault in [*injections, (TICKS - 1, None)]:
            if tick > now:
                live.step(tick - now)
                now = tick
            try:
                if fault:
                    live.inject(fault["kind"], **{key: fault[key] for key in fault.keys() - {"kind"}})
                    faults.append(fault)
            except byzopt.InputError as error:
                assert any(why in str(error) for why in ("already", "has left", "no arc")), error
        run = live.stop()
    faults = [fault | {"order": order} for order, fault in enumerate(faults)]
    for frame in list(History(folder).frames())[1:]:
        model, names = Model(table, faults, frame.tick), frame.nodes
        fates = {(names[note[1]], names[note[0]]): note[2] for note in frame.record.notes}
        lies = run.lies(frame.tick)
        for number, name in enumerate(names):
            assert run.roles[frame.tick, number] == model.role(name)
            assert frame.updated[number] == model.updates(name)
            senders = [sender for sender in names if model.has_arc(sender, name)]
            assert [names[sender] for sender in frame.in_neighbours[number]] == senders
            for sender in senders if model.updates(name) else ():
                assert fates.get((sender, name), Fate.DELIVERED) == expected_fate(model, sender, name)
                if model.speaks(sender) and model.attack(sender):
                    assert lies[sender, name][0] == model.attack(sender)["value"]
    assert byzopt.replay(folder).identical


@pytest.mark.parametrize("seed", range(30))
def test_planned_and_injected_faults_do_what_the_model_says(seed, tmp_path):
    hold_to_the_model(seed, tmp_path / "run")


@pytest.mark.slow
def test_many_more_schedules_do_what_the_model_says(tmp_path):
    for seed in range(30, 330):
        hold_to_the_model(seed, tmp_path / str(seed))
