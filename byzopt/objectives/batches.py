"""The subgradients of many agents at once, from their objectives' numbers stacked into arrays."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array, as_shaped
from byzopt.core.catalog import is_built_in
from byzopt.kernels import Plan
from byzopt.objectives import Objective
from byzopt.objectives.geometry import HUGE

_ALONE = -1
_SAFE_SQUARE = (HUGE / 2) ** 2


class _Part(NamedTuple):
    """The agents of one form in a batch."""

    rows: NDArray[np.intp] | slice
    subgradients: Callable[[Array], Array]


class Stacks:
    """Every agent's objective, sorted by form. An agent is known by its place in the list."""

    def __init__(
        self, objectives: Sequence[Objective], instance: Callable[[Objective], Objective | None]
    ) -> None:
        """`instance` gives the instance of a plug-in that takes many points at once, if there is one."""
        self.objectives, self._instance = objectives, instance
        forms: dict[object, int] = {}
        self._members: list[list[Objective]] = []
        numbers: list[list[tuple[Array, ...]]] = []
        places = dict.fromkeys(objectives, (_ALONE, 0))
        built_in = set(filter(is_built_in, set(map(type, places))))
        for objective in places:
            stackable = objective._byzopt_stackable() if type(objective) in built_in else None
            if stackable or instance(objective):
                form = forms.setdefault(
                    (type(objective), stackable.form) if stackable else objective, len(forms)
                )
                if form == len(numbers):
                    self._members.append([])
                    numbers.append([])
                places[objective] = form, len(numbers[form])
                self._members[form].append(objective)
                numbers[form].append(stackable.arrays if stackable else ())
        self._arrays = [[np.array(column) for column in zip(*rows, strict=True)] for rows in numbers]
        self._forms, self._places = np.array([places[each] for each in objectives], np.intp).reshape(-1, 2).T

    def of(self, agents: NDArray[np.int32]) -> Callable[[Array], Array]:
        """From these agents' points to their subgradients. A row left NaN is for the objective to fill."""
        forms, parts = self._forms[agents], []
        for form in [forms[0]] if (forms == forms[0]).all() else np.unique(forms):
            rows = np.flatnonzero(forms == form)
            if form != _ALONE:
                function = self._function(form, self._places[agents[rows]])
                parts.append(_Part(slice(None) if len(rows) == len(agents) else rows, function))
        return functools.partial(_subgradients, parts)

    def compiled(self) -> tuple[list[Plan], NDArray[np.intp]]:
        """The forms that have a kernel, with a row for each objective. Then each agent's row among them all.

        That is −1 where its subgradient is left to Python.
        """
        plans: list[Plan] = []
        rows, count = np.full(len(self._forms), -1), 0
        for form, (members, arrays) in enumerate(zip(self._members, self._arrays, strict=True)):
            if plan := members[0]._byzopt_kernel():
                plans.append(Plan(plan.name, arrays[0]))
                np.add(self._places, count, out=rows, where=self._forms == form)
                count += len(members)
        return plans, rows

    def _function(self, form: int, places: NDArray[np.intp]) -> Callable[[Array], Array]:
        first, arrays = self._members[form][0], self._arrays[form]
        if plug_in := self._instance(first):
            return lambda points: as_shaped(
                plug_in.subgradient(points.copy()), points.shape, "subgradient"
            ).copy()
        if len(self._members[form]) > 1:
            arrays = [each[places] for each in arrays]
        return lambda points: first._byzopt_subgradients(points, *arrays)


def _subgradients(parts: list[_Part], points: Array) -> Array:
    # Near overflow, objectives take special care. The sum is also NaN or infinite if any number is.
    is_ordinary = np.vdot(points, points) < _SAFE_SQUARE
    if is_ordinary and parts and type(parts[0].rows) is slice:
        return parts[0].subgradients(points)
    slopes, ordinary = (
        np.full(points.shape, math.nan),
        np.abs(points).max(axis=1) < math.sqrt(_SAFE_SQUARE / points.shape[1]),
    )
    safe = np.where(ordinary[:, None], points, 0.0)
    for rows, subgradients in parts:
        slopes[rows] = subgradients(safe[rows])
    slopes[~ordinary] = math.nan
    return slopes
