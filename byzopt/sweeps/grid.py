"""What a sweep runs: a scenario, the keys to vary, and the cells that they make."""

import hashlib
import itertools
import json
import math
import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import networkx as nx
import numpy as np

from byzopt.algorithms import Algorithm
from byzopt.attacks import Attack
from byzopt.core import catalog
from byzopt.core.errors import InputError, at_key, in_file, suggest
from byzopt.core.kinds import Kind
from byzopt.core.objects.stored import files_named, lasting_name, short_name
from byzopt.core.python_values import as_tables
from byzopt.rules import Rule
from byzopt.scenario.size import MAX_VALUES, check_items
from byzopt.scenario.tables import DEMO, Source, read_table
from byzopt.topologies.io.objects import is_matrix

# A label spells out a square matrix of up to this many rows.
_SPELLED_ROWS = 3

VERSION = 1
MAX_CELLS = 100_000

# A value as the table shows it.
Label: TypeAlias = bool | int | float | str
# Dotted keys with their values, to be set in this order.
Changes: TypeAlias = list[tuple[str, Any]]
# The values along one axis: each one's label, and the changes that set it.
Axis: TypeAlias = list[tuple[Label, Changes]]

_FILE_KEYS = ("version", "scenario", "vary", "case")
_FAMILIES: dict[str, type[Kind]] = {"algorithm": Algorithm, "rule": Rule, "attack": Attack}
# The tables that a scenario may lack. The value "none" leaves one out.
_OPTIONAL = ("clock", "compression", "constraint")
# Other spellings of the axes that summaries look for.
_NAMES = {
    "algorithm.kind": "algorithm",
    "rule.kind": "rule",
    "attack.kind": "attack",
    "byzantine.*.attack": "attack",
}


@dataclass(frozen=True)
class Cell:
    """One combination of the axes' values."""

    # Names its changes, so that a result is found again in a grid that has grown.
    key: str
    labels: dict[str, Label]
    changes: Changes


@dataclass
class SweepGrid:
    """A scenario's tables, and the axes along which they vary."""

    table: dict[str, Any]
    # Where the scenario's paths start.
    folder: Path
    name: str
    axes: dict[str, Axis]

    def cells(self) -> Iterator[Cell]:
        """The last axis changes fastest."""
        for choice in itertools.product(*self.axes.values()):
            # A case comes first, and a table before the keys inside it, whatever the order of the axes.
            parts = dict(zip(self.axes, choice, strict=True))
            order = sorted(
                parts, key=lambda name: (name != "case", [_depth(k) for k, _ in parts[name][1]], name)
            )
            changes = [change for name in order for change in parts[name][1]]
            yield Cell(digest(changes), {name: label for name, (label, _) in parts.items()}, changes)


def read_grid(source: Source, vary: Mapping[str, Any]) -> SweepGrid:
    """`source` is a sweep's tables or a scenario's. An axis in `vary` replaces one of the same name."""
    table, folder, name = read_table(source)
    if source == DEMO:
        folder, name = Path.cwd(), "demo"
    grid = SweepGrid(table, folder.resolve(), name, {})
    if table.keys() & _FILE_KEYS[1:]:
        with in_file(name):
            grid = _from_sweep_file(table, folder.resolve(), name)
    with at_key("vary"):
        check_items(vary, MAX_VALUES)
        grid.axes |= _axes(vary, Path.cwd(), grid)
    if not grid.axes:
        raise InputError("nothing is varied; give a sweep file, or say --vary rule=hull,mean", file=name)
    if (count := math.prod(map(len, grid.axes.values()))) > MAX_CELLS:
        raise InputError(f"{count:,} cells is over the limit of {MAX_CELLS:,}", file=name)
    return grid


