"""A scenario's `[[fault]]` tables, with each `FaultPlan` replaced by the faults that it plans."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import networkx as nx

from byzopt.core import catalog, randomness
from byzopt.core.errors import InputError, at_key
from byzopt.core.kinds import Context
from byzopt.core.specs import build, convert
from byzopt.faults import Fault
from byzopt.faults.plans import FaultPlan
from byzopt.scenario.size import check_fault_count


class FaultTables:
    """`expanded` holds the tables, still unchecked. What is not a list is left for the schema to refuse."""

    def __init__(self, given: Any, graph: nx.DiGraph, ticks: int, context: Context) -> None:
        self.expanded = given
        self.plans: list[FaultPlan] = []
        # Where each expanded table came from.
        self._keys: list[str] = []
        self._plans_of_kind: Counter[str] = Counter()
        if not isinstance(given, list | tuple):
            return
        self.expanded = []
        built_in = catalog.built_in(Fault)
        for index, table in enumerate(given):
            key = f"fault[{index}]"
            kind = table.get("kind") if isinstance(table, Mapping) else table
            with at_key(key):
                if isinstance(kind, str) and kind and kind not in built_in and _is_plan(kind, context):
                    self._expand(build(FaultPlan, table, context), key, graph, ticks, context)
                else:
                    self._add(table, key)

    def _expand(self, plan: FaultPlan, key: str, graph: nx.DiGraph, ticks: int, context: Context) -> None:
        self.plans.append(plan)
        self._plans_of_kind[plan.kind] += 1
        # As with link faults, other kinds of fault leave a plan's draws as they were.
        rng = randomness.generator(context.seed, "fault plan", plan.kind, self._plans_of_kind[plan.kind])
        with catalog.plug_in_errors(plan, "faults"):
            planned = plan.faults(graph.copy(as_view=True), max(ticks - plan.at, 0), rng)
            for number, table in enumerate(planned):
                with at_key(f"faults()[{number}]"):
                    self._add(_delayed(table, plan.at, context), f"{key}.faults()[{number}]")
                check_fault_count(len(self.expanded))

    def _add(self, table: Any, key: str) -> None:
        self.expanded.append(table)
        self._keys.append(key)

    @contextmanager
    def keys_as_given(self) -> Iterator[None]:
        """Have errors name a fault by its place in the scenario, and not in `expanded`."""
        try:
            yield
        except InputError as error:
            error.key = re.sub(r"^fault\[(\d+)\]", lambda place: self._keys[int(place[1])], error.key)
            raise


def _is_plan(kind: str, context: Context) -> bool:
    with at_key("kind"):
        return issubclass(catalog.find(Fault, kind, context), FaultPlan)


def _delayed(table: object, ticks: int, context: Context) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"expected a fault's table, as a dict, got {type(table).__name__}")
    delayed = {"at": 0, **table}
    for key in ("at", "until"):
        if delayed.get(key) is not None:
            with at_key(key):
                delayed[key] = convert(delayed[key], int, context, {"ge": 0}) + ticks
    return delayed
