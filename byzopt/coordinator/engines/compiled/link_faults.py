"""The link faults in force, as a table with a row for each fault on each arc."""

import struct
from typing import NamedTuple

from byzopt.coordinator.engines.compiled.arrays import ArcArrays, Carried
from byzopt.core import randomness
from byzopt.core.kinds import Context
from byzopt.core.specs import Spec
from byzopt.faults.links import Bandwidth, LinkFault, link_fault
from byzopt.node.agent import describe, failure
from byzopt.node.kernel_plans import IN_PYTHON, link_fault_plan
from byzopt.scenario.cluster_state import ClusterState

# `Fault` in network.h is the arc and the row that is carried on, then the settings, then the stream.
_PLACE = struct.Struct("=2q")
_SETTINGS = struct.Struct("=4q4d")
_NEW = -1


class _Built(NamedTuple):
    fault: LinkFault
    settings: bytes
    compiled: bool


class ArcFault(NamedTuple):
    """A fault on one arc. These sort in the order in which they act."""

    stage: int
    name: str
    # Its index in the earlier table.
    carried: int
    built: _Built
    stream: bytes
    sender: str
    receiver: str


class FaultTable:
    """As in `Link.update`, a fault that goes on keeps its settings and its state."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.rows: list[ArcFault] = []
        self.packed = b""
        self.all_compiled = True
        # The index of each row, by its arc's index and its name.
        self._indices: dict[tuple[int, str], int] = {}
        # The number of each shared queue, from 1, by its fault's name.
        self._queues: dict[str, int] = {}

    def follow(self, cluster: ClusterState, arcs: ArcArrays, carried: Carried | None, tick: int) -> None:
        """Take up the faults that are now in force."""
        before = (
            dict(zip(carried.arcs.tolist(), carried.before.tolist(), strict=True))
            if carried and self.rows
            else {}
        )
        rows: list[ArcFault] = []
        packed: list[bytes] = []
        indices = {}
        # Arcs share a fault's table, and can share what is built from it if its state is kept in C.
        shared: dict[int, _Built] = {}
        names = [member.name for member in cluster.members]
        in_force = cluster.arc_faults()
        ends = zip(arcs.senders.tolist(), arcs.receivers.tolist(), strict=True) if in_force else ()
        for arc, (u, v) in enumerate(ends):
            sender, receiver = names[u], names[v]
            if (sender, receiver) not in in_force:
                continue
            on_arc = []
            for name, spec in dict(in_force[sender, receiver]).items():
                index = self._indices.get((before.get(arc, _NEW), name), _NEW)
                if index == _NEW:
                    built = shared.get(id(spec)) or self._build(name, spec, receiver, tick)
                    stream = randomness.key(self._context.seed, "link", name, sender, receiver)
                    if built.compiled:
                        shared[id(spec)] = built
                else:
                    built, stream = self.rows[index].built, self.rows[index].stream
                on_arc.append(ArcFault(built.fault.stage, name, index, built, stream, sender, receiver))
            for row in sorted(on_arc):
                indices[arc, row.name] = len(rows)
                rows.append(row)
                packed += (_PLACE.pack(arc, row.carried), row.built.settings, row.stream)
        self.rows, self.packed, self._indices = rows, b"".join(packed), indices
        self.all_compiled = all(row.built.compiled for row in rows)

    def _build(self, name: str, spec: Spec, receiver: str, tick: int) -> _Built:
        try:
            fault = link_fault(spec, self._context)
        except (Exception, SystemExit) as error:
            raise failure(receiver, tick, describe(error)) from None
        kind, numbers = link_fault_plan(fault)
        if isinstance(fault, Bandwidth) and fault.shared:
            numbers = [*numbers, self._queues.setdefault(name, len(self._queues) + 1)]
        settings = _SETTINGS.pack(kind, fault.at, fault.on, fault.off, *numbers, *[0] * (4 - len(numbers)))
        return _Built(fault, settings, kind != IN_PYTHON)
