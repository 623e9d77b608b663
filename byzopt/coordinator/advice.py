"""What would make a run much smaller or faster, with the same results."""

import math

from byzopt import kernels
from byzopt.scenario.schema import Scenario

# A full log of this many bytes is worth a warning, if a sparse one would be at most this share of it.
_LARGE_BYTES = 500 * 10**6
_WORTHWHILE_SHARE = 0.25
# About how many ticks the suggested `keep_every` keeps, and the least that is suggested.
_SUGGESTED_TICKS = 10
# What a thin record takes, beside a byte for each node, and what each lie adds.
_THIN_BYTES, _THIN_LIE_BYTES = 64, 10
# From this many numbers received in all, a run takes seconds in Python. Each agent's step counts as so many.
_MUCH_WORK, _STEP_WORK = 10**8, 2000


def advice(scenario: Scenario) -> list[str]:
    """Warnings for whoever starts this run."""
    return [text for text in (_on_size(scenario), _on_kernels(scenario)) if text]


def _on_kernels(scenario: Scenario) -> str | None:
    """How to get the compiled kernels, if they are missing and the run is long enough to gain from them."""
    if kernels.AVAILABLE:
        return None
    graph = scenario.graph
    work = scenario.ticks * (_STEP_WORK * len(graph) + graph.number_of_edges() * scenario.dimension)
    if work < _MUCH_WORK:
        return None
    from byzopt.kernels.installing import how_to_build

    return f"this run would be faster with the compiled kernels. To get them, {how_to_build()}"


def _on_size(scenario: Scenario) -> str | None:
    """How to make a very large log smaller, if `keep_every` would."""
    graph, layout, ticks = scenario.graph, scenario.layout, scenario.ticks
    # Not `out_degree`, a view that would keep the graph in memory until the garbage collector runs.
    lies = sum(len(graph.succ[liar]) for liar in scenario.liars)
    full = ticks * layout.row * (len(graph) * (len(layout.vectors) + 1) + lies * len(layout.sends))
    every = 10 ** math.ceil(math.log10(max(ticks / _SUGGESTED_TICKS, _SUGGESTED_TICKS)))
    sparse = ticks * (_THIN_BYTES + len(graph) + _THIN_LIE_BYTES * lies)
    sparse += full // max(ticks, 1) * (ticks // every + 3)
    if scenario.keep_every > 1 or full < _LARGE_BYTES or sparse > _WORTHWHILE_SHARE * full:
        return None
    return (
        f"the log will take about {_size(full)}. For about {_size(sparse)} and the same results, "
        f"put keep_every = {every} at the top of the scenario, or add --set keep_every={every}"
    )


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 10**9 else f"{math.ceil(count / 1e6)} MB"
