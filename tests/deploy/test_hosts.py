"""`byzopt coordinator` and `byzopt node`, over TCP and CURVE on loopback."""

import json
import os
import resource
import shlex
import signal
import subprocess
import sys

import psutil
import pytest

import byzopt
from byzopt.deploy.container import SERVICE
from byzopt.deploy.remote.keys import issue_in, slots_for
from tests.deploy.loopback import OBJECTIVE, PEEK, SINGLE, Hosts
from tests.deploy.watching import ATTACK, becomes, detected, next_lie, role, same_states
from tests.scenarios import alive, cli, until


def test_files_travel_to_the_nodes_that_need_them_and_the_states_equal_the_inline_engines(tmp_path):
    for name, text in {"pull.py": OBJECTIVE, "peek.py": PEEK, "long.txt": "x" * 700_000}.items():
        (tmp_path / name).write_text(text)
    # The liar is running by the time that it needs these files, and the node that joins has no key.
    join = {"kind": "join", "node": "new", "at": 9, "objective": {"kind": "pull.py:Pull", "file": "long.txt"}}
    with Hosts(tmp_path, byzantine=[{"node": "3", "attack": "peek.py:Peek"}], fault=[join]) as hosts:
        coordinator = hosts.coordinator("--out", "run")
        nodes = [hosts.node(slot) for slot in slots_for("0123", 1)]
        assert [process.wait(120) for process in (coordinator, *nodes)] == [0] * 6
    assert same_states(hosts.run, tmp_path / "s.toml")
    assert not list(hosts.elsewhere.iterdir())


def test_a_compressors_file_travels_to_the_nodes(tmp_path):
    (tmp_path / "single.py").write_text(SINGLE)
    with Hosts(tmp_path, hosts=1, compression="single.py:Single") as hosts:
        coordinator, host = hosts.coordinator("--out", "run"), hosts.node("host-1")
        said = coordinator.communicate(timeout=120)[1]
        assert (coordinator.returncode, host.wait(120)) == (0, 0), said
    assert same_states(hosts.run, tmp_path / "s.toml")


@pytest.mark.slow
def test_real_faults_and_the_coordinators_death_are_survived_and_replay_identically(tmp_path):
    (tmp_path / "far.py").write_text(ATTACK.replace(", -777.0", ""))
    with Hosts(tmp_path) as hosts:
        hosts.reserve_port()
        coordinator = hosts.coordinator("--out", "run", "--paused")
        nodes = [hosts.node(f"node-{name}") for name in "0123"]
        live = hosts.connect()
        live.step(3)
        pids = [node["pid"] for node in live.status()["nodes"]]

        live.inject("byzantine", "3", attack=f"{tmp_path}/far.py:Far")
        assert next_lie(live, "3") == [777]
        assert not alive(pids[3])

        # An agent that dies while its supervisor stays is not brought back.
        os.kill(pids[0], signal.SIGKILL)
        nodes[1].terminate()
        live.step(3)
        nodes[1] = hosts.node("node-1")
        becomes(live, "1", "honest")
        assert role(live, "0") == "crashed"
        assert detected(hosts.run, "0") == ["its process was killed by signal 9"]
        assert detected(hosts.run, "1") == ["node-1 was stopped", "its process came back"]

        live.step(3)
        coordinator.kill()
        coordinator.wait()
        until(lambda: not alive(pids[2]))
        coordinator = hosts.coordinator("--resume", "run", "--allow-plugins")
        said = coordinator.communicate(timeout=120)[1]
        assert coordinator.returncode == 0, said
        assert [process.wait(120) for process in nodes] == [0] * 4
    run = byzopt.load(hosts.run)
    assert run.roles[30].tolist() == ["honest", "honest", "honest", "byzantine"]
    assert byzopt.replay(hosts.run, allow_plugins=True).identical


