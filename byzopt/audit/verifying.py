"""Audit a run from its folder: was each honest agent's mixed value in the hull of the honest values?"""

from typing import Annotated, Any

import msgspec
import numpy as np
from threadpoolctl import threadpool_limits

from byzopt.audit.findings import Audit, BlockSafety, Break, Breaks, Overrun
from byzopt.audit.geometry import OF_DIAMETER, escapes, of_magnitude
from byzopt.audit.steps import Coverage, StepReader, Steps
from byzopt.coordinator.results import RunOrFolder, reopened
from byzopt.core.errors import InputError
from byzopt.runs.checks.conformance import check_conformance
from byzopt.runs.checks.integrity import require_whole
from byzopt.runs.folder import MANIFEST, SCENARIO
from byzopt.runs.history import History
from byzopt.scenario.tables import read_table


def verify(folder: RunOrFolder, *, allow_plugins: bool = False) -> Audit:
    """Audit every honest step of a run, finished or not: a `Run`, or its folder. No code in it is run.

    A step is safe if its mixed value is in the hull of the agent's own state and the honest values that it
    used, to within 1e-6 × their diameter + 1e-14 × their magnitude. Each node must also have applied the
    faults that it was given.

    It covers the algorithm `subgradient`, unless it adapts before it combines. A run with any other is never
    `safe`: see `uncovered` in the result.

    A run with `keep_every` or `[clock]` is computed again for the audit. If that takes the plug-ins in its
    folder, which are code, it needs `allow_plugins`.
    """
    history = reopened(folder, allow_plugins)
    require_whole(history)
    settings = _read_settings(history)
    beta, rule = settings.beta, settings.rule
    reader = StepReader(history, settings.network.max_age, Coverage(read_table(history.folder / SCENARIO)[0]))
    size = min(rule.block, history.manifest.dimension) if rule.kind == "hull-blocks" else None
    whole, blocks = _Tally(beta), _Tally(beta)
    overruns: list[Overrun] = []
    count = 0
    most_values = 0
    # On matrices this thin, BLAS threads only wait for one another.
    with threadpool_limits(1):
        for batch in reader.batches():
            count += sum(len(steps.agents) for steps in batch)
            most_values = max([most_values, *(steps.values.shape[1] for steps in batch)])
            whole.add(_breaks(batch, reader.nodes, None))
            if size:
                blocks.add(_breaks(batch, reader.nodes, size))
            _add_overruns(overruns, batch, reader.nodes, beta)
        conformance = check_conformance(history)
    safety = whole.fields()
    safety["safe"] &= not (conformance.ignored or reader.uncovered)
    return Audit(
        **safety,
        rule=rule.kind,
        beta=beta,
        ticks=reader.ticks,
        steps=count,
        overflowed=reader.overflowed,
        overruns=tuple(overruns),
        blocks=BlockSafety(**blocks.fields(), size=size) if size else None,
        of_diameter=OF_DIAMETER,
        of_magnitude=of_magnitude(most_values),
        ignored_faults=conformance.ignored,
        faults_unchecked=conformance.unchecked,
        uncovered=tuple(reader.uncovered),
        constrained=settings.constraint is not None,
    )


class _Rule(msgspec.Struct):
    kind: str
    block: Annotated[int, msgspec.Meta(ge=1)] = 2


class _Network(msgspec.Struct):
    max_age: Annotated[int, msgspec.Meta(ge=0, le=10**6)]


class _Settings(msgspec.Struct):
    """The little that an audit needs of the stored scenario. Building the rest could run plug-ins."""

    beta: Annotated[int, msgspec.Meta(ge=0)]
    rule: _Rule
    network: _Network
    constraint: dict[str, object] | None = None


def _read_settings(history: History) -> _Settings:
    """Read the `_Settings` from the stored scenario, and check that its β is the manifest's."""
    path = history.folder / SCENARIO
    table = read_table(path)[0]
    # Another rule's `block` may mean anything.
    if isinstance(rule := table.get("rule"), dict) and rule.get("kind") != "hull-blocks":
        rule.pop("block", None)
    try:
        settings = msgspec.convert(table, _Settings)
    except msgspec.ValidationError as error:
        raise InputError(f"is not the scenario as a run stores it: {error}", file=path) from None
    if settings.beta != history.manifest.beta:
        cause = f"is {settings.beta}, but {MANIFEST} has {history.manifest.beta}"
        raise InputError(cause, key="beta", file=path)
    return settings


def _breaks(batch: list[Steps], nodes: list[str], size: int | None) -> list[Break]:
    """The steps that broke, in order. With `size`, each is judged block by block, and shows its farthest."""
    found: dict[tuple[int, int], Break] = {}
    for steps in batch:
        _, m, d = steps.values.shape
        cut = d - d % size if size else d
        for start, end, width in (0, cut, size or d), (cut, d, d - cut):
            if not width:
                continue
            each = (end - start) // width
            values = steps.values[:, :, start:end].reshape(-1, m, each, width).swapaxes(1, 2)
            outside = escapes(steps.mixed[:, start:end].reshape(-1, width), values.reshape(-1, m, width))
            for index, distance, tolerance in zip(*(column.tolist() for column in outside), strict=True):
                row, block = divmod(index, each)
                tick, agent = key = int(steps.ticks[row]), int(steps.agents[row])
                if key not in found or distance > found[key].distance:
                    coordinate = start + block * width if size else None
                    found[key] = Break(
                        tick, nodes[agent], distance, tolerance, int(steps.bad[row]), coordinate
                    )
    return [found[key] for key in sorted(found)]


class _Tally:
    """Counts breaks, apart for agents that were within β and beyond it."""

    def __init__(self, beta: int) -> None:
        self._beta = beta
        self._first: Break | None = None
        self._sides = {"within_beta": Breaks(), "beyond_beta": Breaks()}

    def add(self, breaks: list[Break]) -> None:
        """Count some more, which come in order."""
        for new in breaks:
            side = "within_beta" if new.bad_neighbours <= self._beta else "beyond_beta"
            old = self._sides[side]
            worst = old.worst if old.worst and old.worst.distance >= new.distance else new
            self._first = self._first or new
            self._sides[side] = Breaks(old.count + 1, old.first or new, worst)

    def fields(self) -> dict[str, Any]:
        """The fields of a `Safety`: `safe`, `first`, `within_beta` and `beyond_beta`."""
        return {"safe": self._first is None, "first": self._first, **self._sides}


def _add_overruns(overruns: list[Overrun], batch: list[Steps], nodes: list[str], beta: int) -> None:
    """Add the steps that were beyond β, joining ticks that follow one another."""
    ticks: dict[int, dict[int, int]] = {}
    for steps in batch:
        rows = np.column_stack([steps.ticks, steps.agents, steps.bad])
        for tick, agent, bad in rows[steps.bad > beta].tolist():
            ticks.setdefault(tick, {})[agent] = bad
    for tick, counts in sorted(ticks.items()):
        last = overruns.pop() if overruns and overruns[-1].until >= tick else Overrun(tick, tick, (), 0)
        agents = dict.fromkeys([*last.agents, *(nodes[agent] for agent in sorted(counts))])
        overruns.append(Overrun(last.at, tick + 1, tuple(agents), max(last.bad_neighbours, *counts.values())))
