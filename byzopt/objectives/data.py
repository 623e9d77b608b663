"""What the objectives on data have in common: a loss summed over rows, which are split among agents."""

import copy
import math
from collections.abc import Sequence
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from byzopt.core import specs
from byzopt.core.arrays import Array
from byzopt.core.errors import InputError, in_file
from byzopt.core.kinds import Context, param, parameters
from byzopt.kernels import probes
from byzopt.objectives import Objective, Stackable, splits
from byzopt.objectives.geometry import HUGE, SHRINK, length, lengths, products, refuse_huge, slacks_at
from byzopt.objectives.samples import MAX_NUMBERS
from byzopt.objectives.samples.columns import listed
from byzopt.objectives.samples.packing import pack
from byzopt.objectives.samples.source import FILE_KEYS, OnRows
from byzopt.objectives.samples.source import Dataset as Dataset

# As a context's dimension: the data is to settle it.
UNKNOWN_DIMENSION = 0
# Beyond this many features in all, agents are sent theirs packed. A list takes 32 bytes for each number.
_MOST_LISTED = 200_000
# What release 0.1.0 knew. Its nodes and logs take rows only as lists.
_LISTED_SPLITS = ("blocks", "shuffled", "copy")
# Numbers this near each other, for their size, differ by rounding: it is 256 units in the last place.
_ROUNDING = 2.0**-44
# A standardised test row with a feature beyond this is warned of.
_FAR = 1e6


class DataLoss(OnRows):
    """f(x) = weight · Σⱼ loss(aⱼ·x, yⱼ) + ridge · ‖x‖² / 2, over an agent's rows (aⱼ, yⱼ)."""

    # The greatest slope of the loss.
    steepest: ClassVar[float] = 1.0
    is_strictly_convex: ClassVar[bool] = False

    split: Literal["blocks", "shuffled", "copy"] = param(
        "blocks", doc="Give agents even `blocks` of rows, even `shuffled` ones, or each a `copy` of all."
    )
    weight: float | None = param(
        None, doc="Each row's weight. By default, 1 over the mean number of rows that an agent has.", gt=0
    )
    ridge: float = param(0.0, doc="The weight of ‖x‖² / 2 in each agent's objective.", ge=0)
    batch: int | None = param(
        None, doc="Step along the gradient of this many of the agent's rows, drawn anew each tick.", ge=1
    )
    standardise: Literal["range"] | bool = param(
        False,
        doc="Shift and scale each feature of the training rows to mean 0 and variance 1, or to the `range` "
        "0 to 1.",
        omit_default=True,
    )

    def losses(self, predictions: Array) -> Array:
        """Each row's loss, for predictions of shape (…, rows)."""
        raise NotImplementedError

    def slopes(self, predictions: Array) -> Array:
        """A derivative of each row's loss in its prediction."""
        raise NotImplementedError

    def default_weight(self, rows_each: float) -> float:
        """This one makes the agents' mean objective the mean loss of all rows, however uneven the split."""
        return 1 / rows_each if rows_each else 1.0

    def check_targets(self, targets: Array) -> Array:
        """The targets as the loss takes them."""
        return targets

    def hold_out(self, data: Dataset, context: Context) -> tuple[Dataset, Dataset | None]:
        """The rows to train on, and any to test on."""
        return data, None

    def setup(self, context: Context) -> None:
        if self.split_by is not None and self.split != "blocks":
            raise InputError("give split or split_by, not both", key="split")
        data = self.load(context.dimension)
        if (size := len(data.features) * (data.features.shape[1] + int(self.intercept))) > MAX_NUMBERS:
            cause = f"holds {size:,} numbers; the limit is {MAX_NUMBERS:,}"
            raise InputError(cause, key="file" if self.file else "features")
        if not data.features.shape[1] and not self.intercept:
            raise InputError("has no features", key="file" if self.file else "features")
        extremes = np.array([data.features.min(initial=0.0), data.features.max(initial=0.0)])
        refuse_huge(features=extremes, targets=data.targets)
        training, held = self.hold_out(data._replace(targets=self.check_targets(data.targets)), context)
        scaling = _scaling(training.features, self.standardise)
        self._features = self._prepared(training.features, scaling)
        # For `replay`, since release 0.2.0 scaled such a feature up.
        self.has_rounding_noise = scaling is not None and bool(_is_noise(training.features).any())
        if scaling is not None and held is not None:
            self._notes += _magnified(held, scaling)
        self._targets, self._owners, self._seed = training.targets, training.owners, context.seed
        self._held_out = held and Dataset(self._prepared(held.features, scaling), held.targets)
        self._weight = self.weight or self.default_weight(len(self._targets))
        refuse_huge(weight=self._weight, ridge=self.ridge)

    def _prepared(self, features: Array, scaling: tuple[Array, Array] | None) -> Array:
        """Features as the loss sees them."""
        if scaling is not None:
            features = features - scaling[0]
            features /= scaling[1]
        if self.intercept:
            features = np.hstack([features, np.ones((len(features), 1))])
        return np.ascontiguousarray(features)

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
            predictions = features.dot(x) if length(x) < HUGE else features.dot(x * SHRINK) / SHRINK
            gradient: Array = self._weight * self.slopes(predictions).dot(features)
            return gradient + self.ridge * x if self.ridge else gradient

    def _byzopt_gradient(self, x: Array, agent: str, tick: int) -> Array:
        count = len(self._targets)
        if self.batch is None or self.batch >= count:
            return self.subgradient(x)
        rows = splits.minibatch(count, self.batch, self._seed, agent, tick)
        sample = copy.copy(self)
        sample._features, sample._targets = self._features.take(rows, axis=0), self._targets.take(rows)
        # So weighted, its mean over all batches is the whole subgradient.
        sample._weight = self._weight * count / self.batch
        return sample.subgradient(x)

    def _byzopt_stackable(self) -> Stackable | None:
        shape = self._features.shape
        is_plain_sum = type(self).subgradient is DataLoss.subgradient and (self.batch or math.inf) >= shape[0]
        if not (is_plain_sum and probes.stacks_products(*shape)):
            return None
        form = shape, self.ridge, getattr(self, "delta", None), getattr(self, "epsilon", None)
        return Stackable(form, (self._features, self._targets, np.array([self._weight])))

    def _byzopt_subgradients(self, points: Array, *arrays: Array) -> Array:
        features, targets, weights = arrays
        stacked = object.__new__(type(self))
        vars(stacked).update(vars(self), _targets=targets)
        # No loss's slope heeds the sign of a prediction of zero, except in the sign of its own zero.
        slopes = stacked.slopes(np.matmul(features, points[:, :, None])[:, :, 0])
        gradients: Array = weights * products(features.mT, slopes)
        return gradients + self.ridge * points if self.ridge else gradients

    def bound(self) -> float:
        total = self._weight * float(lengths(self._features).sum())
        return np.inf if self.ridge else total and total * self.steepest

    def _byzopt_ridge(self) -> float:
        return self.ridge

    def _byzopt_is_curved(self) -> bool:
        return self.ridge > 0 or (self.is_strictly_convex and bool(self._features.any()))

    def _byzopt_entries(self) -> int:
        return self._features.size

    def _byzopt_lengths(self, point: Array) -> Array:
        return slacks_at(self._features, self._targets, point) / lengths(self._features)

    def share(self, agents: Sequence[str], context: Context) -> list[Objective]:
        count = len(self._targets)
        if self.split == "copy" or (len(agents) == 1 and self._owners is None):
            return [self._part(np.arange(count), self._weight, context)] * len(agents)
        if self._owners is not None:
            with in_file(self.file):
                groups = [np.array(rows, dtype=np.intp) for rows in splits.by_owner(self._owners, agents)]
        elif count < len(agents):
            cause = (
                f'{count} rows are too few for {len(agents)} agents; split = "copy" gives each all of them'
            )
            raise InputError(cause, key="split")
        else:
            groups = self.groups(agents, context.seed)
        weight = self.weight or self.default_weight(count / len(agents))
        return [self._part(group, weight, context) for group in groups]

    def groups(self, agents: Sequence[str], seed: int) -> list[splits.Places]:
        """Each agent's rows, by `split`."""
        count = len(self._targets)
        order = splits.shuffled(count, seed, "split") if self.split == "shuffled" else np.arange(count)
        return np.array_split(order, len(agents))

    def part_settings(self) -> specs.Spec:
        """The settings of an agent's part, whose rows are ready for use."""
        left_out = (*FILE_KEYS, "file", "features", "packed", "intercept", "standardise")
        return {key: getattr(self, key) for key in parameters(type(self)) if key not in left_out}

    def _part(self, rows: splits.Places, weight: float, context: Context) -> Objective:
        """The objective of an agent that has these rows, given inline."""
        spec = self.part_settings() | {"targets": self._targets[rows], "weight": weight, "split": "copy"}
        features = self._features[rows]
        # As a list, no rows would not tell how wide they are.
        is_packed = self._is_new() and (self._features.size > _MOST_LISTED or not len(rows))
        spec |= {"packed": pack(features)} if is_packed else {"features": features}
        return specs.build(Objective, {"kind": self.kind, **spec}, context)

    def _is_new(self) -> bool:
        """Whether it uses anything that release 0.1.0 lacks."""
        added = self.batch or self.standardise or self._held_out or self.packed
        return bool(added) or self.split not in _LISTED_SPLITS or self.feature_count(1) is None