def _from_sweep_file(table: dict[str, Any], folder: Path, name: str) -> SweepGrid:
    """The grid of a file that has `scenario`, `vary` and `case`."""
    for key in table:
        if key not in _FILE_KEYS:
            raise InputError(f"unknown key in a sweep file; {suggest(key, _FILE_KEYS)}", key=str(key))
    if table.get("version", VERSION) != VERSION:
        raise InputError(f"this byzopt reads sweep files of version {VERSION}", key="version")
    with at_key("scenario"):
        scenario = table.get("scenario")
        if isinstance(scenario, Mapping):
            grid = SweepGrid(dict(scenario), folder, name, {})
        elif isinstance(scenario, str | Path) and "\0" not in str(scenario):
            tables, start, _ = read_table(folder / scenario)
            grid = SweepGrid(tables, start.resolve(), name, {})
        else:
            raise InputError('must name the scenario to vary, as in scenario = "scenario.toml"')
    with at_key("case"):
        for label, changes in _table(table.get("case", {})).items():
            with at_key(f'"{label}"'):
                keys = _dotted(_table(changes))
                case = [_change(key, value, folder, grid) for key, value in keys]
            grid.axes.setdefault("case", []).append((str(label), sorted(case, key=lambda c: _depth(c[0]))))
    with at_key("vary"):
        grid.axes |= _axes(table.get("vary", {}), folder, grid)
    return grid


def _table(value: object) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError("expected a table of keys")
    return value


def _dotted(table: Mapping[str, Any], prefix: str = "", *, kinds: bool = True) -> Iterator[tuple[str, Any]]:
    """Undo TOML's nesting of dotted keys. With `kinds`, a table that has a `kind` is one value."""
    for key, value in table.items():
        name = f'{prefix}"{key}"' if prefix and "." in str(key) else f"{prefix}{key}"
        if isinstance(value, Mapping) and value and not (kinds and "kind" in value):
            yield from _dotted(value, name + ".", kinds=kinds)
        else:
            yield name, value


def _axes(vary: object, here: Path, grid: SweepGrid) -> dict[str, Axis]:
    """An axis for each varied key. `here` is where the names of plug-in files start."""
    axes: dict[str, Axis] = {}
    for key, given in _dotted(_table(vary), kinds=False):
        name = _NAMES.get(key, key)
        with at_key(key):
            if name in axes:
                raise InputError("is given twice")
            values = list(itertools.islice(_values(name, given), MAX_CELLS + 1))
            if not 0 < len(values) <= MAX_CELLS:
                raise InputError(f"must have 1 to {MAX_CELLS:,} values")
            # Many long axes are refused before each has been spelled out.
            if (cells := len(values) * math.prod(map(len, axes.values()))) > MAX_CELLS:
                raise InputError(f"with this axis, {cells:,} cells is over the limit of {MAX_CELLS:,}")
            if name == "case":
                axes[name] = _some_cases(values, grid)
            else:
                values = as_tables(values)
                changes = ([_change(key, value, here, grid)] for value in values)
                axes[name] = list(zip(_labels(values), changes, strict=True))
            ((label, count),) = Counter(label for label, _ in axes[name]).most_common(1)
            if count > 1:
                raise InputError(f"has {label!r} twice")
    return axes


def _some_cases(names: list[Any], grid: SweepGrid) -> Axis:
    """The axis of cases, cut down to those named."""
    cases = dict(grid.axes.get("case", []))
    for name in map(str, names):
        if name not in cases:
            raise InputError(f"unknown case {name!r}; {suggest(name, map(str, cases))}")
    return [(name, cases[name]) for name in map(str, names)]


def _values(name: str, given: object) -> Iterator[Any]:
    """An axis's values, with `all` and ranges such as `1..5` spelled out."""
    single = isinstance(given, str | Mapping | nx.Graph) or not isinstance(given, Iterable)
    single = single or (name == "topology" and is_matrix(given) and np.ndim(given) == 2)  # type: ignore[arg-type]
    for value in given if isinstance(given, Iterable) and not single else [given]:
        if not isinstance(value, str):
            yield value
        elif value == "all" and name in _FAMILIES:
            yield from catalog.ready_to_use(_FAMILIES[name])
        elif ends := re.fullmatch(r"(-?\d{1,18})\.\.(-?\d{1,18})", value):
            if int(ends[1]) > int(ends[2]):
                raise InputError(f"the range {value} is empty")
            yield from range(int(ends[1]), int(ends[2]) + 1)
        else:
            yield value


