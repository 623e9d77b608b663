"""Agents on their own clocks."""

import math
import os
import random
import signal

import numpy as np
import pytest

import byzopt
from byzopt.bounds.model import uncovered
from byzopt.coordinator.results import judgement_of
from byzopt.runs.judging.wording import headline
from byzopt.scenario.schema import load_scenario
from tests.coordinator.clocks.simulation import simulate
from tests.scenarios import scenario

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class NearMean(byzopt.Attack):
    def lie(self, view, receiver):
        return view.honest.mean(axis=0) + 0.3


def drawn(seed, accept):
    """A case for the simulation, and the same as a scenario. Round numbers make many events coincide."""
    rng, names = random.Random(seed), list("01234")
    case = {
        "ticks": 12,
        "accept": accept,
        "liars": seed % 2,
        "expiry": rng.choice([math.inf, 150]) if accept == "newest" else math.inf,
        "starts": {name: [rng.uniform(-5, 5), rng.uniform(-5, 5)] for name in names},
        "centres": {name: np.array([rng.uniform(-5, 5), rng.uniform(-5, 5)]) for name in names},
        "clocks": {
            name: (rng.choice([50, 100, 100, 130, 400]), rng.choice([0, 0, 37, 100]), rng.choice([0, 0, 50]))
            for name in names
        },
        "delays": {(u, v): rng.choice([0, 0, 50, 63, 250]) for u in names for v in names if u != v},
    }
    agents = {
        name: {
            "start": case["starts"][name],
            "objective": {"kind": "quadratic", "q": 1.0, "b": (-case["centres"][name]).tolist()},
            "clock": dict(zip(("period", "offset", "compute"), case["clocks"][name], strict=True)),
        }
        for name in names
    }
    return case, {
        "ticks": case["ticks"],
        "topology": {"kind": "complete", "n": 5 + case["liars"]},
        "rule": "trimmed-mean",
        "step": {"kind": "power", "scale": 0.5, "power": 0.6},
        "clock": {"accept": accept} | ({"expiry": case["expiry"]} if case["expiry"] < math.inf else {}),
        "agents": agents,
        "byzantine": [{"node": "5", "attack": NearMean()}] * case["liars"],
        "fault": [
            {"kind": "delay", "ms": ms, "links": [list(arc)]} for arc, ms in case["delays"].items() if ms
        ],
    }


def log(run):
    return (run.folder / "ticks.log").read_bytes()


@pytest.mark.parametrize("accept", ["newest", "round", "quorum"])
def test_both_engines_equal_a_separate_simulation(accept):
    for seed in range(10):
        case, table = drawn(seed, accept)
        run = byzopt.run(table, "inline")
        np.testing.assert_allclose(run.states[:, :5], simulate(case), atol=1e-10, rtol=0, err_msg=str(seed))
        if seed == 1:
            assert log(byzopt.run(table, "process")) == log(run) and byzopt.replay(run).identical


@pytest.mark.parametrize(
    "changes",
    [
        {"clock": {}},
        {
            "fault": [
                {"kind": "loss", "rate": 0.3, "at": 3, "until": 20},
                {"kind": "delay", "ms": 90, "jitter": 20},
            ]
        },
        {"fault": [{"kind": "burst"}, {"kind": "bandwidth", "kbps": 2}], "algorithm": "gradient-tracking"},
        {
            "fault": [
                {"kind": "crash", "node": "1", "at": 4, "until": 9},
                {"kind": "slow", "node": "2", "every": 3},
            ]
        },
        {
            "fault": [
                {"kind": "pause", "node": "1", "at": 4, "until": 9},
                {"kind": "join", "node": "new", "at": 7},
            ]
        },
        {"byzantine": [{"node": "0", "attack": {"kind": "gaussian", "on": 2, "off": 3}}]},
        {"byzantine": [{"node": "0", "attack": "flood"}], "network": {"missing": "drop"}},
        {"fault": [{"kind": "corrupt", "rate": 0.4}, {"kind": "corrupt", "rate": 0.2, "checksum": True}]},
        {"algorithm": "admm", "fault": [{"kind": "loss", "rate": 0.3}], "compression": "quantise"},
        {
            "byzantine": [{"node": "0", "attack": {"kind": "flood", "at": 2, "until": 3}}],
            "fault": [{"kind": "loss", "rate": 0.5}, {"kind": "restart", "node": "1", "at": 9}],
        },
    ],
)
def test_clocks_that_amount_to_lockstep_give_its_bits(changes):
    table = (
        scenario(liar="equivocate", rule="trimmed-mean", objective="box", clock={"accept": "round"}) | changes
    )
    lockstep = {key: value for key, value in table.items() if key != "clock"}
    assert byzopt.run(table, "inline").states.tobytes() == byzopt.run(lockstep, "inline").states.tobytes()


