"""Answer yes, no or undecided: cheap tests first, then a SAT solver."""

import contextlib
import math
import numbers
import time
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx

from byzopt.core.errors import InputError, at_key
from byzopt.topologies.io.objects import from_matrix, is_matrix
from byzopt.topologies.resilience import shortcuts
from byzopt.topologies.resilience.formulas import find_split
from byzopt.topologies.resilience.kappa import Bounds
from byzopt.topologies.resilience.numbered import NumberedGraph, Split
from byzopt.topologies.resilience.solver import OutOfTime, Work, share
from byzopt.topologies.resilience.witness import Witness

TIME_LIMIT = 30.0

# From this size on, the stronger (0, r+s) question is asked first: with nothing to remove, it is far easier.
_RELAX_FROM_NODES = 120
# The work of a repeatable answer, which takes several seconds. Changing it can change a default k.
_PROPAGATIONS = 16_000_000
# The solver is not started with less time than this. Writing and loading its formula take a third of it.
_SECONDS_PER_NODE = 1e-4


@dataclass(frozen=True)
class Answer:
    """Whether a graph is (r,s)-resilient. Nothing in it is a guess."""

    r: int
    s: int
    # None if the time ran out.
    resilient: bool | None
    # How the answer is known, in words.
    reason: str
    # Proven bounds on κ, both included, if the graph is resilient and κ was asked for.
    kappa_bounds: tuple[int, int] | None = None
    # The evidence for a "no". Only a graph too small for the definition has none.
    witness: Witness | None = None

    @property
    def kappa(self) -> int | None:
        """κ, if it is known exactly."""
        if self.kappa_bounds and self.kappa_bounds[0] == self.kappa_bounds[1]:
            return self.kappa_bounds[0]
        return None

    def __bool__(self) -> bool:
        """True only for a proven yes."""
        return self.resilient is True

    def __str__(self) -> str:
        name = f"({self.r},{self.s})-resilient"
        if not self.resilient:
            return f"not {name}" if self.resilient is False else f"undecided whether {name}"
        if self.kappa_bounds is None:
            return name
        low, high = self.kappa_bounds
        return f"{name}, κ = {low:,}" if low == high else f"{name}, {low:,} ≤ κ ≤ {high:,}"

    def as_dict(self) -> dict[str, Any]:
        """What `byzopt graph check --json` prints."""
        return {
            "r": self.r,
            "s": self.s,
            "resilient": self.resilient,
            "reason": self.reason,
            "kappa": self.kappa,
            "kappa_bounds": list(self.kappa_bounds) if self.kappa_bounds else None,
            "witness": self.witness.as_dict() if self.witness else None,
        }


def resilience(
    graph: nx.Graph, r: int, s: int, kappa: bool = True, time_limit: float | None = TIME_LIMIT
) -> Answer:
    """Whether `graph` stays rooted when any r nodes, and then any s arcs into each node, are removed.

    This is Definition 2 of Zhu, Lin, Velasquez and Liu, "Resilient Distributed Optimization". κ is the
    fewest roots that such a removal can leave. An arc u → v means that v hears u; an edge is both arcs.
    `graph` may also be a NumPy, SciPy or pandas matrix, whose nonzero at row u and column v is that arc.

    After `time_limit` seconds (None for no limit), `.resilient` is None if it is still undecided, and
    `.kappa` is None if only `.kappa_bounds` are proven.

    >>> import networkx as nx
    >>> resilience(nx.complete_graph(8), r=1, s=2).kappa
    5
    >>> resilience(nx.cycle_graph(8), r=1, s=1).resilient
    False
    """
    deadline = deadline_after(time_limit)
    return _answer(numbered_graph(graph), checked_count(r, "r"), checked_count(s, "s"), kappa, deadline)


def repeatable_resilience(graph: nx.Graph, r: int, s: int) -> Answer:
    """`resilience` with κ, limited by work and not by time, for an answer that a run's result depends on."""
    network = numbered_graph(graph)
    network.work = Work(_PROPAGATIONS)
    return _answer(network, r, s, True, math.inf)


def _answer(network: NumberedGraph, r: int, s: int, kappa: bool, deadline: float) -> Answer:
    answer, bounds = decide(network, r, s, deadline)
    if not kappa or bounds is None:
        return answer
    bounds.estimate()
    bounds.narrow(deadline)
    return replace(answer, kappa_bounds=(bounds.low, bounds.high))


