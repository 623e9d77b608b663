"""The paper's rule, and two cheaper relatives. Their geometry is in `tverberg`, which loads on first use."""

import functools
import math
import struct
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from byzopt import kernels
from byzopt.core.arrays import Array
from byzopt.core.errors import InputError
from byzopt.core.kinds import param
from byzopt.rules import Kernel, Rule, is_compiled_as_written, run_kernel
from byzopt.rules.ranks import RankBound, mean_of_ranks

if TYPE_CHECKING:
    from byzopt.rules.tverberg.subsets import Subsets

# How far a subset's point may be from where it should be, as a share of the honest values' diameter.
_ACCURACY = 1e-6


class Hull(Rule):
    """The paper's rule: average one point of depth β+1 from every subset of (d+1)β+1 in-neighbours.

    v = (own + Σ_j y_j) / (1 + a), over the a = C(m, (d+1)β+1) subsets. Each y_j lies in the convex hull of
    every dβ+1 values of subset j, and so in the honest hull. The paper allows any such point. It is the
    median for d = 1, the Radon point for β = 1, and otherwise a point chosen deterministically.

    Source: Zhu, Lin, Velasquez and Liu, "Resilient Distributed Optimization".
    """

    kind = "hull"
    caveat = ""
    _uses_cover = False

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        return _mixer(len(received), len(own), beta, self._uses_cover)(own, received)

    def needs(self, dimension: int, beta: int) -> int:
        return (dimension + 1) * beta + 1

    def subsets(self, neighbours: int, dimension: int, beta: int) -> int:
        """How many subsets an agent with this many in-neighbours averages: the paper's a_i."""
        return math.comb(neighbours, self.needs(dimension, beta))

    def rank_bounds(self, neighbours: int, dimension: int, beta: int) -> list[RankBound]:
        """Along any direction, a subset's point is no further than the (β+1)-th furthest of its values."""
        size, count = self.needs(dimension, beta), Hull.subsets(self, neighbours, dimension, beta)
        if not beta:
            return [mean_of_ranks(0, neighbours, neighbours)._replace(any_direction=True)]
        subsets = (
            math.comb(rank, size - beta - 1) * math.comb(neighbours - 1 - rank, beta)
            for rank in range(neighbours)
        )
        weights = [each / (1 + count) for each in (1, *subsets)]
        return [RankBound(weights, any_direction=True, error=_ACCURACY if dimension > 1 else 0.0)]

    def check_cost(self, neighbours: int, dimension: int, beta: int) -> None:
        count, most = self.subsets(neighbours, dimension, beta), _affordable(dimension, beta)
        if count <= most:
            return
        blocks = _affordable_blocks(neighbours, dimension, beta)
        if _has_cover(neighbours, dimension, beta):
            advice = f"Use hull-cover (fewer subsets, same theorem) or {blocks} (no theorem)"
        else:
            advice = f"hull-cover cannot help. Use {blocks}, which the theorem does not cover"
        cost = _cost(count, most, self.needs(dimension, beta), neighbours, dimension, beta)
        raise InputError(f"hull needs {cost}. {advice}")

    def warm(self, neighbours: int, dimension: int, beta: int) -> None:
        if neighbours >= self.needs(dimension, beta):
            _mixer(neighbours, dimension, beta, self._uses_cover)

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        if not is_compiled_as_written(self) or neighbours < self.needs(dimension, beta):
            return None
        return _kernel(neighbours, dimension, beta, self._uses_cover)


