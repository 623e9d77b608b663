"""d = 2 and β = 1 with few neighbours: the commonest case, in as few NumPy calls as possible.

It is `frame` and the determinants of `radon` in one. At this size a call into NumPy costs more than
its arithmetic, so whatever is done once per neighbour is done in plain Python. `kernels/rules/hull/small.c`
repeats it operation for operation, so a change here needs the same change there.
"""

import functools
import itertools
import struct

import numpy as np

from byzopt import kernels
from byzopt.core.arrays import Array
from byzopt.rules import Kernel
from byzopt.rules.tverberg.frame import AGREED, HUGE, least_mass
from byzopt.rules.tverberg.radon import by_reflection, least_volume
from byzopt.rules.tverberg.subsets import Indices, Subsets

MOST_NEIGHBOURS = 16

# How many values' weights the kernel adds up at a time.
_SIDE_BY_SIDE = 4
_LEAST_MASS = least_mass(beta=1)
_LEAST_VOLUME = least_volume(dimension=2)


def average(own: Array, received: Array, subsets: Subsets) -> Array | None:
    """v, or None if the values are so large that they must be scaled down first."""
    xs, ys = received.T.tolist()
    own_x, own_y = own.tolist()
    x0, y0 = sorted(xs)[len(xs) // 2], sorted(ys)[len(ys) // 2]
    xs, ys = [x - x0 for x in xs], [y - y0 for y in ys]
    reach = [x if x > y else y for x, y in zip(map(abs, xs), map(abs, ys), strict=True)]
    radius, farthest = sorted(reach)[-2:]
    magnitude = max(abs(x0), abs(y0))
    if magnitude + radius + abs(own_x) + abs(own_y) > HUGE:
        return None
    share = 1 / (1 + subsets.count)
    shift_x, shift_y = (own_x - x0) * share, (own_y - y0) * share
    if radius > AGREED * magnitude:
        far = reach.index(farthest)
        far_x, far_y = xs[far] / farthest, ys[far] / farthest
        xs, ys, masses = [x / radius for x in xs], [y / radius for y in ys], [1.0] * len(xs)
        xs[far], ys[far], masses[far] = far_x, far_y, max(radius / farthest, _LEAST_MASS)
        entries = np.array(masses + xs + ys)

        factors, faces, members, listed = tables(subsets)
        terms = entries.take(factors)
        terms = terms[0] * terms[1] * terms[2]
        weights = np.abs(np.add.reduce(terms[0] - terms[1])).take(faces)
        mass = np.add.reduce(entries.take(members) * weights)
        sum_x = sum_y = 0.0
        if mass[mass.argmin()] < _LEAST_VOLUME:
            flat = (mass < _LEAST_VOLUME).nonzero()[0]
            picks = by_reflection(entries.reshape(3, -1).take(members.take(flat, 1), 1))
            # Unlike a reduction, this adds in order.
            sum_x, sum_y = np.add.accumulate(picks, 1)[:, -1].tolist()
            mass[flat] = np.inf
        weights /= mass
        for weight, x, y in zip(np.bincount(listed, weights.ravel()).tolist(), xs, ys, strict=True):
            sum_x += weight * x
            sum_y += weight * y
        shift_x += sum_x * share * radius
        shift_y += sum_y * share * radius
    return np.array((x0 + shift_x, y0 + shift_y))


@functools.lru_cache(maxsize=64)
def compiled(subsets: Subsets) -> Kernel | None:
    """`average` on the bytes of `own` and `received`, if a C compiler was at hand when this was installed."""
    _, faces, members, listed = tables(subsets)
    # Each value's places among the members, in the order in which `bincount` adds them.
    places = np.arange(members.size).reshape(-1, 4).T.ravel()
    rounds = np.bincount(listed).max()
    terms = np.full((MOST_NEIGHBOURS, rounds), members.size, np.uint16)
    for value in range(subsets.neighbours):
        own_places = places[listed == value]
        terms[value, : len(own_places)] = own_places
    groups = terms.reshape(-1, _SIDE_BY_SIDE, rounds)[: -(-subsets.neighbours // _SIDE_BY_SIDE)]
    plan = struct.pack("4d2i", HUGE, AGREED, _LEAST_MASS, _LEAST_VOLUME, subsets.count, rounds)
    plan += np.concatenate((members, faces)).T.astype(np.uint16).tobytes() + groups.swapaxes(1, 2).tobytes()
    return kernels.mixer("hull-small", subsets.neighbours, 2, 1, plan)


@functools.lru_cache(maxsize=64)
def tables(subsets: Subsets) -> tuple[Indices, Indices, Indices, Indices]:
    """The factors of each triangle's determinant, each member's opposite triangle, and the members twice."""
    m = subsets.neighbours
    triangles = {corners: rank for rank, corners in enumerate(itertools.combinations(range(m), 3))}
    # The rule of Sarrus: the corner that supplies each row, for three terms added and three taken away.
    corner = [[[(turn + sign * row) % 3 for turn in range(3)] for sign in (1, -1)] for row in range(3)]
    factors = np.array(list(triangles)).T[corner] + m * np.arange(3)[:, None, None, None]
    members = np.concatenate(list(subsets.pieces(subsets.count)), 1)
    faces = [[triangles[(*s[:j], *s[j + 1 :])] for s in members.T.tolist()] for j in range(4)]
    return np.ascontiguousarray(factors), np.array(faces), members, members.ravel()