def test_drift_stretches_the_period_and_an_algorithm_sees_the_time_and_the_ages():
    class Watch(byzopt.Algorithm):
        def update(self, agent, state, heard):
            return {"x": np.array([agent.time, agent.ages[0]])}

    agents = {"1": {"clock": {"drift": 1e5, "offset": 5}}}
    table = {"ticks": 10, "topology": {"kind": "complete", "n": 2}, "algorithm": Watch(), "agents": agents}
    run = byzopt.run(table, "inline")
    np.testing.assert_allclose(run.states[-1], [[1000, 5], [995, 95]])
    assert run.summary()["updates"] == {"0": 10, "1": 9} and run.summary()["emulated_seconds"] == 1
    assert run.errors("updates")["updates"][-1] == 9


def test_the_verdict_gives_the_seconds_to_converge():
    run = byzopt.run(scenario(8, 60, objective="box", clock={"period": [80, 120]}), "inline")
    seconds = run.summary()["seconds_to_converge"]
    assert seconds > 0 and headline(judgement_of(run).verdict).endswith(f"at {seconds:g} emulated seconds.")


def test_an_agent_whose_quorum_cannot_come_is_reported_with_whom_it_waits_for():
    cut = {"kind": "loss", "rate": 1, "links": [["1", "0"], ["2", "0"]], "at": 3}
    summary = byzopt.run(scenario(clock={"accept": "quorum"}, fault=[cut]), "process").summary()
    assert summary["blocked"] == {"0": ["1", "2"]} and summary["updates"]["0"] == 4 < summary["updates"]["1"]
    slow = scenario(clock={"accept": "quorum"}, fault=[{"kind": "delay", "ms": 2000}])
    assert byzopt.run(slow, "inline").summary()["blocked"] == {}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"clock": {"period": 0}}, "clock.period: must be from"),
        ({"clock": {"offset": [5, 1]}}, "clock.offset: must be from"),
        ({"clock": {"period": 0.01}}, "10,000 times in a tick"),
        ({"clock": {"period": 1}, "ticks": 10**7}, "the limit is 100,000,000"),
        ({"clock": {"accept": "round", "expiry": 5}}, "clock.expiry"),
    ],
)
def test_what_cannot_run_is_refused(changes, cause):
    with pytest.raises(byzopt.InputError, match=cause):
        load_scenario(scenario() | changes)


def test_the_proofs_say_that_they_assume_lockstep():
    table = scenario(8, liar="equivocate", objective="box")
    assert byzopt.check(table | {"clock": {"accept": "round"}}).guaranteed
    skewed = table | {"clock": {"drift": [-50, 50]}}
    assert "assumes lockstep" in str([each.finding for each in byzopt.check(skewed).conditions])
    assert not byzopt.check(skewed).guaranteed and "assumes lockstep" in uncovered(load_scenario(skewed))[0]


@pytest.mark.parametrize(("rule", "safe"), [("hull", True), ("mean", False)])
def test_verify_judges_every_update(rule, safe):
    run = byzopt.run(scenario(8, 10, "equivocate", rule=rule, clock={"period": [30, 200]}), "inline")
    audit, updates = byzopt.verify(run), run.summary()["updates"]
    assert audit.safe is safe and audit.steps == sum(updates.values())


def test_corruption_is_counted_and_audited_as_in_lockstep():
    faults = [{"kind": "corrupt", "rate": 0.1}, {"kind": "corrupt", "rate": 0.1, "checksum": True}]
    table = scenario(8, 20, fault=faults, network={"deadline": 100})
    lockstep, timed = (byzopt.run(table | more, "inline") for more in ({}, {"clock": {"accept": "round"}}))
    for arc, counts in lockstep.delivery().items():
        # The timetable cannot know that a flipped bit made a value infinite, which the receiver rejects.
        found = timed.delivery()[arc]
        assert found["sent"] == counts["sent"] and 0 <= found["corrupted"] - counts["corrupted"] <= 1
        assert found["corrupted"] + found["rejected"] == counts["corrupted"] + counts["rejected"]
    assert sum(counts["corrupted"] for counts in timed.delivery().values()) > 50
    assert byzopt.verify(timed).overruns == byzopt.verify(lockstep).overruns != ()
    assert log(byzopt.run(table | {"clock": {"accept": "round"}}, "process")) == log(timed)


class Hold(byzopt.LinkFault):
    def act(self, message):
        message.delay(150 * (message.sender == "1"))


class Peek(byzopt.LinkFault):
    def act(self, message):
        message.replace(-message.value)


