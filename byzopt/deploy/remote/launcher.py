"""Starts and kills agents on other hosts, by giving assignments to the supervisors of their slots."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from byzopt.coordinator.engines.launcher import Launcher, mixed_degree, new_identity
from byzopt.core.catalog import is_built_in
from byzopt.core.errors import InputError, RunError
from byzopt.core.files.store import is_stored_name, stored_name
from byzopt.core.kinds import Kind
from byzopt.core.objects.stored import strings_in
from byzopt.deploy.remote import curve, messages
from byzopt.deploy.remote.placement import CONNECT_SECONDS, Placement
from byzopt.deploy.remote.registry import Registry
from byzopt.deploy.remote.slots import Slot
from byzopt.faults.cluster.members import Member
from byzopt.faults.links import LinkFault
from byzopt.node import protocol
from byzopt.node.launching import LOAD_TIMEOUTS
from byzopt.node.transport import Socket
from byzopt.scenario.cluster_state import ClusterState


class LaunchOptions(NamedTuple):
    """The flags of `byzopt coordinator` that concern the launcher."""

    # The port that agents connect to, or 0 for any.
    port: int
    # The seconds to wait for the nodes at the start.
    wait: float
    # Whether to wait for the spares too.
    wait_for_spares: bool = False
    # Whether the nodes are to wait for another coordinator when a signal interrupts this one.
    restartable: bool = False


class RemoteLauncher(Launcher):
    """Gets the process engine its processes from the supervisors in a registry."""

    def __init__(
        self, registry: Registry, placement: Placement, folder: Path, options: LaunchOptions
    ) -> None:
        self.registry = registry
        self.placement = placement
        self.options = options
        self._folder = folder
        self._port = options.port
        # The slot of each running agent, by the agent's identity.
        self._agents: dict[bytes, Slot] = {}
        # By node, its slot's count of arrivals when its last process was started.
        self._arrivals: dict[str, int] = {}
        # The agents that found no slot, each with the cause.
        self._unplaced: dict[bytes, str] = {}
        self._places: dict[Kind, list[str]] = {}
        self._contents: dict[str, bytes] = {}
        self._waited = False

    def listen(self, router: Socket) -> None:
        registry = self.registry
        self._router = router
        registry.hosts.longest = int(router.maxmsgsize)
        self._authenticator = curve.Authenticator(router.context, registry.key.slots, registry.refused)
        try:
            self._port = self._bind(router)
        except BaseException:
            registry.close(dismiss=False)
            self.close()
            raise

    def _bind(self, router: Socket) -> int:
        """Listen on the port asked for, or on any if that is in use: each assignment names the port.

        Any outgoing connection of this host may happen to hold it, and a resume must not fail for that.
        """
        registry = self.registry
        try:
            return curve.bind(router, registry.key.secret, registry.host, self._port)
        except InputError as error:
            port = curve.bind(router, registry.key.secret, registry.host, 0)
            registry.log(f"warning: {error}; agents will use port {port}, which a firewall must let through")
            return port

    def start(self, cluster: ClusterState, numbers: list[int]) -> list[bytes]:
        names = [cluster.members[number].name for number in numbers]
        self.wait_for_nodes(cluster)
        self.wait_for_spares(names, CONNECT_SECONDS)
        identities = [new_identity() for _ in numbers]
        for number, name, identity in zip(numbers, names, identities, strict=True):
            with self.registry.changed:
                if (slot := self.placement.place(name)) is None:
                    self._unplaced[identity] = "it has no key, and no spare node is free"
                else:
                    self._assign(slot, identity, cluster, number)
        self._await([self._agents[identity] for identity in identities if identity in self._agents])
        return identities

    def wait_for_nodes(self, cluster: ClusterState) -> None:
        """Wait, once, for every node that the scenario names, and go on without those that do not come."""
        if self._waited:
            return
        self._waited = True
        registry, wait = self.registry, self.options.wait
        slots = list(filter(None, map(self.placement.slot, cluster.scenario.context.nodes or ())))
        if self.options.wait_for_spares:
            slots += self.placement.spares
        if not registry.wait(lambda: all(map(registry.present, slots)), wait):
            absent = [slot.name for slot in slots if not registry.present(slot)]
            missing = dict.fromkeys(map(registry.key.holder, absent))
            if len(absent) == len(slots):
                raise RunError(f"no node connected to {registry.host}:{registry.port} within {wait:g} s")
            registry.log(f"warning: going on without {', '.join(missing)}, not heard in {wait:g} s")

    def wait_for_spares(self, names: list[str], seconds: float) -> None:
        """Wait until each of these nodes has a slot, unless the cluster has too few spares for that."""
        if self.placement.could_place(names):
            self.registry.wait(lambda: all(map(self.placement.place, names)), seconds)

    def supply(self, cluster: ClusterState) -> None:
        """Send running agents the files of link faults that have been injected since they began.

        A liar sees every objective, so it also needs the files of those that came after it.
        """
        members = cluster.members
        if link_faults := _plug_in_link_faults(cluster):
            self._supply(members, self._files(cluster, link_faults))
        if liars := [member for member in members if member.attack]:
            self._supply(liars, self._files(cluster, (member.objective for member in members)))

    def _supply(self, members: list[Member], files: dict[str, bytes]) -> None:
        slots = list(filter(None, (self.placement.slot(member.name) for member in members)))
        with self.registry.changed:
            lacking = [s for s in slots if s.assignment.identity and files.keys() - s.files.keys()]
            for slot in lacking:
                slot.supply(files)
        self._await(lacking)

    def is_back(self, name: str) -> bool:
        """Whether a node's supervisor is here, and has been away since its last process was started."""
        slot = self.placement.place(name)
        return (
            slot is not None and slot.arrivals > self._arrivals.get(name, 0) and self.registry.present(slot)
        )

    def treat_as_away(self, names: Iterable[str]) -> None:
        """Count these nodes' supervisors as having been away, so that `is_back` holds once they are here."""
        for name in names:
            self._arrivals.pop(name, None)

    def relay(self, identity: bytes) -> bytes:
        slot = self._agents.get(identity)
        return slot.relay if slot else b""

    def kill(self, identity: bytes) -> None:
        with self.registry.changed:
            if (slot := self._agents.pop(identity, None)) and slot.assignment.identity == identity:
                slot.clear()
        self.registry.announce()

    def deaths(self) -> dict[bytes, str]:
        deaths, self._unplaced = self._unplaced, {}
        with self.registry.changed:
            deaths |= self.registry.deaths
            self.registry.deaths.clear()
        return deaths

    def busy(self, identity: bytes) -> float | None:
        slot = self._agents.get(identity)
        if slot is None or not self.registry.present(slot, 3 * messages.HEARTBEAT_SECONDS):
            return None
        return slot.host.busy.get(slot.name) if slot.host else slot.heartbeat.busy

    def close(self) -> None:
        interrupted = isinstance(sys.exception(), KeyboardInterrupt)
        try:
            self.registry.close(dismiss=not (interrupted and self.options.restartable))
        finally:
            self._router.close()
            self._authenticator.close()

    def _assign(self, slot: Slot, identity: bytes, cluster: ClusterState, number: int) -> None:
        """Tell a slot to run a node's agent, with the files that the agent needs."""
        member, scenario = cluster.members[number], cluster.scenario
        seen = [other.objective for other in (cluster.members if member.attack else [member])]
        encoded = protocol.encode(cluster.agent_config(number, b""))
        place = stored_name("part.msgpack", encoded)
        algorithm = scenario.algorithm_of(member.name)
        shared = [scenario.rule, scenario.step, scenario.compression, scenario.constraint]
        kinds = [*shared, algorithm, member.attack, *seen, *_plug_in_link_faults(cluster)]
        slot.assign(
            {place: encoded, **self._files(cluster, kinds)},
            identity=identity,
            port=self._port,
            timeout=self.registry.timeout,
            slots=self.registry.key.slots,
            config_file=place,
            degree=mixed_degree(cluster, number),
        )
        slot.relay = slot.host.relay if slot.host else b""
        self._agents[identity] = slot
        self._arrivals[member.name] = slot.arrivals

    def _await(self, slots: list[Slot]) -> None:
        """Wait until each slot has loaded its agent. The agent of one that does not counts as dead."""
        registry = self.registry
        # A supervisor that is stopped or cut off is soon not present, and one whose loading hangs says so.
        seconds = LOAD_TIMEOUTS * registry.timeout

        def loading(slot: Slot) -> bool:
            return not slot.ready and bool(slot.assignment.identity) and registry.present(slot)

        registry.wait(lambda: not any(map(loading, slots)), seconds)
        with registry.changed:
            for slot in slots:
                if not slot.ready:
                    slow = f"it did not load within {seconds:g} s"
                    slot.clear(slow if registry.present(slot) else f"{slot.supervisor} is not there")

    def _files(self, cluster: ClusterState, kinds: Iterable[Kind | None]) -> dict[str, bytes]:
        """The run's files that these kinds name, as data or as plug-ins."""
        found = {}
        for kind in filter(None, kinds):
            if kind not in self._places:
                texts = (text for text in strings_in(cluster.spec(kind)) if is_stored_name(text))
                places = (place for text in texts for place in (text, text.rpartition(":")[0]))
                self._places[kind] = [place for place in places if (self._folder / place).is_file()]
            for place in self._places[kind]:
                if place not in self._contents:
                    self._contents[place] = (self._folder / place).read_bytes()
                found[place] = self._contents[place]
        return found


def _plug_in_link_faults(cluster: ClusterState) -> list[LinkFault]:
    """The faults whose code a receiver runs."""
    return [
        fault for fault in cluster.faults if isinstance(fault, LinkFault) and not is_built_in(type(fault))
    ]
