"""Sort the compiled network's agents into batches, and have each batch start, update and send.

A batch holds agents with one algorithm, one in-degree, one number of values heard and one form of state. If
they may ask for their receivers, they have as many. On their own clocks, they also need nothing of one
another, and a plug-in's are at the same update. An agent whose algorithm is not batched is called by itself.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt import kernels
from byzopt.algorithms import Algorithm
from byzopt.algorithms.running.agent_view import Moment
from byzopt.algorithms.running.batch import Batch
from byzopt.algorithms.running.batch_calls import States, send_batch, start_batch, update_batch
from byzopt.algorithms.running.batch_view import BatchView
from byzopt.algorithms.running.execution import Execution
from byzopt.coordinator.engines.compiled.arrays import ArcArrays, Numbers
from byzopt.coordinator.engines.compiled.forms import Forms
from byzopt.coordinator.engines.compiled.instances import Instances
from byzopt.coordinator.engines.compiled.outboxes import Outboxes
from byzopt.core.arrays import Array
from byzopt.core.catalog import is_built_in
from byzopt.core.errors import RunError
from byzopt.objectives.batches import Stacks
from byzopt.scenario.cluster_state import ClusterState

# A batch hears at most about this many numbers, so that its arrays stay in the processor's cache.
_MOST_HEARD = 2**16
# So many ways to sort agents into batches are kept, if they hold each agent at most twice on average.
_MOST_KEPT = 256
_UNKNOWN = -1
# The rows of `Updates._keys`.
_FORM, _HEARD, _UPDATE = 0, 1, 2


class _Group(NamedTuple):
    """A batch, with its agents' numbers and what they have in common."""

    numbers: Numbers
    # None if each agent must be called by itself.
    algorithm: Algorithm | None
    # The name of its `update`, or None for the plain default, whose state is x alone.
    source: str | None
    degree: int
    heard: int
    form: int
    batch: Batch


