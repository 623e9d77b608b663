"""Follow a shape around each honest agent's state from tick to tick: a box, a polygon or a ball.

A shape is a few functions of the state, each with an upper bound for each agent. Those bounds are `top`,
shape (agents, K). The rule is applied to each column alone, which is sound if its bound holds for that
function. The step is each shape's own. docs/background/bounds.md has the arguments.
"""

import math
from collections.abc import Iterator

import numpy as np

from byzopt.algorithms.steps import Constant, Horizon, Power
from byzopt.bounds.gradients import times
from byzopt.bounds.inboxes import NoBoundError, ceiling
from byzopt.bounds.model import BoundModel
from byzopt.bounds.target import Target, diameter
from byzopt.core.arrays import Array
from byzopt.objectives.geometry import length, lengths

# Where a step may not rise with the state, the end of each interval is cut at these shares of its length.
_CUTS = np.linspace(1.0, 0.0, 17)[:, None, None]
# The most ticks that a scenario may have, and the most rounds spent looking for a box that holds them all.
_LONGEST_RUN, _MOST_ROUNDS = 10**9, 3000


def fan(count: int) -> Array:
    """Evenly spaced directions of the plane."""
    angles = np.arange(count) * math.tau / count
    return np.stack([np.cos(angles), np.sin(angles)], 1)


