"""Call a batched algorithm for many agents at once, and check what it returns."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from byzopt.algorithms import Algorithm
from byzopt.algorithms.running.batch import places_among
from byzopt.algorithms.running.batch_view import BatchView, same_rows
from byzopt.algorithms.running.states import OWNERS, StateLayout
from byzopt.core.arrays import Array
from byzopt.core.catalog import is_built_in
from byzopt.core.errors import RunError

# A batch's states: each entry has a row for each agent.
States: TypeAlias = dict[str, NDArray[Any]]


def start_batch(algorithm: Algorithm, layout: StateLayout, agents: BatchView, x: Array) -> States:
    """The first states."""
    states = _checked(algorithm.start(agents, x.copy()), algorithm, "start", layout, agents)  # type: ignore[arg-type]
    # The scenario's start may lie outside the constraint. Only a new x is projected.
    moved = ~same_rows(np.ascontiguousarray(states["x"]), x)
    if agents._first.constraint and moved.any():
        states["x"] = np.where(moved[:, None], agents.project(states["x"]), x)
    return states


def update_batch(
    algorithm: Algorithm,
    layout: StateLayout,
    agents: BatchView,
    states: States,
    heard: Array | Sequence[Array],
) -> tuple[States, Array]:
    """The next states, and each mix of x. `heard` has (agents, m, length) parts, which may change."""
    if algorithm.per_neighbour:
        states, heard = _by_neighbour(algorithm, layout, agents, states), agents._with_dropped(heard)
    x, by_name = states["x"], dict(zip(layout.sends, heard, strict=True))
    heard_x = by_name.get("x")
    if heard_x is not None:
        # A built-in algorithm changes no x in place, so they need no copies.
        agents._watch(x, heard_x, copies=not is_built_in(type(algorithm)))
    result = algorithm.update(agents, states, by_name)  # type: ignore[arg-type]
    states = _checked(result, algorithm, "update", layout, agents)
    if agents._first.constraint:
        states["x"] = agents.project(states["x"])
    return states, np.full(x.shape, np.nan) if agents._mixed is None else agents._mixed


def send_batch(
    algorithm: Algorithm, layout: StateLayout, agents: BatchView, states: States
) -> tuple[list[Array], NDArray[np.bool_] | None]:
    """The parts of addressed messages, each with a row for each agent or for each of its receivers.

    Then comes which receivers are sent anything, or None if all are.
    """
    shape = size, _ = agents.receivers.shape
    states = _by_neighbour(algorithm, layout, agents, states)
    if algorithm.per_neighbour and (places := agents._batch.receivers_among_senders) is not None:
        for name in algorithm.per_neighbour:
            states[name] = _moved(
                states[name], places, np.zeros(shape + states[name].shape[2:], states[name].dtype)
            )
    source = f"{type(algorithm).__name__}.{'update' if type(algorithm).send is Algorithm.send else 'send'}()"
    result = algorithm.send(agents, states, agents.receivers)  # type: ignore[arg-type]
    if result is None:
        return [np.zeros((size, length)) for length in layout.lengths], np.zeros(shape, np.bool_)
    parts, sending = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
    if sending is not None and ((sending := np.asarray(sending)).shape != shape or sending.dtype != np.bool_):
        got = f"{sending.dtype} of shape {sending.shape}"
        raise RunError(f"{source} must say whom it sends to with booleans of shape {shape}, not with {got}")
    return layout.checked_parts(parts, source, (size,), shape), sending


def _checked(
    result: object, algorithm: Algorithm, method: str, layout: StateLayout, agents: BatchView
) -> States:
    source, batch = f"{type(algorithm).__name__}.{method}()", agents._batch
    states = layout.arrays(result, source, (batch.size,))
    for name in algorithm.per_neighbour:
        if name not in states or states[name].shape[1:2] != (batch.degree,):
            got = f"with shape {states[name].shape}" if name in states else "nothing"
            raise RunError(
                f"{source} must return {name!r} with a row for each agent's {batch.degree} neighbours, as "
                f"`per_neighbour` names it, but returned {got}"
            )
        states[name + OWNERS] = batch.sender_ids
    return states


def _by_neighbour(algorithm: Algorithm, layout: StateLayout, agents: BatchView, states: States) -> States:
    """The states as the algorithm is to see them: its `per_neighbour` entries fit the graph as it is now."""
    states, fresh = states.copy(), None
    for name in algorithm.per_neighbour:
        owners, senders = states.pop(name + OWNERS), agents._batch.sender_ids
        if owners is not senders and not np.array_equal(owners, senders):
            starting = BatchView(agents._batch, agents.tick, starting=True, ticks=agents._ticks)
            fresh = fresh or start_batch(algorithm, layout, starting, states["x"])
            states[name] = _moved(states[name], places_among(senders, owners), fresh[name].copy())
    return states


def _moved(rows: NDArray[Any], places: NDArray[np.intp], others: NDArray[Any]) -> NDArray[Any]:
    """`others`, with each agent's row from that place wherever there is one."""
    agent, column = np.nonzero(places >= 0)
    others[agent, column] = rows[agent, places[agent, column]]
    return others
