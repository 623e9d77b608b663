"""A run's measures as curves, by the short names that pages and figures know them by."""

from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from byzopt.core.arrays import Array
from byzopt.measures.built_in import BUILT_IN
from byzopt.measures.declaration import Measure
from byzopt.measures.own import own_measure
from byzopt.runs.history import History
from byzopt.runs.measures.curves import curves as measured
from byzopt.runs.measures.problems import Problems
from byzopt.view.scale import thinned

# The built-in measures by their short names. Accuracy comes first, as a learner is judged by it.
MEASURES = {each.short: each for each in sorted(BUILT_IN.values(), key=lambda each: not each.is_share)}


def declared(name: str) -> Measure:
    """The measure of a short name, or of its full one. Any other name is that of a scenario's own."""
    return MEASURES.get(name) or BUILT_IN.get(name) or own_measure(name, None)


class MeasureCurve(NamedTuple):
    """A measure at some ticks: NaN where it is unknown, and infinite where the states overflowed."""

    ticks: NDArray[np.intp]
    values: Array

    def thinned(self, most: int) -> "MeasureCurve":
        """About `most` of its points, with every spike, dip and gap."""
        kept = thinned(self.values, most)
        return MeasureCurve(self.ticks[kept], self.values[kept])


class WorstCaseBand(NamedTuple):
    """The worst case at some ticks: what an attack reaches, and what is proven. NaN is not known."""

    ticks: NDArray[np.intp]
    lower: Array
    upper: Array


def measure(
    history: History,
    problems: Problems | None = None,
    names: list[str] | None = None,
    *,
    stored: bool = False,
) -> dict[str, MeasureCurve]:
    """The measures of `Run.errors`, or those named, for the agents that are honest at each tick.

    With `stored`, a sparse log is not computed again, and gives only what it holds.
    """
    curves, ticks = {}, np.arange(history.ticks + 1)
    for name, values in measured(history, names, problems, stored=stored).items():
        # A costly measure is taken only at some ticks.
        kept = ~np.isnan(values) | (ticks == history.ticks) | (not declared(name).is_costly)
        curves[declared(name).short] = MeasureCurve(ticks[kept], values[kept])
    return curves


def worth_showing(runs: list[dict[str, MeasureCurve]]) -> list[str]:
    """The measures to draw of some runs. Beside an accuracy, those that are unknown throughout are not."""
    names = [name for name in dict.fromkeys(chain(MEASURES, *runs)) if any(name in curves for curves in runs)]
    if "accuracy" not in names:
        return names
    return [
        name for name in names if any(not np.isnan(curve_of(curves, name).values).all() for curves in runs)
    ]


def curve_of(curves: dict[str, MeasureCurve], name: str) -> MeasureCurve:
    """A run's curve, which is empty if it has no such measure."""
    return curves.get(name, MeasureCurve(np.zeros(0, np.intp), np.zeros(0)))