@pytest.mark.parametrize("engine", ["inline", "process"])
def test_a_plug_in_link_fault_can_delay_but_not_read(engine):
    table = scenario(4, 8, rule="mean", clock={"offset": [0, 100]})
    delayed = table | {"fault": [{"kind": "delay", "ms": 150, "node": "1", "direction": "out"}]}
    assert log(byzopt.run(table | {"fault": [Hold()]}, engine)) == log(byzopt.run(delayed, "inline"))
    with pytest.raises(byzopt.RunError, match="can drop or delay a message, but not read"):
        byzopt.run(table | {"fault": [Peek()]}, engine)


def test_messages_that_no_turn_needs_yet_do_not_overflow_a_socket():
    agents = {"0": {"clock": {"period": 1}}}
    table = scenario(2, 40, rule="mean", agents=agents, fault=[{"kind": "delay", "ms": 3000}])
    assert log(byzopt.run(table, "process")) == log(byzopt.run(table, "inline"))


def test_a_death_long_after_the_last_change_replays(tmp_path):
    table = scenario(
        5, 30, clock={"period": [40, 150]}, fault=[{"kind": "burst"}, {"kind": "delay", "ms": 130}]
    )
    with byzopt.start(table, out=tmp_path / "run", paused=True) as live:
        live.step(20)
        os.kill(live.status()["nodes"][1]["pid"], signal.SIGKILL)
        live.step(10)
    run = byzopt.load(tmp_path / "run")
    assert run.roles[-1, 1] == "crashed" and byzopt.replay(run).identical


def test_a_kill_an_injection_and_a_resume_all_replay(tmp_path):
    table = scenario(6, 30, "equivocate", clock={"period": [40, 150], "offset": [0, 100]})
    handle = byzopt.start(table, out=tmp_path / "run", paused=True)
    handle.step(5)
    os.kill(handle.status()["nodes"][1]["pid"], signal.SIGKILL)
    handle.step(5)
    handle.inject("restart", "1")
    handle.inject("delay", ms=120)
    handle.step(5)
    handle.stop()
    run = byzopt.resume(tmp_path / "run", engine="inline")
    assert run.ticks == 30 and byzopt.replay(run).identical
    assert "crashed" in run.roles[:, 1] and run.roles[-1, 1] == "honest"


class Arrivals(byzopt.Algorithm):
    """x counts the values heard from node 0."""

    def start(self, agent, x):
        return {"x": 0 * x, "last": -1.0}

    def update(self, agent, state, heard):
        sent = agent.time - agent.ages[0] if agent.neighbours[0] == "0" else -1.0
        return {"x": state["x"] + (sent > state["last"] + 1e-6), "last": max(sent, state["last"])}


@pytest.mark.parametrize("shared", [True, False])
def test_a_shared_uplink_never_delivers_more_than_its_rate(shared):
    kbps, queue = 8.0, 6
    uplink = {
        "kind": "bandwidth",
        "node": "0",
        "direction": "out",
        "kbps": kbps,
        "queue": queue,
        "shared": shared,
    }
    table = scenario(8, 40, algorithm=Arrivals(), clock={"period": 50}, fault=[uplink])
    # A message has at least 23 bytes, and a tick lasts 100 ms.
    bits = 8 * 23 * byzopt.run(table, "inline").states[:, :, 0].sum(axis=1)
    excess = [(bits[ticks:] - bits[:-ticks]).max() - kbps * 100 * ticks for ticks in range(2, 40)]
    assert (max(excess) <= 8 * 23) == shared and bits[-1] > 0.9 * kbps * 100 * 39


def test_a_trace_plays_its_rows_on_every_engine(tmp_path):
    (tmp_path / "up.csv").write_text("time,node,availability\n0.5,1,0\n1,1,1\n0.7,2,0\n1.2,2,1\n")
    trace = {"kind": "trace", "file": str(tmp_path / "up.csv"), "quantity": "availability", "unit": "s"}
    cuts = [
        {"kind": "loss", "rate": 1, "node": n, "at": at, "until": at + 5} for n, at in (("1", 5), ("2", 7))
    ]
    expected = byzopt.run(scenario(fault=cuts), "inline").states.tobytes()
    for engine, more in (("inline", {}), ("process", {}), ("inline", {"clock": {"accept": "round"}})):
        run = byzopt.run(scenario(fault=[trace]) | more, engine)
        assert run.states.tobytes() == expected and byzopt.replay(run).identical


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,loss\n0,30\n", "line 2.*30 is no loss"),
        ("t,loss\n0,0.3\n", "no column is called 'time'"),
        ("time,node,loss\n0,x,0.3\n", "no node 'x'"),
        ("time,sender,loss\n0,1,0.3\n", "both sender and receiver"),
        ("time,loss\n0,0.3\n0,0.4\n", "another value"),
    ],
)
def test_a_bad_trace_is_refused_by_its_place(tmp_path, text, cause):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(byzopt.InputError, match=cause):
        load_scenario(
            scenario(
                fault=[{"kind": "trace", "file": str(tmp_path / "t.csv"), "quantity": "loss", "unit": "s"}]
            )
        )
