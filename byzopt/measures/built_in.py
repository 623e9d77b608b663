"""The built-in measures. To add one, write its function here under `@_declare`.

The summary, `Run.errors()`, exports, `[expect]`, sweeps, plots, the report and the reference then have it.
"""

import itertools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.codes import Fate, Role
from byzopt.measures.declaration import Frames, Measure, Problem, Stretch
from byzopt.measures.geometry import diameter, diameters, mean_states, values_at, worst_values

F = TypeVar("F", bound=Callable[[Any], Array])

# The worst value takes every objective at every agent's state. This many agents² × coordinates take seconds,
# which a summary does not spend.
MAX_VALUE_WORK = 2 * 10**8

BUILT_IN: dict[str, Measure] = {}


def _declare(short: str, label: str, *, from_log: bool = False, **traits: Any) -> Callable[[F], F]:
    """Declare a function as the measure of its name. `traits` are the other fields of `Measure`.

    The function takes a `Stretch` of states or, if it is `from_log`, the log's `Frames`.
    """

    def add(function: F) -> F:
        name, doc = function.__name__, " ".join((function.__doc__ or "").split())
        compute, read = (Stretch.unknown, function) if from_log else (function, None)
        BUILT_IN[name] = Measure(name, short, label, doc, compute, read=read, **traits)
        return function

    return add


@_declare("consensus", "consensus error")
def consensus_error(at: Stretch) -> Array:
    """The largest distance between two honest agents."""
    return np.array([diameter(at.states[0])]) if at.is_end else at.where_finite(diameters)


@_declare("distance", "distance to X*", needs="optimum")
def distance_to_optimum(at: Stretch) -> Array:
    """The largest distance from an honest agent to X*."""
    return _distance(at, at.agents.problem)


@_declare("honest-distance", "distance to the honest X*", needs="optimum", in_errors=False)
def distance_to_honest_optimum(at: Stretch) -> Array:
    """The largest distance from an honest agent to the X* of the honest agents' objectives alone."""
    return _distance(at, at.agents.own_problem)


@_declare("error", "error", in_summary=False, in_errors=False)
def error(at: Stretch) -> Array:
    """The larger of `consensus_error` and `distance_to_optimum`. Where X* is unknown, it is the first."""
    larger: Array = np.fmax(consensus_error(at), distance_to_optimum(at))
    return larger


@_declare("gap", "objective gap, worst agent", needs="optimum")
def objective_gap(at: Stretch) -> Array:
    """The largest amount by which the mean objective at an honest agent's state exceeds its value on X*."""
    return _gap(at, objective_value)


@_declare("mean-distance", "distance to X*, mean state", needs="optimum")
def distance_at_mean(at: Stretch) -> Array:
    """The distance from the honest agents' mean state to X*."""
    optimum = at.agents.problem.optimum
    return at.where_finite(lambda states: optimum.distances(mean_states(states))) if optimum else at.unknown()


@_declare("mean-gap", "objective gap, mean state", needs="optimum")
def gap_at_mean(at: Stretch) -> Array:
    """The objective gap at the honest agents' mean state."""
    objectives = at.agents.problem.objectives
    return _gap(at, lambda at: at.where_finite(lambda states: values_at(mean_states(states), objectives)))


@_declare("value", "loss, worst agent", needs="values", is_signed=True, in_errors=False, is_costly=True)
def objective_value(at: Stretch) -> Array:
    """The loss: the largest value of the mean objective at an honest agent's state. It needs no X*."""
    objectives = at.agents.problem.objectives
    too_long = at.is_end and at.states.shape[2] > 2 and len(objectives) * at.states.size > MAX_VALUE_WORK
    if too_long or not objectives:
        return at.unknown()
    return at.where_finite(lambda states: worst_values(states, objectives))


@_declare("accuracy", "test accuracy", needs="held-out rows", is_share=True, is_costly=True)
def test_accuracy(at: Stretch) -> Array:
    """The honest agents' mean accuracy on the held-out rows, from 0 to 1."""
    classifier = at.agents.classifier
    return np.array([classifier.accuracies(x).mean() for x in at.states]) if classifier else at.unknown()


@_declare("bits", "bits sent", from_log=True, in_errors=False)
def bits_sent(frames: Frames) -> Array:
    """The payload of honest agents' messages so far: 64 bits a number, or what the compressor declares."""
    totals, arcs, degrees = [0], None, np.zeros(0, np.intp)
    silence = int(Fate.SILENT)
    for frame in itertools.islice(frames, 1, None):
        if frame.record.bits is not None:
            totals.append(frame.record.bits)
            continue
        if frame.in_neighbours is not arcs:
            arcs = frame.in_neighbours
            degrees = np.bincount(np.fromiter(itertools.chain(*arcs), np.intp), minlength=len(arcs))
        honest = frame.roles == int(Role.HONEST)
        silent = int(honest[[note.sender for note in frame.record.notes if note.fate == silence]].sum())
        totals.append(totals[-1] + 64 * frame.layout.width * (int(degrees[honest].sum()) - silent))
    return np.array(totals, np.float64)


@_declare("age", "mean age of values, ms", from_log=True, in_summary=False, in_errors=False)
def mean_age(frames: Frames) -> Array:
    """With `[clock]`: the mean age of the values that honest agents have used so far, in milliseconds."""
    return np.array([frame.record.times.mean_age if frame.record.times else np.nan for frame in frames])


@_declare("updates", "updates, slowest agent", from_log=True, in_summary=False, in_errors=False)
def updates(frames: Frames) -> Array:
    """With `[clock]`: the fewest updates that an honest agent has made so far."""
    counts: Iterable[Any] = (
        np.array(each.record.times.updates)[each.final_roles == Role.HONEST] if each.record.times else []
        for each in frames
    )
    return np.array([min(each, default=np.nan) for each in counts], np.float64)


def _distance(at: Stretch, problem: Problem) -> Array:
    if (optimum := problem.optimum) is None:
        return at.unknown()
    return at.where_finite(lambda states: optimum.distances(states).reshape(len(states), -1).max(axis=1))


def _gap(at: Stretch, value: Callable[[Stretch], Array]) -> Array:
    """How far `value` is above that on X*. Outside a constraint it can be below, which counts as 0."""
    optimum = at.agents.problem.optimum
    if optimum is None or np.isnan(optimum.value):
        return at.unknown()
    gaps: Array = np.maximum(value(at) - optimum.value, 0)
    return gaps
