"""Builds images and starts clusters for the container tests and benchmark, then removes all that it made.

It needs no registry where it can make a base image itself: as root, with debootstrap, from this machine's
own Debian mirror. Two variables save time while developing:

    BYZOPT_BASE          an image to build on
    BYZOPT_TEST_IMAGE    a finished image with `impair`, so that nothing is built
"""

import contextlib
import ipaddress
import json
import os
import platform
import secrets
import shutil
import subprocess
import sys
import tempfile
from functools import cached_property
from pathlib import Path

import tomli_w

import byzopt
from byzopt.deploy.targets import image
from byzopt.runs.folder import is_live
from tests.scenarios import cli, until

ROOT = Path(__file__).parents[2]
# What the compose file of a clone builds. Its Python is the one that constraints.txt is made for.
CHECKOUT = image.Image("byzopt:checkout", "python:3.11-slim", ".")


def sh(*words, check=True, **options):
    """What a command prints, on both streams if it fails."""
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, timeout=1200, **options)
    assert not (check and done.returncode), f"{words}\n{done.stdout[-6000:]}\n{done.stderr[-6000:]}"
    return (done.stdout + done.stderr * bool(done.returncode)).strip()


def inspect(name):
    return json.loads(sh("docker", "inspect", name))[0]


def compose_command():
    """The machine's own Compose."""
    plugin = subprocess.run(["docker", "compose", "version"], capture_output=True).returncode == 0
    return ["docker", "compose"] if plugin else ["docker-compose"]


class DockerTestbed(contextlib.ExitStack):
    """A scratch folder, a base image and wheels, shared by the clusters that it makes."""

    def __init__(self):
        super().__init__()
        self.name = f"byzopt-test-{secrets.token_hex(4)}"
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory(prefix=self.name)))
        self.prebuilt = os.environ.get("BYZOPT_TEST_IMAGE")
        # Images and containers inherit it from the base.
        self.label = f"byzopt.test={self.name}"
        self._given = os.environ.get("BYZOPT_BASE")
        self._bootstraps = not self._given and os.geteuid() == 0 and shutil.which("debootstrap")
        self.callback(self._clear)

    @cached_property
    def base(self):
        name = f"{self.name}:base"
        if not self._bootstraps:
            recipe = f"FROM {self._given or CHECKOUT.base}\nLABEL {self.label}\n"
            sh("docker", "build", "-t", name, "-", input=recipe)
            return name
        release, root = platform.freedesktop_os_release()["VERSION_CODENAME"], self.folder / "root"
        sources = sh("apt-get", "indextargets", "--no-release-info", "--format", "$(RELEASE) $(REPO_URI)")
        mirror = dict(line.split() for line in sources.splitlines())[release]
        sh("debootstrap", "--variant=minbase", "--include=python3-venv,nftables", release, root, mirror)
        for cache in ("var/cache/apt", "var/lib/apt/lists"):
            shutil.rmtree(root / cache)
        sh("tar", "-C", root, "-cf", archive := self.folder / "root.tar", ".")
        sh("docker", "import", "--change", f"LABEL {self.label}", archive, name)
        shutil.rmtree(root)
        archive.unlink()
        return name

    @cached_property
    def wheels(self):
        ask = "import sys; print('%d.%d' % sys.version_info[:2])"
        version = sh("docker", "run", "--rm", "--network=none", self.base, "python3", "-c", ask)
        download = [sys.executable, "-m", "pip", "download", "-q", "--only-binary=:all:"]
        options = ["--python-version", version, "-c", ROOT / "constraints.txt", "-d", self.folder / "wheels"]
        sh(*download, *options, "setuptools", *image.requirements())
        return self.folder / "wheels"

    def add_wheels(self, context):
        """Let pip need no network in a build."""
        if not self.prebuilt and (self._bootstraps or self._given):
            shutil.copytree(self.wheels, context / "wheels")

    def prepare(self, context):
        """Make a written image's folder ready to build."""
        self.add_wheels(context)
        # As if it was written on another system, so that only a kernel built in the image can load.
        for kernel in context.rglob("*.so"):
            kernel.write_text("not for Linux")

    def checkout(self):
        """The demo, as in a fresh clone."""
        folder = self.folder / "checkout"
        shutil.copytree(ROOT / "byzopt", folder / "byzopt", ignore=shutil.ignore_patterns("__pycache__"))
        for path in ROOT.iterdir():
            if path.is_file():
                shutil.copy(path, folder)
        self.add_wheels(folder)
        return self.enter_context(Cluster(self, folder, "checkout"))

    def write(self, name, scenario, *flags, files=None):
        """The folder that `byzopt compose` writes for these tables."""
        source = self.folder / f"{name}-source"
        source.mkdir()
        for file, text in {**(files or {}), "scenario.toml": tomli_w.dumps(scenario)}.items():
            (source / file).write_text(text)
        cli("compose", source / "scenario.toml", "-o", self.folder / name, *flags)
        # What was written must stand alone.
        shutil.rmtree(source)
        self.prepare(self.folder / name / "image")
        return self.folder / name

    def compose(self, name, scenario, *flags, files=None, program=None):
        """A cluster for these tables, under the Compose `program`, or the machine's own."""
        folder = self.write(name, scenario, *flags, files=files)
        return Cluster(self, folder, "written-impair" if "--net-admin" in flags else "written", program)

    def _clear(self):
        ours = ("--filter", f"label={self.label}")
        if containers := sh("docker", "ps", "-aq", *ours).split():
            sh("docker", "rm", "-fv", *containers)
        # The newest come first, so each goes before its parent.
        for found in sh("docker", "images", "-aq", *ours).split():
            sh("docker", "rmi", "-f", found, check=False)
        assert not sh("docker", "images", "-aq", *ours)


