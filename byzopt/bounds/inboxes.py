"""Whose values each honest agent mixes in each tick, and how high the result can be."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array, real
from byzopt.core.errors import RunError
from byzopt.node import wire
from byzopt.node.links import Link
from byzopt.rules.ranks import RankBound
from byzopt.scenario.cluster_state import ClusterState
from byzopt.scenario.schema import Scenario
from byzopt.topologies.size import counted


class NoBoundError(Exception):
    """The argument can go no further. The message says why, as a phrase."""


class RankedMean(NamedTuple):
    """A `RankBound` with every lie above all honest values, so that only those have weight."""

    own: float
    # In ascending order of the values in `MixingGroup.heard[:, first:]`.
    weights: Array
    # 0 if the agent's own value is sorted with the rest, and otherwise 1.
    first: int
    capped: bool


class MixingGroup(NamedTuple):
    """Agents that mix equally many honest values and equally many lies. Honest agents are numbered from 0."""

    agents: NDArray[np.intp]
    # A row for each agent: itself, then the owner of each honest value. It stands in for a lost one itself.
    heard: NDArray[np.intp]
    liars: int
    # The result is at most the greatest of these. There are none if the rule has no bound by ranks.
    means: list[RankedMean]
    any_direction: bool
    error: float
    # With no `means`: the rule's `distance_from_mean`.
    stray: float = 0.0


def ceiling(groups: list[MixingGroup], top: Array) -> Array:
    """How high each agent's mixed value can be, if the states are at most `top`. Both are (agents, K).

    A mean of sorted values rises with each of them, so it is greatest when all are at their bounds.
    """
    top = np.ascontiguousarray(top.T)
    result = np.full(top.shape, -np.inf)
    for group in groups:
        values = top.take(group.heard, 1)
        if not group.means:
            result[:, group.agents] = np.maximum(result[:, group.agents], _near_mean(group, values))
            continue
        own, ordered = values[..., 0], np.sort(values[..., group.means[0].first :])
        for mean in group.means:
            kept = np.minimum(ordered, own[..., None]) if mean.capped else ordered
            highest = mean.own * own + kept @ mean.weights
            result[:, group.agents] = np.maximum(result[:, group.agents], highest)
    return result.T


def _near_mean(group: MixingGroup, values: Array) -> Array:
    """For boxes alone. `values` has the bounds on x and on −x, as (2d, agents, honest values)."""
    dimension, count = len(values) // 2, values.shape[2]
    mean = values.mean(axis=2, keepdims=True)
    # A value's own share of the mean moves with it.
    gaps = values * (1 - 1 / count) + np.roll(mean - values / count, dimension, axis=0)
    radius = np.linalg.norm(np.maximum(gaps[:dimension], gaps[dimension:]), axis=0).max(axis=1)
    return np.asarray(mean[..., 0] + group.stray * radius)


class Inboxes:
    """The groups of each tick. If silent liars are dropped, an agent is in one for each number of lies."""

    def __init__(self, scenario: Scenario, names: list[str]) -> None:
        self._scenario = scenario
        self._names = names
        self._numbers = {name: number for number, name in enumerate(names)}
        self._bounds = functools.cache(self._declared)
        self._ticks: list[list[MixingGroup]] = []
        self._arrivals = _arrivals(scenario, names)

    def __getitem__(self, tick: int) -> list[MixingGroup]:
        tick = tick if self._scenario.faults else 0
        while len(self._ticks) <= tick:
            self._ticks.append(self._grouped(next(self._arrivals)))
        return self._ticks[tick]

    def _grouped(self, arrivals: list[list[str | None]]) -> list[MixingGroup]:
        drops = self._scenario.network.missing == "drop"
        alike = defaultdict(list)
        for agent, senders in enumerate(arrivals):
            came = [self._numbers.get(name) if name else agent for name in senders if name or not drops]
            honest = [number for number in came if number is not None]
            liars = len(came) - len(honest)
            for speaking in range(0 if drops else liars, liars + 1):
                alike[len(honest), speaking].append([agent, *honest])
        return [self._group(np.array(rows), liars) for (_, liars), rows in alike.items()]

    def _group(self, heard: NDArray[np.intp], liars: int) -> MixingGroup:
        count = heard.shape[1]
        bounds, means = self._bounds(count - 1 + liars), []
        too_many = f"agent {self._names[heard[0, 0]]!r} hears {counted(liars, 'liar')}"
        if not bounds:
            if (stray := self._scenario.rule.distance_from_mean(count, liars, self._scenario.beta)) is None:
                raise NoBoundError(
                    f"{too_many}, for which its rule gives no bound at β = {self._scenario.beta}"
                )
            return MixingGroup(heard[:, 0], heard, liars, [], False, 0.0, float(stray))
        for bound in bounds:
            weights, first = np.asarray(bound.weights), int(not bound.ranks_own)
            if weights[count:].any() and not bound.capped:
                raise NoBoundError(f"{too_many}, which is more than its rule discards")
            own = weights[:first].sum() + weights[count:].sum()
            means.append(RankedMean(own, weights[first:count], first, bound.capped))
        error = max((bound.error for bound in bounds), default=0.0)
        return MixingGroup(
            heard[:, 0], heard, liars, means, all(bound.any_direction for bound in bounds), error
        )

    def _declared(self, neighbours: int) -> list[RankBound]:
        """The rule's bounds for this many values, checked."""
        rule, dimension, beta = self._scenario.rule, self._scenario.dimension, self._scenario.beta
        if neighbours < max(rule.needs(dimension, beta), 1):
            return [RankBound(np.eye(1, neighbours + 1)[0], any_direction=True)]
        bounds = list(rule.rank_bounds(neighbours, dimension, beta))
        for bound in bounds:
            weights = np.asarray(real(bound.weights, "rank_bounds() returned"), np.float64)
            sums_to_one = abs(weights.sum() - 1) <= (neighbours + 1) * 2.0**-52
            if weights.shape != (neighbours + 1,) or (weights < 0).any() or not sums_to_one:
                raise RunError(
                    f"rank_bounds() must give {neighbours + 1} weights that sum to 1, none negative"
                )
            if bound.ranks_own != bounds[0].ranks_own:
                raise RunError("rank_bounds() must rank the agent's own value in all its bounds or in none")
        return bounds


