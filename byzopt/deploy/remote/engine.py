"""The process engine with its agents on other hosts, each started by the supervisor of a seat."""

import hashlib
import re
import secrets
from collections.abc import Iterable, Iterator
from pathlib import Path

from byzopt.coordinator.engines.base import Lost
from byzopt.coordinator.engines.launcher import Launcher
from byzopt.coordinator.engines.process import ProcessEngine
from byzopt.core.errors import RunError
from byzopt.core.kinds import Kind
from byzopt.deploy.remote import curve, messages
from byzopt.deploy.remote.curve import Socket
from byzopt.deploy.remote.keys import SPARE, seat_of
from byzopt.deploy.remote.registry import Registry
from byzopt.deploy.remote.slots import Seat
from byzopt.node import protocol
from byzopt.node.protocol import Report
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import Scenario

# The seconds for a supervisor to fetch its files and load its agent, and for a spare to show up.
_LOADING, _SPARE = 300.0, 5.0
_PLACE = re.compile(r"files/[0-9a-f]{12}/[^/\x00]+")


class RemoteLauncher(Launcher):
    def __init__(self, registry: Registry, folder: Path, port: int, wait: float) -> None:
        """Agents call `port`. `wait` is the seconds to wait for the nodes at the start."""
        self.registry = registry
        self.wait = wait
        self._folder = folder
        self._port = port
        self._seats: dict[str, Seat] = {}
        self._agents: dict[bytes, Seat] = {}
        # By node, its seat's count of arrivals when its last process was started.
        self._arrivals: dict[str, int] = {}
        self._unborn: dict[bytes, str] = {}
        self._places: dict[Kind, list[str]] = {}
        self._contents: dict[str, bytes] = {}
        self._opened = False

    def listen(self, router: Socket) -> None:
        registry = self.registry
        self._router, self._gate = router, curve.Gate(router.context, registry.key.seats, registry.refused)
        try:
            self._port = curve.bind(router, registry.key.secret, registry.host, self._port)
        except BaseException:
            self.close()
            raise

    def start(self, cluster: ClusterState, numbers: list[int]) -> list[bytes]:
        registry, names = self.registry, [cluster.members[number].name for number in numbers]
        if not self._opened:
            self._open(cluster)
        if any(self._seat(name) is None for name in names):
            registry.wait(lambda: all(map(self._seat, names)), _SPARE)
        identities = [b"n" + secrets.token_bytes(15) for _ in numbers]
        for number, name, identity in zip(numbers, names, identities, strict=True):
            with registry.changed:
                if (seat := self._seat(name)) is None:
                    self._unborn[identity] = "it has no key, and no spare node is free"
                else:
                    self._assign(seat, identity, cluster, number)
        self._await([self._agents[identity] for identity in identities if identity in self._agents])
        return identities

    def supply(self, cluster: ClusterState) -> None:
        """A liar sees every objective, so it needs the files of those that came after it."""
        names = [member.name for member in cluster.members if member.attack and member.name in self._seats]
        files = self._files(cluster, (member.objective for member in cluster.members)) if names else {}
        with self.registry.changed:
            seats = [self._seats[name] for name in names]
            lacking = [seat for seat in seats if seat.duty.identity and files.keys() - seat.files.keys()]
            for seat in lacking:
                seat.supply(files)
        self._await(lacking)

    def is_back(self, name: str) -> bool:
        """Whether a node's supervisor is here, and has been away since its last process was started."""
        seat = self._seat(name)
        return (
            seat is not None and seat.arrivals > self._arrivals.get(name, 0) and self.registry.present(seat)
        )

    def pardon(self, names: Iterable[str]) -> None:
        """Count these nodes as having been away."""
        for name in names:
            self._arrivals.pop(name, None)

    def kill(self, identity: bytes) -> None:
        with self.registry.changed:
            if (seat := self._agents.pop(identity, None)) and seat.duty.identity == identity:
                seat.vacate()
        self.registry.announce()

    def deaths(self) -> dict[bytes, str]:
        deaths, self._unborn = self._unborn, {}
        with self.registry.changed:
            for seat in self._seats.values():
                deaths |= seat.deaths
                seat.deaths.clear()
        return deaths

    def busy(self, identity: bytes) -> float | None:
        seat = self._agents.get(identity)
        return seat.call.busy if seat and self.registry.present(seat, 3 * messages.PERIOD) else None

    def close(self) -> None:
        try:
            self.registry.close()
        finally:
            self._router.close()
            self._gate.close()

    def _open(self, cluster: ClusterState) -> None:
        """Wait for every node that the scenario names, and go on without those that do not come."""
        registry, self._opened = self.registry, True
        seats = [seat for name in cluster.scenario.context.nodes or () if (seat := self._seat(name))]
        if not registry.wait(lambda: all(map(registry.present, seats)), self.wait):
            missing = [seat.name for seat in seats if not registry.present(seat)]
            if len(missing) == len(seats):
                raise RunError(f"no node called {registry.host}:{registry.port} within {self.wait:g} s")
            registry.tell(f"warning: going on without {', '.join(missing)}, not heard in {self.wait:g} s")

    def _seat(self, name: str) -> Seat | None:
        """A node's own seat, or else the first spare that is free, which it then keeps."""
        registry = self.registry
        if name not in self._seats:
            spares = (
                seat
                for seat in registry.seats.values()
                if seat.name.startswith(SPARE) and registry.present(seat) and seat not in self._seats.values()
            )
            if seat := registry.seats.get(seat_of(name)) or next(spares, None):
                self._seats[name] = seat
        return self._seats.get(name)

    def _assign(self, seat: Seat, identity: bytes, cluster: ClusterState, number: int) -> None:
        member, part = cluster.members[number], cluster.part(number, b"")
        seen = [other.objective for other in (cluster.members if member.attack else [member])]
        encoded = protocol.encode(part)
        place = f"files/{hashlib.sha256(encoded).hexdigest()[:12]}/part.msgpack"
        seat.assign(
            {
                place: encoded,
                **self._files(cluster, [cluster.scenario.rule, cluster.scenario.step, member.attack, *seen]),
            },
            identity=identity,
            port=self._port,
            timeout=self.registry.timeout,
            seats=self.registry.key.seats,
            part=place,
            degree=len(member.senders) * member.listens,
        )
        self._agents[identity], self._arrivals[member.name] = seat, seat.arrivals

    def _await(self, seats: list[Seat]) -> None:
        """Wait until each has done its duty. The agent of one that does not is dead."""
        registry = self.registry
        registry.wait(
            lambda: all(s.ready or not (s.duty.identity and registry.present(s)) for s in seats), _LOADING
        )
        with registry.changed:
            for seat in seats:
                if not seat.ready:
                    slow = f"it did not load within {_LOADING:g} s"
                    seat.vacate(slow if registry.present(seat) else f"{seat.name} is not there")

    def _files(self, cluster: ClusterState, kinds: Iterable[Kind | None]) -> dict[str, bytes]:
        """The run's files that these kinds name, as data or as plug-ins."""
        found = {}
        for kind in filter(None, kinds):
            if kind not in self._places:
                texts = (text for text in _strings(cluster.spec(kind)) if _PLACE.fullmatch(text))
                places = (place for text in texts for place in (text, text.rpartition(":")[0]))
                self._places[kind] = [place for place in places if (self._folder / place).is_file()]
            for place in self._places[kind]:
                if place not in self._contents:
                    self._contents[place] = (self._folder / place).read_bytes()
                found[place] = self._contents[place]
        return found


