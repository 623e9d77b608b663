"""Real containers under Docker Compose, with real faults."""

import contextlib
import json
import os
import re
import shutil

import pytest

import byzopt
from byzopt.deploy.remote.keys import slot_of
from byzopt.node.protocol import Fate
from byzopt.runs.history import History
from byzopt.scenario.tables import DEMO
from tests.deploy.testbed import inspect, sh
from tests.deploy.watching import ATTACK, becomes, detected, next_lie, role, same_states
from tests.scenarios import cli, cli_json, scenario, until

pytestmark = [pytest.mark.containers, pytest.mark.timeout(1800)]

ODD = 'São "Paulo" $HOME'
NAMES = ["0", "1", "2", "3", "4", ODD]


def test_the_demo_runs_from_a_fresh_clone_equals_the_inline_engine_and_can_be_run_again(testbed):
    cluster = testbed.checkout()
    user = os.geteuid() or 1234
    if os.geteuid() == 0:
        for path in (cluster.folder, cluster.folder / "docker-compose.yml"):
            os.chown(path, user, user)
    cluster("up")
    assert cluster.exit_codes() == [0] * 11
    if not testbed.prebuilt:
        python = ("docker", "run", "--rm", "--network=none", "--entrypoint=python", cluster.image)
        sh(*python, "-c", "import byzopt.kernels._native")
    first = cluster.run.resolve()
    assert same_states(first, DEMO)
    assert {path.stat().st_uid for path in [first, *first.rglob("*")]} == {user}
    log = (first / "ticks.log").read_bytes()
    cluster("up", arguments="--pace 1000")
    assert cluster.exit_codes() == [0] * 11
    assert cluster.run.resolve() != first
    assert (first / "ticks.log").read_bytes() == log
    assert byzopt.load(cluster.run).ticks == 400


@pytest.mark.parametrize("compose", ["own", "other"])
def test_a_join_a_resume_and_a_second_cluster_work_as_documented(testbed, tmp_path, compose):
    program = os.environ.get("BYZOPT_TEST_OTHER_COMPOSE") if compose == "other" else None
    if compose == "other" and not program:
        pytest.skip("BYZOPT_TEST_OTHER_COMPOSE names no second version of Compose")
    tables = scenario(n=5, network={"timeout": 20})
    (tmp_path / "mine.py").write_text(ATTACK)
    join = ("join", "mallory", "--attack", f"{tmp_path}/mine.py:Far")
    with testbed.compose(compose, tables, "--spares", "1", program=program) as cluster:
        live = cluster.hold()
        cli("inject", cluster.run, *join)
        live.step(3)
        cluster("kill")
        cluster("up", arguments="--resume runs/latest --allow-plugins")
        assert cluster.exit_codes() == [0] * 7
        first = cluster.run.resolve()
        assert byzopt.load(first).roles[-1].tolist()[-1] == "byzantine"

        cluster("down", "--volumes")
        for listing in (["ps", "-a"], ["volume", "ls"]):
            assert not sh("docker", *listing, "-q", "--filter", f"name={cluster.project}")
        live = cluster.hold()
        cluster("stop", "spare-1")
        refusal = cli("inject", cluster.run, *join, code=2).stderr
        cluster(*refusal.partition("Start it: docker compose ")[2].split())
        cli("inject", cluster.run, *join)
        assert next_lie(live, "mallory") == [777, -777]


def test_a_coordinator_that_is_restarted_or_killed_resumes_a_run_with_clocks_and_addressed_messages(testbed):
    tables = scenario(n=5, liar="far.py:Far", network={"timeout": 20}, algorithm="admm")
    # Some messages are on their way at every tick, and so at each restart.
    tables |= {"clock": {"period": [70, 130], "offset": [0, 50]}, "fault": [{"kind": "delay", "ms": 120}]}
    with testbed.compose("restart", tables, "--spares", "0", files={"far.py": ATTACK}) as cluster:
        cluster.hold().step(5)
        folder, coordinator = cluster.run.resolve(), cluster.container("coordinator")
        for starts, commands in enumerate([["restart"], ["kill", "start"]], 1):
            for command in commands:
                sh("docker", command, coordinator)
            until(lambda n=starts: cluster("logs", "coordinator").count("on the remote engine") > n, 300)
            live = byzopt.connect(cluster.run)
            until(lambda live=live: _answers(live), 300)
            assert live.step(5) == 5 + 5 * starts
        live.proceed()
        assert cluster.exit_codes() == [0] * 6
    assert cluster.run.resolve() == folder and len(list(folder.parent.iterdir())) == 2
    assert same_states(folder, cluster.folder / "scenario" / "scenario.toml")