def _arrivals(scenario: Scenario, names: list[str]) -> Iterator[list[list[str | None]]]:
    """For each tick and agent, its in-neighbours, with None for one whose message the seed loses.

    A message goes through each faulty arc's own `Link`, as in a run. Liars speak, since silence is no loss.
    """
    if not scenario.faults:
        yield [[*scenario.graph.pred[name]] for name in names]
    cluster, value = ClusterState(scenario), bytes(8 * scenario.dimension)
    links: list[dict[tuple[str, int], Link]] = [{} for _ in names]

    def senders(inbox: Iterable[Link], tick: int) -> Iterator[str | None]:
        for link in inbox:
            if link.arc.faults:
                link.take(wire.encode(tick, link.arc.name, value), tick)
            yield None if link.arc.faults and link.settle(tick)[0] is None else link.arc.name

    for tick in range(scenario.ticks):
        cluster.advance(tick)
        if cluster.changed:
            cluster.changed, configs = False, cluster.link_configs()
            for agent, name in enumerate(names):
                earlier, links[agent] = links[agent], {}
                for arc in configs[cluster.numbers[name]].arcs:
                    key = (arc.name, arc.generation)
                    links[agent][key] = earlier.get(key) or Link(
                        arc, name, scenario.network, scenario.context
                    )
                    links[agent][key].update(arc)
        yield [list(senders(inbox.values(), tick)) for inbox in links]
