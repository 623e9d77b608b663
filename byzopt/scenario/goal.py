"""What a run is judged against, beside its objectives: a constraint, a stated X*, and held-out rows."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from byzopt.core import catalog
from byzopt.core.arrays import Array, Vector
from byzopt.core.errors import InputError, at_key
from byzopt.core.files.store import is_stored_name
from byzopt.core.kinds import Context, Kind, param
from byzopt.core.specs import build, convert
from byzopt.core.text import read_bytes
from byzopt.objectives import Objective
from byzopt.objectives.classification import Labelled
from byzopt.objectives.constraints import Constraint
from byzopt.objectives.geometry import refuse_huge
from byzopt.objectives.sets import Ball, Box, Polytope
from byzopt.optimum import Optimum, solve
from byzopt.optimum.regions import Region
from byzopt.optimum.solver import stated_optimum
from byzopt.scenario.tables import read_table


class StatedOptimum(Kind):
    """X* on the scenario's word, under `[optimum]`. It is used where byzopt cannot find X* itself."""

    point: Vector | None = param(None, doc="The one minimiser of the sum of all the nodes' objectives.")
    set: Constraint | None = param(None, doc="All the minimisers, as a `box`, a `ball` or a `polytope`.")

    def setup(self, context: Context) -> None:
        if (self.point is None) == (self.set is None):
            raise InputError("give either point or set")
        if self.point is not None:
            refuse_huge(point=self.point)

    def shape(self) -> Box | Ball | Polytope:
        """An objective that is zero on exactly X*."""
        if self.set is not None:
            return self.set.shape()
        assert self.point is not None
        return Box(lower=self.point, upper=self.point)


@dataclass(frozen=True)
class Goal:
    """The part of a scenario that measuring needs. Making one runs no plug-in."""

    constraint: Constraint | None = None
    stated: StatedOptimum | None = None
    # The scenario's `[objective]`, if it has held-out rows.
    classifier: Labelled | None = None
    # Why the stored scenario could not be read, if so. There may then be a constraint, so X* is unknown.
    unreadable: str = ""

    def optimum(self, objectives: Sequence[Objective], dimension: int, *, as_started: bool) -> Optimum | None:
        """X* of some objectives, of which there are none if they could not be built.

        A stated X* holds only `as_started`: for the objectives of all the nodes that the run began with.
        """
        if self.unreadable:
            return None
        found = solve(objectives, dimension, self.constraint)
        if self.stated and as_started and (found is None or type(found.region) is Region):
            can_be_run = all(catalog.is_built_in(type(objective)) for objective in objectives)
            return stated_optimum(self.stated.shape(), objectives if can_be_run else [])
        return found

    def accuracy(self, states: Array) -> float | None:
        """The mean test accuracy of some states, or None if there are none or no rows are held out."""
        if self.classifier is None or not len(states):
            return None
        return float(self.classifier.accuracies(states).mean())


def stored_goal(path: Path, context: Context) -> Goal:
    """The goal of the scenario in a run's folder. No file is read but those that the folder keeps."""
    try:
        # Most scenarios have none of these, and a long one takes a while to parse.
        text = read_bytes(path)
        if not any(word in text for word in (b"constraint", b"optimum", b"test")):
            return Goal()
        table = read_table(path)[0]
        with at_key("constraint"):
            constraint = convert(table.get("constraint"), Constraint | None, context)
        with at_key("optimum"):
            stated = convert(table.get("optimum"), StatedOptimum | None, context)
    except InputError as error:
        return Goal(unreadable=str(InputError(error.cause, key=error.key, file=path.name)))
    return Goal(constraint, stated, _stored_classifier(table.get("objective"), context))


def _stored_classifier(spec: object, context: Context) -> Labelled | None:
    """None too if its data is gone, which leaves the accuracy unknown."""
    if (
        not isinstance(spec, dict)
        or "test" not in spec
        or spec.get("kind") not in [*catalog.built_in(Labelled)]
    ):
        return None
    if not all(is_stored_name(spec[key]) for key in ("file", "test") if isinstance(spec.get(key), str)):
        return None
    try:
        return classifier_of(build(Objective, spec, context))
    except InputError:
        return None


def classifier_of(objective: Objective) -> Labelled | None:
    """The objective, if it has rows to measure accuracy on."""
    return objective if isinstance(objective, Labelled) and objective.test is not None else None
