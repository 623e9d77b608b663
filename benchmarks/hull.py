"""The hull rules beside one HiGHS linear program per subset. Run: python benchmarks/hull.py

Times are CPU time. Each figure is the median of rounds in which the rule and the programs take turns, so
that a change in the machine's load falls on both. The programs are timed on a sample of the subsets, with
ordinary values, and scaled to all of them. Building their matrices is not counted.
"""

import argparse
import functools
import itertools
import math
import statistics
import sys
import time
import tracemalloc

import numpy as np
from scipy.optimize import linprog

import byzopt

TARGETS = {
    (2, 1, 7): 500,
    (2, 1, 12): 500,
    (3, 1, 9): 5000,
    (2, 2, 10): 5000,
    (2, 3, 15): 500,
    (3, 2, 14): 100,
}
INPUTS = ("ordinary", "far lie", "agreed to 1e-9", "collinear")
SAMPLE = 8


def values(kind, rng, d, beta, m):
    """An agent's own value and those that it receives, of which the first β are lies."""
    honest = rng.normal(size=(m + 1, d))
    if kind == "agreed to 1e-9":
        honest = 1 + 1e-9 * honest
    if kind == "collinear":
        honest = honest[:, :1] * honest[0] + honest[1]
    own, received = honest[-1], honest[:-1]
    if kind != "ordinary":
        received[:beta] = rng.normal(size=(beta, d)) * (1e300 if kind == "far lie" else 50)
    return own, received


def program(points, beta):
    """The paper's pick as a linear program: y is a convex combination of every dβ+1 of the points."""
    n, d = points.shape
    kept = list(itertools.combinations(range(n), n - beta))
    matrix = np.zeros((len(kept), d + 1, d + len(kept) * (n - beta)))
    for j, members in enumerate(kept):
        weights = slice(d + j * len(members), d + (j + 1) * len(members))
        matrix[j, :d, :d] = -np.eye(d)
        matrix[j, :d, weights] = points[list(members)].T
        matrix[j, d, weights] = 1
    width = matrix.shape[2]
    return {
        "c": np.zeros(width),
        "A_eq": matrix.reshape(-1, width),
        "b_eq": np.tile([0] * d + [1], len(kept)),
        "bounds": np.array([(-np.inf, np.inf)] * d + [(0, np.inf)] * (width - d)),
        "method": "highs",
    }


def seconds_per_program(received, beta, rng):
    size = (received.shape[1] + 1) * beta + 1
    programs = [program(rng.permutation(received)[:size], beta) for _ in range(SAMPLE)]
    start = time.process_time()
    if not all(linprog(**arguments).success for arguments in programs):
        raise SystemExit("HiGHS failed on ordinary values")
    return (time.process_time() - start) / SAMPLE


def seconds_per_mix(rule, own, received, beta):
    mix = functools.partial(byzopt.aggregate, rule, own, received, beta)
    mix()
    for calls in (4**power for power in itertools.count()):
        start = time.process_time()
        for _ in range(calls):
            mix()
        if (spent := time.process_time() - start) > 0.01:
            return spent / calls
    return None


def spell(seconds):
    scale, unit = (1e6, "µs") if seconds < 1e-3 else (1e3, "ms") if seconds < 1 else (1, "s")
    return f"{seconds * scale:.3g} {unit}"


def compare(rng, rounds):
    """Print the main table, and return whether every target is met on all but collinear values."""
    print(f"| d, β, m | subsets | one LP each | target | {' | '.join(INPUTS)} |\n|{'---|' * 8}")
    met = True
    for (d, beta, m), target in TARGETS.items():
        count = math.comb(m, (d + 1) * beta + 1)
        slow, fast = [], {kind: [] for kind in INPUTS}
        for _ in range(rounds):
            slow.append(count * seconds_per_program(values("ordinary", rng, d, beta, m)[1], beta, rng))
            for kind, times in fast.items():
                times.append(seconds_per_mix("hull", *values(kind, rng, d, beta, m), beta))
        ratios = {kind: statistics.median(np.divide(slow, times)) for kind, times in fast.items()}
        met &= all(ratios[kind] >= target for kind in INPUTS[:3])
        cells = [
            f"{spell(statistics.median(fast[kind]))}, {float(f'{ratio:.2g}'):,.0f}×"
            + " (under)" * bool(ratio < target)
            for kind, ratio in ratios.items()
        ]
        baseline = spell(statistics.median(slow))
        print(f"| {d}, {beta}, {m} | {count:,} | {baseline} | {target}× | {' | '.join(cells)} |")
    return met


def large(rng):
    print(f"| rule | d, β, m | first call | each later call | peak memory |\n|{'---|' * 5}")
    for rule, d, beta, m in (
        ("hull", 2, 1, 30),
        ("hull", 2, 1, 60),
        ("hull-cover", 2, 1, 60),
        ("hull-cover", 2, 2, 20),
        ("hull-blocks", 10_000, 1, 7),
    ):
        own, received = values("far lie", rng, d, beta, m)
        start = time.process_time()
        byzopt.aggregate(rule, own, received, beta)
        first = time.process_time() - start
        later = statistics.median(seconds_per_mix(rule, own, received, beta) for _ in range(3))
        tracemalloc.start()
        byzopt.aggregate(rule, own, received, beta)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"| `{rule}` | {d}, {beta}, {m} | {spell(first)} | {spell(later)} | {peak / 1e6:.1f} MB |")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="3 rounds, and only the first table")
    quick = parser.parse_args().quick
    generator = np.random.default_rng(0)
    all_met = compare(generator, 3 if quick else 7)
    if not quick:
        print()
        large(generator)
    sys.exit(not all_met)
