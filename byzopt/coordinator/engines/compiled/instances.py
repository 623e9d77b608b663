"""The instances that the compiled network calls. Built-in and batched kinds are shared by all nodes.

A node with any other kind, or with one that remembers, has an `Agent` of its own to hold it. That agent has
no links, and is never asked to finish a tick.
"""

import contextlib
import copy
from functools import partial
from pathlib import Path
from typing import TypeVar, cast

import numpy as np

from byzopt.algorithms import Algorithm
from byzopt.algorithms.running.agent_view import AgentParts
from byzopt.algorithms.running.mixer import Mixer
from byzopt.coordinator.engines.compiled.arrays import ArcArrays
from byzopt.coordinator.stateful_kinds import has_plug_in, kind_remembers
from byzopt.core.arrays import Array
from byzopt.core.catalog import is_built_in
from byzopt.core.errors import RunError
from byzopt.core.kinds import Context, Kind
from byzopt.core.specs import build
from byzopt.node.agent import Agent, describe, failure
from byzopt.node.codec import Codec
from byzopt.node.liar import Liar, make_agent
from byzopt.node.overview import Overview
from byzopt.node.protocol import GlobalView, LinkConfig
from byzopt.objectives import Objective
from byzopt.objectives.batches import Stacks
from byzopt.objectives.sets import CompiledObjective
from byzopt.rules import Rule
from byzopt.scenario.cluster_state import ClusterState, Member

K = TypeVar("K", bound=Kind)


