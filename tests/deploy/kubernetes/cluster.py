"""A real Kubernetes of one node, in namespaces of its own. `node/start.sh` says what it is made of.

BYZOPT_TEST_KUBERNETES    a folder into which conda-forge's packages have been installed
"""

import contextlib
import json
import os
import secrets
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.deploy.testbed import sh
from tests.scenarios import until

SCRIPTS = Path(__file__).with_name("node")
PAUSE_IMAGE = "registry.test/pause:1"
# Those that the kubelet or kube-proxy would set if they could.
SETTINGS = [
    *Path("/proc/sys/vm").glob("overcommit_memory"),
    *Path("/proc/sys/vm").glob("panic_on_oom"),
    *Path("/proc/sys/kernel").glob("panic*"),
    *Path("/proc/sys/kernel").glob("hostname"),
    *Path("/proc/sys/kernel/keys").glob("root_max*"),
    *Path("/proc/sys/net/ipv4").glob("ip_forward"),
    *Path("/proc/sys/net/netfilter").glob("nf_conntrack_[mb]*"),
    *Path("/proc/sys/net/netfilter").glob("nf_conntrack_tcp_*"),
    *Path("/sys/module/nf_conntrack/parameters").glob("hashsize"),
]
# Where they would keep their state.
FOLDERS = ["/var/lib/kubelet", "/var/lib/cni", "/var/log/pods", "/etc/cni", "/usr/libexec/kubernetes"]


def machine(name):
    """What a cluster with this name must leave as it was. Docker may be changing the rest meanwhile."""
    return {
        "settings": {str(path): path.read_text() for path in SETTINGS},
        "folders": [folder for folder in FOLDERS if os.path.exists(folder)],
        "cgroups": [top for top, _, _ in os.walk("/sys/fs/cgroup") if Path(top).name in (name, "k8s.io")],
        "firewall": [line for line in sh("nft", "list", "tables").splitlines() if "kube" in line],
        "routes": [line for line in sh("ip", "route").splitlines() if line.startswith("10.244.")],
    }


class Kubernetes(contextlib.ExitStack):
    """Leaving a `with` block removes all of it, and so does the death of this process."""

    def __init__(self, tools):
        super().__init__()
        self.name = f"byzopt-test-{secrets.token_hex(4)}"
        self.tools = Path(tools).absolute()

    def start(self):
        """Return at once. `wait` returns when it takes pods."""
        self.folder = Path(tempfile.mkdtemp(prefix=self.name))
        self._keeper = subprocess.Popen(
            ["bash", SCRIPTS / "confine.sh", self.name, self.tools, self.folder],
            stdin=subprocess.PIPE,
            # Ctrl-C must not cut its clean-up short.
            start_new_session=True,
        )
        self.callback(self._keeper.communicate, timeout=300)
        commands = self.folder / "bin"
        commands.mkdir()
        (commands / "kubectl").symlink_to(self.tools / "bin" / "kubectl")
        (commands / "byzopt").write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} -P -m byzopt "$@"\n')
        (commands / "byzopt").chmod(0o755)
        self.environment = os.environ | {
            "PATH": f"{commands}:{os.environ['PATH']}",
            "KUBECONFIG": str(self.folder / "kubeconfig.yml"),
            "KUBECACHEDIR": str(self.folder / "cache"),
        }

    def wait(self):
        until(lambda: self._keeper.poll() is not None or (self.folder / "started").exists(), 400)
        assert self._keeper.poll() is None, "the cluster did not start"
        self.kubectl("wait", "--for=create", "node/node", "--timeout=300s")
        self.kubectl("wait", "--for=condition=Ready", "node/node", "--timeout=300s")

    def inside(self, *words, mounts=False):
        """A command that runs on the cluster's network, and perhaps among its files."""
        pid = (self.folder / "pid").read_text().strip()
        return ["nsenter", "--target", pid, "--net", *(["--mount"] if mounts else []), *map(str, words)]

    def run(self, *words, **options):
        return sh(*self.inside(*words), env=self.environment, **options)

    def kubectl(self, *words, **options):
        return self.run("kubectl", *words, **options)

    def get(self, *words):
        return json.loads(self.kubectl("get", *words, "-o", "json"))

    def load(self, image):
        """What stands in for a push and a pull."""
        with subprocess.Popen(["docker", "save", image], stdout=subprocess.PIPE) as saving:
            sh(*self._images("import", "-"), stdin=saving.stdout)

    def load_pause(self, label):
        """Each pod has a container that only holds its namespaces. Its image gets `label` in Docker."""
        image, archive = f"registry.test/{self.name}:pause", self.folder / "pause.tar"
        sh("cc", "-static", "-o", self.folder / "pause", SCRIPTS / "pause.c")
        sh("tar", "-C", self.folder, "--mode=755", "-cf", archive, "pause")
        sh(
            "docker",
            "import",
            "--change",
            'ENTRYPOINT ["/pause"]',
            "--change",
            f"LABEL {label}",
            archive,
            image,
        )
        self.load(image)
        sh(*self._images("tag", image, PAUSE_IMAGE))

    def add_namespace(self, name):
        """One that refuses pods below the "restricted" level, and an empty volume for it to claim."""
        self.kubectl("apply", "-f", "-", input=json.dumps(_restricted(name)))
        self.kubectl("wait", "-n", name, "--for=create", "serviceaccount/default", "--timeout=300s")
        path = f"/var/lib/volume/{name}"
        sh(*self.inside("mkdir", path, mounts=True))
        self.kubectl("apply", "-f", "-", input=json.dumps(_volume(name, path)))

    def connections(self):
        """The protocol, source, destination and port of each recent connection, with Services resolved."""
        found = set()
        for line in self.run("cat", "/proc/net/nf_conntrack").splitlines():
            words = line.split()
            # The second half of a line describes the replies, which come from the real destination.
            replies = dict(word.split("=") for word in words if "=" in word)
            if "sport" in replies and "[UNREPLIED]" not in words:
                found.add((words[2].upper(), replies["dst"], replies["src"], int(replies["sport"])))
        return found

    def logs(self):
        """What to show when a test has failed."""
        parts = [self.kubectl("get", kind, "-A", check=False) for kind in ("pods", "events")]
        parts += [f"{path.name}:\n{path.read_text()[-600:]}" for path in sorted(self.folder.glob("*.log"))]
        parts.append(sh(*self.inside("sh", "-c", "tail -n 25 /var/log/pods/*/*/*", mounts=True), check=False))
        return "\n\n".join(parts)

    def _images(self, *words):
        return self.inside("ctr", "--namespace", "k8s.io", "images", *words, mounts=True)


def _restricted(name):
    labels = {f"pod-security.kubernetes.io/{mode}": "restricted" for mode in ("enforce", "warn")}
    return {"apiVersion": "v1", "kind": "Namespace", "metadata": {"name": name, "labels": labels}}


def _volume(name, path):
    here = {"key": "kubernetes.io/hostname", "operator": "In", "values": ["node"]}
    spec = {
        "capacity": {"storage": "50Gi"},
        "accessModes": ["ReadWriteOnce"],
        "local": {"path": path},
        "nodeAffinity": {"required": {"nodeSelectorTerms": [{"matchExpressions": [here]}]}},
    }
    return {"apiVersion": "v1", "kind": "PersistentVolume", "metadata": {"name": name}, "spec": spec}
