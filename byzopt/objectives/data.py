"""What the objectives on data have in common: their rows, and how the rows are split among agents."""

from collections.abc import Sequence
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from byzopt.core import randomness, specs
from byzopt.core.arrays import Array, Matrix, Numbers
from byzopt.core.errors import InputError, in_file, suggest
from byzopt.core.kinds import Context, param, parameters
from byzopt.objectives import Objective, Vectorised
from byzopt.objectives.geometry import SHRINK, length, lengths, refuse_huge
from byzopt.objectives.samples import MAX_NUMBERS, Samples, read_samples
from byzopt.objectives.samples.columns import NO_CLASS, NO_NUMBER, listed

# The parameters that say how to read a file. An agent is sent its rows, and none of these.
_FILE_KEYS = (
    *("columns", "target", "intercept", "split_by", "encoding", "header", "positive"),
    *("comments", "sheet", "array", "missing"),
)
# The cells in `split_by` that name no agent. "NA" may be a place.
_NO_OWNER = NO_CLASS - {"na", "nan", "null"}


class DataLoss(Vectorised):
    """f(x) = weight · Σⱼ loss(aⱼ·x, yⱼ) + ridge · ‖x‖² / 2, over an agent's rows (aⱼ, yⱼ)."""

    # The greatest slope of the loss.
    steepest: ClassVar[float] = 1.0
    # The cells that stand for a missing target.
    no_target: ClassVar[frozenset[str]] = NO_NUMBER

    features: Matrix | None = param(None, doc="Data given inline: one row aⱼ of d numbers for each sample.")
    targets: Numbers | None = param(None, doc="Data given inline: one yⱼ for each row.")
    file: Path | None = param(
        None, doc="A sample in each row: CSV, `.xlsx`, LIBSVM, `.npy` or `.npz`, gzipped or not."
    )
    columns: list[int | str] | None = param(
        None, doc="The file's feature columns, by heading or by number from 1. By default, all the others."
    )
    target: int | str | None = param(None, doc="The file's column of yⱼ. By default, the last.")
    intercept: bool = param(False, doc="Append a feature of 1 to the file's rows. It counts toward d.")
    encoding: str | None = param(None, doc="The file's encoding, if it is not UTF-8 or UTF-16.")
    header: bool | None = param(None, doc="Whether the file's first row holds headings, if that is unclear.")
    comments: bool | None = param(
        None, doc="Whether a line that starts with `#`, `%` or `//` is a comment, if that is unclear."
    )
    sheet: int | str | None = param(None, doc="The workbook's sheet, by name or by number from 1.")
    array: str | None = param(None, doc="The name of the table in a `.npz` file of several arrays.")
    missing: Literal["refuse", "drop"] | None = param(
        None, doc="A row that lacks a value is refused by default. `drop` leaves it out, and counts it."
    )
    split: Literal["blocks", "shuffled", "copy"] = param(
        "blocks", doc="Give agents even `blocks` of rows, even `shuffled` ones, or each a `copy` of all."
    )
    split_by: int | str | None = param(None, doc="The file's column that says which agent has each row.")
    weight: float | None = param(
        None, doc="Each row's weight. By default, 1 over the mean number of rows that an agent has.", gt=0
    )
    ridge: float = param(0.0, doc="The weight of ‖x‖² / 2 in each agent's objective.", ge=0)

    def losses(self, predictions: Array) -> Array:
        """Each row's loss, for predictions of shape (…, rows)."""
        raise NotImplementedError

    def slopes(self, predictions: Array) -> Array:
        """A derivative of each row's loss in its prediction."""
        raise NotImplementedError

    def default_weight(self, rows_each: float) -> float:
        """This one makes the agents' mean objective the mean loss of all rows, however uneven the split."""
        return 1 / rows_each if rows_each else 1.0

    def setup(self, context: Context) -> None:
        self._owners: list[str] | None = None
        self._notes: list[str] = []
        if self.split_by is not None and self.split != "blocks":
            raise InputError("give split or split_by, not both", key="split")
        if self.file is None:
            self._features, self._targets = self._inline()
        elif self.features is not None or self.targets is not None:
            raise InputError("give the data as a file, or as features and targets, not both", key="file")
        else:
            self._features, self._targets, self._owners = self._read(self.file, context.dimension)
        if self._features.size > MAX_NUMBERS:
            cause = f"holds {self._features.size:,} numbers; the limit is {MAX_NUMBERS:,}"
            raise InputError(cause, key="file" if self.file else "features")
        self._weight = self.weight or self.default_weight(len(self._targets))
        refuse_huge(features=self._features, targets=self._targets, weight=self._weight, ridge=self.ridge)

    def _inline(self) -> tuple[Array, Array]:
        """The features and targets that the scenario itself gives."""
        for key in _FILE_KEYS:
            if getattr(self, key, None) is not None and getattr(self, key) is not False:
                raise InputError("applies only to data from a file", key=key)
        if self.features is None or self.targets is None:
            key = "features" if self.features is None else "targets"
            raise InputError("is missing. Give the data as features and targets, or as a file", key=key)
        if len(self.targets) != len(self.features):
            cause = f"has {len(self.targets)} numbers, but features has {len(self.features)} rows"
            raise InputError(cause, key="targets")
        return self.features, self.targets

    def _read(self, file: Path, dimension: int) -> tuple[Array, Array, list[str] | None]:
        """The file's features, its targets, and the label of each row's agent if `split_by` gives one."""
        count = dimension - int(self.intercept)
        with in_file(file):
            samples = read_samples(
                file,
                self.encoding,
                self.header,
                comments=self.comments,
                sheet=self.sheet,
                array=self.array,
                allow_short_rows=self.missing == "drop",
                features=count if self.columns is None else 0,
            )
            owner = None if self.split_by is None else samples.find(self.split_by, "split_by")
            chosen, target = self._choose_columns(samples, owner, count)
            if len(chosen) != count:
                raise InputError(self._wrong_dimension(samples, chosen, target, dimension))
            if self.missing == "drop":
                incomplete = samples.gaps(chosen, NO_NUMBER) | samples.gaps([target], self.no_target)
                samples.drop(incomplete if owner is None else incomplete | samples.gaps([owner], _NO_OWNER))
            features = samples.numbers(chosen)
            targets = self.read_targets(samples, target)
            features = np.hstack([features, np.ones((len(targets), int(self.intercept)))])
            owners = None if owner is None else samples.labels(owner)
        self._notes = [f"{file.name}: {note}" for note in samples.notes]
        return np.ascontiguousarray(features), targets, owners

    def _choose_columns(self, samples: Samples, owner: int | None, count: int) -> tuple[list[int], int]:
        """The places of the features, of which `count` are expected, and of the target."""
        others = [place for place in range(samples.width) if place != owner]
        if self.columns is not None:
            chosen = [samples.find(column, "columns") for column in self.columns]
            taken = set(chosen)
            others = [place for place in others if place not in taken]
        if self.target is None and others in ([], [0] if samples.has_row_names else []):
            raise InputError("no column is left to be the target", key="target")
        target = others[-1] if self.target is None else samples.find(self.target, "target")
        if self.columns is not None:
            if target in chosen:
                raise InputError(f"{samples.name(target)} is a feature too", key="target")
            return chosen, target
        chosen = [place for place in others if place != target]
        if samples.has_row_names and 0 in chosen:
            chosen.remove(0)
            samples.notes.append("column 1 has no heading, so it is taken for row names and is no feature")
        if identifiers := [place for place in samples.identifiers if place in chosen]:
            names = ", ".join(map(samples.name, identifiers))
            if len(chosen) - len(identifiers) == count:
                chosen = [place for place in chosen if place not in identifiers]
                samples.notes.append(f"{names} is taken for the rows' identifier, and is no feature")
            elif len(chosen) == count:
                samples.notes.append(f"{names} looks like an identifier, but is a feature; see columns")
        return chosen, target

    def _wrong_dimension(self, samples: Samples, chosen: list[int], target: int, dimension: int) -> str:
        """The cause for refusing a file whose features are too many or too few."""
        names = listed([samples.name(place) for place in chosen[:9]], 8)
        intercept = " and an intercept" if self.intercept else ""
        cause = (
            f"has {len(chosen)} feature columns ({names or 'none'}){intercept} beside the target "
            f"{samples.name(target)}, but dimension is {dimension}; "
            "set dimension, columns, intercept or split_by"
        )
        return " ".join([cause, *(f"({note})" for note in samples.notes)])

    def read_targets(self, samples: Samples, place: int) -> Array:
        """Each row's yⱼ, from the file's column at `place`."""
        return samples.numbers([place])[:, 0]

    def file_notes(self) -> list[str]:
        """What the user should know about how the file was read, such as the rows that were dropped."""
        return self._notes

    def rows(self) -> tuple[Array, Array, float]:
        """The features, the targets and each row's weight."""
        return self._features, self._targets, self._weight

    def values(self, points: Array) -> Array:
        blocks = np.array_split(points, len(points) * len(self._targets) // 2**20 + 1)
        total = np.concatenate([self.losses(block @ self._features.T).sum(axis=1) for block in blocks])
        ridge = self.ridge / 2 * lengths(points) ** 2 if self.ridge else 0.0
        result: Array = self._weight * total + ridge
        return result

    def subgradient(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            # Scaled, a huge state gives predictions of the right sign, where it would give inf − inf.
            features = self._features
            predictions = features.dot(x) if length(x) < 1e140 else features.dot(x * SHRINK) / SHRINK
            gradient: Array = self._weight * self.slopes(predictions).dot(features)
            return gradient + self.ridge * x if self.ridge else gradient

    def bound(self) -> float:
        total = self._weight * float(lengths(self._features).sum())
        return np.inf if self.ridge else total and total * self.steepest

    def share(self, agents: Sequence[str], context: Context) -> list[Objective]:
        count = len(self._targets)
        if self.split == "copy" or (len(agents) == 1 and self._owners is None):
            return [self._part(np.arange(count), self._weight, context)] * len(agents)
        if self._owners is not None:
            with in_file(self.file):
                groups = _by_owner(self._owners, agents)
        elif count < len(agents):
            cause = (
                f'{count} rows are too few for {len(agents)} agents; split = "copy" gives each all of them'
            )
            raise InputError(cause, key="split")
        elif self.split == "shuffled":
            order = np.argsort(randomness.uniform(count, context.seed, "split"), kind="stable")
            groups = [block.tolist() for block in np.array_split(order, len(agents))]
        else:
            groups = [block.tolist() for block in np.array_split(np.arange(count), len(agents))]
        weight = self.weight or self.default_weight(count / len(agents))
        return [self._part(np.array(group, dtype=np.intp), weight, context) for group in groups]

    def _part(self, rows: NDArray[np.intp], weight: float, context: Context) -> Objective:
        """The objective of an agent that has these rows, given inline."""
        spec = {key: getattr(self, key) for key in parameters(type(self)) if key not in (*_FILE_KEYS, "file")}
        spec.update(features=self._features[rows], targets=self._targets[rows], weight=weight, split="copy")
        return specs.build(Objective, {"kind": self.kind, **spec}, context)


def _by_owner(owners: list[str], agents: Sequence[str]) -> list[list[int]]:
    """Each agent's rows. Labels that are not the agents' names are matched only where no doubt is left."""
    groups: dict[str, list[int]] = {}
    for row, owner in enumerate(owners):
        groups.setdefault(owner, []).append(row)
    names, counted = set(agents), [str(number) for number in range(len(agents) + 1)]
    if groups.keys() <= names:
        return [groups.get(agent, []) for agent in agents]
    if names == set(counted[:-1]) and groups.keys() == set(counted[1:]):
        return [groups[str(int(agent) + 1)] for agent in agents]
    if names.isdisjoint(groups):
        if len(groups) == len(agents):
            return list(groups.values())
        cause = f"has {len(groups):,} different labels, which name no agent, for {len(agents):,} agents"
        raise InputError(f"{cause}; use the agents' names, or one label for each", key="split_by")
    stray = next(owner for owner in groups if owner not in names)
    raise InputError(
        f"{stray!r} is not an agent that has this objective; {suggest(stray, agents)}", key="split_by"
    )
