"""kubernetes.yml: a cluster on Kubernetes."""

import json
import math
import re
import secrets
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from byzopt.core.shell import command_line
from byzopt.deploy.container import DATA_PORT, USER
from byzopt.deploy.kubernetes import paths
from byzopt.deploy.kubernetes.kubectl import FILE, Deployment
from byzopt.deploy.remote.curve import PORT
from byzopt.deploy.targets.image import Image
from byzopt.deploy.targets.layout import Layout
from byzopt.deploy.targets.templating import fill
from byzopt.scenario.schema import Scenario

# A Secret holds 1 MiB, but `kubectl apply` also copies it into an annotation, which holds 256 KiB. Quoting
# adds up to a quarter there. The key of the largest host is just under this size, and so needs no parts.
_KEY_PART_CHARACTERS = 200_000
# What a pod requests, in MiB and in thousandths of a core: a fixed part, and one for each agent that it runs
# or coordinates. A run takes all the idle time that it finds, so the cores only spread the pods.
_HOST_MIB, _HOST_MIB_PER_AGENT = 128, 8
_COORDINATOR_MIB, _COORDINATOR_MIB_PER_AGENT = 384, 0.1
_HOST_MILLICORES, _MILLICORES_PER_AGENT, _MAX_HOST_MILLICORES = 50, 10, 2000
_COORDINATOR_MILLICORES = 250
# Copies of one state that an agent holds, besides those that it hears.
_STATES_HELD = 8
# The volume has room for twice the log of the whole run, up to this size.
_MAX_VOLUME_GIB = 50
# A policy sees the port of the DNS server's pod, and not that of its Service.
_DNS_PORT, _OPENSHIFT_DNS_PORT = 53, 5353


class KubernetesOptions(NamedTuple):
    """The flags of `byzopt compose` that only this target takes."""

    namespace: str | None = None
    paused: bool = False
    pace: float | None = None
    openshift: bool = False


def kubernetes_file(
    scenario: Scenario, layout: Layout, image: Image, file: str, keys: Path, options: KubernetesOptions
) -> str:
    """The manifests of a scenario that is at `file` in the image, with the keys in the folder `keys`.

    Their names are new each time, so that a run is never taken for another's, nor its volume used again.
    """
    stem = re.sub(r"[^a-z0-9]+", "-", Path(file).stem.lower())[:16].strip("-") or "run"
    deployment = Deployment(Path(FILE), f"byzopt-{stem}-{secrets.token_hex(3)}", options.namespace)
    manifests = _Manifests(scenario, layout, image, deployment, keys, options)
    documents = [manifests.network_and_volume(), *manifests.coordinator(file), *manifests.hosts()]
    return "---\n".join(documents)


def volume_warnings(scenario: Scenario) -> list[str]:
    """A warning if the volume may be too small."""
    if (wanted := _volume_gib(scenario)) <= _MAX_VOLUME_GIB:
        return []
    return [
        f"the volume has {_MAX_VOLUME_GIB} GiB, and all {scenario.ticks:,} ticks may need {wanted:,}; "
        f"to run them all, raise `storage` in {FILE}"
    ]


