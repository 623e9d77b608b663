"""A scenario as a dynamical system whose controls are the lies, for many plans side by side.

The agents' update is the engine's own. Who hears whom, and which messages are lost, comes from one real run.
The model leaves out what is rare and dear to follow: a stale or corrupted value counts as fresh, and a
restart changes no state. That can only weaken a plan, since every plan is judged by a real run in the end.

A lie is kept as `playback` keeps it with `relative`: as an offset from the mean of the honest values that its
receiver has, in units of their radius. So the gradient knows that a lie moves with the honest agents.
"""

import contextlib
import math
import time
from collections import defaultdict
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.algorithms import Algorithm
from byzopt.attacks import Attack
from byzopt.coordinator.inline_engines import inline_engine, stepper_for
from byzopt.coordinator.trials import Trial
from byzopt.core.arrays import Array
from byzopt.core.codes import Fate, Role
from byzopt.core.errors import ByzoptError
from byzopt.core.specs import build
from byzopt.planning.updates import Copies
from byzopt.runs.log.ticklog import UPDATED, Record
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.liars import under_attack
from byzopt.scenario.schema import Scenario

Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]
# The name, shape and type of each entry of an agent's state, in the order in which they lie in its row.
Entries: TypeAlias = tuple[tuple[str, tuple[int, ...], str], ...]

# A plan keeps a few arrays of ticks × nodes × d numbers, and differences in the aim take (nodes × d)².
MOST_NUMBERS, MOST_COORDINATES = 2_000_000, 4_000
_EXACT_DIMENSION = 16


class CannotPlanError(ByzoptError):
    """No attack can be planned for a scenario. The message says why."""


def why_no_plan(scenario: Scenario) -> str:
    """What rules a plan out, if that shows before a run."""
    coordinates = len(scenario.names) * scenario.dimension
    if coordinates > MOST_COORDINATES or not 0 < coordinates * scenario.ticks <= MOST_NUMBERS:
        return (
            f"a plan takes at most {MOST_COORDINATES:,} nodes × coordinates, "
            f"and from 1 to {MOST_NUMBERS:,} nodes × coordinates × ticks"
        )
    if scenario.is_timed:
        return "a plan assumes lockstep"
    if scenario.layout.addressed:
        return "a plan assumes that an agent sends its state's vectors whole, to all its receivers alike"
    if any(algorithm.remembers for algorithm in scenario.algorithms()):
        return "the algorithm keeps state that byzopt cannot set"
    return ""


class UpdateGroup(NamedTuple):
    """Honest agents that update in one tick, with one in-degree. Either all of them hear a liar, or none."""

    agents: Indices
    # A row for each agent, with a column for each of its in-neighbours.
    senders: Indices
    honest: Mask
    lying: Mask
    came: Mask
    is_attacked: bool
    copies: Copies


