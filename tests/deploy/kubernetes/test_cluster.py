"""A real Kubernetes, on which docs/how-to/kubernetes.md is followed."""

import contextlib
import itertools
import json
import os
import re
import signal
import subprocess
import sys

import pytest
import tomli_w

import byzopt
from byzopt.deploy.kubernetes.kubectl import find_deployment
from tests.deploy.kubernetes.cluster import Kubernetes, machine
from tests.deploy.kubernetes.policies import allows
from tests.deploy.testbed import ROOT, sh
from tests.deploy.watching import ATTACK, same_states
from tests.scenarios import cli, scenario, until

pytestmark = [pytest.mark.kubernetes, pytest.mark.timeout(1800)]

BLOCKS = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/how-to/kubernetes.md").read_text(), re.DOTALL)
# Long enough for a machine that is busy with other work.
SECONDS = 400
# Asks the live page, whose address is the first argument, for a path. A third argument is posted.
BROWSER = """
import sys, urllib.request
root, token = sys.argv[1].split("?token=")
body = sys.argv[3].encode() if sys.argv[3:] else None
request = urllib.request.Request(root + sys.argv[2], body, {"Authorization": "Bearer " + token})
print(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request).read().decode())
"""


@pytest.fixture(scope="module")
def kubernetes(testbed):
    if not (tools := os.environ.get("BYZOPT_TEST_KUBERNETES")) or os.geteuid():
        pytest.fail("run `make test-kubernetes`, as root", pytrace=False)
    # These are made first, so that the cluster does not idle meanwhile.
    assert testbed.base and testbed.wheels
    cluster = Kubernetes(tools)
    before = machine(cluster.name)
    with cluster:
        cluster.start()
        cluster.wait()
        cluster.load_pause(testbed.label)
        yield cluster
        assert machine(cluster.name)["settings"] == before["settings"]
    assert machine(cluster.name) == before
    assert not cluster.folder.exists()


class User:
    """Types commands in a folder of their own, with a kubectl that reaches the cluster."""

    def __init__(self, kubernetes, testbed, folder):
        self.kubernetes = kubernetes
        self.testbed = testbed
        self.folder = folder
        self.variables = {"IMAGE": f"registry.test/{testbed.name}:{folder.name[:20]}"}

    def follow(self, words):
        """Run the block of the page that has these words, and return what it prints."""
        (block,) = (block for block in BLOCKS if words in block)
        return "\n".join(map(self.type, block.splitlines()))

    def type(self, line, check=True):
        """Only Docker's commands are changed, since there is no registry."""
        environment = self.kubernetes.environment | self.variables
        if line.startswith("docker push"):
            self.kubernetes.load(sh("sh", "-c", f"echo {line.split()[-1]}", env=environment))
            return ""
        if line.startswith("docker build"):
            context = self.folder / line.split()[-1]
            self.testbed.prepare(context)
            line += f" --build-arg BASE={self.testbed.base}"
            return sh("sh", "-c", line, cwd=self.folder, env=environment)
        return sh(*self.kubernetes.inside("sh", "-c", line), cwd=self.folder, env=environment, check=check)

    def status(self):
        printed = self.type("byzopt status site --json", check=False)
        assert printed.startswith("{"), printed
        return json.JSONDecoder().raw_decode(printed)[0]

    def roles(self):
        return {node["name"]: node["role"] for node in self.status()["nodes"]}

    def fetch(self, name):
        self.type(f"byzopt fetch site -o {name}")
        return byzopt.load(self.folder / name)

    def await_ticks(self, count):
        target = self.status()["tick"] + count
        until(lambda: self.status()["tick"] >= target, SECONDS)

    @contextlib.contextmanager
    def watching(self):
        """A function that asks the live page."""
        (line,) = (block for block in BLOCKS if "byzopt watch" in block)
        command = self.kubernetes.inside("sh", "-c", f"exec {line}")
        options = {"cwd": self.folder, "env": self.kubernetes.environment, "stdout": subprocess.PIPE}
        with subprocess.Popen(command, text=True, **options) as watch:
            try:
                url = watch.stdout.readline().strip()
                yield lambda *path: json.loads(self.kubernetes.run(sys.executable, "-c", BROWSER, url, *path))
            finally:
                watch.send_signal(signal.SIGINT)
        assert watch.returncode == 0


@pytest.fixture
def user(kubernetes, testbed, tmp_path, request):
    failed = request.session.testsfailed
    yield User(kubernetes, testbed, tmp_path)
    if request.session.testsfailed > failed:
        print(kubernetes.logs())
    for file in tmp_path.glob("site/kubernetes.yml"):
        kubernetes.kubectl("delete", "-f", file, "--ignore-not-found")


def check_the_policies_allow_all_that_is_sent(kubernetes):
    pods = {pod["status"]["podIP"]: pod["metadata"]["labels"] for pod in kubernetes.get("pods")["items"]}
    policies = kubernetes.get("networkpolicies")["items"]
    ports = set()
    for protocol, source, destination, port in kubernetes.connections():
        if source in pods:
            assert allows(policies, pods[source], pods.get(destination), port, protocol), (source, port)
            ports.add(port)
    assert ports >= {7400, 7401, 7402}