@dataclass(frozen=True)
class _Manifests:
    """Fills in the templates of one deployment."""

    scenario: Scenario
    layout: Layout
    image: Image
    deployment: Deployment
    keys: Path
    options: KubernetesOptions

    def network_and_volume(self) -> str:
        """The opening comment, the policies, the Service and the claim."""
        return self._fill(
            "kubernetes.yml",
            each=self.layout.service_noun,
            agent_port=PORT + 1,
            last_data_port=DATA_PORT + max(len(service.slots) for service in self.layout.services) - 1,
            dns_port=_OPENSHIFT_DNS_PORT if self.options.openshift else _DNS_PORT,
            storage=min(_volume_gib(self.scenario), _MAX_VOLUME_GIB),
        )

    def coordinator(self, file: str) -> Iterator[str]:
        """The coordinator's Secrets and its StatefulSet."""
        name = self.deployment.name
        key = self._key_text("coordinator")
        sources = []
        for count, start in enumerate(range(0, len(key), _KEY_PART_CHARACTERS)):
            part = key[start : start + _KEY_PART_CHARACTERS]
            holder = f"coordinator-{count}"
            yield self._fill("kubernetes-secret.yml", holder=holder, file=f"part-{count:02}", text=part)
            sources.append({"secret": {"name": f"{name}-{holder}"}})
        flags = ["--paused"] if self.options.paused else []
        if self.options.pace:
            flags += ["--pace", str(self.options.pace)]
        agents = sum(len(service.slots) for service in self.layout.services)
        agent_mib = _COORDINATOR_MIB_PER_AGENT + _STATES_HELD * _state_mib(self.scenario)
        scale = self.deployment.kubectl("scale", "deployment", f"{name}-SLOT", "--replicas=1")
        yield self._fill(
            "kubernetes-coordinator.yml",
            digest=self.image.digest,
            scenario=file,
            flags="".join(f', "{flag}"' for flag in flags),
            scale=command_line(*scale),
            millicores=_COORDINATOR_MILLICORES,
            mebibytes=math.ceil(_COORDINATOR_MIB + agents * agent_mib),
            key_parts=paths.KEY_PARTS.as_posix(),
            sources=json.dumps(sources),
        )

    def hosts(self) -> Iterator[str]:
        """A Secret and a Deployment for each service."""
        heard = max(degree for _, degree in self.scenario.graph.in_degree)
        agent_mib = _HOST_MIB_PER_AGENT + (_STATES_HELD + 2 * heard) * _state_mib(self.scenario)
        for service in self.layout.services:
            key = self._key_text(service.name)
            agents = len(service.slots)
            yield self._fill("kubernetes-secret.yml", holder=service.name, file="key.json", text=key)
            yield self._fill(
                "kubernetes-host.yml",
                host=service.name,
                comment=service.comment,
                millicores=min(_HOST_MILLICORES + agents * _MILLICORES_PER_AGENT, _MAX_HOST_MILLICORES),
                mebibytes=math.ceil(_HOST_MIB + agents * agent_mib),
            )

    def _fill(self, template: str, **fields: object) -> str:
        return fill(template, **self._shared_fields, **fields)

    @cached_property
    def _shared_fields(self) -> dict[str, object]:
        _, name, namespace = self.deployment
        # The lines of every object's metadata that follow its name.
        metadata = [
            *([f'  namespace: "{namespace}"'] if namespace else []),
            "  labels:",
            "    app.kubernetes.io/name: byzopt",
            f"    app.kubernetes.io/instance: {name}",
        ]
        # OpenShift assigns these from the namespace's own range, and refuses a pod that asks for others.
        ids = "".join(f"        {key}: {USER}\n" for key in ("runAsUser", "runAsGroup", "fsGroup"))
        return {
            "name": name,
            "image": self.image.name,
            "metadata": "\n".join(metadata),
            "pod": fill("kubernetes-pod.yml", ids="" if self.options.openshift else ids).rstrip(),
            "container": fill("kubernetes-container.yml", image=self.image.name).rstrip(),
            "port": PORT,
        }

    def _key_text(self, holder: str) -> str:
        """A key file on one line. It has no quote of the kind that the template puts around it."""
        return json.dumps(json.loads((self.keys / f"{holder}.key").read_bytes()), separators=(",", ":"))


def _volume_gib(scenario: Scenario) -> int:
    """The size of a volume with room for the run twice over."""
    lies = sum(degree for _, degree in scenario.graph.out_degree(scenario.liars))
    # A tick has two states of each node, the lies, and a little more.
    tick_mib = (2 * len(scenario.graph) + lies) * _state_mib(scenario) + 2**-13
    return math.ceil(2 * scenario.ticks * tick_mib / 1024) or 1


def _state_mib(scenario: Scenario) -> float:
    return 8 * scenario.dimension * len(scenario.layout.sends) / 2**20
