"""Bound each mix by two linear functions of the states, and substitute them back towards the known starts.

Boxes add up the sizes of terms that would cancel. Here any linear function of the states is carried back
through the ticks, so they do cancel. At each tick on the way, the boxes found earlier could end the
substitution, and the least result counts. docs/background/bounds.md has the argument.

The lines come from the gaps between each state and the mean of a neighbourhood, which stay narrow even where
the place of the whole network is in doubt. Linear functions are arrays of shape (agents, d, functions).
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from byzopt.bounds.gradients import Enclosure
from byzopt.bounds.inboxes import MixingGroup, NoBoundError
from byzopt.bounds.model import BoundModel
from byzopt.bounds.shapes import Boxes, fan
from byzopt.bounds.target import Target, diameter
from byzopt.core.arrays import Array
from byzopt.objectives.geometry import lengths

# The fewest ticks that the gaps are substituted back. They soon forget the past, as a mean does not.
_GAP_DEPTH, _MIXED_GAP_DEPTH = 8, 3
# The most ways to choose the lowest values that `_shared` tries.
_MOST_CHOICES = 70


class _Range(NamedTuple):
    """centre ± radius."""

    centre: Array
    radius: Array

    @classmethod
    def of(cls, lower: Array, upper: Array) -> "_Range":
        return cls((lower + upper) / 2, (upper - lower) / 2)

    @property
    def lower(self) -> Array:
        return self.centre - self.radius

    @property
    def upper(self) -> Array:
        return self.centre + self.radius

    def at(self, *places: object) -> "_Range":
        return _Range(self.centre[places], self.radius[places])  # type: ignore[index]

    def greatest(self, functions: Array, sizes: Array | None = None) -> Array:
        """The greatest value of each linear function on it. `sizes` is their absolute value."""
        shape = (self.centre.size, -1)
        sizes = np.abs(functions) if sizes is None else sizes
        return self.centre.ravel() @ functions.reshape(shape) + self.radius.ravel() @ sizes.reshape(shape)


class _Mix(NamedTuple):
    """In each coordinate, (middle − half) x + constant.lower ≤ v ≤ (middle + half) x + constant.upper."""

    # Shape (d, sender, receiver).
    middle: Array
    half: Array
    constant: _Range
    # For a rule with no ranks, the radius of a ball that is added for each agent.
    ball: Array | None
    # What is known of v, and of x as one mean and each agent's gap to it.
    mixed: _Range
    mean: _Range
    gaps: _Range


class _Step(NamedTuple):
    """The next state is in v − slope · (v, or x for DGD) + constant + the errors, and in `after`."""

    slope: Array
    constant: _Range
    errors: Array
    after: _Range


def seconds_needed(model: BoundModel) -> float:
    """A rough cost, to tell whether it is worth beginning. Infinite where the method does not apply."""
    groups, (agents, dimension) = model.inboxes[0], model.starts.shape
    once = sum(len(group.agents) for group in groups) == agents and model.scenario.network.missing == "own"
    if model.order == "adapt-then-combine" or not once or not all(map(_has_lines, groups)):
        return math.inf
    hoods = {frozenset(row) for group in groups for row in group.heard.tolist()} | {frozenset(range(agents))}
    layers = (_GAP_DEPTH + _MIXED_GAP_DEPTH + 4) * model.scenario.ticks
    return layers * _layer_seconds(model, sum(map(len, hoods)) * 2 * dimension)


def _layer_seconds(model: BoundModel, functions: int) -> float:
    agents, dimension = model.starts.shape
    products = dimension + 2 * agents + 3 * model.gradients.row_count
    return float(6e-5 + functions * agents * dimension * (4 + products / 8) * 1e-9)


def _has_lines(group: MixingGroup) -> bool:
    """Whether it is one plain mean of consecutive ranks, or has no ranks at all."""
    if len(group.means) != 1:
        return not group.means
    weights = group.means[0].weights
    used = np.flatnonzero(weights)
    is_uneven = len(used) and np.ptp(weights[used[0] : used[-1] + 1])
    return not (group.means[0].capped or group.error or is_uneven)


class LinearBounds:
    """`seconds` is about how long the gaps may take to substitute back. The means get a third of that."""

    def __init__(self, model: BoundModel, target: Target, seconds: float) -> None:
        self._model, self._target, self._boxes = model, target, Boxes(model, target)
        self._mixes: list[_Mix] = []
        self._steps: list[_Step] = []
        (agents, dimension), ticks = model.starts.shape, model.scenario.ticks
        linked = np.eye(agents + 1, agents, dtype=bool)
        # The last neighbourhood is the whole network.
        linked[-1] = True
        for tick in range(ticks if model.scenario.faults else 1):
            model.step(tick)
            for group in model.inboxes[tick]:
                linked[group.agents[:, None], group.heard] = True
        self._members, self._hood = np.unique(linked, axis=0, return_inverse=True)
        self._means = self._members / self._members.sum(1, keepdims=True)
        hoods, members = self._members.nonzero()
        self._gaps = np.eye(agents)[members] - self._means[hoods]
        # The row of `_gaps` for each neighbourhood and member.
        self._row = self._members.cumsum().reshape(self._members.shape) - 1
        each = seconds / _layer_seconds(model, len(self._gaps) * 2 * dimension) / ticks
        self._gap_depth = ticks if 2 * each >= ticks else max(int(each), _GAP_DEPTH)
        layers = seconds / 3 / _layer_seconds(model, len(self._means) * 2 * dimension)
        self._reach = max(2, int(layers / (ticks * math.log2(ticks + 2) / 2 + 1)))
        # Sums here also run over the agents, coordinates and ticks, which the model's allowance leaves out.
        self._caution = 1 + (agents * dimension + ticks) / 32

    def follow(self) -> Iterator[tuple[float, float]]:
        """Bounds on the distance to X* and on the consensus error at each tick, from 0."""
        model, boxes = self._model, self._boxes
        top = boxes.around(model.starts, model.starts)
        shared = np.full(top.shape, np.inf)
        everyone, whole = np.arange(len(top)), self._hood[-1]
        for tick in range(model.scenario.ticks + 1):
            means = self._ranges(self._means, self._depth(tick))
            gaps = self._ranges(self._gaps, self._gap_depth)
            for hood in self._hood[:-1], np.full(len(top), whole):
                mean, gap = means.at(hood), gaps.at(self._row[hood, everyone])
                top = np.minimum(top, boxes.around(mean.lower + gap.lower, mean.upper + gap.upper))
            distance, consensus = boxes.errors(top)
            consensus = min(consensus, diameter(gap.lower, gap.upper))
            if tick == model.scenario.ticks:
                self.top = top
                yield min(distance, self._distance(top)), min(consensus, self._consensus())
                return
            yield distance, consensus
            step = model.step(tick)
            self._mixes.append(self._mix(tick, top, shared, means, gaps))
            mixed = self._mixes[-1].mixed
            top, enclosure = self._descend(tick, top, boxes.around(mixed.lower, mixed.upper), step)
            if tick + 1 < model.scenario.ticks and model.order != "dgd" and not model.constraint:
                shared = self._shared(tick + 1, enclosure, step)

    def _depth(self, tick: int) -> int:
        """How far back the means go. Each stop loses a little, so it is at a tick that went further back."""
        stride = 2 * (tick & -tick) or 1
        return tick - max((tick - self._reach * stride // 2) // stride * stride, 0)

    def _greatest(
        self, functions: Array, depth: int, *, of_mixed: bool = False, of_centres: bool = False
    ) -> Array:
        """Upper bounds on linear functions of the latest states, or of the latest mixed values.

        With `of_centres`, the states are as if each of the latest mixed values lay at its ball's centre.
        """
        self._model.check_deadline()
        total, best = np.zeros(functions.shape[2]), np.full(functions.shape[2], np.inf)
        latest = len(self._mixes) - 1
        if latest < 0:
            starts = self._model.starts
            return _Range(starts, np.full(starts.shape, self._allowance(starts))).greatest(functions)
        for tick in range(latest, max(latest - depth, -1), -1):
            mix, direct, is_real = self._mixes[tick], None, tick < latest or not of_centres
            if tick < latest or not of_mixed:
                step, sizes = self._steps[tick], np.abs(functions)
                if is_real:
                    best = np.fmin(best, total + step.after.greatest(functions, sizes))
                total += step.constant.greatest(functions, sizes)
                if step.errors.size:
                    total += np.abs(step.errors @ functions).sum((0, 1))
                if self._model.order == "dgd":
                    direct = step.slope @ functions
                else:
                    functions = functions - step.slope @ functions
            sizes = np.abs(functions)
            if direct is None and is_real:
                best = np.fmin(best, total + mix.mixed.greatest(functions, sizes))
            total += mix.constant.greatest(functions, sizes)
            if mix.ball is not None and is_real:
                total += mix.ball @ np.linalg.norm(functions, axis=1)
            earlier = np.empty(functions.shape)
            np.matmul(mix.middle, functions.swapaxes(0, 1), out=earlier.swapaxes(0, 1))
            earlier += (mix.half @ sizes.swapaxes(0, 1)).swapaxes(0, 1)
            functions = earlier if direct is None else earlier - direct
        return np.asarray(
            np.fmin(best, total + mix.mean.greatest(functions.sum(0)) + mix.gaps.greatest(functions))
        )

    def _ranges(self, rows: Array, depth: int, **of: bool) -> _Range:
        """The range of each coordinate of each weighted sum of the agents' values, shape (rows, d)."""
        axes = np.eye(self._model.starts.shape[1])
        functions = np.einsum("s,rn,kd->ndsrk", [1.0, -1.0], rows, axes).reshape(rows.shape[1], len(axes), -1)
        upper, lower = self._greatest(functions, depth, **of).reshape(2, len(rows), len(axes))
        return _Range.of(-lower, upper)

    def _allowance(self, bounds: Array, step: float = 0.0) -> float:
        return float(self._caution * self._model.allowance(bounds, step))

    def _mix(self, tick: int, top: Array, shared: Array, means: _Range, gaps: _Range) -> _Mix:
        """The lines of a tick. A rule commutes with a shift, so v is a mean plus the rule on the gaps."""
        boxes, (agents, dimension) = self._boxes, self._model.starts.shape
        # As in `top`, the first d columns bound v from above, and the others bound −v.
        lines, constants = np.zeros((agents, agents, 2 * dimension)), np.zeros(top.shape)
        ball, radii = np.zeros(agents), self._radii(gaps)
        for group in self._model.inboxes[tick]:
            if not _has_lines(group):
                raise NoBoundError("the rule is not a plain mean of ranks")
            hood = self._hood[group.agents]
            heard = gaps.at(self._row[hood[:, None], group.heard])
            if group.means:
                weights, constants[group.agents] = _chords(group, heard)
            else:
                weights = np.full((*group.heard.shape, 1), 1 / group.heard.shape[1])
                ball[group.agents] = group.stray * radii[self._row[hood[:, None], group.heard]].max(axis=1)
            np.add.at(lines, (group.agents[:, None], group.heard), weights)
            lines[group.agents] += self._means[hood][..., None] * (1 - weights.sum(1, keepdims=True))
        allowance = self._allowance(top)
        constants += allowance * np.abs(lines).sum(1)
        above, below = np.split(lines.T, 2)
        whole = self._hood[-1]
        mean, own_gaps = means.at(whole), gaps.at(self._row[whole])
        mix = _Mix(
            np.ascontiguousarray((above + below) / 2),
            np.ascontiguousarray((above - below) / 2),
            _Range.of(*boxes.box(constants)),
            ball if ball.any() else None,
            _Range(np.zeros((agents, dimension)), np.full((agents, dimension), np.inf)),
            mean,
            own_gaps,
        )
        mixed = np.minimum(boxes.mix(top, tick), shared)
        if ball.any():
            along = np.einsum("ijk,jk->ik", np.maximum(lines, 0), top)
            along += np.einsum("ijk,jk->ik", np.maximum(-lines, 0), np.roll(top, dimension, axis=1))
            mixed = np.minimum(mixed, along + constants + ball[:, None])
        return mix._replace(mixed=_Range.of(*boxes.box(mixed + allowance)))

    def _radii(self, gaps: _Range) -> Array:
        """How long each gap can be. The latest balls are added as lengths, not coordinate by coordinate."""
        radii = lengths(np.abs(gaps.centre) + gaps.radius)
        if self._mixes and (ball := self._mixes[-1].ball) is not None:
            rest, stretch = self._ranges(self._gaps, self._gap_depth, of_centres=True), np.ones(len(ball))
            if self._model.order != "dgd":
                stretch = np.linalg.norm(np.eye(gaps.centre.shape[1]) - self._steps[-1].slope, 2, axis=(1, 2))
            radii = np.minimum(
                radii, lengths(np.abs(rest.centre) + rest.radius) + np.abs(self._gaps) @ (ball * stretch)
            )
        # Where messages are lost or arcs change, a rule's mean is not the one from which the gaps are taken.
        return radii * (2 if self._model.scenario.faults else 1)

    def _descend(self, tick: int, top: Array, mixed: Array, step: float) -> tuple[Array, Enclosure]:
        """Note the tick's step. Returns the next boxes, and the gradients' enclosure."""
        model, boxes = self._model, self._boxes
        is_dgd = model.order == "dgd"
        enclosure = q, b, errors = model.gradients.enclose(*boxes.box(top if is_dgd else mixed))
        free = boxes.descend(mixed, step) if not is_dgd else boxes.dgd(top, tick, step)
        after, allowance = boxes.clip(free), self._allowance(np.array([top, mixed, free]), step)
        # The constraint moves a state by no more than it moves the far side of its box.
        moves = np.maximum(np.roll(free - after, top.shape[1] // 2, 1), 0.0)
        constant = _Range.of(*boxes.box(boxes.around(-step * b, -step * b) + moves + allowance))
        self._steps.append(
            _Step(step * q.mT, constant, step * errors, _Range.of(*boxes.box(after + allowance)))
        )
        return after, enclosure

    def _shared(self, tick: int, enclosure: Enclosure, step: float) -> Array:
        """Boxes for the mixed values of `tick`, from those of the tick before and the step between.

        Neighbours lie close to their mean, so what the other coordinates of that mean add to each of them is
        summed before its size is taken. The mix is at most the greatest of some linear functions: one for
        each choice of the values that are dropped as lowest.
        """
        (q, b, errors), mixed = enclosure, self._mixes[-1].mixed
        dimension = q.shape[-1]
        result = np.full((len(q), 2 * dimension), np.inf)
        diagonal, off = 1 - step * np.einsum("nkk->nk", q), step * q * (1 - np.eye(dimension))
        if not off.any() or not all(group.means and _has_lines(group) for group in self._model.inboxes[tick]):
            return result
        means = self._ranges(self._means, self._depth(tick - 1) + 1, of_mixed=True)
        gaps = self._ranges(self._gaps, _MIXED_GAP_DEPTH, of_mixed=True)
        centre = diagonal * mixed.centre - step * b
        radius = np.abs(diagonal) * mixed.radius + step * np.abs(errors).sum(1)
        allowance = self._allowance(np.array(mixed), step)
        for group in self._model.inboxes[tick]:
            mean, hood, heard = group.means[0], self._hood[group.agents], group.heard
            used = np.flatnonzero(mean.weights)
            if not len(used) or math.comb(used[-1] + 1, len(used)) > _MOST_CHOICES:
                continue
            place, gap = means.at(hood), gaps.at(self._row[hood[:, None], heard])
            middle = centre[heard] - np.einsum(
                "gjkl,gjl->gjk", off[heard], place.centre[:, None] + gap.centre
            )
            half = radius[heard] + np.einsum("gjkl,gjl->gjk", np.abs(off)[heard], gap.radius)
            tops, pulls = np.concatenate([half + middle, half - middle], 2), np.tile(off[heard], (1, 1, 2, 1))
            # Whichever values stand for those that are dropped as highest, the bound holds.
            kept = mean.first + np.argsort(tops[:, mean.first :], 1)[:, : used[-1] + 1]
            subsets = list(itertools.combinations(range(used[-1] + 1), len(used)))
            choices = np.eye(used[-1] + 1)[subsets].sum(1) * mean.weights[used[0]]
            sums = choices @ np.take_along_axis(tops, kept, 1) + mean.own * tops[:, :1]
            pull = choices @ np.take_along_axis(pulls, kept[..., None], 1).reshape(*kept.shape[:2], -1)
            pull = pull.reshape(*sums.shape, dimension) + mean.own * pulls[:, :1]
            result[group.agents] = (sums + np.einsum("gckl,gl->gck", np.abs(pull), place.radius)).max(1)
        return result + allowance

    def _distance(self, top: Array) -> float:
        """The last tick's distance to a point of X*, from bounds along directions that suit each agent."""
        (agents, dimension), point = self._model.starts.shape, self._target.point
        box = _Range.of(*self._boxes.box(top))

        def along(directions: Array) -> Array:
            """Bounds on u·(x_i − X*) for each agent's own directions, shape (agents, K, d)."""
            functions = np.einsum("ij,jkd->idjk", np.eye(agents), directions).reshape(agents, dimension, -1)
            found = np.fmin(self._greatest(functions, len(self._mixes)), box.greatest(functions))
            return np.asarray(
                found.reshape(agents, -1)
                - directions @ point
                + self._allowance(point) * np.abs(directions).sum(2)
            )

        if dimension == 2:
            return float(along(np.tile(fan(96), (agents, 1, 1))).max()) / math.cos(math.pi / 96)
        squares = np.full(agents, np.inf)
        for axes in np.eye(dimension), np.linalg.eigh(self._model.gradients.q.mean(0))[1].T:
            upper, below = np.split(along(np.tile(np.vstack([axes, -axes]), (agents, 1, 1))), 2, 1)
            most = np.maximum(upper, below)
            # Between its ends, a square is under its chord.
            chord = along(((upper - below) @ axes)[:, None])[:, 0] + (upper * below).sum(1)
            squares = np.fmin(
                squares, np.fmin((most**2).sum(1), chord + self._model.rounding * (most**2).sum(1))
            )
            if dimension <= 6:
                signs = np.array(list(itertools.product((-1.0, 1.0), repeat=dimension)))
                squares = np.fmin(squares, along(signs * most[:, None] @ axes).max(1))
        return math.sqrt(squares.max())

    def _consensus(self) -> float:
        """The last tick's consensus error, pair by pair, if the pairs are few."""
        agents = len(self._model.starts)
        first, second = np.triu_indices(agents, 1)
        if not 0 < len(first) <= 4 * len(self._gaps):
            return math.inf
        apart = self._ranges(np.eye(agents)[first] - np.eye(agents)[second], 4 * self._gap_depth)
        return float(lengths(np.abs(apart.centre) + apart.radius).max())


def _chords(group: MixingGroup, gaps: _Range) -> tuple[Array, Array]:
    """Weights (agents, values, 2d) and constants of lines above the rule's result on ± the gaps.

    Leave out any values in place of the highest that are dropped. For any θ, the k greatest of the rest sum
    to at most kθ + Σ max(y − θ, 0), and each of those ramps is under its chord.
    """
    mean = group.means[0]
    weights = np.zeros((*group.heard.shape, 2 * gaps.centre.shape[2]))
    weights[:, 0] = mean.own
    used = np.flatnonzero(mean.weights)
    if not len(used):
        return weights, weights[:, 0] * 0.0
    centre, radius = np.concatenate([gaps.centre, -gaps.centre], 2), np.tile(gaps.radius, 2)
    kept = mean.first + np.argsort(centre[:, mean.first :], 1)[:, : used[-1] + 1]
    lower, upper = (np.take_along_axis(end, kept, 1)[:, None] for end in (centre - radius, centre + radius))
    theta = np.concatenate([lower, upper], 2).swapaxes(1, 2)
    slopes = np.clip((upper - theta) / (upper - lower + 1e-300), 0.0, 1.0)
    above = np.maximum(*(np.maximum(end - theta, 0.0) - slopes * end for end in (lower, upper)))
    constants = len(used) * theta[:, :, 0] + above.sum(2)
    # The best θ gives the lowest line at the middle of the gaps' ranges.
    best = (constants + (slopes * (lower + upper) / 2).sum(2)).argmin(1)[:, None]
    share = mean.weights[used[0]]
    np.put_along_axis(weights, kept, share * np.take_along_axis(slopes, best[:, None], 1)[:, 0], 1)
    return weights, share * np.take_along_axis(constants, best, 1)[:, 0]