class Cluster:
    """One project of Docker Compose. Leaving a `with` block takes it down."""

    def __init__(self, testbed, folder, tag, program=None):
        self.folder = folder
        self.run = folder / "runs" / "latest"
        self.project = f"{testbed.name}-{folder.name}"
        self.image = testbed.prebuilt or f"{testbed.name}:{tag}"
        self._command = [program] if program else compose_command()
        self._environment = os.environ | {
            "COMPOSE_PROJECT_NAME": self.project,
            "COMPOSE_HTTP_TIMEOUT": "600",
            "BYZOPT_IMAGE": self.image,
            "BYZOPT_BASE": testbed.prebuilt or testbed.base,
        }

    def __call__(self, *words, arguments="", check=True):
        environment = self._environment | {"BYZOPT_ARGS": arguments}
        return sh(*self._command, *words, check=check, cwd=self.folder, env=environment)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self("down", "--volumes", "--timeout", "1")

    def hold(self):
        """Start it, and return the handle of its run once the agents are up and held at tick 0."""
        self("up", "-d", arguments="--paused --wait 600")
        # The link may still point at an earlier run.
        until(lambda: is_live(self.run) and (self.run / "run.json").exists(), 600)
        live = byzopt.connect(self.run)
        live.step(0)
        return live

    def container(self, service):
        return self("ps", "-q", service)

    def address(self, container):
        networks = inspect(container)["NetworkSettings"]["Networks"]
        return ipaddress.ip_address(networks[f"{self.project}_cluster"]["IPAddress"])

    @contextlib.contextmanager
    def swapping_addresses(self, *pair):
        """The block ends these two containers. Then each is started again, on the other's address."""
        # Compose starts containers in any order, so either may have the lower address.
        lower, higher = sorted(pair, key=self.address)
        before = self.address(lower), self.address(higher)
        yield
        # Docker gives out the lowest free address.
        sh("docker", "start", higher)
        sh("docker", "start", lower)
        assert (self.address(higher), self.address(lower)) == before

    def exit_codes(self):
        """Wait for every container to end."""
        return [int(code) for code in sh("docker", "wait", *self("ps", "-a", "-q").split()).split()]