@pytest.fixture(scope="class")
def cluster(testbed):
    arcs = [[u, v] for u in NAMES for v in NAMES if u != v]
    tables = scenario(
        ticks=1_000_000,
        topology={"kind": "arcs", "arcs": arcs},
        byzantine=[{"node": ODD, "attack": "far.py:Far"}],
        network={"timeout": 5},
    )
    with testbed.compose("live", tables, "--net-admin", files={"far.py": ATTACK}) as cluster:
        cluster.hold()
        yield cluster


class TestALiveCluster:
    """The tests share one run, which each leaves held with every node up. The last ends and replays it."""

    @pytest.fixture
    def live(self, cluster):
        live = byzopt.connect(cluster.run)
        live.step(3)
        return live

    def test_the_agents_use_a_c_kernel_and_the_image_has_no_compiler(self, cluster):
        node = cluster.container("node-0")
        assert "kernels/_native" in sh("docker", "exec", node, "sh", "-c", "cat /proc/[0-9]*/maps")
        assert not sh("docker", "exec", node, "sh", "-c", "command -v gcc cc", check=False)

    def test_a_node_is_not_root_and_has_only_its_own_key_and_nothing_is_published_beyond_loopback(
        self, cluster
    ):
        node, coordinator = cluster.container("node-0"), cluster.container("coordinator")
        assert sh("docker", "exec", node, "id", "-u") == "10001"
        assert [mount["Name"] for mount in inspect(node)["Mounts"] if mount["Type"] != "tmpfs"] == [
            f"{cluster.project}_key-node-0"
        ]
        assert sh("docker", "exec", node, "ls", "-A", "/key") == "key.json"
        assert json.loads(sh("docker", "exec", node, "cat", "/key/key.json"))["seat"] == "node-0"
        assert not sh("docker", "port", node)
        assert re.fullmatch(r"7399/tcp -> 127\.0\.0\.1:\d+", sh("docker", "port", coordinator))
        for container in (node, coordinator):
            assert re.search(r"CapPrm:\s+0+\n", sh("docker", "exec", container, "cat", "/proc/1/status"))

    def test_status_answers_on_the_host_in_the_container_and_where_the_lock_does_not_show(
        self, cluster, live, tmp_path
    ):
        tick = live.status()["tick"]
        assert [node["name"] for node in cli_json("status", cluster.run)["nodes"]] == NAMES
        inside = cluster("exec", "-T", "coordinator", "byzopt", "status", "runs/latest", "--json")
        assert json.loads(inside)["tick"] == tick
        assert cli_json("status", shutil.copytree(cluster.run, tmp_path / "unlocked"))["tick"] == tick

    def test_a_liar_injected_live_is_a_new_process_with_the_users_own_file(self, cluster, live, tmp_path):
        (tmp_path / "mine.py").write_text(ATTACK.replace("777", "555"))
        words = ("inject", cluster.run, "byzantine", "1", "--attack", "mine.py:Far")
        tick = cli_json(*words, cwd=tmp_path)["tick"]
        live.step(2)
        assert len(set(re.findall(r"process (\d+) is the", cluster("logs", "node-1")))) == 2
        assert byzopt.load(cluster.run).lies(tick)["1", "0"].tolist() == [555, -555]
        live.inject("recover", "1")

    def test_a_new_container_joins_as_a_liar(self, cluster, live, tmp_path):
        (tmp_path / "mine.py").write_text(ATTACK.replace("777", "333"))
        live.inject("join", "mallory", attack=f"{tmp_path}/mine.py:Far")
        becomes(live, "mallory", "byzantine")
        assert next_lie(live, "mallory") == [333, -333]
        live.inject("leave", "mallory")

    def test_a_killed_container_is_survived_and_comes_back_on_another_address(self, cluster, live):
        container = cluster.container("node-2")
        with cluster.swapping_addresses(container, cluster.container("spare-2")):
            sh("docker", "kill", container)
            cluster("stop", "spare-2")
            live.step(3)
            assert role(live, "2") == "crashed"
        becomes(live, "2", "honest")
        assert _all_heard(cluster, live)
        assert detected(cluster.run, "2") == ["it did not answer for 5 s", "its process came back"]

    def test_a_restarted_liar_comes_back_as_a_liar(self, cluster, live):
        sh("docker", "restart", cluster.container(slot_of(ODD)))
        until(lambda: len(detected(cluster.run, ODD)) == 2, 180)
        assert next_lie(live, ODD) == [777, -777]

    def test_a_paused_container_is_survived_and_comes_back(self, cluster, live):
        sh("docker", "pause", container := cluster.container("node-3"))
        live.step(3)
        assert role(live, "3") == "crashed"
        sh("docker", "unpause", container)
        becomes(live, "3", "honest")
        assert _all_heard(cluster, live)

    def test_a_disconnected_container_is_survived_and_comes_back(self, cluster, live):
        container, network = cluster.container("node-4"), f"{cluster.project}_cluster"
        sh("docker", "network", "disconnect", network, container)
        live.step(3)
        assert role(live, "4") == "crashed"
        sh("docker", "network", "connect", "--alias", "node-4", network, container)
        becomes(live, "4", "honest")
        assert _all_heard(cluster, live)

    def test_a_partition_in_the_kernel_is_one_way_and_heals(self, cluster, live):
        _impair(cluster, "cut", "node-1")
        live.step(4)
        assert _missed(cluster) == {("1", "0")}
        assert role(live, "0") == role(live, "1") == "honest"
        _impair(cluster, "heal")
        until(lambda: _all_heard(cluster, live), 180)

    def test_packets_lost_in_the_kernel_are_sent_again(self, cluster, live):
        _impair(cluster, "loss", "0.05")
        until(lambda: live.step(20) and re.search(r"packets [1-9]", _impair(cluster, "show")), 180)
        _impair(cluster, "heal")
        assert _all_heard(cluster, live)

    def test_a_wrong_key_is_refused(self, cluster, live, tmp_path):
        key = json.loads(sh("docker", "exec", cluster.container("node-0"), "cat", "/key/key.json"))
        (tmp_path / "forged").write_text(json.dumps(key | {"secret": "0" * 40}))
        stranger = ["docker", "run", "--rm", "--network", f"{cluster.project}_cluster"]
        stranger += ["-v", f"{tmp_path / 'forged'}:/forged:ro", cluster.image]
        assert "refused this key" in sh(*stranger, "node", "coordinator", "--key", "/forged", check=False)
        assert "refused a connection" in cluster("logs", "coordinator")
        assert _all_heard(cluster, live)
        assert not detected(cluster.run, "0")

    def test_it_stops_from_the_host_with_every_exit_code_0_and_replays_identically(self, cluster, live):
        cli("stop", cluster.run)
        assert set(cluster.exit_codes()) == {0}
        assert cli_json("replay", cluster.run, "--allow-plugins")["identical"]


def _answers(live):
    """A coordinator that was killed leaves its address behind, until the next one has written its own."""
    with contextlib.suppress(byzopt.RunError):
        return live.status()


def _impair(cluster, *words):
    return cluster("exec", "-T", "--user", "root", "node-0", "impair", *words)


def _missed(cluster):
    """The arcs that brought nothing in the last tick."""
    last = History(cluster.run).last
    notes = [note for note in last.record.notes if note[2] in (Fate.TIMED_OUT, Fate.SILENT, Fate.REJECTED)]
    return {(last.nodes[sender], last.nodes[receiver]) for receiver, sender, *_ in notes}


def _all_heard(cluster, live):
    live.step(2)
    return not _missed(cluster)
