"""What the objectives on labelled rows have in common: splits by class, held-out rows and accuracy."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, at_key
from byzopt.core.kinds import Context, param
from byzopt.core.specs import Spec
from byzopt.objectives import splits
from byzopt.objectives.data import DataLoss, Dataset
from byzopt.objectives.samples.columns import NO_CLASS


class Labelled(DataLoss):
    """A loss whose targets are classes."""

    no_target = NO_CLASS

    split: Literal["blocks", "shuffled", "copy", "dirichlet", "by-label"] = param(  # type: ignore[assignment]
        "blocks",
        doc="Give agents even `blocks` of rows, even `shuffled` ones, each a `copy` of all, "
        "`dirichlet` shares of each class, or whole classes (`by-label`).",
    )
    concentration: float | None = param(
        None, doc="Of a `dirichlet` split; 1 by default. The smaller, the more uneven.", ge=1e-6, le=1e6
    )
    test: Path | float | None = param(
        None,
        doc="Rows to measure accuracy on: a share of all to hold out, or a file like `file`.",
        gt=0,
        lt=1,
    )

    def predict(self, features: Array, points: Array) -> Array:
        """The class that each point gives each row, as [point, row]."""
        raise NotImplementedError

    def flipped_targets(self) -> Array:
        """Its rows' classes, with the order of the classes reversed."""
        raise NotImplementedError

    def setup(self, context: Context) -> None:
        if self.concentration is not None and self.split != "dirichlet":
            raise InputError('applies only to split = "dirichlet"', key="concentration")
        super().setup(context)

    def hold_out(self, data: Dataset, context: Context) -> tuple[Dataset, Dataset | None]:
        if self.test is None:
            return data, None
        if not isinstance(self.test, Path):
            kept, held = splits.hold_out(len(data.targets), self.test, context.seed)
            return data.subset(kept), data.subset(held)
        if self.file is None:
            raise InputError("can be a file only if the training rows are in a file too", key="test")
        with at_key("test"):
            return data, self.read(self.test, context.dimension, like=data)

    def groups(self, agents: Sequence[str], seed: int) -> list[splits.Places]:
        if self.split == "dirichlet":
            return splits.dirichlet(self._targets, len(agents), self.concentration or 1.0, seed)
        if self.split == "by-label":
            return splits.by_label(self._targets, len(agents), seed)
        return super().groups(agents, seed)

    def part_settings(self) -> Spec:
        return super().part_settings() | {"concentration": None, "test": None}

    def accuracies(self, points: Array) -> Array:
        """The share of the held-out rows that each point classifies rightly. 0 for one not finite."""
        assert self._held_out is not None
        features, targets = self._held_out.features, self._held_out.targets
        result = np.zeros(len(points))
        finite = np.flatnonzero(np.isfinite(points).all(axis=1))
        scores = len(finite) * len(targets) * (points.shape[1] // features.shape[1])
        for block in np.array_split(finite, scores // 2**21 + 1):
            # A power of two changes no prediction, and this one keeps the scores finite.
            exponents = np.frexp(np.abs(points[block]).max(axis=1, keepdims=True))[1]
            result[block] = (self.predict(features, np.ldexp(points[block], -exponents)) == targets).mean(
                axis=1
            )
        return result

    def held_out_rows(self) -> int:
        """How many rows accuracy is measured on."""
        return 0 if self._held_out is None else len(self._held_out.targets)

    def flipped(self) -> "Labelled":
        """The same loss, with each label y of C classes replaced by C − 1 − y."""
        other = copy.copy(self)
        other._targets = self.flipped_targets()
        return other