class Updates:
    """For one compiled network."""

    def __init__(
        self,
        cluster: ClusterState,
        arcs: ArcArrays,
        network: "kernels._native.Network",
        instances: Instances,
    ) -> None:
        scenario = cluster.scenario
        self._cluster, self._arcs, self._network, self._instances = cluster, arcs, network, instances
        self._layout, self._is_timed = scenario.layout, scenario.is_timed
        self._drops = scenario.network.missing == "drop"
        self._degrees = np.diff(arcs.first)
        self._forms, self._outboxes = Forms(network, scenario.layout), Outboxes(scenario, network, instances)
        # The batches that were made for the bytes of some agents' numbers and counts, and how many those are.
        self._kept: dict[bytes, list[_Group]] = {}
        self._kept_agents = 0
        self._own: dict[int, tuple[Execution, tuple[str, ...], Array | None]] = {}
        # With clocks, a plug-in's batch is at one update, so that its `tick` is a number.
        self._splits_updates = self._is_timed and any(
            scenario.batches(each) and not is_built_in(type(each)) for each in scenario.algorithms()
        )

    def start(self, numbers: list[int], tick: int, *, is_traced: bool) -> dict[int, bytes]:
        """Have these agents' algorithms make their first states, and return them."""
        members, network = self._cluster.members, self._network
        # A node that does not listen has no arcs here, and so starts alone. A traced algorithm asks for none.
        alone = [] if is_traced else [number for number in numbers if not members[number].listens]
        others = np.setdiff1d(numbers, alone, assume_unique=True).astype(np.int32)
        for group in self._grouped(others, self._degrees[others]):
            if group.algorithm is None:
                alone += group.numbers.tolist()
                continue
            agents = None
            try:
                agents = BatchView(group.batch, tick, starting=True)
                x = self._forms.load(group.numbers, group.form)["x"]
                states = start_batch(group.algorithm, self._layout, agents, x)
                self._store(group, states, b"")
            except (Exception, SystemExit) as error:
                raise self._failure(group, agents, tick, error) from None
            if self._layout.addressed:
                self._send(group, tick, tick, states)
        for number in sorted(alone):
            try:
                execution, senders, weights = self._alone(number)
                state = execution.start(tick, network.state(number), senders, weights)
            except (Exception, SystemExit) as error:
                raise self._instances.failure(number, tick, error) from None
            network.put(number, state, b"")
            self._note_form([number], _UNKNOWN)
        return {number: network.state(number) for number in numbers}

    def update(self, tick: int, numbers: bytes, counts: bytes) -> None:
        """Update these agents, which have heard so many rows."""
        layout, updated = self._layout, []
        for group in self._groups(numbers, counts):
            size = len(group.numbers)
            heard = [np.empty((size, group.heard, length)) for length in layout.lengths]
            flags = np.empty((size, group.degree), np.bool_)
            came = None if self._network.heard(group.numbers, heard, flags) else flags
            if group.algorithm is None:
                self._update_each(group, tick, heard, came)
                continue
            agents = None
            try:
                agents = self._view(group, tick, came, group.degree)
                before = self._forms.load(group.numbers, group.form)
                states, mixed = update_batch(group.algorithm, layout, agents, before, heard)
                if group.source is None and not np.isfinite(mixed).all():
                    # The plain default takes no step from a mix that has overflowed.
                    states["x"] = np.where(np.isfinite(mixed).all(axis=1, keepdims=True), states["x"], mixed)
                self._store(group, states, mixed)
            except (Exception, SystemExit) as error:
                raise self._failure(group, agents, tick, error) from None
            if layout.addressed:
                updated.append((group, states, agents))
        # Only now have all of this tick's messages been heard.
        for group, states, agents in updated:
            self._send(
                group, tick, agents.tick + 1, states, None if agents._ticks is None else agents._ticks + 1
            )

    def send(self, tick: int, update: int, given: bytes) -> None:
        """Post these agents' addressed messages for an update, from the states that they have."""
        numbers = np.frombuffer(given, np.int32)
        key = given + b"send"
        for group in self._kept.get(key) or self._keep(
            key, [*self._grouped(numbers, self._degrees[numbers])]
        ):
            if group.algorithm:
                self._send(group, tick, update, None)
            for number in () if group.algorithm else group.numbers.tolist():
                try:
                    execution, senders, weights = self._alone(number)
                    messages = execution.messages(update, self._network.state(number), senders, weights)
                    self._outboxes.post_one(number, update, messages)
                except (Exception, SystemExit) as error:
                    raise self._instances.failure(number, tick, error) from None

    def apply(self, method: str, tick: int, numbers: bytes, points: bytearray) -> Array:
        """A method of `BatchView` that takes a point for each of these agents, whatever their in-degrees."""
        [group] = self._kept.get(numbers) or self._keep(
            numbers, [self._group(np.frombuffer(numbers, np.int32), 0, 0)]
        )
        agents = None
        try:
            agents = self._view(group, tick, None, 0)
            found: Array = getattr(agents, method)(np.frombuffer(points).reshape(len(group.numbers), -1))
            return found
        except (Exception, SystemExit) as error:
            raise self._failure(group, agents, tick, error) from None

    def _view(self, group: _Group, tick: int, came: NDArray[np.bool_] | None, ages: int) -> BatchView:
        """For an update. With clocks, it has so many ages for each agent."""
        if not self._is_timed:
            return BatchView(group.batch, tick, came, drops=self._drops)
        found = self._moments(group.numbers, ages)
        is_split = self._splits_updates and group.source
        return BatchView(
            group.batch,
            int(found[0, 0]),
            came,
            drops=self._drops,
            moment=Moment(found[:, 1:2], found[:, 3:]),
            ticks=None if is_split else found[:, 0],
            steps=found[:, 2:3] if group.batch.shares_step and not is_split else None,
        )

    def _moments(self, numbers: Numbers, ages: int) -> Array:
        found = np.empty((len(numbers), 3 + ages))
        self._network.moments(numbers, found)
        return found

    def _send(
        self, group: _Group, tick: int, update: int, states: States | None, updates: Array | None = None
    ) -> None:
        """Post a batch's messages for one update or for each agent's own, from new states if given."""
        assert group.algorithm
        agents = None
        try:
            agents = BatchView(group.batch, update, sending=True, ticks=updates)
            current = states or self._forms.load(group.numbers, group.form)
            parts, sending = send_batch(group.algorithm, self._layout, agents, current)
            self._outboxes.post(
                group.numbers, update if updates is None else updates, parts, sending, kept=bool(states)
            )
        except (Exception, SystemExit) as error:
            raise self._failure(group, agents, tick, error) from None

    def _update_each(
        self, group: _Group, tick: int, heard: list[Array], came: NDArray[np.bool_] | None
    ) -> None:
        """Update each agent by its own instance."""
        network, update = self._network, tick
        moments = self._moments(group.numbers, group.degree) if self._is_timed else None
        whole = [True] * len(group.numbers) if came is None else np.asarray(came.all(axis=1)).tolist()
        parts = list(zip(self._layout.sends, heard, strict=True))
        for row, number in enumerate(group.numbers.tolist()):
            rows = {name: part[row] for name, part in parts}
            try:
                execution, senders, weights = self._own.get(number) or self._alone(number)
                if moments is not None:
                    update, execution.moment = int(moments[row, 0]), Moment(moments[row, 1], moments[row, 3:])
                own = None if came is None or whole[row] else came[row]
                state, mixed = execution.update_on(update, network.state(number), senders, weights, rows, own)
            except (Exception, SystemExit) as error:
                raise self._instances.failure(number, tick, error) from None
            network.put(number, state, mixed)

    def _alone(self, number: int) -> tuple[Execution, tuple[str, ...], Array | None]:
        """An agent's own instance, its senders and their weights."""
        if number not in self._own:
            instances = self._instances
            execution = instances.agent(number).execution
            assert execution
            self._own[number] = execution, instances.senders(number), instances.weights(number)
        return self._own[number]

    def _groups(self, given: bytes, counts: bytes) -> list[_Group]:
        """The batches of these agents, which mostly are those of an earlier tick."""
        numbers, updates = np.frombuffer(given, np.int32), b""
        if self._splits_updates and given:
            found = self._moments(numbers, 0)[:, 0]
            self._keys[_UPDATE, numbers] = found = found - found[0]
            updates = found.tobytes()
        key = b"".join([given, counts, updates])
        return self._kept.get(key) or self._keep(
            key, list(self._grouped(numbers, np.frombuffer(counts, np.int32)))
        )

    def _keep(self, key: bytes, groups: list[_Group]) -> list[_Group]:
        count = sum(len(group.numbers) for group in groups)
        if len(self._kept) >= _MOST_KEPT or self._kept_agents + count > 2 * len(self._degrees):
            self._kept, self._kept_agents = {}, 0
        self._kept[key] = groups
        self._kept_agents += count
        return groups

    def _grouped(self, numbers: Numbers, counts: Numbers) -> Iterator[_Group]:
        if not len(numbers):
            return
        self._keys[_HEARD, numbers] = counts
        keys = self._keys.take(numbers, axis=1)
        if (unknown := keys[_FORM] == _UNKNOWN).any():
            states = ((number, self._network.state(number)) for number in numbers[unknown].tolist())
            keys[_FORM, unknown] = self._keys[_FORM, numbers[unknown]] = [
                self._forms.of(state)
                if len(state) > self._layout.row and self._instances.algorithm(number)
                else self._forms.bare
                for number, state in states
            ]
        alike = [numbers]
        if (keys != keys[:, :1]).any():
            order = np.lexsort(keys[::-1])
            alike = np.split(numbers[order], np.flatnonzero(np.diff(keys[:, order]).any(axis=0)) + 1)
        for same in alike:
            form, count = self._keys[: _HEARD + 1, same[0]].tolist()
            most = max(_MOST_HEARD // max(count * self._layout.width, 1), 1)
            for first in range(0, len(same), most):
                yield self._group(same[first : first + most], int(self._degrees[same[0]]), count, form)

    def _group(self, numbers: Numbers, degree: int, count: int, form: int = _UNKNOWN) -> _Group:
        instances, first = self._instances, int(numbers[0])
        algorithm, weights = instances.algorithm(first), self._arcs.weights
        if weights is not None:
            weights = weights[self._arcs.first[numbers][:, None] + np.arange(degree)]
        batch = Batch(
            len(numbers),
            lambda row: instances.parts(int(numbers[row])),
            lambda row: instances.senders(int(numbers[row])),
            weights,
            self._stacks.of(numbers) if algorithm else None,
            lambda row: instances.receivers(int(numbers[row])),
        )
        is_plain = self._cluster.scenario.is_plain(self._cluster.members[first].name)
        source = None if is_plain else f"{type(algorithm).__name__}.update()"
        return _Group(numbers, algorithm, source, degree, count, form, batch)

    def _store(self, group: _Group, states: States, mixed: Array | bytes) -> None:
        form = self._forms.store(group.numbers, group.form, states, mixed, group.source)
        if form != group.form:
            self._note_form(group.numbers, form)

    def _note_form(self, numbers: Numbers | list[int], form: int) -> None:
        self._keys[_FORM, numbers] = form
        self._kept, self._kept_agents = {}, 0

    def _failure(self, group: _Group, agents: BatchView | None, tick: int, error: BaseException) -> RunError:
        return self._instances.failure(int(group.numbers[agents._row if agents else 0]), tick, error)

    @cached_property
    def _keys(self) -> NDArray[np.int32]:
        """A column for each node, with all that the agents of a batch have in common."""
        scenario, numbers = self._cluster.scenario, dict[Algorithm, int]()
        lasting: list[Any] = [self._degrees]
        if len(algorithms := {scenario.algorithm, *scenario.algorithms()}) > 1:
            own = (scenario.algorithm_of(member.name) for member in self._cluster.members)
            lasting.insert(0, [numbers.setdefault(each, len(numbers)) for each in own])
        # Built-in algorithms that send everyone the same never ask for their receivers.
        if self._layout.addressed or not all(is_built_in(type(each)) for each in algorithms):
            lasting.append(self._arcs.outgoing.degrees)
        return np.vstack([np.full((_UPDATE + 1, len(self._degrees)), _UNKNOWN), *lasting]).astype(np.int32)

    @cached_property
    def _stacks(self) -> Stacks:
        return self._instances.stacks()