class HullCover(Hull):
    """The paper's rule on a covering design: far fewer subsets, and the same theorem.

    v = (own + Σ_j y_j) / (1 + a), as for `hull`, but over a subsets chosen so that every dβ+1 in-neighbours
    lie together in at least one. That is all that the paper's proof uses. The design is greedy, verified,
    and fixed by the in-degree, d and β. It is all the subsets for d = 1, where their sum has a closed form,
    and where a smaller design would take too long to find.
    """

    kind = "hull-cover"
    _uses_cover = True

    def subsets(self, neighbours: int, dimension: int, beta: int) -> int:
        cover = _cover(neighbours, dimension, beta)
        return cover.count if cover else super().subsets(neighbours, dimension, beta)

    def rank_bounds(self, neighbours: int, dimension: int, beta: int) -> list[RankBound]:
        """Which values share a subset does not go by their rank, so each subset may hold the furthest."""
        if not (cover := _cover(neighbours, dimension, beta)):
            return super().rank_bounds(neighbours, dimension, beta)
        weights = np.zeros(neighbours + 1)
        weights[[0, neighbours - beta]] = np.array([1, cover.count]) / (1 + cover.count)
        return [RankBound(weights, any_direction=True, error=_ACCURACY)]

    def check_cost(self, neighbours: int, dimension: int, beta: int) -> None:
        from byzopt.rules.tverberg.covering import fewest

        count, most = self.subsets(neighbours, dimension, beta), _affordable(dimension, beta)
        if count <= most:
            return
        size = self.needs(dimension, beta)
        bound = fewest(neighbours, size, size - beta)
        if bound > most:
            cause = f"needs at least {_cost(bound, most, size, neighbours, dimension, beta)}"
        else:
            cause = (
                f"cannot quickly find a small enough design for {neighbours} in-neighbours at d = {dimension}"
                f", β = {beta}: any has at least {_spell(bound)} subsets, and the limit is {_spell(most)}"
            )
        blocks = _affordable_blocks(neighbours, dimension, beta)
        advice = f"Use fewer in-neighbours, or {blocks}, which the theorem does not cover"
        raise InputError(f"hull-cover {cause}. {advice}")


class HullBlocks(Rule):
    """The paper's rule on each block of coordinates, for high dimension. The theorem does not cover it.

    The coordinates are cut, in order, into blocks of b, with the last perhaps shorter, and `hull` mixes each
    block. That needs only (b+1)β+1 in-neighbours. Each block stays in the hull of the honest values' blocks,
    but the whole vector may leave the honest hull.
    """

    kind = "hull-blocks"
    caveat = "the theorem does not cover hull-blocks, which keeps only each block in the honest hull"

    block: int = param(2, doc="How many coordinates are mixed together.", ge=1)

    def mix(self, own: Array, received: Array, beta: int) -> Array:
        from byzopt.rules.tverberg.average import average_blocks, average_coordinates
        from byzopt.rules.tverberg.subsets import every_subset

        m, d = received.shape
        if self.block == 1:
            return average_coordinates(own, received, beta)
        if beta == 0 or d <= self.block:
            return _mixer(m, d, beta, False)(own, received)
        whole = d - d % self.block
        mixed = np.empty(d)
        mixed[:whole] = average_blocks(
            own[:whole].reshape(-1, self.block),
            received[:, :whole].reshape(m, -1, self.block),
            beta,
            every_subset(m, self.needs(d, beta)),
        ).ravel()
        if whole < d:
            mixed[whole:] = _mixer(m, d - whole, beta, False)(own[whole:], received[:, whole:])
        return mixed

    def needs(self, dimension: int, beta: int) -> int:
        return (min(self.block, dimension) + 1) * beta + 1

    def check_cost(self, neighbours: int, dimension: int, beta: int) -> None:
        block = min(self.block, dimension)
        blocks, rest = divmod(dimension, block)
        # A shorter last block has smaller subsets, but may have many more of them.
        for repeats, width in (blocks, block), (1, rest):
            count, most = repeats * math.comb(neighbours, self.needs(width, beta)), _affordable(width, beta)
            if repeats > 1 and most < math.inf:
                # Side by side, flat subsets cost twice as much.
                most //= 2
            if count > most:
                cost = _cost(count, most, self.needs(width, beta), neighbours, dimension, beta)
                raise InputError(
                    f"hull-blocks needs {cost}. Use fewer in-neighbours or a smaller block (1 has no limit)"
                )

    def warm(self, neighbours: int, dimension: int, beta: int) -> None:
        if neighbours >= self.needs(dimension, beta):
            for width in min(self.block, dimension), dimension % self.block or 1:
                _mixer(neighbours, width, beta, False)
            self._byzopt_kernel(neighbours, dimension, beta)

    def _byzopt_kernel(self, neighbours: int, dimension: int, beta: int) -> Kernel | None:
        if not is_compiled_as_written(self) or neighbours < self.needs(dimension, beta):
            return None
        return _blocks_kernel(neighbours, dimension, beta, self.block)


