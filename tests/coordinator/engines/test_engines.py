import json
import os
import subprocess
import sys

import psutil
import pytest

import byzopt
from tests.scenarios import cli, command, scenario

EVERY_FAULT = [
    {"kind": "loss", "rate": 0.2, "at": 2, "until": 25},
    {"kind": "burst", "node": "1", "at": 1},
    {"kind": "delay", "ms": 80, "jitter": 60, "at": 3, "until": 30},
    {"kind": "bandwidth", "kbps": 1.5, "links": [["0", "1"]]},
    {"kind": "duplicate", "rate": 0.3},
    {"kind": "reorder", "rate": 0.1, "depth": 2},
    {"kind": "corrupt", "rate": 0.3, "links": [["2", "3"]]},
    {"kind": "partition", "groups": [["0", "1"]], "at": 8, "on": 2, "off": 1},
    {"kind": "heal", "node": "4", "at": 10},
    {
        "kind": "byzantine",
        "node": "2",
        "at": 4,
        "until": 9,
        "attack": {"kind": "gaussian", "on": 2, "off": 1},
    },
    {"kind": "byzantine", "node": "7", "at": 6, "attack": "garbage"},
    {"kind": "crash", "node": "3", "at": 5},
    {"kind": "restart", "node": "3", "at": 12, "fresh": True},
    {"kind": "pause", "node": "4", "at": 7, "until": 11},
    {"kind": "slow", "node": "5", "every": 3, "at": 7},
    {"kind": "join", "node": "new é", "at": 13},
    {"kind": "leave", "node": "6", "at": 15},
    {"kind": "rewire", "remove": [["0", "2"]], "at": 16, "until": 19},
    {"kind": "recover", "node": "7", "at": 20},
    {"kind": "schedule", "topologies": [{"kind": "random", "n": 6, "degree": 4}] * 2, "at": 22, "until": 28},
    {"kind": "heal", "at": 32},
]


@pytest.mark.parametrize(
    "table",
    [
        scenario(),
        scenario(ticks=36, fault=EVERY_FAULT, network={"max_age": 2}),
        scenario(10, 4, "alie", beta=2, objective={"kind": "ball", "center": [3, 3]}),
        scenario(ticks=3, dimension=10_000, rule="hull-blocks", objective="ball"),
    ],
    ids=["plain", "every fault", "beta 2", "high dimension"],
)
def test_both_engines_write_the_same_log(table):
    process, inline = byzopt.run(table), byzopt.run(table, engine="inline")
    assert process.ticks == table["ticks"]
    assert (process.folder / "ticks.log").read_bytes() == (inline.folder / "ticks.log").read_bytes()


@pytest.mark.parametrize(
    "attack", ["garbage", "wrong-shape", "wrong-tick", "oversized", "flood", "impersonate", "double-talk"]
)
def test_hostile_bytes_count_as_one_neighbour_or_none(attack):
    table = scenario(6, 12, attack)
    run = byzopt.run(table)
    assert [event["event"] for event in run.events] == ["finished"]
    assert run.states.tobytes() == byzopt.run(table, engine="inline").states.tobytes()
    counts = run.delivery()["5", "0"]
    if attack in ("impersonate", "double-talk"):
        assert (counts["delivered"], counts["surplus"]) == (
            12,
            12 * {"impersonate": 3, "double-talk": 2}[attack],
        )
        assert run.delivery()["1", "0"]["surplus"] == 0
    else:
        assert counts["rejected"] == 12
        assert run.states.tobytes() == byzopt.run(scenario(6, 12, "silent"), engine="inline").states.tobytes()


def test_a_silent_liar_costs_no_time_out():
    run = byzopt.run(scenario(liar="silent", network={"timeout": 3600}))
    assert run.ticks == 30
    assert run.delivery()["7", "0"]["sent"] == 0


def test_each_agent_is_a_light_process_and_none_listens_beyond_this_machine():
    with byzopt.start(scenario(), paused=True) as live:
        live.step(5)
        agents = [psutil.Process(node["pid"]) for node in live.status()["nodes"]]
        assert len({agent.pid for agent in agents} - {os.getpid()}) == 8
        for agent in agents:
            assert not agent.net_connections("inet")
            libraries = " ".join(region.path for region in agent.memory_maps())
            assert "scipy/" not in libraries
        own = psutil.Process().net_connections("inet")
        assert {c.laddr.ip for c in own if c.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    assert not any(agent.is_running() for agent in agents)


def test_two_runs_at_once_do_not_collide(tmp_path):
    words = command("run", "--ticks", 20, "--json")
    runs = [subprocess.Popen(words, cwd=tmp_path, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (tmp_path / json.loads(run.communicate()[0])["run"] for run in runs)
    assert first != second
    assert (first / "ticks.log").read_bytes() == (second / "ticks.log").read_bytes()


def test_a_script_needs_no_main_guard_and_its_folder_shadows_nothing(tmp_path):
    for name in ("node", "coordinator", "topologies"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('shadowed')")
    (tmp_path / "script.py").write_text(f"import byzopt\nprint(byzopt.run({scenario(5, 2)!r}).ticks)")
    done = subprocess.run([sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("2\n", "")
    assert not (tmp_path / "runs").exists()


def limit_descriptors(soft, hard):
    import resource

    return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_a_low_descriptor_limit_is_raised_or_explained(tmp_path):
    words = ("run", "--ticks", 1, "--set", "topology={kind='circulant', n=40, degree=4}")
    cli(*words, cwd=tmp_path, preexec_fn=limit_descriptors(32, 1024))
    refused = cli(*words, cwd=tmp_path, preexec_fn=limit_descriptors(32, 32), code=2)
    assert "hard limit is 32" in refused.stderr and "ulimit" in refused.stderr


@pytest.mark.parametrize("engine", ["process", "inline"])
def test_a_plug_in_that_raises_is_reported_with_its_agent_tick_and_traceback(tmp_path, engine):
    (tmp_path / "bad.py").write_text(
        "import byzopt\n"
        "class Bad(byzopt.Attack):\n"
        "    def lie(self, view, receiver):\n"
        "        return view.own * (1 // (3 - view.tick))\n"
    )
    with pytest.raises(byzopt.RunError) as caught:
        byzopt.run(scenario(5, liar=f"{tmp_path}/bad.py:Bad"), engine=engine, out=tmp_path / "run")
    for words in ("agent '4' failed at tick 3", 'bad.py", line 4', "ZeroDivisionError"):
        assert words in str(caught.value)
    run = byzopt.load(tmp_path / "run")
    assert (run.ticks, run.summary()["state"]) == (3, "failed")