class Dynamics:
    """A state is a row of numbers: x, then the other vectors that are sent, then all else that is kept."""

    def __init__(self, scenario: Scenario, deadline: float) -> None:
        if cause := why_no_plan(scenario):
            raise CannotPlanError(cause)
        self.scenario = scenario
        # When planning must end, on the monotonic clock.
        self.deadline = deadline
        self.dimension = scenario.dimension
        # Whether differences move every coordinate of every input in turn.
        self.is_exact = scenario.dimension <= _EXACT_DIMENSION
        self.sends = scenario.layout.sends
        self.sent = slice(scenario.layout.sent.start // 8, scenario.layout.sent.stop // 8)
        self._entries: dict[int, Entries] = {}
        # A run in which the liars speak, and do no harm.
        harmless = build(Attack, {"kind": "lean", "reach": 0.0}, scenario.context)
        self._harmless = under_attack(scenario, harmless)
        self.trial = Trial(self._harmless, deadline=deadline)
        self.names = self.trial.nodes
        # The agents that are honest at the end.
        self.honest = np.flatnonzero(self.trial.roles == Role.HONEST)
        # The groups of each tick, and each node's first state.
        self.groups, self.start = self._follow_run()
        attacked = {
            agent for tick in self.groups for each in tick if each.is_attacked for agent in each.agents
        }
        self.receivers = sorted(attacked)
        if not (self.receivers and len(self.honest)):
            raise CannotPlanError("no honest agent hears a liar")

    def check_deadline(self) -> None:
        if time.monotonic() > self.deadline:
            raise TimeoutError

    def inputs(self, group: UpdateGroup, states: Array) -> tuple[Array, Array]:
        """From (plans, nodes, width): the agents' own states, and their senders' true vectors."""
        return states[:, group.agents], self.vectors(states)[:, group.senders]

    def vectors(self, states: Array) -> Array:
        """The vectors that are sent, from (…, width) to (…, vectors, d)."""
        return states[..., self.sent].reshape(*states.shape[:-1], len(self.sends), self.dimension)

    def honest_spread(self, group: UpdateGroup, own: Array, heard: Array) -> tuple[Array, Array, Array]:
        """The honest values' mean, radius and offsets from the mean. The agent's own stands in for a lie."""
        mine, honest = self.vectors(own), group.honest.astype(np.float64)
        offsets = heard - mine[..., None, :, :]
        offsets *= honest[:, :, None, None]
        shift = np.einsum("...amvd->...avd", offsets) / (1 + honest.sum(axis=1))[:, None, None]
        offsets -= shift[..., None, :, :]
        squares = np.einsum("...d,...d->...", offsets, offsets).max(axis=-2, initial=0.0)
        radius = np.sqrt(np.maximum(squares, np.einsum("...d,...d->...", shift, shift)))
        return mine + shift, radius[..., None], offsets

    def update(self, tick: int, group: UpdateGroup, own: Array, heard: Array, told: Array | None) -> Array:
        """The next states, where the liars send the values `told`. The three broadcast in leading axes."""
        if told is not None:
            heard = np.broadcast_to(heard, (*told.shape[:-2], *heard.shape[-3:])).copy()
            agents, places = np.nonzero(group.lying)
            heard[..., agents, places, :, :] = told[..., agents, :, :]
        leading = heard.shape[:-3]
        count, entries = math.prod(leading), self._entries[group.agents[0]]
        rows = np.broadcast_to(own, (*leading, own.shape[-1])).reshape(count, -1)
        heard = heard.reshape(count, *heard.shape[-3:])
        after = group.copies.update(
            tick, group.agents, _unpacked(rows, entries), heard.transpose(2, 0, 1, 3), group.came
        )
        if [each[:2] for each in self._entries_of(after)] != [each[:2] for each in entries]:
            raise CannotPlanError("the algorithm's state changes its shape")
        return _packed(after, entries, own.shape[-1]).reshape(*leading, -1)

    def _entries_of(self, states: dict[str, Any]) -> Entries:
        names = dict.fromkeys([*self.scenario.layout.vectors, *sorted(states)])
        return tuple((name, states[name].shape[1:], states[name].dtype.str) for name in names)

    def _follow_run(self) -> tuple[list[list[UpdateGroup]], Array]:
        """Read each tick's groups from a real run. Ticks that are alike share them."""
        groups: list[list[UpdateGroup]] = []
        known: dict[object, list[UpdateGroup]] = {}
        starts: list[Array] = []
        cluster = ClusterState(self._harmless)
        with contextlib.closing(inline_engine(self._harmless, self.scenario.context.folder)) as engine:
            stepper = stepper_for(cluster, engine, cluster.scenario.context.folder)
            stepper.begin_unlogged()
            for tick in range(self.scenario.ticks):
                self.check_deadline()
                if stepper.apply_faults() or not tick:
                    points = np.frombuffer(stepper.points()).reshape(-1, self.dimension)
                    copies, known = Copies(_cluster_at(self._harmless, tick), points, tick), {}
                    for node in range(len(starts), len(points)):
                        state = {
                            name: np.asarray(each)[None] for name, each in copies.start(node, tick).items()
                        }
                        self._entries[node] = self._entries_of(state)
                        starts.append(_packed(state, self._entries[node])[0])
                record = stepper.update()
                stepper.advance()
                came = (Fate.DELIVERED, Fate.CORRUPTED)
                lost = frozenset(note[:2] for note in record.notes if note.fate not in came and not note.age)
                if (key := (record.roles, lost)) not in known:
                    known[key] = self._groups(cluster, record, lost, copies)
                groups.append(known[key])
        width = max(map(len, starts))
        return groups, np.array([np.pad(row, (0, width - len(row))) for row in starts])

    def _groups(
        self, cluster: ClusterState, record: Record, lost: frozenset[object], copies: Copies
    ) -> list[UpdateGroup]:
        """`lost` has the receiver and the sender of each message that did not come."""
        codes, drops = np.frombuffer(record.roles, np.uint8), self.scenario.network.missing == "drop"
        roles, arcs = codes % UPDATED, [sorted(member.senders) for member in cluster.members]
        came = [[(agent, sender) not in lost for sender in senders] for agent, senders in enumerate(arcs)]
        alike: dict[tuple[bool, int, int, Algorithm, Entries], list[int]] = defaultdict(list)
        for agent in np.flatnonzero(codes == Role.HONEST + UPDATED).tolist():
            is_attacked = bool((roles[arcs[agent]] == Role.BYZANTINE).any())
            algorithm = self.scenario.algorithm_of(self.names[agent])
            kept = sum(came[agent]) if drops else 0
            alike[is_attacked, len(arcs[agent]), kept, algorithm, self._entries[agent]].append(agent)
        groups = []
        for (is_attacked, *_), agents in alike.items():
            senders = np.array([arcs[agent] for agent in agents], np.intp)
            honest, lying = roles[senders] == Role.HONEST, roles[senders] == Role.BYZANTINE
            arrived = np.array([came[agent] for agent in agents], bool)
            groups.append(UpdateGroup(np.array(agents), senders, honest, lying, arrived, is_attacked, copies))
        return groups


def _cluster_at(scenario: Scenario, tick: int) -> ClusterState:
    """A cluster of its own, which later faults leave as it is."""
    cluster = ClusterState(scenario)
    for each in range(tick + 1):
        cluster.advance(each)
    return cluster


def _packed(states: dict[str, Any], entries: Entries, width: int = 0) -> Array:
    """A row for each agent, filled up with zeros to `width`."""
    columns = [states[name].reshape(len(states["x"]), -1) for name, *_ in entries]
    rest = max(width - sum(each.shape[1] for each in columns), 0)
    return np.concatenate([*columns, np.zeros((len(states["x"]), rest))], axis=1)


def _unpacked(rows: Array, entries: Entries) -> dict[str, Any]:
    states, start = {}, 0
    for name, shape, dtype in entries:
        end = start + math.prod(shape)
        values = rows[:, start:end].reshape(len(rows), *shape)
        # A count or a flag keeps its type, unless it has become a fraction since the start.
        whole = dtype != rows.dtype.str and np.allclose(values, values.round(), rtol=0, atol=1e-3)
        states[name] = values.round().astype(dtype) if whole else values.copy()
        start = end
    return states
