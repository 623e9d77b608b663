"""Try each batched plug-in on a batch and on its agents alone, to see whether rows leak between them."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import TypeAlias

import numpy as np

from byzopt.algorithms import Algorithm
from byzopt.algorithms.running.agent_view import Moment
from byzopt.algorithms.running.batch import Batch
from byzopt.algorithms.running.batch_calls import States, send_batch, start_batch, update_batch
from byzopt.algorithms.running.batch_view import BatchView
from byzopt.core import randomness
from byzopt.core.arrays import Array, as_shaped
from byzopt.core.catalog import is_built_in, plug_in_errors
from byzopt.core.errors import InputError, RunError, at_key
from byzopt.core.kinds import Kind, is_batched
from byzopt.core.specs import build, spec_of
from byzopt.node.agent import Agent
from byzopt.objectives import Objective
from byzopt.rules import Rule
from byzopt.scenario.beginning import beginning_of
from byzopt.scenario.checked import Scenario
from byzopt.scenario.cluster_state import ClusterState

# Results by name, with a row for each of the agents at these places of the trial batch.
_Trial: TypeAlias = Callable[[list[int]], States]

_UPDATES = 3
# A difference under this share of the largest result is put down to rounding.
_ROUNDING = 1e-10


@np.errstate(all="ignore")
def check_batches(scenario: Scenario) -> list[str]:
    """Refuse a plug-in that leaks. One that only rounds otherwise in a batch is run an agent at a time."""
    degree = max(map(len, beginning_of(scenario).senders))
    # Where two axes have one length, a mix-up of them can go unseen.
    size = next(size for size in (5, 6, 7) if size not in (degree, scenario.dimension))
    warnings = []
    for algorithm in scenario.algorithms():
        if algorithm.per_neighbour and not is_batched(type(algorithm)):
            cause = f"{type(algorithm).__name__} has per_neighbour, which is for batched = True"
            raise InputError(
                f"{cause}. An agent alone keeps a dict by its neighbours' names", key="algorithm"
            )
    for key, kind, trial in _trials(scenario, degree):
        with at_key(key):
            if not _same_bits(kind, trial, size):
                scenario.unbatched |= {type(kind)}
                warnings.append(
                    f"{type(kind).__name__} rounds otherwise in a batch than alone, as products with @ "
                    "do. So that the engines agree, it is run for one agent at a time, which is slower. "
                    "np.einsum and (a * b).sum(axis=-1) round alike in any batch"
                )
    return warnings


def _trials(scenario: Scenario, degree: int) -> Iterator[tuple[str, Kind, _Trial]]:
    def needs_trial(kind: Kind) -> bool:
        return is_batched(type(kind)) and not is_built_in(type(kind))

    if needs_trial(scenario.rule) and degree >= scenario.rule.needs(scenario.dimension, scenario.beta):
        yield "rule", scenario.rule, partial(_mixes, scenario, degree)
    for objective in filter(
        needs_trial, {type(each): each for each in scenario.objectives.values()}.values()
    ):
        yield "objective", objective, partial(_subgradients, scenario, objective)
    for algorithm in filter(needs_trial, scenario.algorithms()):
        yield "algorithm", algorithm, partial(_states, scenario, algorithm, degree)


def _same_bits(kind: Kind, trial: _Trial, size: int) -> bool:
    """Raises InputError unless the batch and its agents alone differ by rounding at most."""
    name = type(kind).__name__
    try:
        alone = [trial([place]) for place in range(size)]
    except (Exception, SystemExit):
        # That is not the batch's doing. The run will say whose it is.
        return True
    try:
        with plug_in_errors(kind, "update" if isinstance(kind, Algorithm) else ""):
            together = trial(list(range(size)))
    except InputError as error:
        cause = str(error).replace(f"{RunError.__name__}: ", "")
        raise InputError(
            f"{name} has batched = True, and works for one agent, but not for a batch of {size}: {cause}"
        ) from None
    same = True
    for what, rows in together.items():
        batch = rows.astype(np.float64)
        apart = np.concatenate([each.get(what, rows[:0]) for each in alone]).astype(np.float64)
        slack = _ROUNDING * np.abs(batch[np.isfinite(batch)]).max(initial=0.0)
        if apart.shape != batch.shape or not np.allclose(batch, apart, 0, slack, equal_nan=True):
            raise InputError(_leak(name, what, batch, apart))
        same = same and np.array_equal(batch, apart, equal_nan=True)
    return same


def _leak(name: str, what: str, batch: Array, apart: Array) -> str:
    by = f"by up to {np.nanmax(np.abs(batch - apart)):.3g}" if batch.shape == apart.shape else "in shape"
    return (
        f"{name} has batched = True, but leaks between agents: in a batch of {len(batch)}, an agent's {what} "
        f"differs {by} from what the same agent gets alone. Axis 0 of every array runs over the agents. Look "
        "for a mean, sum, norm, sort or index along axis 0 or over a whole array, for values kept in self, "
        "and for random numbers that do not come from agent.rng(). Or remove batched = True"
    )


def _points(scenario: Scenario, places: list[int], count: int, purpose: object, length: int = 0) -> Array:
    """`count` points for each place. They are positive, and each place has a scale of its own."""
    length = length or scenario.dimension
    numbers = count * length
    drawn = [randomness.uniform(numbers, 0, "batch trial", purpose, place) * 3.0**place for place in places]
    return np.reshape(drawn, (len(places), count, length)) / 9


def _mixes(scenario: Scenario, degree: int, places: list[int]) -> States:
    rule = build(Rule, spec_of(scenario.rule), scenario.context)
    own, received = _points(scenario, places, 1, "own")[:, 0], _points(scenario, places, degree, "heard")
    rule.warm(degree, scenario.dimension, scenario.beta)
    return {"mix": as_shaped(rule.mix(own, received, scenario.beta), own.shape, "mix")}


def _subgradients(scenario: Scenario, objective: Objective, places: list[int]) -> States:
    points = _points(scenario, places, 1, "own")[:, 0]
    slopes = build(Objective, spec_of(objective), scenario.context).subgradient(points)
    return {"subgradient": as_shaped(slopes, points.shape, "subgradient")}


def _states(scenario: Scenario, algorithm: Algorithm, degree: int, places: list[int]) -> States:
    """The states at the start and after each of a few updates, on made-up messages."""
    cluster, layout = ClusterState(scenario), scenario.layout
    numbers = [n for n, each in enumerate(cluster.members) if scenario.algorithm_of(each.name) is algorithm]
    senders = max(([*scenario.graph.pred[name]] for name in scenario.graph), key=len)
    x = _points(scenario, places, 1, "own")[:, 0]
    with contextlib.ExitStack() as stack:
        agents = []
        for place, start in zip(places, x, strict=True):
            config = cluster.agent_config(numbers[place % len(numbers)], start.tobytes())
            agents.append(Agent(config, scenario.context.folder))
            stack.callback(agents[-1].close)
        assert agents[0].execution
        instance = agents[0].execution.algorithm
        batch = Batch(
            len(agents), lambda row: agents[row].parts, lambda _: senders, receivers=lambda _: senders
        )
        states = start_batch(instance, layout, BatchView(batch, 0, starting=True), x)
        found = {f"first {name!r}": rows.copy() for name, rows in states.items()}
        for tick in range(_UPDATES):
            if layout.addressed:
                parts, sending = send_batch(instance, layout, BatchView(batch, tick, sending=True), states)
                found |= {
                    f"{name!r} sent in tick {tick}": rows.copy()
                    for name, rows in zip(layout.sends, parts, strict=True)
                }
                found |= {} if sending is None else {f"choice of receivers in tick {tick}": sending}
            heard = [
                _points(scenario, places, degree, (tick, name), length)
                for name, length in zip(layout.sends, layout.lengths, strict=True)
            ]
            times = _points(scenario, places, degree + 1, (tick, "times"), 1)[..., 0]
            moment = Moment(times[:, :1], times[:, 1:]) if scenario.is_timed else None
            states, _ = update_batch(instance, layout, BatchView(batch, tick, moment=moment), states, heard)
            found |= {f"{name!r} after update {tick + 1}": rows.copy() for name, rows in states.items()}
    return found
