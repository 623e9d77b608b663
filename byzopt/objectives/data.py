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
from byzopt.objectives.samples import MAX_NUMBERS, read_samples

_FILE_KEYS = ("columns", "target", "intercept", "split_by", "encoding", "header", "positive")


class DataLoss(Vectorised):
    """f(x) = weight · Σⱼ loss(aⱼ·x, yⱼ) + ridge · ‖x‖² / 2, over an agent's rows (aⱼ, yⱼ)."""

    # The greatest slope of the loss.
    steepest: ClassVar[float] = 1.0

    features: Matrix | None = param(None, doc="Data given inline: one row aⱼ of d numbers for each sample.")
    targets: Numbers | None = param(None, doc="Data given inline: one yⱼ for each row.")
    file: Path | None = param(None, doc="A CSV or `.npy` table with a sample in each row.")
    columns: list[int | str] | None = param(
        None, doc="The file's feature columns, by heading or by number from 1. By default, all the others."
    )
    target: int | str | None = param(None, doc="The file's column of yⱼ. By default, the last.")
    intercept: bool = param(False, doc="Append a feature of 1 to the file's rows. It counts toward d.")
    encoding: str | None = param(None, doc="The file's encoding, if it is not UTF-8 or UTF-16.")
    header: bool | None = param(None, doc="Whether the file's first row holds headings, if that is unclear.")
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
        with in_file(file):
            samples = read_samples(file, self.encoding, self.header)
            owner = None if self.split_by is None else samples.find(self.split_by, "split_by")
            others = [place for place in range(samples.width) if place != owner]
            if self.columns is not None:
                chosen = [samples.find(column, "columns") for column in self.columns]
                others = [place for place in others if place not in chosen]
            if self.target is None and not others:
                raise InputError("no column is left to be the target", key="target")
            target = others[-1] if self.target is None else samples.find(self.target, "target")
            if self.columns is None:
                chosen = [place for place in others if place != target]
            elif target in chosen:
                raise InputError(f"{samples.name(target)} is a feature too", key="target")
            if len(chosen) + self.intercept != dimension:
                names = ", ".join([samples.name(place) for place in chosen[:8]] + ["…"] * (len(chosen) > 8))
                raise InputError(
                    f"has {len(chosen)} feature columns ({names or 'none'})"
                    f"{' and an intercept' * self.intercept} beside the target {samples.name(target)}, "
                    f"but dimension is {dimension}; set dimension, columns, intercept or split_by"
                )
            positive = getattr(self, "positive", None)
            targets = samples.numbers([target])[:, 0] if positive is None else samples.signs(target, positive)
            features = np.hstack([samples.numbers(chosen), np.ones((len(targets), int(self.intercept)))])
            return np.ascontiguousarray(features), targets, None if owner is None else samples.labels(owner)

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
