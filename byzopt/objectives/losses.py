"""Regression and classification losses. Each is summed over an agent's rows (aⱼ, yⱼ), times `weight`."""

import math

import numpy as np

from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, suggest
from byzopt.core.kinds import Context, param
from byzopt.core.specs import Spec
from byzopt.core.table import plain_number
from byzopt.objectives.classification import Labelled
from byzopt.objectives.data import DataLoss
from byzopt.objectives.forms import Bands, Fit, GradientForm, Zeros, zeros_within
from byzopt.objectives.geometry import HUGE, SHRINK, length, lengths, refuse_huge
from byzopt.objectives.samples.columns import Samples, class_name, in_order, listed

UNSEEN_LABEL = "no training row has the label"


class LeastSquares(DataLoss):
    """Least squares: each row costs r² / 2, with r = a·x − y.

    Its gradients are unbounded and its X* has no interior, so the theorem does not cover it.
    """

    kind = "least-squares"
    steepest = math.inf
    is_strictly_convex = True

    def losses(self, predictions: Array) -> Array:
        return (predictions - self._targets) ** 2 / 2

    def slopes(self, predictions: Array) -> Array:
        return predictions - self._targets

    def gradient_form(self) -> GradientForm:
        return GradientForm(self.ridge, 0.0, self._features, self._targets, self._weight)

    def _byzopt_bands(self) -> Bands:
        return Bands(self._features, self._targets, self._targets, self._weight, curved=math.inf)

    def _byzopt_fit(self) -> Fit:
        return Fit("least-squares", *self.rows())

    def _byzopt_minimiser(self) -> Array:
        rows, targets = self._features, self._targets
        if self.ridge:
            rows = np.vstack([rows, math.sqrt(self.ridge / self._weight) * np.eye(rows.shape[1])])
            targets = np.concatenate([targets, np.zeros(rows.shape[1])])
        return np.asarray(np.linalg.lstsq(rows, targets)[0], np.float64)


class Absolute(DataLoss):
    """Least absolute deviations: each row costs |r|, with r = a·x − y.

    A row with r = 0 adds nothing to the subgradient.
    """

    kind = "absolute"

    def losses(self, predictions: Array) -> Array:
        return np.abs(predictions - self._targets)

    def slopes(self, predictions: Array) -> Array:
        return np.sign(predictions - self._targets)

    def gradient_form(self) -> GradientForm:
        return _steps(self._byzopt_bands(), self.ridge)

    def _byzopt_bands(self) -> Bands:
        return Bands(self._features, self._targets, self._targets, self._weight)


class Huber(DataLoss):
    """Huber's loss: each row costs r² / 2 up to |r| = δ, and δ·(|r| − δ/2) beyond, with r = a·x − y.

    The scaling is that of Huber (1964), with δ in the targets' units: no scale is estimated.
    """

    kind = "huber"
    delta: float = param(1.0, doc="δ, where the loss turns from quadratic to linear.", gt=0)

    def setup(self, context: Context) -> None:
        refuse_huge(delta=self.delta)
        super().setup(context)

    def losses(self, predictions: Array) -> Array:
        size = np.abs(predictions - self._targets)
        capped = np.minimum(size, self.delta)
        result: Array = capped * (size - capped / 2)
        return result

    def slopes(self, predictions: Array) -> Array:
        return np.minimum(np.maximum(predictions - self._targets, -self.delta), self.delta)

    def bound(self) -> float:
        return super().bound() * self.delta

    def gradient_form(self) -> GradientForm:
        rows, offsets = self._features / self.delta, self._targets / self.delta
        return GradientForm(self.ridge, 0.0, rows, offsets, self._weight * self.delta**2, "clip")

    def _byzopt_bands(self) -> Bands:
        return Bands(self._features, self._targets, self._targets, self._weight, curved=self.delta)


