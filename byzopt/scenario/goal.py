"""What a run is judged by, beside its objectives: a constraint, `[optimum]`, measures and expectations."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Literal

from byzopt.core import catalog
from byzopt.core.arrays import Vector
from byzopt.core.errors import InputError, at_key, suggest
from byzopt.core.files.store import is_stored_name
from byzopt.core.kinds import Context, Kind, param
from byzopt.core.specs import build, convert
from byzopt.core.text import read_bytes
from byzopt.measures.built_in import BUILT_IN
from byzopt.measures.declaration import Measure
from byzopt.measures.expectations import Expect, Expectation
from byzopt.measures.own import OwnMeasure, check_name, own_measure
from byzopt.objectives import Objective
from byzopt.objectives.classification import Labelled
from byzopt.objectives.constraints import Constraint
from byzopt.objectives.geometry import refuse_huge
from byzopt.objectives.networks import Torch
from byzopt.objectives.sets import Ball, Box, Polytope
from byzopt.optimum import Optimum, solve
from byzopt.optimum.solver import stated_optimum
from byzopt.scenario.data_files import read_as_one
from byzopt.scenario.tables import read_table


class StatedOptimum(Kind):
    """Which X* runs are judged by, under `[optimum]`. One that is stated is used in place of byzopt's own."""

    of: Literal["all", "honest"] | None = param(
        None,
        doc="Whose objectives X* minimises: those of `all` the nodes present, liars and crashed ones "
        "included, which is the default, or those of the agents that are `honest` at the time.",
    )
    point: Vector | None = param(None, doc="X* is this one point.")
    set: Constraint | None = param(None, doc="X* is this `box`, `ball` or `polytope`.")

    def setup(self, context: Context) -> None:
        if (self.point is None) == (self.set is None) and (self.set is not None or self.of is None):
            raise InputError("give either point or set" + ', or of = "honest"' * (self.set is None))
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
    """The part of a scenario that measuring and judging need. Making one runs no plug-in."""

    constraint: Constraint | None = None
    # `[optimum]`, if it gives a point or a set.
    stated: StatedOptimum | None = None
    # The scenario's `[objective]`, if it has held-out rows.
    classifier: Labelled | None = None
    # Why the stored scenario could not be read, if so. There may then be a constraint, so X* is unknown.
    unreadable: str = ""
    # Whether X* is that of the honest agents' objectives alone.
    honest_only: bool = False
    # The plug-ins of `[measures]`, by name. In a stored run's goal each is None.
    own: Mapping[str, OwnMeasure | None] = field(default_factory=dict, compare=False)
    expect: tuple[Expectation, ...] = ()
    # Whether the held-out rows are classified by a user's network, so that the run records the accuracy.
    has_network: bool = False

    @cached_property
    def measures(self) -> dict[str, Measure]:
        """Every measure by name: the built-in ones, then the scenario's own."""
        return BUILT_IN | {name: own_measure(name, plug_in) for name, plug_in in self.own.items()}

    @property
    def always(self) -> list[str]:
        """The names of the measures that `[expect]` needs at every tick."""
        return list(dict.fromkeys(each.measure for each in self.expect if each.when == "always"))

    @property
    def shown(self) -> list[str]:
        """The names of the measures whose curves are given unasked, as by `Run.errors()`."""
        expected = {each.measure for each in self.expect}
        return [
            name
            for name, each in self.measures.items()
            if (each.in_errors or name in expected)
            and (each.needs != "held-out rows" or self.classifier or self.has_network)
        ]

    def named(self, names: Iterable[str]) -> list[Measure]:
        """The measures of these names, each once."""
        for name in (names := list(dict.fromkeys(names))):
            if name not in self.measures:
                raise InputError(f"unknown measure {name!r}; {suggest(name, self.measures)}")
        return [self.measures[name] for name in names]

    def may_take_code(self, measure: Measure) -> bool:
        """Whether a measure may need a plug-in: it is the user's own, or it needs values or predictions."""
        is_unbuilt = measure.needs == "held-out rows" and self.has_network
        return measure.name in self.own or measure.needs == "values" or is_unbuilt

    def optimum(self, objectives: Sequence[Objective], dimension: int, *, as_started: bool) -> Optimum | None:
        """X* of some objectives, of which there are none if they could not be built.

        A stated X* holds only `as_started`: while the nodes present are those that the run began with.
        """
        if self.unreadable:
            return None
        if self.stated and as_started:
            can_be_run = all(catalog.is_built_in(type(objective)) for objective in objectives)
            return stated_optimum(self.stated.shape(), objectives if can_be_run else [])
        return solve(objectives, dimension, self.constraint)


def goal_of(
    constraint: Constraint | None,
    optimum: StatedOptimum | None,
    classifier: Labelled | None,
    own: Mapping[str, OwnMeasure | None],
    expect: Expect | None,
) -> Goal:
    """The goal that a scenario's tables give. Raises InputError for a wrong name or line."""
    for name in own:
        with at_key(f'measures."{name}"'):
            check_name(name)
    return Goal(
        constraint,
        optimum if optimum and (optimum.point is not None or optimum.set) else None,
        classifier,
        honest_only=optimum is not None and optimum.of == "honest",
        own=own,
        expect=expect.parsed(own) if expect else (),
        has_network=isinstance(classifier, Torch),
    )


def stored_goal(path: Path, context: Context) -> Goal:
    """The goal of the scenario in a run's folder. No file is read but those that the folder keeps."""
    try:
        # Most scenarios have none of these, and a long one takes a while to parse.
        text = read_bytes(path)
        if not any(word in text for word in (b"constraint", b"optimum", b"test", b"measures", b"expect")):
            return Goal()
        table = read_table(path)[0]
        with at_key("constraint"):
            constraint = convert(table.get("constraint"), Constraint | None, context)
        with at_key("optimum"):
            optimum = convert(table.get("optimum"), StatedOptimum | None, context)
        with at_key("expect"):
            expect = convert(table.get("expect"), Expect | None, context)
        own = dict.fromkeys(table["measures"]) if isinstance(table.get("measures"), dict) else {}
        spec = table.get("objective")
        if isinstance(spec, dict) and spec.get("kind") == Torch.kind:
            return replace(goal_of(constraint, optimum, None, own, expect), has_network="test" in spec)
        return goal_of(constraint, optimum, _stored_classifier(spec, context), own, expect)
    except InputError as error:
        return Goal(unreadable=str(InputError(error.cause, key=error.key, file=path.name)))


def _stored_classifier(spec: object, context: Context) -> Labelled | None:
    """A stored objective that has held-out rows. None if it has none, or if its data is gone."""
    kinds = list(catalog.built_in(Labelled))
    if not isinstance(spec, dict) or "test" not in spec or spec.get("kind") not in kinds:
        return None
    if not all(is_stored_name(spec[key]) for key in ("file", "test") if isinstance(spec.get(key), str)):
        return None
    try:
        # An earlier release did not store what its two files settle together.
        settled = read_as_one({"objective": spec}, context)[0]["objective"]
        return classifier_of(build(Objective, settled, context))
    except InputError:
        return None


def classifier_of(objective: Objective) -> Labelled | None:
    """The objective, if it has rows to measure accuracy on."""
    return objective if isinstance(objective, Labelled) and objective.test is not None else None
