"""Version 2 of the wire protocol, between real `byzopt coordinator` and `byzopt node` processes."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import byzopt
from tests.deploy.loopback import Hosts

TRACKING = Path(__file__).parents[2] / "examples/algorithms/tracking.py"
pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("hosts", "keys"), [(None, ["node-0", "node-1", "node-2", "spare-1"]), (1, ["host-1"])]
)
def test_a_plug_in_algorithm_gives_the_inline_engines_log(tmp_path, hosts, keys):
    shutil.copy(TRACKING, tmp_path)
    tables = {
        "algorithm": "tracking.py:Tracking",
        "rule": {"kind": "mean", "weights": "metropolis"},
        "objective": "quadratic",
        "step": {"kind": "constant", "scale": 0.05},
        "byzantine": [{"node": "2", "attack": "tracking.py:Lean"}],
        "fault": [{"kind": "restart", "node": "0", "at": 4}, {"kind": "join", "node": "new", "at": 9}],
    }
    with Hosts(tmp_path, n=3, hosts=hosts, **tables) as cluster:
        processes = [cluster.coordinator("--out", "run"), *map(cluster.node, keys)]
        assert [process.wait(120) for process in processes] == [0] * len(processes)
    run, inline = byzopt.load(cluster.run), byzopt.run(tmp_path / "s.toml", "inline")
    assert np.array_equal(run.vectors("y"), inline.vectors("y"), equal_nan=True)
    assert run.summary()["nonconforming_nodes"] == []
    assert byzopt.replay(run, allow_plugins=True).identical


CLOCK = {"period": [70, 130], "offset": [0, 50], "drift": [-1e4, 1e4], "compute": 5}


@pytest.mark.parametrize(
    "tables",
    [
        {"algorithm": "push-sum", "compression": "quantise"},
        {"rule": "median", "clock": CLOCK | {"accept": "round"}},
        {"algorithm": "admm", "clock": CLOCK},
    ],
    ids=["addressed", "clocks", "both"],
)
def test_addressed_messages_and_clocks_give_the_inline_engines_log_on_two_hosts(tmp_path, tables):
    faults = [
        {"kind": "delay", "ms": 40, "jitter": 40},
        {"kind": "loss", "rate": 0.02},
        {"kind": "crash", "node": "0", "at": 4, "until": 8},
    ]
    tables = tables | {"objective": "quadratic", "step": {"scale": 0.1}, "fault": faults}
    with Hosts(tmp_path, n=5, hosts=2, **tables) as cluster:
        processes = [cluster.coordinator("--out", "run"), *map(cluster.node, ["host-1", "host-2"])]
        assert [process.wait(120) for process in processes] == [0] * len(processes)
    run, inline = byzopt.load(cluster.run), byzopt.run(tmp_path / "s.toml", "inline")
    assert run.states.tobytes() == inline.states.tobytes()
    assert (run.states[-1, :4] != run.states[9, :4]).all()
    assert run.delivery() == inline.delivery()
    for name in ("bits_sent", "updates", "mean_age"):
        assert run.summary()[name] == inline.summary()[name]
    assert run.summary()["nonconforming_nodes"] == []
    assert byzopt.replay(run).identical


def test_a_node_of_version_1_is_not_left_to_run_the_default_in_its_place(tmp_path):
    with Hosts(tmp_path, n=2, rule="mean", byzantine=[], algorithm={"order": "dgd"}) as cluster:
        coordinator = cluster.coordinator("--out", "run")
        cluster.foreign_node("node-0")
        cluster.node("node-1")
        assert coordinator.wait(120) == 3
        assert "node '0' speaks version 1 of the wire protocol" in coordinator.stderr.read()
    assert byzopt.load(cluster.run).ticks == 0
