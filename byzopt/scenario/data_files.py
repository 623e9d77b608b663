"""Read the data files of one problem as one: with the same indices, the same columns and the same classes.

Each objective reads its own files, wherever it is built. So the files are compared first, and what they
settle together is written into each objective's table, under keys that the user could have given. A key
that the user did give stays. The scenario that a run stores then says how each file was read.

The files of `[objective]`, `[agents]` and `[liars]` settle the reading. Those of attacks, and of nodes that
join, only have to fit it, since a fault that is injected cannot change a run that has begun.
"""

import contextlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from byzopt.core import catalog
from byzopt.core.errors import InputError
from byzopt.core.kinds import Context
from byzopt.core.specs import Spec, before_setup
from byzopt.core.table import plain_number
from byzopt.objectives.classification import Labelled
from byzopt.objectives.data import DataLoss
from byzopt.objectives.losses import Classifier
from byzopt.objectives.samples import sparse_indices
from byzopt.objectives.samples.columns import (
    class_name,
    folded,
    in_order,
    listed,
    lookalike_warnings,
    plain_heading,
)
from byzopt.objectives.softmax import Softmax

# The labels whose sign is the same in every file.
_SIGNED = {"-1", "0", "1", "False", "True"}


@dataclass
class _Source:
    """An objective that has a file."""

    key: str
    # Its table, which gains the keys that are settled.
    spec: Spec
    # Not set up, so that it has read nothing.
    objective: DataLoss
    file: Path
    settles: bool
    labels: list[str] = field(default_factory=list)


def read_as_one(table: Mapping[str, Any], context: Context) -> tuple[Mapping[str, Any], list[str]]:
    """A scenario's tables with the keys that make its files agree, and warnings. `table` is not changed.

    A file or a key that is wrong by itself is passed over. Building its objective will say why.
    """
    copy, specs = objectives_with_files(table)
    sources = []
    for key, spec in specs.items():
        with contextlib.suppress(InputError):
            given = {name: value for name, value in spec.items() if name != "kind"}
            objective = before_setup(catalog.built_in(DataLoss)[spec["kind"]], given, context)
            settles = key in ("objective", "liars.objective") or key.startswith("agents.")
            sources.append(_Source(key, spec, objective, context.folder / spec["file"], settles))
    if len(sources) < 2 and not any("test" in source.spec for source in sources):
        return table, []
    warnings = _share_indices(sources)
    if any(source.spec != sources[0].spec for source in sources):
        warnings += _match_columns(sources, context)
        warnings += _share_classes([each for each in sources if isinstance(each.objective, Softmax)])
        warnings += _share_signs([each for each in sources if isinstance(each.objective, Classifier)])
        warnings += _scaled_apart(sources)
    return copy, list(dict.fromkeys(warnings))


def objectives_with_files(table: Mapping[str, Any]) -> tuple[Spec, dict[str, Spec]]:
    """A copy of the tables, and in it the table of each built-in objective that has a file, by its key."""
    found: dict[str, Spec] = {}

    def copied(value: Any, key: str) -> Any:
        if isinstance(value, list | tuple) and any(isinstance(item, Mapping) for item in value[:1]):
            return [copied(item, f"{key}[{index}]") for index, item in enumerate(value)]
        if not isinstance(value, Mapping):
            return value
        if isinstance(value.get("file"), str | Path) and value.get("kind") in kinds:
            return found.setdefault(key, dict(value))
        quote = '"' * (key == "agents")
        return {name: copied(item, f"{key}.{quote}{name}{quote}") for name, item in value.items()}

    kinds = list(catalog.built_in(DataLoss))
    holders = ("objective", "agents", "liars", "byzantine", "fault")
    return {**table, **{key: copied(table[key], key) for key in holders if key in table}}, found


def _share_indices(sources: list[_Source]) -> list[str]:
    """Give all LIBSVM files one range of indices, since one need not mention its first feature or last."""
    ranges: list[tuple[_Source, Path, tuple[int, int]]] = []
    for source in sources:
        for file in (source.file, getattr(source.objective, "test", None)):
            if isinstance(file, Path) and (own := sparse_indices(file, source.objective.encoding)):
                ranges.append((source, file, source.objective.indices or own))
    settled = [own for source, _, own in ranges if source.settles]
    if not settled:
        return []
    first, last = min(own[0] for own in settled), max(own[1] for own in settled)
    warnings = []
    for source, file, own in ranges:
        if own != (first, last) and "indices" not in source.spec:
            source.spec["indices"] = [first, max(last, own[1])]
            source.objective.indices = (first, max(last, own[1]))
            if own[0] == 1 and first == 0 and max(high for low, high in settled if low == 0) == last - 1:
                warnings.append(
                    f"{file.name} has the indices 1 to {own[1]}, and another file 0 to {last - 1}. They are "
                    "taken to share one numbering, from 0. If they do not, give each objective its indices"
                )
    return warnings


