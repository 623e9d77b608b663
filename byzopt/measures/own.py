"""The user's own measures, under `[measures]`. Each is a plug-in, which only the coordinator runs."""

import inspect
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from byzopt.core.arrays import Array, real
from byzopt.core.catalog import plug_in_errors
from byzopt.core.errors import InputError, RunError
from byzopt.core.kinds import Kind
from byzopt.measures.built_in import BUILT_IN
from byzopt.measures.declaration import Measure, Stretch
from byzopt.objectives import Objective
from byzopt.optimum import mean_value

# Such a name is also a variable in MATLAB, and stays text in a spreadsheet.
NAME = r"[A-Za-z][A-Za-z0-9_]{0,62}"
# The keys and columns that stand beside the measures: in a summary, an export, a sweep and `plot --show`.
_TAKEN = """
    run state engine ticks tick converged converged_at settles_at tolerance nonconforming_nodes outcome
    ticks_per_second startup_seconds optimum_source guaranteed expect breaches status message seed
    cell at inputs runs failed seconds file allow_pickle states graph
"""
# A summary has these keys too. A stored run may have a measure of such a name, so it is not refused.
HIDDEN_NAMES = ("emulated_seconds", "seconds_to_converge", "oldest_age", "blocked")


@dataclass(frozen=True)
class MeasureView:
    """What an own measure sees at one tick."""

    tick: int
    # These three have a row for each agent that is honest at that tick: its name, state and first state.
    names: list[str]
    x: Array
    start: Array
    _objectives: Sequence[Objective] = field(repr=False)

    def objective(self, x: ArrayLike) -> float | Array:
        """The mean of the objectives that X* minimises: a number at a point, or one for each row of many."""
        points = np.asarray(x, dtype=np.float64)
        if points.shape[-1:] != self.x.shape[1:] or points.ndim > 2:
            raise ValueError(f"view.objective takes {self.x.shape[1]} numbers, or rows of them")
        values = mean_value(self._objectives, points)
        return values if points.ndim == 2 else float(values[0])


class OwnMeasure(Kind):
    """A function of a `MeasureView`, as the plug-in that it is made into."""

    family = "measure"
    home = __name__
    is_function = True

    def value(self, view: MeasureView) -> float:
        """The measure at one tick."""
        raise NotImplementedError


def check_name(name: str) -> None:
    """Refuse a name that an own measure cannot have."""
    if not re.fullmatch(NAME, name):
        raise InputError("a measure's name is a letter, then up to 62 letters, digits and underscores")
    if name in (*BUILT_IN, *(each.short for each in BUILT_IN.values()), *_TAKEN.split()):
        raise InputError(f"byzopt already uses the name {name!r}; choose another, such as 'my_{name}'")


def own_measure(name: str, plug_in: OwnMeasure | None) -> Measure:
    """Declare a user's measure. A stored run has no plug-in, and its recorded values are read instead."""
    if plug_in is None:
        return Measure(name, name, name, "", Stretch.unknown, is_signed=True)
    doc = inspect.cleandoc(type(plug_in).__doc__ or "")
    return Measure(name, name, name, doc, partial(_values, name, plug_in), is_signed=True)


def _values(name: str, plug_in: OwnMeasure, at: Stretch) -> Array:
    agents, values = at.agents, []
    for tick, x in zip(at.ticks, at.states, strict=True):
        # Copies, so that a measure which changes its view changes nothing else.
        view = MeasureView(
            int(tick), [*agents.names], x.copy(), agents.start.copy(), agents.problem.objectives
        )
        try:
            with plug_in_errors(plug_in, ""):
                result = plug_in.value(view)
            values.append(_number(result))
        except (InputError, RunError) as error:
            raise RunError(f"at tick {tick:,}, the measure {name!r} failed: {error}") from None
    return np.array(values)


def _number(result: object) -> float:
    try:
        number = np.asarray(real(result, "it returned"))
    except ValueError:
        number = np.asarray(None)
    if number.dtype.kind not in "biuf":
        raise RunError(f"it returned {repr(result)[:60]}, but must return a number")
    if number.size != 1:
        raise RunError(
            f"it returned an array of shape {number.shape}, but must return one number; try .max()"
        )
    return float(number.item())
