"""Scenarios whose X* is long and thin, with the agents starting beyond its tip."""

import itertools

import numpy as np


def wedge(rule="hull", axis=(1, 1), beta=1, sparse=False, ticks=1000):
    """X* has its tips 4.24 and 9.9 from the origin, along −axis. With the defaults it is a thin rhombus."""
    axis = np.array(axis) / np.linalg.norm(axis)
    d = len(axis)
    across = np.linalg.svd(axis[None])[2][1:]
    sides = [sign * row for row in across for sign in (1, -1)]
    # `redundant` deals the facets to the two halves of the agents in turn, so no agent knows where a tip is.
    normals = np.array([side + end * 0.08 * axis for end, side in itertools.product((1, -1), sides)])
    offsets = normals @ (-np.sqrt(50) * axis) + 0.08 * np.sqrt(8)
    n = 16 if sparse else 8 * beta
    return {
        "seed": 1,
        "ticks": ticks,
        "dimension": d,
        "beta": beta,
        "spread": 1.0,
        "rule": rule,
        "topology": {"kind": "resilient", "goal": "large-kappa", "n": n}
        if sparse
        else {"kind": "complete", "n": n},
        "step": {"kind": "power", "scale": 3.0, "power": 0.6},
        "objective": {
            "kind": "redundant",
            "normals": normals.tolist(),
            "offsets": offsets.tolist(),
            "k": n // 2 - 1,
        },
        "byzantine": [{"node": str(n - 1 - index), "attack": "silent"} for index in range(beta)],
    }