@functools.lru_cache(maxsize=1024)
def _mixer(neighbours: int, dimension: int, beta: int, cover: bool) -> Callable[[Array, Array], Array]:
    """v as a function of (own, received), with its tables built."""
    from byzopt.rules.tverberg import average

    if dimension == 1 or beta == 0:
        average.median_weights(neighbours, beta)
        return lambda own, received: average.average_coordinates(own, received, beta)
    subsets = _subsets(neighbours, dimension, beta, cover)
    average.build_tables(subsets, beta)
    kernel = _kernel(neighbours, dimension, beta, cover)

    def mix(own: Array, received: Array) -> Array:
        # A subclass has no kernel of its own, but may call this.
        mixed = run_kernel(kernel, np.ascontiguousarray(own), np.ascontiguousarray(received))
        return average.average(own, received, beta, subsets) if mixed is None else mixed

    return mix


@functools.lru_cache(maxsize=1024)
def _kernel(neighbours: int, dimension: int, beta: int, cover: bool) -> Kernel | None:
    from byzopt.rules.tverberg import plans

    if dimension == 1 or beta == 0:
        return plans.coordinates_kernel(neighbours, dimension, beta)
    return plans.average_kernel(_subsets(neighbours, dimension, beta, cover), dimension, beta)


@functools.lru_cache(maxsize=1024)
def _blocks_kernel(neighbours: int, dimension: int, beta: int, block: int) -> Kernel | None:
    from byzopt.rules.tverberg import plans

    if block == 1:
        return plans.coordinates_kernel(neighbours, dimension, beta)
    if beta == 0 or dimension <= block:
        return _kernel(neighbours, dimension, beta, False)
    whole = dimension - dimension % block
    blocks = plans.blocks_kernel(_subsets(neighbours, block, beta, False), whole, beta, block)
    if whole == dimension or blocks is None:
        return blocks
    rest = _kernel(neighbours, dimension - whole, beta, False)
    if rest is None:
        return None
    plan = struct.pack("qQ", whole, len(blocks.nested())) + blocks.nested() + rest.nested()
    return kernels.mixer("hull-split", neighbours, dimension, beta, plan)


def _subsets(neighbours: int, dimension: int, beta: int, cover: bool) -> "Subsets":
    from byzopt.rules.tverberg.subsets import every_subset

    design = _cover(neighbours, dimension, beta) if cover else None
    return design or every_subset(neighbours, (dimension + 1) * beta + 1)


def _cover(neighbours: int, dimension: int, beta: int) -> "Subsets | None":
    """A covering design, or None where it would save nothing, be too large, or take too long to build."""
    from byzopt.rules.tverberg import covering

    if not _has_cover(neighbours, dimension, beta):
        return None
    return covering.covering(neighbours, (dimension + 1) * beta + 1, dimension * beta + 1)


def _has_cover(neighbours: int, dimension: int, beta: int) -> bool:
    """Whether `_cover` gives a design, without the seconds that it may take to build."""
    from byzopt.rules.tverberg import covering

    size, t = (dimension + 1) * beta + 1, dimension * beta + 1
    if dimension == 1 or beta == 0 or neighbours <= size or not _affordable(dimension, beta):
        return False
    return covering.is_practical(neighbours, size, t, _affordable(dimension, beta))


def _affordable_blocks(neighbours: int, dimension: int, beta: int) -> str:
    """hull-blocks, for advice, with a setting that is not refused in its turn."""
    try:
        HullBlocks().check_cost(neighbours, dimension, beta)
    except InputError:
        return "hull-blocks with block = 1"
    return "hull-blocks"


def _affordable(dimension: int, beta: int) -> float:
    """The most subsets that mix in about a second on hard inputs, by a fit to timings on a 2 GHz core.

    It is a formula, not a measurement, so that a scenario is accepted on every machine or on none.
    """
    if dimension <= 1 or beta == 0:
        return math.inf
    size = (dimension + 1) * beta + 1
    if beta == 1:
        return 10**9 // (250 + 5 * size**3)
    return 10**9 // (15 * size**4) if size <= 64 else 0


def _cost(count: int, most: float, size: int, neighbours: int, dimension: int, beta: int) -> str:
    limit = f"the limit at that size is {_spell(most)}" if most else "even one of that size is too slow"
    return (
        f"{_spell(count)} subset{'s' * (count > 1)} of {size:,} values at each tick for {neighbours:,} "
        f"in-neighbours at d = {dimension:,}, β = {beta}, and {limit}"
    )


def _spell(count: float) -> str:
    if count < 10**15:
        return f"{count:,}"
    exponent, fraction = divmod(math.log10(count), 1)
    return f"{10**fraction:.1f}e{exponent:.0f}"
