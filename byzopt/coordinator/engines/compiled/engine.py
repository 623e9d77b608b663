"""Turns the cluster into a compiled network whenever it changes, and runs that."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from byzopt import kernels
from byzopt.attacks.fixed import Silent
from byzopt.coordinator.engines.base import Engine, Lost
from byzopt.coordinator.engines.compiled.arrays import ArcArrays
from byzopt.coordinator.engines.compiled.calls import PythonCalls
from byzopt.coordinator.engines.compiled.instances import Instances
from byzopt.coordinator.engines.compiled.link_faults import FaultTable
from byzopt.coordinator.engines.compiled.tracing import trace_of
from byzopt.coordinator.engines.compiled.updates import Updates
from byzopt.coordinator.engines.threads import OneThread
from byzopt.core.arrays import Array
from byzopt.core.catalog import is_built_in
from byzopt.core.codes import Role
from byzopt.core.kinds import Context
from byzopt.node import wire
from byzopt.node.codec import Codec
from byzopt.node.kernel_plans import Receiver, attack_plan
from byzopt.node.liar import attack_on_part
from byzopt.scenario.clocks import Accept
from byzopt.scenario.cluster_state import ClusterState
from byzopt.topologies.construction import collector_paused

# A `Record`'s tick, roles, states and mixed values, its notes, lies and any rest as msgpack, and `totals`.
Fields: TypeAlias = tuple[int, bytes, bytes, bytes, bytes, bytes, bytes | None, tuple[bytes | None, int]]
_Liar: TypeAlias = tuple[int, int, int, int, int, str | None, list[Array]]

_NEVER = 2**63 - 1


class CompiledEngine(Engine):
    """Driven by a `CompiledStepper`, which calls `run` in place of `update`."""

    name = "inline"

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.threads = OneThread()
        self._network: kernels._native.Network | None = None
        self._arcs: ArcArrays | None = None
        self._instances: Instances | None = None
        self._timings: list[tuple[float, ...]] = []

    @collector_paused()
    def configure(self, cluster: ClusterState, states: list[bytes], tick: int) -> Lost:
        scenario = cluster.scenario
        if self._instances is None:
            self._instances = Instances(cluster, self._folder)
            self._faults = FaultTable(replace(self._instances.context, dimension=scenario.layout.width))
            self._step_size, self._trace = _step_size(cluster), trace_of(scenario)
        arcs = ArcArrays(cluster)
        receivers = arcs.receivers_of_liars()
        carried = arcs.carried_from(self._arcs) if self._arcs else None
        self._faults.follow(cluster, arcs, carried, tick)
        self.threads.hold()
        self._instances.follow(arcs, receivers, states, tick)
        plans, objectives = (
            self._instances.stacks().compiled() if self._trace.operations else ([], np.full(len(states), -1))
        )
        outgoing = arcs.outgoing if scenario.counts_bits else None
        self._network = kernels._native.Network(
            dimension=scenario.dimension,
            parts=np.array(scenario.layout.lengths, np.int64),
            front=scenario.layout.front // 8,
            addressed=scenario.layout.addressed,
            beta=scenario.beta,
            needs=min(math.ceil(scenario.rule.needs(scenario.dimension, scenario.beta)), len(states)),
            deadline=scenario.network.deadline,
            max_age=scenario.network.max_age,
            drops_missing=scenario.network.missing == "drop",
            states=states,
            nodes=_nodes(cluster, arcs, objectives, outgoing.degrees if outgoing else 0 * arcs.roles),
            first=arcs.first,
            senders=arcs.senders,
            weights=arcs.weights if scenario.algorithm.uses_rule else None,
            out_arcs=outgoing.arcs if outgoing else b"",
            objectives=[(name, rows, len(rows)) for name, rows in plans],
            constraint=scenario.constraint.plan if scenario.constraint else None,
            operations=self._trace.operations,
            tail=self._trace.tail,
            liars=_liars(cluster, arcs, receivers, self._instances.context),
            faults=self._faults.packed,
            timings=self._timing_table(cluster) if scenario.is_timed else None,
            carried=np.column_stack(carried).astype(np.int32) if carried else b"",
            previous=self._network,
        )
        self._arcs = arcs
        self._updates = Updates(cluster, arcs, self._network, self._instances)
        self._calls = PythonCalls(
            scenario, self._network, self._instances, self._faults, self._updates, self.threads
        )
        return {}

    @collector_paused()
    @np.errstate(all="ignore")
    def start(self, numbers: list[int], tick: int) -> tuple[dict[int, bytes], Lost]:
        self.threads.hold()
        return self._updates.start(numbers, tick, is_traced=bool(self._trace.operations)), {}

    @property
    def has_plug_ins(self) -> bool:
        """Whether a tick may call the user's code, which could hang or end the process."""
        return bool(self._instances and self._instances.has_plug_ins) or not self._faults.all_compiled

    @np.errstate(all="ignore")
    def run(self, tick: int, end: int, seconds: float, records: list[Fields] | None) -> int:
        """Run at least one tick, and on until `end` or for `seconds`. Returns the tick reached."""
        assert self._network, "an engine is configured before it runs"
        return self._network.run(tick, end, seconds, self._calls, self._step_size, math.hypot, records)

    def points(self) -> bytes:
        """Every node's x."""
        assert self._network
        return self._network.points()

    def totals(self) -> tuple[bytes | None, int]:
        """`Record.times` as msgpack, and how many messages honest agents have sent, where they count them."""
        assert self._network
        return self._network.totals()

    def states(self) -> list[bytes]:
        """Every node's whole state."""
        assert self._network and self._arcs
        return list(map(self._network.state, range(len(self._arcs.roles))))

    def close(self) -> None:
        self.threads.release()
        if self._instances:
            self._instances.close()
        self._network = self._arcs = None

    def _timing_table(self, cluster: ClusterState) -> Array:
        """A row for each `Timing` of clocks.h."""
        for member in cluster.members[len(self._timings) :]:
            timing = cluster.scenario.timing(member.name)
            expiry = math.inf if timing.expiry is None else timing.expiry
            self._timings.append((*timing[:4], get_args(Accept).index(timing.accept), expiry))
        return np.column_stack([self._timings, [type(each.attack) is Silent for each in cluster.members]])