class EpsilonInsensitive(DataLoss):
    """ε-insensitive regression: each row costs max(0, |r| − ε), with r = a·x − y.

    It is the loss of support vector regression (Vapnik, 1995). Where the noise stays below ε, X* is the
    polytope of all models that fit, and has the interior that the theorem asks for. A row with |r| ≤ ε
    adds nothing to the subgradient.
    """

    kind = "epsilon-insensitive"
    epsilon: float = param(0.1, doc="ε, the error that costs nothing.", ge=0)

    def setup(self, context: Context) -> None:
        refuse_huge(epsilon=self.epsilon)
        super().setup(context)

    def losses(self, predictions: Array) -> Array:
        return np.maximum(np.abs(predictions - self._targets) - self.epsilon, 0.0)

    def slopes(self, predictions: Array) -> Array:
        residuals = predictions - self._targets
        result: Array = np.sign(residuals) * (np.abs(residuals) > self.epsilon)
        return result

    def gradient_form(self) -> GradientForm:
        return _steps(self._byzopt_bands(), self.ridge)

    def _byzopt_bands(self) -> Bands:
        return Bands(self._features, self._targets, self._targets, self._weight, self.epsilon)

    def _byzopt_zeros(self) -> Zeros | None:
        if self.ridge:
            return None
        rows, targets = self._features, self._targets
        return zeros_within(np.vstack([rows, -rows]), np.concatenate([targets, -targets]), self.epsilon)


class Classifier(Labelled):
    """A loss of the margin y · a·x, for labels y = ±1."""

    positive: bool | int | str | None = param(
        None, doc="The file's label for y = 1; all others are −1. By default, the later of two in order."
    )
    classes: list[int | str] | None = param(
        None, doc="All the labels, if the file lacks some. By default, those in the problem's files."
    )

    def setup(self, context: Context) -> None:
        if self.classes is not None and self.file is None:
            raise InputError("applies only to data from a file", key="classes")
        # The y of each label, once the training file is read.
        self._signs: dict[str, float] = {}
        super().setup(context)

    def part_settings(self) -> Spec:
        return super().part_settings() | {"classes": None}

    def read_targets(self, samples: Samples, place: int) -> Array:
        names, of_row = samples.classes(place)
        if not self._signs:
            known = in_order(class_name(str(label)) for label in self.classes) if self.classes else names
            self._signs = dict(zip(known, self._signs_of(known, samples, place).tolist(), strict=True))
        for name in names:
            if name not in self._signs:
                cause = (
                    f"{UNSEEN_LABEL} {name!r}; {suggest(name, self._signs)} (or list all labels in classes)"
                )
                raise InputError(cause, key=samples.name(place))
        return np.array([self._signs[name] for name in names])[of_row]

    def _signs_of(self, names: list[str], samples: Samples, place: int) -> Array:
        """The y of each of the labels, which come from the file's column at `place`."""
        column = samples.name(place)
        if self.positive is not None:
            positive = class_name(str(self.positive))
            if positive in ("True", "False") and set(names) <= {"0", "1"}:
                positive = "1" if positive == "True" else "0"
            if positive not in names:
                raise InputError(
                    f"no row has {positive!r} in {column}; {suggest(positive, names)}", key="positive"
                )
        elif set(names) <= {"-1", "1"} or set(names) <= {"0", "1"}:
            positive = "1"
        elif set(names) <= {"True", "False"}:
            positive = "True"
            samples.notes.append(f"in {column}, True is the positive class (y = 1) and False the negative")
        elif len(names) == 2:
            positive = names[1]
            samples.notes.append(
                f"in {column}, {positive!r} is the positive class (y = 1) and {names[0]!r} the negative; "
                "set positive to choose"
            )
        elif None not in (numbers := list(map(plain_number, names))):
            # Other spellings of ±1, or else `check_targets` refuses them.
            return self.check_targets(np.array(numbers))
        else:
            raise InputError(
                f"expected two classes in {column}, got {listed([repr(n[:40]) for n in names[:6]], 5)}; "
                "choose the column with target, or a class with positive"
            )
        return np.where([name == positive for name in names], 1.0, -1.0)

    def check_targets(self, targets: Array) -> Array:
        labels = set(np.unique(targets).tolist())
        if not (labels <= {-1, 1} or labels <= {0, 1}):
            seen = ", ".join([f"{label:g}" for label in sorted(labels)[:5]] + ["…"] * (len(labels) > 5))
            cause = f"labels must be −1 and 1, or 0 and 1, not {seen}"
            if self.file is None:
                raise InputError(cause, key="targets")
            raise InputError(
                f"{cause}; choose the column with target, or a class with positive", file=self.file
            )
        return np.where(targets > 0, 1.0, -1.0)

    def predict(self, features: Array, points: Array) -> Array:
        return np.where(points @ features.T > 0, 1.0, -1.0)

    def flipped_targets(self) -> Array:
        return -self._targets