def _match_columns(sources: list[_Source], context: Context) -> Iterator[str]:
    """Take each file's columns in the order of the first file that has headings. Note its labels too."""
    first: _Source | None = None
    like: tuple[str, ...] = ()
    for source in sources:
        objective = source.objective
        try:
            found = objective.select(source.file, objective.feature_count(context.dimension), like)
            if isinstance(objective, Labelled):
                source.labels = found.samples.classes(found.target).names
        except InputError:
            continue
        features = list(found.headings[:-1])
        if not features or not all(features):
            continue
        if first is None:
            first, like = (source, found.headings) if source.settles else (None, ())
        elif found.by_name:
            if [*found.features, found.target] != list(range(found.samples.width)):
                source.spec |= {"columns": features, "target": source.spec.get("target", found.target + 1)}
            if found.unused:
                names = listed(map(found.samples.name, found.unused))
                yield f"{source.file.name}: {names} is left out, as it is no feature in {first.file.name}"
        elif objective.columns is None:
            ours, theirs = ([plain_heading(name) for name in each] for each in (found.headings, like))
            if ours[:-1] == theirs[:-1]:
                continue
            cause = (
                f"{source.file.name} has the features {listed(map(repr, features))}, "
                f"but {first.file.name} has {listed(map(repr, like[:-1]))}"
            )
            if any(name in theirs and name not in theirs[at : at + 1] for at, name in enumerate(ours)):
                raise InputError(f"{cause}; list its features in columns, in the same order", key=source.key)
            yield f"{cause}. They are matched by position; set columns to choose"


def _all_labels(sources: list[_Source]) -> list[str]:
    """The labels in the files that settle the reading, and those that their objectives list."""
    settling = [source for source in sources if source.settles]
    return in_order(label for source in settling for label in _listed_classes(source) or source.labels)


def _listed_classes(source: _Source) -> list[str]:
    given = getattr(source.objective, "classes", None) or []
    return [
        class_name(str(label)) for label in (range(min(given, 10**4)) if isinstance(given, int) else given)
    ]


def _share_classes(sources: list[_Source]) -> list[str]:
    """Every softmax has the classes that one of them lists, or else those of all the files."""
    given = next(
        (classes for source in sources if source.settles and (classes := _listed_classes(source))), []
    )
    classes = given or _all_labels(sources)
    lacking = [each for each in sources if each.labels not in ([], classes) and "classes" not in each.spec]
    # Fractions show that some file's target is the wrong column, which its own objective will say.
    if not lacking or not classes or (not given and any((plain_number(name) or 0) % 1 for name in classes)):
        return []
    for source in lacking:
        source.spec["classes"] = classes
    names = listed(map(repr, classes), 10)
    warning = f"the files hold different labels, so the classes are all {len(classes):,} of them: {names}"
    return [] if given else [warning, *lookalike_warnings(classes)]


def _share_signs(sources: list[_Source]) -> list[str]:
    """A label has one sign, whichever other labels its file holds."""
    every = _all_labels(sources)
    unchosen = _all_labels([source for source in sources if "positive" not in source.spec])
    for source in sources:
        if "classes" in source.spec or not source.labels:
            continue
        if "positive" in source.spec:
            lacks = class_name(str(source.spec["positive"])) in set(every) - set(source.labels)
            if lacks or ("test" in source.spec and every != source.labels):
                source.spec["classes"] = in_order([*every, *source.labels])
            continue
        labels = in_order([*unchosen, *source.labels])
        if labels == source.labels or _SIGNED.issuperset(labels) or len(source.labels) > 2:
            continue
        if len(labels) == 2:
            source.spec["classes"] = labels
        elif len(set(map(folded, labels))) > 2:
            names = listed(map(repr, labels))
            cause = f"expected two classes in the problem's files, got {names}; choose one with positive"
            raise InputError(cause, key=source.key)
    return [] if every in [source.labels for source in sources] else lookalike_warnings(every)


def _scaled_apart(sources: list[_Source]) -> list[str]:
    settling = [source for source in sources if source.settles]
    if len({each.file for each in settling}) < 2 or not any(each.objective.standardise for each in settling):
        return []
    return [
        "each file is standardised by its own rows, so a state does not mean the same to all agents. To "
        "scale them alike, join the files into one, and deal its rows out with split_by"
    ]
