"""β = 1: the Radon point of d+2 points.

If Σ λ_i q_i = 0 for homogeneous points q_i, the points with λ_i > 0 and those with λ_i < 0 have hulls that
meet at Σ |λ_i| q_i.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from byzopt.core.arrays import Array
from byzopt.rules.tverberg.subsets import KEPT_ENTRIES, Indices, Subsets, binomials


class Expansion(NamedTuple):
    """Laplace's expansion of every determinant that a family needs, with equal minors computed once."""

    # For each order from 2 up: the entries (among the points, then their negatives) and their minors.
    levels: list[tuple[Indices, Indices]]
    members: Indices
    # The determinant that leaves out each member.
    faces: Indices


def least_volume(dimension: int) -> float:
    """The least Σ |λ_i| mass_i, with λ from determinants, at which rounding moves the point by under 1e-7."""
    return 2.0**-22 * math.factorial(dimension + 1)


@functools.lru_cache(maxsize=256)
def expansion(subsets: Subsets) -> Expansion | None:
    """The tables for `by_determinants`, or None where it would be slower or less exact than reflections."""
    if subsets.table is None or subsets.table.size > KEPT_ENTRIES or subsets.size > 6:
        return None
    levels = []
    sets = subsets.table
    while len(sets) > 2:
        faces = np.stack([np.delete(sets, j, axis=0) for j in range(len(sets))], axis=1)
        faces = faces.reshape(len(faces), -1)
        ranks = np.take_along_axis(binomials(subsets.neighbours, len(faces)), faces, 1).sum(axis=0)
        _, first, minors = np.unique(ranks, return_index=True, return_inverse=True)
        levels.append((sets, minors.reshape(sets.shape)))
        sets = faces.take(first, 1)
    levels.append((sets, sets[::-1].copy()))
    signed = [(s + subsets.neighbours * (np.arange(len(s))[:, None] % 2), m) for s, m in levels[:0:-1]]
    return Expansion(signed, *levels[0])


def by_determinants(points: Array, tables: Expansion) -> Array:
    """The Radon points, shape (d, K, ...), of a whole family of homogeneous `points`, shape (d+1, m, ...).

    By Cramer's rule, |λ_i| is the volume spanned by the other members, which many subsets share.
    """
    signed = np.concatenate((points, -points), 1)
    volumes = points[0]
    for row, (entries, minors) in enumerate(tables.levels, 1):
        terms = signed[row].take(entries, 0)
        terms *= volumes.take(minors, 0)
        volumes = np.add.reduce(terms)
    gathered = points.take(tables.members, 1)
    total = np.add.reduce(gathered * np.abs(volumes).take(tables.faces, 0), 1)
    mass = total[0]
    flat = mass < least_volume(len(points) - 1)
    found: Array = total[1:] / np.maximum(mass, 1e-30)
    if np.count_nonzero(flat):
        found[:, flat] = by_reflection(gathered.reshape(*gathered.shape[:2], -1).compress(flat.ravel(), 2))
    return found


def by_reflection(points: Array) -> Array:
    """The Radon points, shape (d, K), of K subsets of homogeneous `points`, shape (d+1, d+2, K).

    λ is the last column of Q in a Householder QR factorisation. That is backward stable at any rank, so
    the answer is exact for points a few roundings away, however flat the subset.
    """
    rest = points.copy()
    mirrors = []
    for step in range(len(points)):
        normal = rest[step, step:]
        lead = normal[0]
        # The small term keeps a column of zeros from giving a mirror with no direction.
        lead += np.copysign(1e-80, lead)
        length = np.copysign(np.sqrt(np.add.reduce(normal * normal)), lead)
        lead += length
        scaled = normal / (length * lead)
        mirrors.append((normal, scaled))
        if step + 1 < len(points):
            later = rest[step + 1 :, step:]
            later -= np.add.reduce(later * normal, 1, keepdims=True) * scaled
    null = np.zeros(points.shape[1:])
    null[-1] = 1.0
    for normal, scaled in reversed(mirrors):
        tail = null[-len(normal) :]
        tail -= np.add.reduce(tail * normal) * scaled
    total = np.add.reduce(points * np.abs(null), 1)
    found: Array = total[1:] / total[0]
    return found