def largest_beta(graph: nx.Graph, dimension: int, time_limit: float | None = TIME_LIMIT) -> tuple[int, int]:
    """Proven bounds on the largest β for which `graph` is (β, dβ)-resilient; −1 if it is not even rooted."""
    deadline = deadline_after(time_limit)
    network = numbered_graph(graph)
    d = checked_count(dimension, "dimension", least=1)
    low = -1
    high = max(0, min((min(network.degrees) - 1) // (d + 1), (network.size - 1) // (2 * d + 1)))
    # Cheap tests alone come first, so that one hard β cannot hide the easy ones.
    for ends in (-math.inf, deadline):
        ceiling = high
        while low < ceiling:
            beta = (low + ceiling + 1) // 2 if ends < deadline else low + 1
            resilient = decide(network, beta, d * beta, ends)[0].resilient
            if resilient:
                low = beta
            else:
                ceiling = beta - 1
                high = high if resilient is None else ceiling
    return low, high


def decide(network: NumberedGraph, r: int, s: int, deadline: float) -> tuple[Answer, Bounds | None]:
    """The answer without κ and, for a yes, the first bounds on κ."""
    n = network.size

    def no(split: Split, opening: str = "") -> tuple[Answer, None]:
        witness = _witness(network, r, s, split)
        return Answer(r, s, False, f"{opening} {witness}".strip(), witness=witness), None

    def yes(reason: str, floor: int) -> tuple[Answer, Bounds]:
        return Answer(r, s, True, reason), Bounds(network, r, s, floor)

    if split := shortcuts.small_network(network, r, s):
        return no(split, f"It has {n} nodes, and needs r + 2s + 1 = {r + 2 * s + 1}.")
    if split := shortcuts.starved_node(network, r, s):
        starved = sum(degree <= r + s for degree in network.degrees)
        return no(
            split, f"Each node must hear r + s + 1 = {r + s + 1} others, which fails at {starved:,} of {n:,}."
        )
    if n <= r + s:
        return Answer(r, s, False, f"The definition needs more than r + s = {r + s} nodes."), None
    if r == s == 0:
        first, *others = shortcuts.sources(network)
        return no(Split([], first, others[0])) if others else yes("Some node reaches all others.", len(first))
    floor = shortcuts.degree_floor(network, r, s)
    if 2 * floor > n - r:
        return yes(
            f"Every closed set has at least {floor:,} of the {n - r:,} nodes left, so any two meet.", floor
        )
    shared = shortcuts.shared_neighbourhoods(network, r, s)
    floor = max(floor, shortcuts.packing_floor(shared, r, s))
    if (size := max(map(len, shared), default=0)) > r + 2 * s:
        return yes(f"Every closed set holds most of the same {size} nodes, so any two meet.", floor)
    if shortcuts.grows_from_some_clique(network, r, s):
        growth = f"each node hearing at least {r + s + 1} earlier ones"
        return yes(f"It grows from a complete graph of {r + 2 * s + 1} nodes, {growth}.", floor)
    if split := shortcuts.stalled_spread(network, s):
        return no(split)
    try:
        split = _search(network, r, s, deadline)
    except OutOfTime:
        return Answer(r, s, None, "The time limit was too short for the solver to tell."), None
    return no(split) if split else yes("A SAT solver proved that no two closed sets are disjoint.", floor)


def _search(network: NumberedGraph, r: int, s: int, deadline: float) -> Split | None:
    """Two disjoint closed sets from the SAT solver, or None if there are none. Raises OutOfTime."""
    if deadline - time.monotonic() < _SECONDS_PER_NODE * network.size:
        raise OutOfTime
    if r and network.size >= _RELAX_FROM_NODES:
        # A set that is closed for (r,s) is closed for (0, r+s) too.
        with contextlib.suppress(OutOfTime):
            ends = deadline if network.work else min(share(deadline, 1 / 3), time.monotonic() + 60)
            if find_split(network, 0, r + s, ends) is None:
                return None
    return find_split(network, r, s, deadline)


def _witness(network: NumberedGraph, r: int, s: int, split: Split) -> Witness:
    """Name the nodes, and check the result before anyone sees it."""
    removed, *groups = (tuple(network.names[node] for node in part) for part in split)
    first, second = sorted(groups, key=len)
    witness = Witness(r, s, removed, (first, second))
    if not witness.holds(network.graph):
        raise AssertionError("a witness failed its check; please report this with the graph")
    return witness


def numbered_graph(graph: object) -> NumberedGraph:
    """A caller's graph, checked and numbered."""
    if is_matrix(graph):
        with at_key("graph"):
            graph = from_matrix(graph, numbers=True)
    if not isinstance(graph, nx.Graph):
        cause = f"expected a NetworkX graph or a matrix, got {type(graph).__name__}"
        raise InputError(f"{cause}; byzopt.read_graph reads a file", key="graph")
    if not len(graph):
        raise InputError("has no nodes", key="graph")
    return NumberedGraph(graph)


def checked_count(value: object, name: str, least: int = 0) -> int:
    """A caller's whole number, checked."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"expected a whole number, {least} or more, got {value!r}", key=name)
    return int(value)


def deadline_after(time_limit: float | None) -> float:
    """The moment on the monotonic clock when a caller's time limit ends."""
    if time_limit is None:
        return math.inf
    if not isinstance(time_limit, numbers.Real) or not float(time_limit) >= 0:
        raise InputError(f"expected seconds, 0 or more, got {time_limit!r}", key="time_limit")
    return time.monotonic() + float(time_limit)
