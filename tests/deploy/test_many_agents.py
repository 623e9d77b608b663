"""Hosts that hold many agents, as real processes on loopback."""

import json
import os
import shlex
import signal
import subprocess

import psutil
import pytest

import byzopt
from tests.deploy.loopback import OBJECTIVE, PEEK, Hosts
from tests.deploy.watching import ATTACK, detected, next_lie, same_states
from tests.scenarios import alive, cli, until

HANG = """
import time, byzopt

class Hang(byzopt.Attack):
    spin: bool

    def lie(self, view, receiver):
        while view.tick == 3:
            if not self.spin:
                time.sleep(60)
        return view.own
"""


def pids(live):
    return {node["name"]: node["pid"] for node in live.status()["nodes"]}


def roles(live):
    return "".join(node["role"][0] for node in live.status()["nodes"])


@pytest.mark.slow
def test_a_host_with_released_keys_runs_beside_a_node_written_from_the_protocols_page(tmp_path):
    with Hosts(tmp_path, rule="mean") as hosts:
        coordinator = hosts.coordinator("--out", "run")
        foreign = hosts.foreign_node("node-0")
        more = [word for name in "23" for word in ("--key", tmp_path / "keys" / f"node-{name}.key")]
        host = hosts.node("node-1", *more)
        assert [process.wait(120) for process in (coordinator, foreign, host)] == [0] * 3
    assert byzopt.load(hosts.run).states == pytest.approx(byzopt.run(tmp_path / "s.toml", "inline").states)
    assert not list(hosts.elsewhere.iterdir())


@pytest.mark.slow
def test_files_planned_faults_and_hostile_bytes_give_the_inline_engines_states(tmp_path):
    for name, text in {"pull.py": OBJECTIVE, "peek.py": PEEK, "long.txt": "x" * 700_000}.items():
        (tmp_path / name).write_text(text)
    hostile = ["garbage", "oversized", "flood", "impersonate", "double-talk", "wrong-tick"]
    faults = [
        {"kind": "join", "node": "new", "at": 9, "objective": {"kind": "pull.py:Pull", "file": "long.txt"}},
        {"kind": "crash", "node": "0", "at": 4},
        {"kind": "restart", "node": "0", "at": 7},
        *({"kind": "byzantine", "node": "1", "attack": a, "at": 10 + 3 * i} for i, a in enumerate(hostile)),
    ]
    liars = [{"node": "6", "attack": "peek.py:Peek"}]
    with Hosts(tmp_path, n=7, hosts=2, beta=2, byzantine=liars, fault=faults) as hosts:
        coordinator = hosts.coordinator("--out", "run")
        nodes = [hosts.node(name) for name in ("host-1", "host-2")]
        assert [process.wait(120) for process in (coordinator, *nodes)] == [0] * 3
    assert same_states(hosts.run, tmp_path / "s.toml")
    assert [event["event"] for event in byzopt.load(hosts.run).events] == ["finished"]


@pytest.mark.slow
def test_an_algorithm_with_several_vectors_gives_the_inline_engines_states(tmp_path):
    with Hosts(tmp_path, hosts=2, rule="trimmed-mean", algorithm={"kind": "gradient-tracking"}) as hosts:
        coordinator = hosts.coordinator("--out", "run")
        nodes = [hosts.node(name) for name in ("host-1", "host-2")]
        assert [process.wait(120) for process in (coordinator, *nodes)] == [0] * 3
    assert same_states(hosts.run, tmp_path / "s.toml")


@pytest.mark.slow
def test_injections_a_lost_host_and_the_coordinators_death_are_survived_and_replay_identically(tmp_path):
    (tmp_path / "far.py").write_text(ATTACK.replace(", -777.0", ""))
    with Hosts(tmp_path, n=6, hosts=2, ticks=40) as hosts:
        hosts.reserve_port()
        coordinator = hosts.coordinator("--out", "run", "--paused")
        first, second = hosts.node("host-1"), hosts.node("host-2")
        live = hosts.connect()
        live.step(3)
        before = pids(live)
        assert len(set(before.values())) == 6
        assert len({psutil.Process(before[name]).ppid() for name in "012"}) == 1

        live.inject("byzantine", "5", attack=f"{tmp_path}/far.py:Far")
        assert next_lie(live, "5") == [777]
        assert not alive(before["5"])
        live.inject("crash", "4")
        until(lambda: not alive(before["4"]))
        live.inject("restart", "4")
        live.inject("join", "new")

        # An agent that dies while its host stays is not brought back.
        os.kill(before["3"], signal.SIGKILL)
        first.terminate()
        assert first.wait(120) == 0
        live.step(3)
        assert roles(live) == "cccchbh"
        assert not any(alive(before[name]) for name in "012")
        first = hosts.node("host-1")
        until(lambda: roles(live) == "hhhchbh", 120)
        assert detected(hosts.run, "3") == ["its process was killed by signal 9"]
        assert detected(hosts.run, "1") == ["host-1 was stopped", "its process came back"]

        live.step(3)
        last = pids(live)["0"]
        coordinator.kill()
        coordinator.wait()
        until(lambda: not alive(last))
        coordinator = hosts.coordinator("--resume", "run", "--allow-plugins")
        said = coordinator.communicate(timeout=120)[1]
        assert coordinator.returncode == 0, said
        assert [process.wait(120) for process in (first, second)] == [0] * 2
    assert byzopt.load(hosts.run).roles[40].tolist() == [*["honest"] * 5, "byzantine", "honest"]
    assert byzopt.replay(hosts.run, allow_plugins=True).identical