def _change(key: str, value: Any, here: Path, grid: SweepGrid) -> tuple[str, Any]:
    """A plug-in is looked for in the folder where it was named, and then beside the scenario."""
    if key in _OPTIONAL and value == "none":
        return key, None
    kind = value.get("kind") if isinstance(value, Mapping) else value
    file = kind.rpartition(":")[0] if isinstance(kind, str) else ""
    if file.endswith(".py") and not os.path.isabs(file) and os.path.isfile(here / file):
        # On Windows, no relative path leads to another drive.
        apart = here.absolute().drive.lower() != grid.folder.absolute().drive.lower()
        named = here.absolute() / str(kind)
        kind = (named if apart else Path(os.path.relpath(named, grid.folder))).as_posix()
        value = {**value, "kind": kind} if isinstance(value, Mapping) else kind
    return f"byzantine.*.{key}" if key.partition(".")[0] == "attack" else key, value


def _depth(key: str) -> int:
    """A key's place in the order of changes: a table is set before the keys inside it."""
    # `loss` adds a fault, so it comes after whatever sets or counts the scenario's own.
    return 10**6 if key == "loss" else key.count(".")


def _labels(values: list[Any]) -> list[Label]:
    """A label for each value. Different functions or classes of one name, such as lambdas, are numbered."""
    labels = [_label(value) for value in values]
    alike: dict[Label, list[int]] = {}
    for place, (label, value) in enumerate(zip(labels, values, strict=True)):
        if files_named(value):
            alike.setdefault(label, []).append(place)
    for label, places in alike.items():
        if len({digest(values[place]) for place in places}) == len(places) > 1:
            for number, place in enumerate(places, 1):
                labels[place] = f"{label} {number}"
    return labels


def _label(value: Any) -> Label:
    """How the table shows a value."""
    if isinstance(value, nx.Graph):
        return value.name or f"graph {digest(value)[:6]}"
    if is_matrix(value) and len(value.shape) == 2 and value.shape[0] == value.shape[1] > _SPELLED_ROWS:
        return f"matrix {digest(value)[:6]}"
    plain = _plain(value)
    finite = not isinstance(plain, float) or math.isfinite(plain)
    return plain if isinstance(plain, bool | int | float) and finite else _words(plain)


def _words(value: Any) -> str:
    """As in `alie(z=1.5)`."""
    if isinstance(value, dict):
        inner = ", ".join(f"{key}={_words(item)}" for key, item in value.items() if key != "kind")
        return f"{_words(value.get('kind', ''))}({inner})".removesuffix("()") or "()"
    return f"[{', '.join(map(_words, value))}]" if isinstance(value, list) else short_name(str(value))


def digest(value: Any) -> str:
    """The same for the same tables, whatever their layout, comments and order of keys."""
    return hashlib.sha256(json.dumps(_plain(value), sort_keys=True).encode()).hexdigest()[:16]


def _plain(value: Any) -> Any:
    """A value as JSON's types, so that it can be hashed and labelled."""
    if is_matrix(value) and not isinstance(value, np.ndarray):
        # The text of a sparse matrix or a data frame shows only a part of it.
        if hasattr(value, "tocoo"):
            entries = value.tocoo()
            value = [value.shape, entries.row, entries.col, entries.data]
        else:
            value = value.to_dict("split")
    if isinstance(value, nx.Graph):
        value = [value.is_directed(), list(value.nodes(data=True)), list(value.edges(data=True))]
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, str):
        return lasting_name(value)
    return value if isinstance(value, bool | int | float | None) else str(value)