def _scaling(features: Array, how: Literal["range"] | bool) -> tuple[Array, Array] | None:
    """What to subtract from each feature, and then to divide it by. A constant one is only shifted."""
    if not how or not len(features):
        return None
    least = features.min(axis=0)
    spans = features.max(axis=0) - least
    # Differences below this have squares that underflow.
    varies = (spans > 1e-150) & ~_is_noise(features)
    if how == "range":
        return least, np.where(varies, spans, 1.0)
    return np.where(varies, features.mean(axis=0), least), np.where(varies, features.std(axis=0), 1.0)


def _is_noise(features: Array) -> NDArray[np.bool_]:
    """Which features vary, but only by rounding."""
    least, most = features.min(axis=0), features.max(axis=0)
    return np.asarray((least < most) & (most - least <= _ROUNDING * np.maximum(-least, most)))


def _magnified(test: Dataset, scaling: tuple[Array, Array]) -> list[str]:
    """A warning of features that scaling blows up. Rounding around 0 shows in no other way."""
    shift, scale = scaling
    far = np.flatnonzero(
        (scale < 1) & (np.abs(test.features - shift).max(axis=0, initial=0.0) > _FAR * scale)
    )
    names = [repr(test.headings[at]) if all(test.headings or [""]) else f"feature {at + 1}" for at in far[:6]]
    return [
        f"{listed(names, 5)} varies a million times more in the test rows than in the training rows, so "
        "standardising may only magnify its rounding; leave it out with columns"
    ] * bool(names)
