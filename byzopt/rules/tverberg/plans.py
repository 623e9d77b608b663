"""The tables and limits that the kernels in kernels/rules/hull are given, laid out as they expect."""

import struct

import numpy as np

from byzopt import kernels
from byzopt.kernels import probes
from byzopt.rules import Kernel
from byzopt.rules.tverberg import average, plane, radon, simplex, small
from byzopt.rules.tverberg.frame import AGREED, HUGE, least_mass
from byzopt.rules.tverberg.subsets import Subsets

# As in hull.h: the most coordinates of a homogeneous point, the most members of a subset, and how many of the
# simplex method's attempts are compiled.
_MOST_AXES = 8
_MOST_SIZE = 32
_ATTEMPTS = 3


def coordinates_kernel(neighbours: int, dimension: int, beta: int) -> Kernel | None:
    """A compiled `average_coordinates`."""
    if not probes.sums_pairwise(neighbours):
        return None
    share, weights = average.median_weights(neighbours, beta)
    return kernels.mixer(
        "hull-line", neighbours, dimension, beta, np.append([HUGE, share], weights).tobytes()
    )


def average_kernel(subsets: Subsets, dimension: int, beta: int) -> Kernel | None:
    """A compiled `average`."""
    if average.is_small(subsets, beta):
        return small.compiled(subsets)
    return _kernel(subsets, dimension, beta, dimension, blocks_at_once=0)


def blocks_kernel(subsets: Subsets, dimension: int, beta: int, width: int) -> Kernel | None:
    """A compiled `average_blocks`, for a whole number of blocks."""
    blocks = min(average.blocks_at_once(subsets, width), dimension // width)
    return _kernel(subsets, dimension, beta, width, blocks)


def _kernel(subsets: Subsets, dimension: int, beta: int, width: int, blocks_at_once: int) -> Kernel | None:
    if width >= _MOST_AXES or subsets.size > _MOST_SIZE or subsets.count >= 2**31 or not kernels.AVAILABLE:
        return None
    expansion = radon.expansion(subsets) if beta == 1 else None
    if expansion and not probes.sums_pairwise(subsets.count):
        return None
    tables = [] if subsets.table is None else [subsets.table]
    volumes = []
    if expansion:
        # The kernel alternates the signs itself.
        tables += [
            np.concatenate((entries % subsets.neighbours, minors)) for entries, minors in expansion.levels
        ]
        tables.append(expansion.faces)
        volumes = [entries.shape[1] for entries, _ in expansion.levels]
    attempts = simplex.ATTEMPTS[:_ATTEMPTS]
    limits = [HUGE, AGREED, least_mass(beta), radon.least_volume(width), plane.DOUBT, plane.LEAST_MASS]
    limits += [simplex.least_mass(width + 1), simplex.TOLERANCE, simplex.FEASIBLE]
    limits += [attempt.shift for attempt in attempts] + [attempt.thinnest or 0.0 for attempt in attempts]
    planar = average.is_planar(subsets, width, beta) and not blocks_at_once
    piece, lanes = average.batch_sizes(subsets)
    sizes = [width, blocks_at_once, subsets.count, min(piece, subsets.count), min(lanes, subsets.count)]
    sizes += [subsets.table is not None, planar, len(volumes), *volumes, *[0] * (_MOST_AXES - len(volumes))]
    plan = struct.pack(f"{len(limits)}d{len(sizes)}i", *limits, *sizes)
    if beta > 1:
        plan += simplex.first_table(width + 1, beta).tobytes()
    plan += b"".join(table.T.astype(np.int32).tobytes() for table in tables)
    return kernels.mixer("hull", subsets.neighbours, dimension, beta, plan)