@pytest.mark.slow
def test_a_service_that_is_restarted_resumes_its_run_with_the_same_nodes_and_enough_open_files(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_NOFILE, (128, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))

    service = {"env": os.environ | {SERVICE: "ours"}, "preexec_fn": limit}
    with Hosts(tmp_path, hosts=1) as hosts:
        hosts.reserve_port()
        hosts.run = tmp_path / "runs" / "latest"
        coordinator = hosts.coordinator("--paused", **service)
        host = hosts.node("host-1")
        hosts.connect().step(3)
        folder = hosts.run.resolve()
        coordinator.terminate()
        assert coordinator.wait(120) == 3
        coordinator = hosts.coordinator("--paused", **service)
        live = hosts.connect()
        assert live.step(1) == 4
        if sys.platform == "linux":
            assert resource.prlimit(coordinator.pid, resource.RLIMIT_NOFILE)[0] > 1000
        live.proceed()
        assert [process.wait(120) for process in (coordinator, host)] == [0, 0]
    assert hosts.run.resolve() == folder and len(list(folder.parent.iterdir())) == 2
    assert same_states(folder, tmp_path / "s.toml")


@pytest.mark.slow
def test_a_supervisor_whose_fork_server_is_stopped_gives_up_after_the_time_out(tmp_path):
    with Hosts(tmp_path, hosts=1, network={"timeout": 4}) as hosts:
        hosts.coordinator("--out", "run", "--paused")
        host = hosts.node("host-1", stderr=subprocess.PIPE)
        live = hosts.connect()
        live.step(1)
        agent = psutil.Process(live.status()["nodes"][0]["pid"])
        agent.parent().suspend()
        live.inject("byzantine", "0", attack="silent")
        assert "parent process did nothing for 4 s" in host.communicate(timeout=120)[1]
        assert host.returncode == 3 and not alive(agent.pid)


@pytest.mark.slow
def test_supervisors_that_get_no_cpu_time_while_the_run_ends_still_learn_that_it_is_over(tmp_path):
    with Hosts(tmp_path) as hosts:
        coordinator = hosts.coordinator("--out", "run", "--paused")
        nodes = [hosts.node(f"node-{name}", "--wait", "20") for name in "0123"]
        live = hosts.connect()
        live.step(1)
        for node in nodes:
            node.send_signal(signal.SIGSTOP)
        live.proceed()
        assert coordinator.wait(120) == 0
        for node in nodes:
            node.send_signal(signal.SIGCONT)
        assert [node.wait(120) for node in nodes] == [0] * 4


@pytest.mark.slow
def test_an_injection_with_no_host_to_run_on_is_refused_with_a_command_that_helps(tmp_path):
    with Hosts(tmp_path) as hosts:

        def remedy(*injection):
            """The words of the command that a refusal ends with."""
            events = byzopt.load(hosts.run).events
            refusal = cli("inject", "run", *injection, cwd=tmp_path, code=2).stderr
            assert [e for e in byzopt.load(hosts.run).events[len(events) :] if e["event"] == "injected"] == []
            return shlex.split(refusal.rpartition(": byzopt ")[2])

        coordinator = hosts.coordinator("--out", "run", "--paused")
        nodes = [hosts.node(f"node-{name}") for name in "0123"]
        live = hosts.connect()
        live.step(1)

        nodes.append(hosts.start(*remedy("join", "a"), cwd=tmp_path))
        until(lambda: "spare-1 has connected" in coordinator.stderr.readline())
        live.inject("join", "a")
        live.step(1)
        cli(*remedy("join", "b"), cwd=tmp_path)
        live.inject("join", "b")
        live.step(1)

        nodes[0].terminate()
        becomes(live, "0", "crashed")
        nodes[0] = hosts.start(*remedy("restart", "0"), cwd=tmp_path)
        becomes(live, "0", "honest")
        live.proceed()
        assert [process.wait(120) for process in (coordinator, *nodes)] == [0] * 6
    assert byzopt.load(hosts.run).roles[-1].tolist()[-2:] == ["absent", "honest"]
    assert byzopt.replay(hosts.run).identical