def _step_size(cluster: ClusterState) -> Callable[[int], float]:
    """Each agent has its own instance of a plug-in's step, so the C then gets a NaN that nothing reads."""
    step, ticks = cluster.scenario.step, cluster.scenario.ticks
    if is_built_in(type(step)):
        return lambda tick: step.size(tick, ticks)
    return lambda tick: math.nan


def _nodes(
    cluster: ClusterState, arcs: ArcArrays, objectives: NDArray[Any], out_degrees: NDArray[Any]
) -> NDArray[np.int64]:
    """A row for each `Node` of network.h."""
    members = cluster.members
    scenario = cluster.scenario
    # In lockstep, what compression changes is posted with each message. A timetable cannot wait for that.
    value = Codec(
        scenario.layout, scenario.compression if scenario.is_timed else None, scenario.seed
    ).sample()
    names = [len(member.name.encode()) for member in members]
    sizes = {length: len(wire.encode(0, "n" * length, value)) for length in set(names)}
    columns = [
        arcs.roles,
        [member.every if member.stalls else 1 for member in members],
        [member.mute if member.stalls else False for member in members],
        objectives,
        list(map(sizes.get, names)),
        out_degrees,
    ]
    return np.array(columns, np.int64).T.copy()


def _liars(
    cluster: ClusterState, arcs: ArcArrays, receivers: dict[int, list[int]], context: Context
) -> list[_Liar]:
    roles, members, scenario = arcs.roles.tolist(), cluster.members, cluster.scenario

    def receiver(number: int) -> Receiver:
        heard = [roles[sender] for sender in members[number].senders]
        return Receiver(members[number].name, heard.count(Role.HONEST), heard.count(Role.BYZANTINE))

    # A liar in Python asks its step for a size at each tick, which a plug-in's step could remember.
    may_compile = is_built_in(type(scenario.step)) and not scenario.compression
    liars: list[_Liar] = []
    for number, member in enumerate(members):
        if (attack := member.attack) and member.alive:
            victims = [receiver(n) for n in receivers[number] if roles[n] == Role.HONEST]
            plan = attack_plan(attack, victims) if may_compile else None
            plans = [
                plan
                if length == scenario.dimension
                else attack_plan(attack_on_part(cluster.spec(attack), context, length), victims)
                for length in (scenario.layout.lengths if plan else ())
            ]
            name, numbers = plan and plan.name, [each.numbers for each in plans if each]
            until = _NEVER if attack.until is None else attack.until
            liars.append((number, attack.at, until, attack.on, attack.off, name, numbers))
    return liars
