"""Choose liars at random, from the seed."""

from collections import Counter
from collections.abc import Collection

import networkx as nx

from byzopt.attacks import Attack
from byzopt.core import randomness
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context, Kind, param
from byzopt.objectives import Objective

# Random orders to try while `within_beta` leaves too few, and the most nodes and arcs to visit in them all.
_MAX_ORDERS = 200
_MAX_VISITS = 3 * 10**6


class RandomLiars(Kind):
    """Nodes drawn at random that are Byzantine from the start, under `[liars]`."""

    count: int = param(doc="How many, besides any under `[[byzantine]]`.", ge=0)
    attack: Attack = param("equivocate", doc="What they tell their out-neighbours.")
    objective: Objective | None = param(
        None, doc="Their objective, in place of a share of the scenario's. `zero` leaves them out of X*."
    )
    within_beta: bool = param(
        False, doc="Place them so that no honest node of the first graph hears more than β liars."
    )

    def place(self, graph: nx.DiGraph, listed: Collection[str], context: Context) -> list[str]:
        """The chosen nodes, in the graph's order.

        They are the first that fit, in a random order of the nodes. So a larger count keeps the liars of a
        smaller one, unless that order runs out under `within_beta` and another is tried.
        """
        others = [name for name in graph if name not in listed]
        if self.count > len(others):
            raise InputError(f"is {self.count:,}, but only {len(others):,} nodes can be chosen", key="count")
        if self.within_beta:
            _refuse_listed_beyond_beta(graph, listed, context.beta)
        orders = min(_MAX_ORDERS, 1 + _MAX_VISITS // (len(graph) + graph.number_of_edges()))
        most = 0
        for attempt in range(orders):
            order = sorted(others, key=lambda name: randomness.key(context.seed, "liars", attempt, name))
            chosen = self._fitting(graph, listed, order, context.beta) if self.within_beta else order
            if len(chosen) >= self.count:
                liars = set(chosen[: self.count])
                return [name for name in others if name in liars]
            most = max(most, len(chosen))
        raise InputError(
            f"no way was found to place {self.count:,} liars so that no honest node hears more than "
            f"β = {context.beta}; the best of {orders} random orders had {most:,}. Lower the count, or set "
            "within_beta = false",
            key="count",
        )

    def _fitting(self, graph: nx.DiGraph, listed: Collection[str], order: list[str], beta: int) -> list[str]:
        """Each node in turn whose honest out-neighbours can all bear one more liar, up to `count`."""
        liars = set(listed)
        heard = Counter(receiver for liar in listed for receiver in graph.successors(liar))
        chosen: list[str] = []
        for name in order:
            if len(chosen) == self.count:
                break
            if all(heard[receiver] < beta or receiver in liars for receiver in graph.successors(name)):
                chosen.append(name)
                liars.add(name)
                heard.update(graph.successors(name))
        return chosen


def _refuse_listed_beyond_beta(graph: nx.DiGraph, listed: Collection[str], beta: int) -> None:
    heard = Counter(receiver for liar in listed for receiver in graph.successors(liar))
    for name, count in heard.items():
        if count > beta and name not in listed:
            cause = f"node {name!r} already hears {count} of the liars under [[byzantine]], and β is {beta}"
            raise InputError(cause, key="within_beta")