class Instances:
    """Each is made when it is first needed, but for plug-ins, whose errors must show when they enter."""

    def __init__(self, cluster: ClusterState, folder: Path) -> None:
        scenario = cluster.scenario
        self.context = Context(scenario.dimension, scenario.beta, scenario.seed, folder=folder)
        # Whether any code of the user's may be called.
        self.has_plug_ins = False
        self._cluster = cluster
        self._shared: dict[Kind, Kind] = {}
        self._batched: dict[Algorithm, Algorithm | None] = {}
        batches = scenario.batches(scenario.rule)
        rule = self.shared(Rule, scenario.rule) if batches else scenario.rule
        self.mixer = Mixer(rule, scenario.dimension, scenario.beta, batches=batches)
        own = (kind for kind in (scenario.step, scenario.compression) if kind and not is_built_in(type(kind)))
        self._shares_settings = self.mixer.is_shared and not any(own)
        self._stacks: Stacks | None = None
        self._agents: dict[int, Agent] = {}
        self._parts: dict[int, AgentParts] = {}
        # For each agent: the epoch that it was made in, and the number of in-neighbours that it expects.
        self._epochs: dict[int, int] = {}
        self._degrees: dict[int, int] = {}

    def follow(
        self, arcs: ArcArrays, receivers: dict[int, list[int]], states: list[bytes], tick: int
    ) -> None:
        """Take up a change of the cluster. `receivers` are those of each liar."""
        scenario, members = self._cluster.scenario, self._cluster.members
        self._receivers, self._states = receivers, states
        self._view: tuple[GlobalView, Overview] | None = None
        self._arcs, self._names = arcs, [member.name for member in members]
        self._parts = {}
        for number in [number for number in self._agents if self._epochs[number] != arcs.epochs[number]]:
            close(self._agents.pop(number))
        # A built-in objective holds no other kind, and each agent may have its own.
        objectives = {member.objective for member in members}
        own = {each for each in set(map(type, objectives)) if not is_built_in(each)}
        kinds = {each for each in objectives if type(each) in own} | {member.attack for member in members}
        plug_ins = {
            kind
            for kind in (*kinds, scenario.rule, scenario.step, scenario.compression, *scenario.algorithms())
            if kind and has_plug_in(kind)
        }
        self.has_plug_ins = bool(plug_ins)
        due = set(self._agents)
        for number, member in enumerate(members if plug_ins else ()):
            if member.alive and (member.attack in plug_ins or not self._shares_all(number)):
                due.add(number)
        for number in sorted(due):
            try:
                self._bring_up_to_date(number)
            except (Exception, SystemExit) as error:
                raise self.failure(number, tick, error) from None

    def shared(self, family: type[K], kind: K) -> K:
        """Built as an agent builds it, since how data lies in memory can change BLAS's last bits."""
        if isinstance(kind, CompiledObjective) and is_built_in(type(kind)):
            return kind
        if kind not in self._shared:
            self._shared[kind] = build(family, self._cluster.spec(kind), self.context)
        found = self._shared[kind]
        assert isinstance(found, family)
        return found

    def stacks(self) -> Stacks:
        """The members' objectives, stacked anew only if they have changed."""
        objectives = [member.objective for member in self._cluster.members]
        if self._stacks is None or self._stacks.objectives != objectives:
            self._stacks = Stacks(objectives, self.batched)
        return self._stacks

    def batched(self, objective: Objective) -> Objective | None:
        """The instance of a plug-in objective that takes many points at once, if it may."""
        return self.shared(Objective, objective) if self._cluster.scenario.batches(objective) else None

    def agent(self, number: int) -> Agent:
        """A node's own agent."""
        return self._agents.get(number) or self._bring_up_to_date(number)

    def parts(self, number: int) -> AgentParts:
        """What a batch uses for a node."""
        if number not in self._parts:
            scenario, member = self._cluster.scenario, self._cluster.members[number]
            if self._shares_all(number):
                mixer = (lambda _: self.mixer) if scenario.algorithm_of(member.name).uses_rule else None
                objective = self.shared(Objective, member.objective)
                self._parts[number] = AgentParts(
                    member.name,
                    self.context,
                    scenario.ticks,
                    scenario.step,
                    objective,
                    scenario.constraint,
                    mixer,
                    scenario.network.deadline,
                    scenario.compression,
                )
            else:
                self._parts[number] = self.agent(number).parts
        return self._parts[number]

    def algorithm(self, number: int) -> Algorithm | None:
        """The instance that updates a node in batches, or None if it must be updated alone."""
        scenario = self._cluster.scenario
        algorithm = scenario.algorithm_of(self._names[number])
        if algorithm not in self._batched:
            is_batched = scenario.batches(algorithm) and not algorithm.remembers
            found = (
                self.shared(Algorithm, algorithm)
                if is_batched and not is_built_in(type(algorithm))
                else algorithm
            )
            self._batched[algorithm] = found if is_batched else None
        return self._batched[algorithm]

    def senders(self, number: int) -> tuple[str, ...]:
        """The in-neighbours that a node's algorithm is told of."""
        member = self._cluster.members[number]
        heard = self._cluster.in_neighbours()[number] if member.listens or member.attack else ()
        return tuple(map(self._names.__getitem__, heard))

    def receivers(self, number: int) -> tuple[str, ...]:
        """The out-neighbours that a node's algorithm is told of."""
        return tuple(map(self._names.__getitem__, self._arcs.out_neighbours(number)))

    def codec(self, number: int) -> Codec:
        """What a node's messages are sent with."""
        scenario = self._cluster.scenario
        return Codec(scenario.layout, self.parts(number).compressor, scenario.seed)

    def weights(self, number: int) -> Array | None:
        """Those of its in-neighbours, or None if they are equal."""
        weights = self._cluster.weights(self._cluster.members[number])
        return None if weights is None else np.array(weights, np.float64)

    def failure(self, number: int, tick: int, error: BaseException) -> RunError:
        return failure(self._cluster.members[number].name, tick, describe(error))

    def close(self) -> None:
        while self._agents:
            close(self._agents.popitem()[1])
        for kind in self._shared.values():
            if isinstance(kind, Algorithm):
                close(kind)
        self._shared, self._parts = {}, {}

    def _for_agent(self, member: Member, base: type[K], spec: object, context: Context) -> K:
        """Checking a table again is slow, so built-in kinds that keep nothing are taken from the scenario."""
        scenario = self._cluster.scenario
        for kind in (scenario.rule, scenario.step, scenario.network):
            if spec is self._cluster.spec(kind) and isinstance(kind, base) and not kind_remembers(kind):
                return kind
        objective = member.objective
        if (
            isinstance(objective, base)
            and isinstance(objective, CompiledObjective)
            and not has_plug_in(objective)
        ):
            # An algorithm can reach its objective, and might change it.
            return cast(K, copy.deepcopy(objective))
        return build(base, spec, context)

    def _shares_all(self, number: int) -> bool:
        scenario, objective = self._cluster.scenario, self._cluster.members[number].objective
        shares_objective = is_built_in(type(objective)) or scenario.batches(objective)
        return self._shares_settings and shares_objective and self.algorithm(number) is not None

    def _bring_up_to_date(self, number: int) -> Agent:
        """A node's own agent, made if need be, and told of the cluster as it is."""
        cluster = self._cluster
        member = cluster.members[number]
        if number not in self._agents:
            first = cluster.agent_config(number, self._states[number])
            self._agents[number] = make_agent(first, self.context.folder, partial(self._for_agent, member))
            self._epochs[number] = member.epoch
            self._degrees[number] = 0
        agent = self._agents[number]
        named = None
        if agent.execution:
            agent.execution.receivers = self.receivers(number)
            named = list(zip(self._arcs.out_neighbours(number), agent.execution.receivers, strict=True))
        if isinstance(agent, Liar):
            if self._view is None:
                view = cluster.global_view()
                self._view = (view, Overview(view))
            view, overview = self._view
            config = LinkConfig(
                [], self._receivers[number], member.every, member.mute, view, cluster.weights(member), named
            )
            agent.follow(config, overview)
        degree = len(member.senders) if member.listens else 0
        if degree != self._degrees[number]:
            agent.mixer.expect(degree, cluster.scenario.network.missing == "drop")
            self._degrees[number] = degree
        return agent


def close(holder: Agent | Algorithm) -> None:
    """A process would have been killed, so a plug-in's failure to close does not count here either."""
    with contextlib.suppress(Exception):
        holder.close()
