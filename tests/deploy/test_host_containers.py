"""`byzopt compose --hosts`, in real containers."""

import json
import os

import pytest

import byzopt
from byzopt.node.protocol import Fate
from byzopt.runs.history import History
from tests.deploy.testbed import sh
from tests.deploy.watching import ATTACK, next_lie
from tests.scenarios import cli, cli_json, scenario, until

pytestmark = [pytest.mark.containers, pytest.mark.timeout(1800)]


def roles(live):
    return "".join(node["role"][0] for node in live.status()["nodes"])


def test_hosts_take_injections_return_on_other_addresses_resume_and_replay(testbed, tmp_path):
    tables = scenario(n=9, ticks=60, network={"timeout": 8})
    (tmp_path / "mine.py").write_text(ATTACK)
    flags = ("--hosts", "3", "--net-admin")
    program = os.environ.get("BYZOPT_TEST_OTHER_COMPOSE")
    with testbed.compose("hosts", tables, *flags, program=program) as cluster:
        live = cluster.hold()
        live.step(5)
        inline = byzopt.run(tables, "inline").states
        assert byzopt.load(cluster.run).states.tobytes() == inline[:6].tobytes()
        first, second = cluster.container("host-1"), cluster.container("host-2")
        key = json.loads(sh("docker", "exec", first, "cat", "/key/key.json"))
        assert list(key["secrets"]) == ["node-0", "node-1", "node-2"]

        with cluster.swapping_addresses(first, second):
            sh("docker", "kill", first, second)
            live.step(3)
            assert roles(live) == "cccccchhb"
            refusal = cli("inject", cluster.run, "restart", "0", code=2).stderr
            assert refusal.strip().endswith("Start it: docker compose start host-1")
        until(lambda: roles(live) == "hhhhhhhhb", 180)

        cluster("exec", "-T", "--user", "root", "host-1", "impair", "cut", "host-2")
        live.step(3)
        notes = History(cluster.run).last.record.notes
        missed = {(sender, receiver) for receiver, sender, fate, *_ in notes if fate == Fate.TIMED_OUT}
        assert missed == {(sender, receiver) for sender in (3, 4, 5) for receiver in (0, 1, 2)}

        cli("inject", cluster.run, "join", "mallory", "--attack", f"{tmp_path}/mine.py:Far")
        assert next_lie(live, "mallory") == [777, -777]

        cluster("kill")
        cluster("up", arguments="--resume runs/latest --allow-plugins")
        assert cluster.exit_codes() == [0] * 4
        assert byzopt.load(cluster.run).ticks == 60
        assert cli_json("replay", cluster.run, "--allow-plugins")["identical"]
