"""The files that `byzopt compose` writes. Running them is left to test_containers.py."""

import tomllib
from types import SimpleNamespace

import pytest
import tomli_w
import yaml
from click.testing import CliRunner
from packaging.requirements import Requirement

import byzopt
from byzopt.cli.main import main
from byzopt.deploy.remote.keys import slot_of
from byzopt.deploy.targets import docker, image
from byzopt.deploy.targets.layout import lay_out, neighbour_warnings
from byzopt.scenario.schema import load_scenario
from byzopt.scenario.tables import DEMO
from tests.deploy.testbed import CHECKOUT, ROOT
from tests.deploy.watching import ATTACK
from tests.scenarios import scenario

NAMES = ["a", "A", "coordinator", "x\n  evil: {image: y}", "${HOME}", "東京"]


def write(tmp_path, *flags, code=0):
    tables = scenario(
        ticks=5,
        topology={"kind": "arcs", "arcs": [[u, v] for u in NAMES for v in NAMES if u != v]},
        byzantine=[{"node": "a", "attack": "far.py:Far"}],
        fault=[{"kind": "join", "node": "late", "at": 2}],
    )
    (tmp_path / "far.py").write_text(ATTACK)
    (tmp_path / "my $cenario.toml").write_text(tomli_w.dumps(tables))
    words = ["compose", str(tmp_path / "my $cenario.toml"), "-o", str(tmp_path / "out"), *flags]
    result = CliRunner().invoke(main, words)
    assert result.exit_code == code, result.output
    return tmp_path / "out"


def test_the_checked_in_files_are_what_the_generator_writes():
    text = docker.compose_file(lay_out(load_scenario(DEMO), 2), CHECKOUT)
    assert (ROOT / "docker-compose.yml").read_text() == text
    assert (ROOT / "Dockerfile").read_text() == image.dockerfile(CHECKOUT.base)


def test_every_node_has_a_service_with_its_own_key_alone_whatever_its_name(tmp_path):
    services = yaml.safe_load((write(tmp_path) / "docker-compose.yml").read_text())["services"]
    slots = [*map(slot_of, [*NAMES, "late"]), "spare-1", "spare-2"]
    assert list(services) == ["coordinator", *slots]
    for slot in slots:
        assert services[slot]["volumes"] == [f"key-{slot}:/key:ro"]
        assert not {"cap_add", "ports", "user", "profiles"} & services[slot].keys()
    assert services["coordinator"]["ports"] == ["127.0.0.1::7399"]


def test_the_folder_holds_a_scenario_that_stands_alone_and_all_that_the_image_needs(tmp_path):
    out = write(tmp_path)
    expected = byzopt.run(tmp_path / "my $cenario.toml", "inline").states.tobytes()
    (tmp_path / "far.py").unlink()
    assert byzopt.run(out / "scenario" / "my-cenario.toml", "inline").states.tobytes() == expected
    written, ours = (tomllib.loads((f / "pyproject.toml").read_text()) for f in (out / "image", ROOT))
    assert written["project"]["dependencies"] == ours["project"]["dependencies"]
    assert (out / "image" / "byzopt" / "scenario" / "demo.toml").is_file()


@pytest.mark.parametrize(
    ("minor", "level", "base"), [(13, "final", "python:3.13-slim"), (19, "beta", "python:3.19-rc-slim")]
)
def test_the_base_has_this_python_and_the_pins_bind_no_other(tmp_path, monkeypatch, minor, level, base):
    version = SimpleNamespace(major=3, minor=minor, releaselevel=level)
    monkeypatch.setattr(image, "sys", SimpleNamespace(version_info=version))
    out = write(tmp_path)
    coordinator = yaml.safe_load((out / "docker-compose.yml").read_text())["services"]["coordinator"]
    assert coordinator["build"]["args"]["BASE"] == f"${{BYZOPT_BASE:-{base}}}"
    assert f"ARG BASE={base}\n" in (out / "image" / "Dockerfile").read_text()
    _, *lines = (out / "image" / "constraints.txt").read_text().splitlines()
    pins = list(map(Requirement, lines))
    assert {"numpy", "scipy"} <= {pin.name for pin in pins}
    assert all(pin.marker.evaluate({"python_version": f"3.{minor}"}) for pin in pins)
    assert not any(pin.marker.evaluate({"python_version": "3.11"}) for pin in pins)


def test_every_bind_mount_has_an_selinux_label(tmp_path):
    coordinator = yaml.safe_load((write(tmp_path) / "docker-compose.yml").read_text())["services"][
        "coordinator"
    ]
    options = [volume.split(":")[-1] for volume in coordinator["volumes"] if volume.startswith("./")]
    assert options == ["ro,z", "z", "ro,z"]


def test_only_the_option_gives_net_admin(tmp_path):
    services = yaml.safe_load((write(tmp_path, "--net-admin") / "docker-compose.yml").read_text())["services"]
    assert services["node-a"]["cap_add"] == ["NET_ADMIN"]
    assert "NET_ADMIN" not in services["coordinator"]["cap_add"]


def test_a_stack_gives_each_service_one_secret_and_keeps_keys_out_of_the_image(tmp_path):
    out = write(tmp_path, "--target", "swarm")
    stack = yaml.safe_load((out / "stack.yml").read_text())
    for name, service in stack["services"].items():
        assert [(secret["source"], secret["mode"]) for secret in service["secrets"]] == [(name, 0o400)]
        assert (out / stack["secrets"][name]["file"]).is_file()
        assert service["deploy"]["placement"]["constraints"]
    assert not list((out / "image").rglob("*.key"))


def test_a_folder_in_use_is_left_alone(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "mine").touch()
    assert [path.name for path in write(tmp_path, code=2).iterdir()] == ["mine"]


def test_too_many_containers_are_refused():
    with pytest.raises(byzopt.InputError, match="over the limit of 1,000 containers"):
        lay_out(load_scenario(scenario()), 993)


@pytest.mark.parametrize(("n", "hosts", "entries"), [(31, None, 0), (32, None, 33 * 32), (64, 8, 0)])
def test_containers_that_would_fill_the_neighbour_table_get_a_warning(n, hosts, entries):
    loaded = load_scenario(scenario(n=n, rule="mean"))
    found = neighbour_warnings(loaded, lay_out(loaded, 0, hosts))
    assert [f"about {entries:,} entries" in text for text in found] == [True] * bool(entries)


def test_a_stack_too_large_for_swarm_gets_warnings(tmp_path):
    ring = [[str(n), str((n + 1) % 250)] for n in range(250)]
    tables = scenario(topology={"kind": "arcs", "arcs": ring}, rule="mean", liar=None, beta=0)
    with pytest.warns(UserWarning, match="these 253 containers"):
        byzopt.compose(tables, tmp_path / "wide", target="swarm")
    layout, key = lay_out(load_scenario(tables), 2, 4), tmp_path / "wide/keys/coordinator.key"
    assert not docker.swarm_warnings(layout, key)
    key.write_bytes(bytes(512_000))
    assert "cannot be deployed" in docker.swarm_warnings(layout, key)[0]
