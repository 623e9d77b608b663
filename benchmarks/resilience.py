"""`byzopt.resilience` beside a mixed-integer program on HiGHS, the published method's kind.

Times are CPU seconds, the solver's child process included. HiGHS is capped in wall time, and a capped
program's ratio is only a lower bound. Run as `python benchmarks/resilience.py [CAP_SECONDS]`.
"""

import random
import resource
import statistics
import sys

import networkx as nx
import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import byzopt
from byzopt.core import specs
from byzopt.core.kinds import Context
from byzopt.topologies.generators import Topology

R, S = 1, 2
WORDS = {True: "yes", False: "no", None: "undecided"}


def by_milp(graph, r, s, cap):
    """Three binary variables a node (first set, second set, removed), and one big-M row per node and set."""
    n = len(graph)
    heard = nx.to_scipy_sparse_array(graph, dtype=float).T
    degrees = heard.sum(axis=1)
    slack = np.maximum(degrees - s, 0)
    member = sparse.diags_array(slack) - heard
    eye, ones = sparse.eye_array(n), sparse.coo_array(np.ones((1, n)))
    rows = sparse.block_array(
        [
            [member, None, -heard],
            [None, member, -heard],
            [eye, eye, eye],
            [-ones, None, None],
            [None, -ones, None],
            [None, None, ones],
        ]
    )
    limits = np.concatenate([s + slack - degrees, s + slack - degrees, np.ones(n), [-1, -1, r]])
    # The same break of the two sets' symmetry that the SAT model has.
    upper = np.ones(3 * n)
    upper[n + np.argmax(heard.sum(axis=0))] = 0
    result = milp(
        np.zeros(3 * n),
        constraints=LinearConstraint(rows, ub=limits),
        integrality=np.ones(3 * n),
        bounds=Bounds(0, upper),
        options={"time_limit": cap},
    )
    return {0: False, 2: True}.get(result.status)


def random_digraph(n, degree):
    """Every node hears exactly `degree` others, so no answer follows from a low degree."""
    rng = random.Random(f"{n} {degree}")
    graph = nx.empty_graph(n, nx.DiGraph)
    for v in range(n):
        graph.add_edges_from((u + (u >= v), v) for u in rng.sample(range(n - 1), degree))
    return graph


def timed(function, *arguments, **options):
    def used():
        return sum(
            sum(resource.getrusage(who)[:2]) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
        )

    before = used()
    return function(*arguments, **options), used() - before


def side_by_side(cap):
    print(f"| nodes | in-degree | ({R},{S})-resilient | byzopt, s | HiGHS, s | ratio |")
    print("|---|---|---|---|---|---|")
    ratios, capped = [], 0
    for n in (20, 40, 60, 80, 100):
        for degree in (4, 8, 12, 16):
            graph = random_digraph(n, degree)
            answer, ours = timed(byzopt.resilience, graph, R, S, kappa=False)
            rival, theirs = timed(by_milp, graph, R, S, cap)
            if None not in (rival, answer.resilient) and rival != answer.resilient:
                sys.exit(f"the two disagree on {n} nodes of in-degree {degree}")
            ratio = "–"
            if answer.resilient is not None:
                ratios.append(theirs / ours)
                capped += rival is None
                ratio = f"{'≥ ' * (rival is None)}{theirs / ours:,.1f}"
            elif rival is not None:
                sys.exit(f"only HiGHS decided {n} nodes of in-degree {degree}")
            times = f"{ours:.4f} | {theirs:.2f}{', capped' * (rival is None)}"
            print(f"| {n} | {degree} | {WORDS[answer.resilient]} | {times} | {ratio} |", flush=True)
    mean = f"{'at least ' * bool(capped)}{statistics.geometric_mean(ratios):.0f}"
    print(f"\nGeometric mean of {len(ratios)} ratios: {mean} (target 10). HiGHS was capped in {capped}.\n")


def at_scale():
    print("| graph | answer | making, s | deciding, s |\n|---|---|---|---|")
    cases = [({"kind": "random", "n": 200, "p": 24 / 199, "seed": seed}, False) for seed in (1, 2, 3)]
    cases.append(({"kind": "complete", "n": 1000}, True))
    for goal in ("few-arcs", "large-kappa", "max-kappa"):
        cases.append(({"kind": "resilient", "n": 10_000, "r": R, "s": S, "goal": goal}, True))
    for spec, kappa in cases:
        graph, making = timed(specs.build(Topology, spec, Context()).graph, Context())
        answer, deciding = timed(byzopt.resilience, graph, R, S, kappa=kappa)
        name = f"{spec.get('goal', spec['kind'])}, {len(graph):,} nodes, {graph.number_of_edges():,} arcs"
        print(f"| {name} | {answer} | {making:.2f} | {deciding:.2f} |", flush=True)


if __name__ == "__main__":
    # Neither side pays for loading its libraries.
    byzopt.resilience(random_digraph(12, 5), R, S)
    by_milp(random_digraph(6, 4), R, S, 10)
    side_by_side(float(sys.argv[1]) if len(sys.argv) > 1 else 8)
    at_scale()
