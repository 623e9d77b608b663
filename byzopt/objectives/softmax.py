"""Softmax regression, for any number of classes."""

import math

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, suggest
from byzopt.core.kinds import Context, param
from byzopt.core.specs import Spec
from byzopt.core.table import plain_number
from byzopt.objectives.classification import Labelled
from byzopt.objectives.data import UNKNOWN_DIMENSION
from byzopt.objectives.forms import Fit
from byzopt.objectives.geometry import HUGE, SHRINK, lengths
from byzopt.objectives.samples.columns import Samples, class_name

MAX_CLASSES = 1000


class Softmax(Labelled):
    """Softmax regression: each row costs −ln p_y, with p = softmax(Θa).

    The state x is Θ, one class after another, so d is the number of classes times that of features, the
    intercept included. The scenario may leave `dimension` out. Classes are in rising order: numbers by
    value, and names by the alphabet. X* is found only with `ridge`, and up to d = 1,000.
    """

    kind = "softmax"
    steepest = math.sqrt(2)
    classes: int | list[int | str] | None = param(
        None, doc="The labels in order, or their count if they are 0, 1, 2, …. By default, all in the files."
    )

    def setup(self, context: Context) -> None:
        self._names: list[str] = []
        count = len(self.classes) if isinstance(self.classes, list) else self.classes
        if count is not None and not 2 <= count <= MAX_CLASSES:
            raise InputError(f"there must be 2 to {MAX_CLASSES:,} classes, not {count:,}", key="classes")
        if self.classes is not None:
            given = range(self.classes) if isinstance(self.classes, int) else self.classes
            self._names = [class_name(str(label)) for label in given]
            if len(set(self._names)) < len(self._names):
                raise InputError("lists a class twice", key="classes")
        super().setup(context)
        self.settle(context)

    def settle(self, context: Context) -> None:
        """Once the rows are read, and the classes known: check the scenario's dimension against them."""
        if context.dimension not in (UNKNOWN_DIMENSION, self.dimension()):
            raise InputError(
                f"{self.size_in_words()} need dimension {self.dimension():,}, "
                f"not {context.dimension:,}; leave dimension out"
            )

    def size_in_words(self) -> str:
        """What its dimension comes from."""
        features = f"{self._features.shape[1]:,} features" + ", the intercept included," * self.intercept
        return f"{len(self._names):,} classes of {features}"

    def centre(self) -> Array:
        """The point about which agents start."""
        return np.zeros(self.dimension())

    def dimension(self) -> int:
        """The d that its data calls for."""
        return len(self._names) * int(self._features.shape[1])

    def class_names(self) -> list[str]:
        """The labels, in the order in which a state holds their weights."""
        return self._names

    def feature_count(self, dimension: int) -> None:
        return None

    def doubt_target(self, samples: Samples, rival: int, last: int) -> None:
        """The target also settles the classes and the dimension, so it is not guessed."""
        cause = f"could be {samples.name(rival)}, or the last column, {samples.name(last)}; name one"
        raise InputError(cause, key="target")

    def read_targets(self, samples: Samples, place: int) -> Array:
        names, of_row = samples.classes(place)
        return self._numbered(names, samples.name(place), "target")[of_row]

    def check_targets(self, targets: Array) -> Array:
        if self.file is not None:
            return targets
        labels, of_row = np.unique(targets, return_inverse=True)
        return self._numbered([class_name(str(label)) for label in labels.tolist()], "them", "targets")[
            of_row
        ]

    def _numbered(self, names: list[str], where: str, key: str) -> Array:
        """Each label's number among the classes. The first labels that are met settle the classes."""
        if not self._names:
            if not 2 <= len(names) <= MAX_CLASSES:
                cause = f"expected 2 to {MAX_CLASSES:,} classes in {where}, got {len(names):,}"
                raise InputError(f"{cause}; choose the labels with target, or list them in classes", key=key)
            if fractions := [name for name in names if (plain_number(name) or 0) % 1]:
                cause = f"expected classes in {where}, got a fraction, {fractions[0]}"
                raise InputError(f"{cause}; choose the labels with target, or list them in classes", key=key)
            self._names = names
        numbers = {name: number for number, name in enumerate(self._names)}
        for name in names:
            if name not in numbers:
                cause = f"the label {name!r} in {where} is not one of the classes"
                raise InputError(f"{cause}; {suggest(name, self._names)}", key="classes")
        return np.array([numbers[name] for name in names], dtype=np.float64)

    def part_settings(self) -> Spec:
        return super().part_settings() | {"classes": len(self._names)}

    def flipped_targets(self) -> Array:
        return len(self._names) - 1 - self._targets

    def predict(self, features: Array, points: Array) -> Array:
        chosen: Array = self._scores(features, points).argmax(axis=1).astype(np.float64)
        return chosen

    def _byzopt_fit(self) -> Fit:
        return Fit("softmax", *self.rows(), len(self._names))

    def _scores(self, features: Array, points: Array) -> Array:
        """scores[point, class, row]."""
        scores: Array = points.reshape(-1, features.shape[1]) @ features.T
        return scores.reshape(len(points), len(self._names), len(features))

    def values(self, points: Array) -> Array:
        rows, labels = np.arange(len(self._targets)), self._targets.astype(np.intp)
        totals = []
        for block in np.array_split(points, len(points) * len(rows) * len(self._names) // 2**20 + 1):
            scores = self._scores(self._features, block)
            scores -= scores.max(axis=1, keepdims=True)
            totals.append((np.log(np.exp(scores).sum(axis=1)) - scores[:, labels, rows]).sum(axis=1))
        ridge = self.ridge / 2 * lengths(points) ** 2 if self.ridge else 0.0
        result: Array = self._weight * np.concatenate(totals) + ridge
        return result

    def subgradient(self, x: Array) -> Array:
        features, weights = self._features, x.reshape(len(self._names), -1)
        with np.errstate(all="ignore"):
            # Scaled, a huge state gives scores in the right order, where it would give inf − inf.
            is_huge = not x.dot(x) < HUGE**2
            scores = features @ (weights.T * SHRINK if is_huge else weights.T)
            scores -= scores.max(axis=1, keepdims=True)
            errors = np.exp(scores / SHRINK if is_huge else scores)
            errors /= errors.sum(axis=1, keepdims=True)
            errors[np.arange(len(errors)), self._targets.astype(np.intp)] -= 1.0
            errors *= self._weight
            gradient: Array = (errors.T @ features).ravel()
            return gradient + self.ridge * x if self.ridge else gradient