class Boxes:
    """Bounds on x_k and on −x_k. The other shapes change what differs."""

    def __init__(self, model: BoundModel, target: Target) -> None:
        self.model = model
        self.target = target

    def around(self, lower: Array, upper: Array) -> Array:
        """The shapes that hold these boxes."""
        return np.concatenate([upper, -lower], 1)

    def box(self, top: Array) -> tuple[Array, Array]:
        """The lower and upper corners of boxes that hold these shapes."""
        half = top.shape[1] // 2
        return -top[:, half:], top[:, :half]

    def errors(self, top: Array) -> tuple[float, float]:
        """Bounds on the distance to X* and on the consensus error."""
        box = self.box(top)
        return self.target.farthest(*box), diameter(*box)

    def follow(self) -> Iterator[tuple[float, float]]:
        """The errors at each tick, from 0. The last shapes are left in `top`."""
        self.top = self.around(self.model.starts, self.model.starts)
        yield self.errors(self.top)
        for tick in range(self.model.scenario.ticks):
            self.top = self.tick(self.top, tick)
            yield self.errors(self.top)

    def tick(self, top: Array, tick: int) -> Array:
        step = self.model.step(tick)
        if self.model.order == "adapt-then-combine":
            return self.clip(self.mix(self.descend(top, step), tick))
        if self.model.order == "dgd":
            return self.clip(self.dgd(top, tick, step))
        return self.clip(self.descend(self.mix(top, tick), step))

    def dgd(self, top: Array, tick: int, step: float) -> Array:
        """The agent's own share of the mix is kept with the step, where the two partly cancel."""
        share = np.ones((len(top), 1))
        for group in self.model.inboxes[tick]:
            own = min((mean.own for mean in group.means), default=0.0)
            share[group.agents] = np.minimum(share[group.agents], own)
        return self.mix(top, tick) - share * top + self.descend(top, step, share)

    def mix(self, top: Array, tick: int, caution: float = 1.0) -> Array:
        """The shapes that hold the mixed values. `caution` multiplies the allowance for rounding."""
        groups, box = self.model.inboxes[tick], self.box(top)
        allowance = self.model.allowance(np.array(box)) * math.sqrt(box[0].shape[1])
        if error := max(group.error for group in groups):
            # Such a rule also has an error of its own where the values are all but equal.
            allowance += error * (
                length(box[1].max(0) - box[0].min(0)) + 1e-6 * length(np.abs(box).max((0, 1)))
            )
        return ceiling(groups, top) + caution * allowance

    def descend(self, top: Array, step: float, share: Array | float = 1.0) -> Array:
        """The shapes that hold share · x − step · g(x)."""
        lower, upper = Boxes.box(self, top)
        q, b, errors = self.model.gradients.enclose(lower, upper)
        matrix = self._matrix(q, step, share)
        centre = times(matrix, (lower + upper) / 2) - step * b
        radius = times(np.abs(matrix), (upper - lower) / 2) + step * np.abs(errors).sum(-2)
        result = Boxes.around(self, centre - radius, centre + radius)
        if not self.model.gradients.is_affine:
            faces = [self._by_faces(lower, upper, step, share, side) for side in (1, -1)]
            result = np.minimum(result, np.concatenate(faces, 1))
        return result + self.model.allowance(top, step)

    def clip(self, top: Array) -> Array:
        """The shapes that hold the nearest points of the constraint."""
        return self.around(*map(self.model.clip, self.box(top))) if self.model.constraint else top

    @staticmethod
    def _matrix(q: Array, step: float, share: Array | float) -> Array:
        return np.asarray(np.reshape(share, (-1, 1, 1)) * np.eye(q.shape[-1]) - step * q)

    def _by_faces(self, lower: Array, upper: Array, step: float, share: Array | float, side: int) -> Array:
        """The greatest of side · (share · x_k − step · g_k), given that g_k never falls as x_k rises."""
        gradients = self.model.gradients
        start, end = (lower, upper)[::side]
        at_end = gradients.on_faces(end, lower, upper, -side)
        result: Array = side * (share * end - step * at_end)
        rises = step * gradients.steepest <= share
        if rises.all():
            return result
        at_start = gradients.on_faces(start, lower, upper, -side)
        # A point further than this from the end cannot overtake it.
        reach = np.minimum(upper - lower, step * np.abs(at_end - at_start) / np.maximum(share, 1e-9))
        cuts = end - side * reach * _CUTS
        slopes = np.concatenate([at_start[None], gradients.on_faces(cuts[:-1], lower, upper, -side)])
        return np.where(rises, result, (side * (share * cuts - step * slopes)).max(0))

    def for_ever(self) -> tuple[float, float]:
        """The errors at all later ticks, after `follow`: those of boxes that a tick maps into themselves."""
        model, top = self.model, self.top
        scenario = model.scenario
        if scenario.faults or type(scenario.step) not in (Constant, Horizon, Power):
            raise NoBoundError("it needs a built-in step and no faults")
        step = model.step(scenario.ticks)
        shrinking = step / max(model.step(_LONGEST_RUN), 1e-300)
        is_plain = model.order == "combine-then-adapt" and all(group.means for group in model.inboxes[0])
        if shrinking > 1 and not (is_plain and step * model.gradients.steepest.max() <= 1):
            raise NoBoundError("shrinking steps need the default order and a smooth objective")
        push = 0.0
        for count in range(_MOST_ROUNDS):
            after, held = self._shrinking_tick(top, shrinking) if shrinking > 1 else (self.tick(top, 0), top)
            if (after <= top).all():
                return self.errors(held)
            # Growing by a little more than is needed lets the growth end.
            push = (push or 1e-3 * float((after - top).max())) * (1.01 if count else 1.0)
            top = np.maximum(top, after + push)
        raise NoBoundError("no box holds")

    def _shrinking_tick(self, top: Array, shrinking: float) -> tuple[Array, Array]:
        """A tick that stands for all with smaller steps, and the one box that then holds every agent."""
        model, step = self.model, self.model.step(self.model.scenario.ticks)
        mixed = self.mix(top, 0, shrinking)
        common = np.broadcast_to(np.maximum(top, mixed).max(0), top.shape)
        ends = self.box(mixed)
        slopes = [
            model.gradients.on_faces(end, *self.box(common), side)
            for end, side in zip(ends, (1, -1), strict=True)
        ]
        after = self.around(ends[0] - step * slopes[0], ends[1] - step * slopes[1])
        return self.clip(after + shrinking * model.allowance(common, step)), common


