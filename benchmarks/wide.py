"""The rules that measure distances, on wide states, beside one `pdist`. Run: python benchmarks/wide.py

`scipy.spatial.distance.pdist` finds every distance between the 20 values, with no guard against overflow.
Times are CPU time, on all threads. Each figure is the median of rounds in which `pdist` and the rules take
turns, so that a change in the machine's load falls on both.
"""

import argparse
import statistics
import sys
import time

import numpy as np
from scipy.spatial.distance import pdist

import byzopt

TARGETS = {"krum": 1.5, "multi-krum": 2, "geometric-median": 6.5, "nnm": 11}
INPUTS = ("ordinary", "twin lies", "agreed to 1e-9", "far lie")
COUNT = 20
BETA = 2


def values(kind, rng, dimension):
    """An agent's own value, then those that it receives, of which the last β are lies."""
    rows = rng.normal(size=(COUNT, dimension))
    if kind == "agreed to 1e-9":
        rows = rng.normal(size=dimension) + 1e-9 * rows
    if kind == "twin lies":
        rows[-BETA:] = 5 * rows[-1]
    if kind == "far lie":
        rows[-1] *= 1e300
    return rows


def seconds(function, *arguments):
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def compare(dimension, rounds):
    """Print the table, and return whether every target is met on ordinary values."""
    rng = np.random.default_rng(0)
    inputs = {kind: values(kind, rng, dimension) for kind in INPUTS}
    print(f"| rule | target | {' | '.join(INPUTS)} |\n|{'---|' * (2 + len(INPUTS))}")
    met = True
    for rule, target in TARGETS.items():
        cells = []
        for kind, rows in inputs.items():
            byzopt.aggregate(rule, rows[0], rows[1:], BETA)
            pairs = [
                (seconds(byzopt.aggregate, rule, rows[0], rows[1:], BETA), seconds(pdist, inputs["ordinary"]))
                for _ in range(rounds)
            ]
            ratio = statistics.median(ours / theirs for ours, theirs in pairs)
            met &= kind != "ordinary" or ratio <= target
            milliseconds = 1000 * statistics.median(ours for ours, _ in pairs)
            cells.append(f"{milliseconds:.3g} ms, {ratio:.2g}×{' (over)' if ratio > target else ''}")
        print(f"| `{rule}` | {target}× | {' | '.join(cells)} |", flush=True)
    return met


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dimension", type=int, default=100_000)
    parser.add_argument("--quick", action="store_true", help="3 rounds in place of 9")
    options = parser.parse_args()
    sys.exit(not compare(options.dimension, 3 if options.quick else 9))