def test_64_agents_in_4_pods_equal_the_inline_engine_and_outlive_a_liar_and_deleted_pods(kubernetes, user):
    ring = [[str(node), str((node + step) % 64)] for node in range(64) for step in (1, 2, 3, 5, 8, 13, 21)]
    tables = scenario(64, 100_000, topology={"kind": "arcs", "arcs": ring}, network={"timeout": 60})
    (user.folder / "site.toml").write_text(tomli_w.dumps(tables))
    (user.folder / "my_attack.py").write_text(ATTACK)
    kubernetes.add_namespace("default")
    printed = user.follow("byzopt compose")
    name = user.variables["NAME"] = re.search(r"begin with (\S+)\.", printed)[1]

    assert "paused at tick 20 of 100,000" in user.follow("byzopt step")
    assert len(kubernetes.get("pods", "-l", "app.kubernetes.io/component=host")["items"]) == 4
    start = user.fetch("start")
    assert same_states(start.folder, tables | {"ticks": 20})
    assert start.states.shape == (21, 64, 2)
    check_the_policies_allow_all_that_is_sent(kubernetes)
    host = ("exec", f"deployment/{name}-host-1", "--", "sh", "-c")
    assert kubernetes.kubectl(*host, "id -u; ls /key; command -v gcc cc; true") == "10001\nkey.json"
    assert int(kubernetes.kubectl(*host, "grep -l kernels/_native /proc/[0-9]*/maps | wc -l")) >= 16
    assert "Listening for nodes" in kubernetes.kubectl("logs", f"{name}-coordinator-0")

    assert "byzantine applies from tick 20" in user.follow("byzopt inject")
    with user.watching() as page:
        assert page("scene")["graph"]["nodes"][3]["role"] == "byzantine"
        assert "message" in page("command", json.dumps({"do": "cut", "arc": ["0", "1"]}))

        user.follow("byzopt/host=host-2")
        until(lambda: "crashed" not in user.roles().values(), SECONDS)
        user.await_ticks(5)

        user.follow("delete pod $NAME-coordinator-0")
        user.await_ticks(5)
        # The page has found the new pod.
        tick = user.status()["tick"]
        until(lambda: page("scene")["tick"] > tick, SECONDS)

        assert "Identical" in user.follow("byzopt stop")
        until(lambda: page("scene")["state"] == "stopped", SECONDS)
    run = byzopt.load(user.folder / "run")
    assert run.states[:21].tobytes() == start.states.tobytes()
    assert run.lies(run.ticks - 1)["3", "4"].tolist() == [777, -777]
    faults = [(fault["kind"], fault.get("node")) for event in run.events for fault in event.get("faults", [])]
    for kind in ("crash", "restart"):
        assert sorted(int(node) for found, node in faults if found == kind) == list(range(16, 32))
    assert [event["event"] for event in run.events].count("resumed") == 1

    user.follow("kubectl delete -f")
    kinds = "pods,secrets,persistentvolumeclaims,services,networkpolicies"
    until(lambda: not kubernetes.get(kinds, "-l", "app.kubernetes.io/name=byzopt")["items"], SECONDS)
    assert "start it with: kubectl apply -f site/kubernetes.yml" in user.type("byzopt status site", False)


def test_a_pod_for_each_agent_outlives_a_drain_and_a_stop_and_a_finished_run_is_left_alone(kubernetes, user):
    tables = scenario(5, 40, network={"timeout": 60})
    (user.folder / "site.toml").write_text(tomli_w.dumps(tables))
    kubernetes.add_namespace("lab")
    flags = f"--spares 0 --namespace lab --paused --image registry.test/{user.testbed.name}"
    printed = user.type(f"byzopt compose site.toml -o site --target kubernetes {flags}")
    said = [user.type(line.strip()) for line in printed.splitlines() if line.startswith("  ")]
    assert "Warning" not in "".join(said)
    assert "at tick 0 of 40" in said[-1]
    pod = find_deployment(user.folder / "site").pod
    user.type("byzopt step site 10")
    user.type("byzopt stop site")

    # Every pod is evicted.
    kubernetes.kubectl("drain", "node", "--delete-emptydir-data")
    kubernetes.kubectl("uncordon", "node")
    assert user.status()["state"] == "stopped"
    assert user.type("byzopt continue site") == "Going on from tick 10."
    until(lambda: user.status()["state"] == "finished", SECONDS)
    first = user.fetch("first")
    assert same_states(first.folder, tables)

    kubernetes.kubectl("delete", "pod", "-n", "lab", pod)
    assert user.fetch("second").events == first.events
    assert "Listening" not in kubernetes.kubectl("logs", "-n", "lab", pod)
    assert "site: the run is not live (finished)" in user.type("byzopt continue site", check=False)


def test_the_keys_of_the_largest_cluster_fit_in_secrets(kubernetes, tmp_path):
    names = [f"A long name with number {count}" for count in range(20_000)]
    arcs = itertools.pairwise(names)
    (tmp_path / "path.csv").write_text("source,target\n" + "".join(f"{u},{v}\n" for u, v in arcs))
    tables = scenario(liar=None, topology={"file": "path.csv"}, beta=0, rule="mean")
    (tmp_path / "site.toml").write_text(tomli_w.dumps(tables))
    flags = ("--target", "kubernetes", "--hosts", "8", "--spares", "0")
    cli("compose", tmp_path / "site.toml", "-o", tmp_path / "site", *flags)
    kubernetes.kubectl("apply", "--dry-run=server", "-f", tmp_path / "site" / "kubernetes.yml")