def test_resuming_without_a_node_that_the_past_needs_leaves_the_run_as_it_was(tmp_path):
    with Hosts(tmp_path, network={"timeout": 30, "max_age": 1}) as hosts:
        with byzopt.start(tmp_path / "s.toml", "inline", hosts.run, paused=True) as live:
            live.step(5)
        key = json.loads((tmp_path / "keys" / "coordinator.key").read_text())
        # With no slot at all, it is not waited for.
        key["seats"] = {"node-0": key["seats"]["node-0"]}
        (tmp_path / "keys" / "coordinator.key").write_text(json.dumps(key))
        coordinator = hosts.coordinator("--resume", "run")
        node = hosts.node("node-0", stderr=subprocess.PIPE)
        assert "cannot compute the logged ticks again without node" in coordinator.stderr.read()
        assert coordinator.wait(120) == 3
        assert any("waiting for it to come back" in line for line in node.stderr)
    byzopt.resume(hosts.run, engine="inline")
    assert same_states(hosts.run, tmp_path / "s.toml")


@pytest.mark.slow
def test_a_wrong_key_is_refused_and_a_coordinator_that_nobody_connects_to_gives_up(tmp_path):
    with Hosts(tmp_path) as hosts:
        key = json.loads((tmp_path / "keys" / "node-0.key").read_text())
        (tmp_path / "keys" / "forged.key").write_text(json.dumps(key | {"secret": "0" * 40}))
        coordinator = hosts.coordinator("--out", "run")
        stranger = hosts.node("forged", stderr=subprocess.PIPE)
        assert "forged.key: the coordinator refused this key" in stranger.communicate(timeout=120)[1]
        assert stranger.returncode == 2
        assert any("refused a connection from 127.0.0.1" in line for line in coordinator.stderr)
        hosts.port = 0
        coordinator = hosts.coordinator("--wait", "1")
        assert "no node connected" in coordinator.stderr.read()
        assert coordinator.wait(120) == 3


@pytest.mark.slow
def test_a_node_written_from_the_protocols_page_takes_part(tmp_path):
    with Hosts(tmp_path, rule="mean") as hosts:
        coordinator = hosts.coordinator("--out", "run")
        foreign = hosts.foreign_node("node-0")
        nodes = [hosts.node(f"node-{name}") for name in "123"]
        assert [process.wait(120) for process in (coordinator, foreign, *nodes)] == [0] * 5
    assert byzopt.load(hosts.run).states == pytest.approx(byzopt.run(tmp_path / "s.toml", "inline").states)


def test_a_node_with_no_key_is_named_before_anything_is_made(tmp_path):
    issue_in(tmp_path / "keys", ["node-1"])
    words = ("coordinator", "--key", "keys/coordinator.key", "--listen", "127.0.0.1:0")
    assert "has no key for node '0'" in cli(*words, cwd=tmp_path, code=2).stderr
    assert not (tmp_path / "runs").exists()


def test_a_supervisor_loads_nothing_heavy():
    probe = "import sys, byzopt.cli.deploy.cluster, byzopt.deploy.supervisors.host; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True)
    assert not {"numpy", "scipy", "networkx", "asyncio"} & set(loaded.stdout.split())


@pytest.mark.slow
def test_a_node_that_is_lost_in_a_tick_on_its_own_clock_is_restarted_when_it_comes_back(tmp_path):
    with Hosts(tmp_path, clock={"period": [70, 130]}, ticks=10_000) as hosts:
        hosts.coordinator("--out", "run", "--paused")
        nodes = [hosts.node(f"node-{name}") for name in "0123"]
        live = hosts.connect()
        live.step(3)
        nodes[1].terminate()
        while role(live, "1") != "crashed":
            live.step(1)
        hosts.node("node-1")
        becomes(live, "1", "honest")
        live.step(3)
        live.stop()
    assert detected(hosts.run, "1")[-1] == "its process came back"
    assert byzopt.replay(hosts.run).identical