class Polygons(Boxes):
    """In the plane, bounds on u·x for evenly spaced directions u, whose number is a multiple of four."""

    def __init__(self, model: BoundModel, target: Target, count: int) -> None:
        super().__init__(model, target)
        self._directions = fan(count)
        self._axes = np.arange(4) * count // 4

    def around(self, lower: Array, upper: Array) -> Array:
        along = (lower + upper) / 2 @ self._directions.T + (upper - lower) / 2 @ np.abs(self._directions).T
        return along + self.model.allowance(np.array([lower, upper]))

    def box(self, top: Array) -> tuple[Array, Array]:
        return super().box(top[:, self._axes])

    def errors(self, top: Array) -> tuple[float, float]:
        # Any direction is within half a gap of one of these.
        widest, stretch = top.max(0), 1 / math.cos(math.pi / top.shape[1])
        distance = float((widest - self._directions @ self.target.point).max()) * stretch
        consensus = float((widest + np.roll(widest, len(widest) // 2)).max()) * stretch
        return min(distance, self.target.farthest(*self.box(top))), consensus

    def descend(self, top: Array, step: float, share: Array | float = 1.0) -> Array:
        directions, count = self._directions, top.shape[1]
        q, b, errors = self.model.gradients.enclose(*self.box(top))
        turned = directions @ self._matrix(q, step, share)
        # Each turned direction is a sum of the two next to it, with weights that are not negative.
        gap = math.tau / count
        whole, part = np.divmod(np.arctan2(turned[..., 1], turned[..., 0]), gap)
        places = (whole.astype(np.intp) + np.array([[[0]], [[1]]])) % count
        weights = np.sin([gap - part, part]) * np.hypot(turned[..., 0], turned[..., 1]) / math.sin(gap)
        result = (weights * np.take_along_axis(top[None], places, 2)).sum(0) - step * b @ directions.T
        result += step * np.abs(errors @ directions.T).sum(1) + self.model.allowance(top, step)
        boxed = super().box(super().descend(top[:, self._axes], step, share))
        return np.asarray(np.minimum(result, self.around(*boxed)))

    def clip(self, top: Array) -> Array:
        if not self.model.constraint:
            return top
        lower, upper = self.box(top)
        inside = self.model.clip(lower), self.model.clip(upper)
        moves = self.around(np.minimum(inside[1] - upper, 0.0), np.maximum(inside[0] - lower, 0.0))
        return np.minimum(top + moves + self.model.allowance(top), self.around(*inside))


class Balls(Boxes):
    """A bound on the distance to one point of X*. A projection cannot make that greater."""

    def around(self, lower: Array, upper: Array) -> Array:
        return lengths(np.maximum(self._centre - lower, upper - self._centre))[:, None]

    def box(self, top: Array) -> tuple[Array, Array]:
        return self._centre - top, self._centre + top

    def errors(self, top: Array) -> tuple[float, float]:
        return float(top.max()) + length(self._centre - self.target.point), 2 * float(top.max())

    def descend(self, top: Array, step: float, share: Array | float = 1.0) -> Array:
        # With M's eigenvalues e, ‖Mx + s‖² ≤ μ‖x‖² + ‖s‖² + Σ (e s)² / (μ − e²) for any μ above them all.
        box = self.box(top)
        q, b, errors = self.model.gradients.enclose(*box)
        curvatures, axes = np.linalg.eigh(q)
        factors = share - step * curvatures
        pushes = step * times(axes.mT, q @ self._centre + b)
        excess = np.geomspace(1e-6, 1e3, 120)[:, None, None]
        greatest = (factors**2).max(1, keepdims=True)
        terms = pushes**2 * (1 + factors**2 / (excess + (greatest - factors**2)))
        squares = (greatest + excess) * top**2 + terms.sum(2, keepdims=True)
        strays = step * lengths(np.abs(errors).sum(1))[:, None]
        result: Array = np.sqrt(squares.min(0)) + strays
        return result + self.model.allowance(np.array(box), step) * len(self._centre)

    def clip(self, top: Array) -> Array:
        return top

    @property
    def _centre(self) -> Array:
        return self.model.clip(self.target.point)