class Hinge(Classifier):
    """The hinge loss: each row costs max(0, 1 − y · a·x), for labels y = ±1.

    With `ridge` it is the soft-margin support vector machine (Cortes and Vapnik, 1995), except that an
    intercept is penalised like any coordinate. A label of 0 is read as −1. A row with a margin of exactly
    1 adds nothing to the subgradient.
    """

    kind = "hinge"

    def losses(self, predictions: Array) -> Array:
        return np.maximum(1 - self._targets * predictions, 0.0)

    def slopes(self, predictions: Array) -> Array:
        result: Array = -self._targets * (self._targets * predictions < 1)
        return result

    def gradient_form(self) -> GradientForm:
        return GradientForm(self.ridge, 0.0, -self._byzopt_bands().rows, -1.0, self._weight, "step")

    def _byzopt_bands(self) -> Bands:
        return Bands(self._features * self._targets[:, None], 1.0, math.inf, self._weight)

    def _byzopt_zeros(self) -> Zeros | None:
        rows = -self._byzopt_bands().rows
        return None if self.ridge else zeros_within(rows, np.full(len(rows), -1.0))


class Logistic(Classifier):
    """The logistic loss: each row costs ln(1 + exp(−y · a·x)), for labels y = ±1.

    A label of 0 is read as −1. Classes that a plane separates have no minimiser unless `ridge` is set.
    """

    kind = "logistic"
    is_strictly_convex = True

    def losses(self, predictions: Array) -> Array:
        return np.logaddexp(0.0, -self._targets * predictions)

    def slopes(self, predictions: Array) -> Array:
        result: Array = -self._targets / (1 + np.exp(self._targets * predictions))
        return result

    def gradient_form(self) -> GradientForm:
        rows = -self._features * self._targets[:, None]
        return GradientForm(self.ridge, 0.0, rows, 0.0, self._weight, "sigmoid")

    def _byzopt_fit(self) -> Fit:
        return Fit("logistic", *self.rows())


class MaxAffine(DataLoss):
    """The greatest of affine functions: f(x) = weight · maxⱼ (aⱼ·x − yⱼ).

    `weight` is 1 by default. The subgradient is that of the first row to reach the maximum. When rows are
    split, each agent takes the maximum of its own, and one with no rows has 0.
    """

    kind = "max-affine"

    def setup(self, context: Context) -> None:
        if self.batch is not None:
            raise InputError("applies only to a sum over rows, and this is a maximum", key="batch")
        super().setup(context)

    def default_weight(self, rows_each: float) -> float:
        return 1.0

    def losses(self, predictions: Array) -> Array:
        if not len(self._targets):
            return predictions
        greatest: Array = (predictions - self._targets).max(axis=-1, keepdims=True)
        return greatest

    def slopes(self, predictions: Array) -> Array:
        chosen = np.zeros(len(predictions))
        if len(chosen):
            chosen[(predictions - self._targets).argmax()] = 1.0
        return chosen

    def subgradient(self, x: Array) -> Array:
        if length(x) < HUGE or not len(self._targets):
            return super().subgradient(x)
        # Several pieces could overflow alike, so compare them at a smaller scale.
        with np.errstate(all="ignore"):
            piece = (self._features.dot(x * SHRINK) - self._targets * SHRINK).argmax()
            gradient: Array = self._weight * self._features[piece] + self.ridge * x
            return gradient

    def bound(self) -> float:
        return math.inf if self.ridge else self._weight * float(lengths(self._features).max(initial=0.0))

    def _byzopt_fit(self) -> Fit:
        return Fit("max-affine", *self.rows())


def _steps(bands: Bands, ridge: float) -> GradientForm:
    """The subgradient of straight bands, each of which has a step at either end."""
    ends = np.concatenate([np.add(bands.high, bands.margin), np.subtract(bands.margin, bands.low)])
    return GradientForm(ridge, 0.0, np.vstack([bands.rows, -bands.rows]), ends, bands.weight, "step")
