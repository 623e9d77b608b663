"""The process engine with its agents on other hosts, each started by the supervisor of a slot."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from byzopt.coordinator.engines.base import Lost
from byzopt.coordinator.engines.process import ProcessEngine
from byzopt.coordinator.results import Run
from byzopt.core.errors import RunError
from byzopt.deploy.remote.launcher import RemoteLauncher
from byzopt.faults import Fault
from byzopt.faults.nodes import Byzantine, Join, Recover, Restart
from byzopt.node.protocol import Report, Turned, Turns
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import Scenario


class Past(NamedTuple):
    """What a run that is resumed has behind it. A new run has nothing."""

    ticks: int = 0
    # The nodes that had really died by then, as against those crashed on purpose.
    lost: frozenset[str] = frozenset()

    @classmethod
    def of(cls, folder: Path) -> "Past":
        """What the log and the journal of a stored run say."""
        run = Run(folder)
        lost: set[str] = set()
        for event in run.events:
            for fault in event.get("faults", ()):
                if fault.get("kind") == "crash":
                    (lost.add if event["event"] == "detected" else lost.discard)(fault["node"])
                elif fault.get("kind") == "restart":
                    lost.discard(fault["node"])
        return cls(run.ticks, frozenset(lost))


class RemoteEngine(ProcessEngine):
    """A node that was lost with its host restarts when the host is back.

    One whose agent alone died or hung stays crashed, or a hanging plug-in would cost a time-out each tick.
    """

    name = "remote"

    def __init__(self, launcher: RemoteLauncher, scenario: Scenario, past: Past) -> None:
        launcher.registry.timeout = scenario.network.timeout
        super().__init__(launcher, max(scenario.layout.width, scenario.dimension))
        # The names of the nodes that really died.
        self.lost = set(past.lost)
        self._logged = past.ticks
        self._remote = launcher
        self._cluster: ClusterState

    def configure(self, cluster: ClusterState, states: list[bytes], tick: int) -> Lost:
        self._cluster = cluster
        remote = self._remote
        remote.placement.release(cluster, tick)
        if tick <= self._logged:
            # The run is starting or resuming, so the spares that it needs get as long as any other node.
            remote.wait_for_nodes(cluster)
            remote.wait_for_spares([m.name for m in cluster.members if m.alive], remote.options.wait)
        remote.supply(cluster)
        lost = super().configure(cluster, states, tick)
        if tick < self._logged:
            # They run only to repeat the past, and must be restarted once it has been repeated.
            remote.treat_as_away(self.lost)
        else:
            self.lost -= {member.name for member in cluster.members if member.alive or not member.present}
        return self._record_losses(lost, tick)

    def start(self, numbers: list[int], tick: int) -> tuple[dict[int, bytes], Lost]:
        states, lost = super().start(numbers, tick)
        return states, self._record_losses(lost, tick)

    def update(self, states: list[bytes], tick: int) -> tuple[dict[int, Report], Lost]:
        reports, lost = super().update(states, tick)
        return reports, self._record_losses(lost, tick)

    def take_turns(
        self, orders: dict[int, Turns], tick: int, meanwhile: Callable[[], None]
    ) -> tuple[dict[int, Turned], Lost]:
        answers, lost = super().take_turns(orders, tick, meanwhile)
        return answers, self._record_losses(lost, tick)

    def ping_all(self, tick: int) -> Lost:
        return self._record_losses(super().ping_all(tick), tick)

    def check_injection(self, cluster: ClusterState, fault: Fault, tick: int) -> None:
        """A fault that starts a process needs a running supervisor to start it on."""
        if isinstance(fault, Join | Restart | Recover | Byzantine):
            self._remote.placement.require(fault.node, cluster, tick, now=fault.at == tick)

    def returned(self) -> list[int]:
        if not self.lost or not hasattr(self, "_cluster"):
            return []
        remote, registry = self._remote, self._remote.registry
        # With its own link down, the coordinator would race through the ticks alone.
        if not self._processes and not registry.wait(
            lambda: any(map(registry.present, registry.slots.values())), remote.options.wait
        ):
            raise RunError(f"every node has been out of reach for {remote.options.wait:g} s")
        back = {name for name in self.lost if remote.is_back(name)}
        self.lost -= back
        return sorted(self._cluster.numbers[name] for name in back)

    def pid(self, number: int) -> int | None:
        """Only for an agent on loopback. Another host's pid would name some other process here."""
        process = self._processes.get(number)
        return process.pid if process and process.address.startswith("tcp://127.") else None

    def _record_losses(self, lost: Lost, tick: int) -> Lost:
        """Remember the nodes that died, so that they are restarted when their hosts come back."""
        for number, cause in lost.items():
            name = self._cluster.members[number].name
            # To journal this would change the past.
            if tick < self._logged:
                # The other nodes stay, for the next try.
                self._remote.registry.close(dismiss=False)
                raise RunError(
                    f"cannot compute the logged ticks again without node {name!r}: {cause}; "
                    "start it and try again, or finish the run on one machine with `byzopt resume`"
                )
            self.lost.add(name)
            self._remote.registry.log(f"node {name!r} is lost: {cause}")
        return lost
