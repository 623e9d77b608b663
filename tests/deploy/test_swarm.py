"""The stack on a swarm of one node, and the plain commands across network namespaces."""

import contextlib
import os
import shutil
import subprocess

import pytest
import tomli_w

import byzopt
from byzopt.deploy.targets.templating import fill
from tests.deploy.testbed import inspect, sh
from tests.deploy.watching import ATTACK, same_states
from tests.scenarios import cli, command, scenario, until

pytestmark = [pytest.mark.containers, pytest.mark.timeout(1800)]


@pytest.fixture
def swarm():
    """A swarm on loopback, unless the engine is in one already."""
    if sh("docker", "info", "--format", "{{.Swarm.LocalNodeState}}") == "active":
        yield
        return
    bridged = "docker_gwbridge" in sh("docker", "network", "ls")
    sh("docker", "swarm", "init", "--listen-addr", "127.0.0.1", "--advertise-addr", "127.0.0.1")
    yield
    sh("docker", "swarm", "leave", "--force")
    if not bridged:
        sh("docker", "network", "rm", "docker_gwbridge", check=False)


@pytest.mark.parametrize(("flags", "count"), [([], 6), (["--hosts", "2"], 3)], ids=["nodes", "hosts"])
def test_the_stack_runs_on_a_swarm_with_secrets_and_no_shared_disk(testbed, swarm, tmp_path, flags, count):
    tables = scenario(n=5, liar="far.py:Far", network={"timeout": 20})
    folder = testbed.write(f"swarm-{count}", tables, "--target", "swarm", *flags, files={"far.py": ATTACK})
    name, stack = f"{testbed.name}:swarm", f"{testbed.name}-{count}"
    if testbed.prebuilt:
        recipe = f"FROM {testbed.prebuilt}\nLABEL {testbed.label}\n{fill('Dockerfile.scenario')}"
        (folder / "image" / "Dockerfile").write_text(recipe)
    sh(
        "docker",
        "build",
        "--build-arg",
        f"BASE={testbed.prebuilt or testbed.base}",
        "-t",
        name,
        folder / "image",
    )
    ours = ("--filter", f"label=com.docker.stack.namespace={stack}")
    environment = os.environ | {"BYZOPT_IMAGE": name, "BYZOPT_ARGS": "--wait 600"}
    try:
        deploy = ("docker", "stack", "deploy", "--resolve-image", "never", "-c", folder / "stack.yml", stack)
        sh(*deploy, env=environment)
        until(lambda: len(sh("docker", "ps", "-aq", *ours).split()) >= count, 300)
        until(
            lambda: len(sh("docker", "ps", "-aq", "--filter", "status=exited", *ours).split()) >= count, 600
        )
        tasks = [inspect(container) for container in sh("docker", "ps", "-aq", *ours).split()]
        assert [task["State"]["ExitCode"] for task in tasks] == [0] * count
        (coordinator,) = (task["Id"] for task in tasks if "_coordinator." in task["Name"])
        remedy = f"BYZOPT_START_COMMAND=docker service scale {stack}_SLOT=1"
        assert remedy in inspect(coordinator)["Config"]["Env"]
        sh("docker", "cp", "-L", f"{coordinator}:/work/runs/latest", tmp_path / "run")
    finally:
        sh("docker", "stack", "rm", stack)
        until(lambda: not sh("docker", "ps", "-aq", *ours), 120)
        sh("docker", "volume", "rm", "-f", f"{stack}_runs")
    assert same_states(tmp_path / "run", folder / "image" / "scenario" / "scenario.toml")


@pytest.mark.skipif(os.geteuid() != 0 or not shutil.which("ip"), reason="needs root and iproute2")
def test_commands_started_by_hand_span_network_namespaces_and_outlast_a_pulled_cable(testbed, tmp_path):
    (tmp_path / "s.toml").write_text(tomli_w.dumps(scenario(n=5, ticks=60, network={"timeout": 5})))
    cli("keys", "s.toml", "-o", "keys", cwd=tmp_path)
    switch, *hosts = (f"{testbed.name}-{suffix}" for suffix in ("switch", *range(5), "coordinator"))
    with contextlib.ExitStack() as made:
        for space in (switch, *hosts):
            sh("ip", "netns", "add", space)
            made.callback(sh, "ip", "netns", "delete", space)
        sh("ip", "-n", switch, "link", "add", "lan", "up", "type", "bridge")
        for number, host in enumerate(hosts):
            cable = f"link add port{number} up master lan type veth peer name eth0 netns {host}"
            sh("ip", "-n", switch, *cable.split())
            sh("ip", "-n", host, "address", "add", f"10.99.0.{number + 1}/24", "dev", "eth0")
            for device in ("eth0", "lo"):
                sh("ip", "-n", host, "link", "set", device, "up")

        def start(host, *words):
            process = subprocess.Popen(["ip", "netns", "exec", host, *command(*words)], cwd=tmp_path)
            made.enter_context(process)
            made.callback(process.kill)
            return process

        def order(*words):
            """Control listens on the coordinator's own loopback."""
            return sh("ip", "netns", "exec", hosts[-1], *command(*words), cwd=tmp_path)

        processes = [start(hosts[n], "node", "10.99.0.6", "--key", f"keys/node-{n}.key") for n in range(5)]
        flags = ("--key", "keys/coordinator.key", "--out", "run", "--paused")
        processes.append(start(hosts[-1], "coordinator", "s.toml", *flags))
        until((tmp_path / "run" / "run.json").exists, 120)
        order("step", "run", 20)
        sh("ip", "-n", switch, "link", "set", "port1", "down")
        order("step", "run", 20)
        sh("ip", "-n", switch, "link", "set", "port1", "up")
        until(lambda: "crashed" not in order("status", "run"), 120)
        order("continue", "run")
        assert [process.wait(120) for process in processes] == [0] * 6
    assert byzopt.load(tmp_path / "run").roles[[10, 30, 60], 1].tolist() == ["honest", "crashed", "honest"]
    assert byzopt.replay(tmp_path / "run").identical