@pytest.mark.slow
def test_a_host_that_is_killed_or_frozen_crashes_its_own_agents_and_they_return_with_it(tmp_path):
    with Hosts(tmp_path, n=6, hosts=2, ticks=1000, network={"timeout": 4}) as hosts:
        coordinator = hosts.coordinator("--out", "run", "--paused")
        first, second = hosts.node("host-1"), hosts.node("host-2")
        live = hosts.connect()
        live.step(3)
        before = pids(live)

        first.kill()
        live.step(3)
        assert roles(live) == "ccchhb"
        until(lambda: not any(alive(before[name]) for name in "012"))
        refusal = cli("inject", "run", "restart", "0", cwd=tmp_path, code=2).stderr
        assert "host-1 is not running" in refusal
        first = hosts.start(*shlex.split(refusal.rpartition(": byzopt ")[2]), cwd=tmp_path)
        until(lambda: roles(live) == "hhhhhb", 120)

        second.send_signal(signal.SIGSTOP)
        live.step(3)
        assert roles(live) == "hhhccc"
        second.send_signal(signal.SIGCONT)
        until(lambda: roles(live) == "hhhhhb", 120)
        assert not any(alive(before[name]) for name in "345")
        live.step(3)
        live.stop()
        assert [process.wait(120) for process in (coordinator, first, second)] == [0] * 3
    assert byzopt.replay(hosts.run).identical


@pytest.mark.slow
@pytest.mark.parametrize("spin", [False, True])
def test_a_hung_agent_is_killed_and_the_rest_of_its_host_goes_on(tmp_path, spin):
    (tmp_path / "hang.py").write_text(HANG)
    liars = [{"node": "3", "attack": {"kind": "hang.py:Hang", "spin": spin}}]
    with Hosts(tmp_path, hosts=1, byzantine=liars, network={"timeout": 3}) as hosts:
        coordinator = hosts.coordinator("--out", "run", "--paused")
        host = hosts.node("host-1")
        live = hosts.connect()
        live.step(1)
        hung = pids(live)["3"]
        live.step(5)
        assert roles(live) == "hhhc"
        until(lambda: not alive(hung))
        live.proceed()
        assert [process.wait(120) for process in (coordinator, host)] == [0] * 2
    assert detected(hosts.run, "3") == ["it did not answer for 3 s"]
    assert byzopt.replay(hosts.run, allow_plugins=True).identical


@pytest.mark.slow
def test_an_agent_that_raises_ends_the_run_with_its_cause(tmp_path):
    (tmp_path / "bad.py").write_text(ATTACK.replace("[777.0, -777.0]", "[1 / (3 - view.tick)]"))
    with Hosts(tmp_path, hosts=1, byzantine=[{"node": "3", "attack": "bad.py:Far"}]) as hosts:
        coordinator = hosts.coordinator("--out", "run")
        host = hosts.node("host-1")
        assert "ZeroDivisionError" in coordinator.communicate(timeout=120)[1]
        assert (coordinator.returncode, host.wait(120)) == (3, 0)


@pytest.mark.slow
def test_a_host_with_one_false_key_is_refused(tmp_path):
    with Hosts(tmp_path, hosts=2) as hosts:
        key = json.loads((tmp_path / "keys" / "host-1.key").read_text())
        key["secrets"]["node-3"] = "0" * 40
        (tmp_path / "keys" / "greedy.key").write_text(json.dumps(key))
        hosts.coordinator("--out", "run")
        greedy = hosts.node("greedy", stderr=subprocess.PIPE)
        assert "greedy.key: the coordinator refused the key of node-3" in greedy.communicate(timeout=120)[1]
        assert greedy.returncode == 2