def _strings(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _strings(item)


class RemoteEngine(ProcessEngine):
    """A node that was lost with its host restarts when the host is back.

    One whose agent alone died or hung stays crashed, or a hanging plug-in would cost a time-out each tick.
    """

    name = "remote"

    def __init__(
        self, launcher: RemoteLauncher, scenario: Scenario, logged: int = 0, lost: Iterable[str] = ()
    ) -> None:
        """A resumed run has `logged` ticks already, at the end of which the nodes `lost` had really died."""
        network = scenario.network
        launcher.registry.timeout = network.timeout
        super().__init__(launcher, scenario.dimension)
        # The names of the nodes that really died.
        self.lost = set(lost)
        self._logged = logged
        self._remote = launcher
        self._cluster: ClusterState

    def arrange(self, cluster: ClusterState, states: list[bytes], tick: int) -> Lost:
        self._cluster = cluster
        self._remote.supply(cluster)
        lost = super().arrange(cluster, states, tick)
        if tick < self._logged:
            # They run only to repeat the past.
            self._remote.pardon(self.lost)
        else:
            self.lost -= {member.name for member in cluster.members if member.alive or not member.present}
        return self._note(lost, tick)

    def update(self, states: list[bytes], tick: int) -> tuple[dict[int, Report], Lost]:
        reports, lost = super().update(states, tick)
        return reports, self._note(lost, tick)

    def ping_all(self, tick: int) -> Lost:
        return self._note(super().ping_all(tick), tick)

    def returned(self) -> list[int]:
        if not self.lost or not hasattr(self, "_cluster"):
            return []
        remote, registry = self._remote, self._remote.registry
        # With its own link down, the coordinator would race through the ticks alone.
        if not self._processes and not registry.wait(
            lambda: any(map(registry.present, registry.seats.values())), remote.wait
        ):
            raise RunError(f"every node has been out of reach for {remote.wait:g} s")
        back = {name for name in self.lost if remote.is_back(name)}
        self.lost -= back
        return sorted(self._cluster.numbers[name] for name in back)

    def pid(self, number: int) -> int | None:
        """Only for an agent on loopback. Another host's pid would name some other process here."""
        process = self._processes.get(number)
        return process.pid if process and process.address.startswith("tcp://127.") else None

    def _note(self, lost: Lost, tick: int) -> Lost:
        for number, cause in lost.items():
            name = self._cluster.members[number].name
            # To journal this would change the past.
            if tick < self._logged:
                raise RunError(
                    f"cannot compute the logged ticks again without node {name!r}: {cause}; "
                    "start it and try again, or finish the run on one machine with `byzopt resume`"
                )
            self.lost.add(name)
            self._remote.registry.tell(f"node {name!r} is lost: {cause}")
        return lost
