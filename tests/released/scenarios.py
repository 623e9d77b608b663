"""The scenarios whose results were recorded from release 0.1.0. Changing one makes its fixture useless."""

import hashlib
import math
from pathlib import Path

import numpy as np

import byzopt

FIXTURES = Path(__file__).parents[1] / "fixtures" / "release-0.1.0"
BOX = {"kind": "box", "lower": [-1, -1], "upper": [1, 1]}
BASE = {"seed": 3, "ticks": 12, "topology": {"kind": "complete", "n": 7}, "objective": BOX}
STOP_AT = 6

LINK_FAULTS = [
    {"kind": "loss", "rate": 0.2, "at": 1, "until": 9, "on": 2, "off": 1},
    {"kind": "burst", "enter": 0.3, "node": "1"},
    {"kind": "delay", "ms": 80, "jitter": 60, "distribution": "pareto", "node": "2", "direction": "out"},
    {"kind": "bandwidth", "kbps": 2, "queue": 2, "links": [["3", "4"]]},
    {"kind": "corrupt", "rate": 0.3, "links": [["0", "3"]]},
    {"kind": "duplicate", "rate": 0.3},
    {"kind": "reorder", "rate": 0.3, "depth": 2, "node": "4"},
    {"kind": "partition", "groups": [["0", "1"]], "at": 5, "until": 8},
    {"kind": "timeout", "links": [["5", "0"]], "at": 2, "until": 3},
    {"kind": "heal", "node": "1", "at": 10},
]
NODE_FAULTS = [
    {"kind": "byzantine", "node": "6", "attack": "gaussian", "at": 1, "until": 8},
    {"kind": "crash", "node": "5", "at": 2, "until": 7},
    {"kind": "pause", "node": "4", "at": 3, "until": 9, "silent": False},
    {"kind": "slow", "node": "3", "every": 3},
    {"kind": "recover", "node": "3", "at": 10},
    {"kind": "restart", "node": "2", "fresh": True, "at": 8},
]
WIRING_FAULTS = [
    {"kind": "rewire", "remove": [["0", "1"]], "at": 1, "until": 3},
    {"kind": "join", "node": "é", "start": [3, 4], "at": 4},
    {"kind": "schedule", "topologies": [{"kind": "ring", "n": 5}, {"kind": "complete", "n": 5}], "at": 5},
    {"kind": "leave", "node": "6", "at": 9},
]


def stored_runs(inputs):
    """Each run's scenario, and the faults that are injected into it at tick 2."""
    samples = {"file": str(inputs / "samples.csv"), "columns": ["u", "v"]}
    planned = {**BASE, "network": {"max_age": 2}, "byzantine": []}
    liar = [{"node": "6", "attack": "equivocate"}]
    injections = [
        {"kind": "loss", "rate": 0.3, "duration": 6},
        {"kind": "byzantine", "node": "6", "attack": "alie", "duration": 7},
        {"kind": "crash", "node": "5", "duration": 5},
        {"kind": "join", "node": "new"},
    ]
    plugins = {
        **BASE,
        "rule": {"kind": f"{inputs}/nearest.py:Nearest", "weight": 0.8},
        "objective": {"kind": f"{inputs}/slab.py:Slab", "normal": [1, 1]},
        "byzantine": [{"node": "6", "attack": {"kind": f"{inputs}/lure.py:Lure", "target": [20, 20]}}],
    }
    data = {
        **BASE,
        "beta": 0,
        "rule": "mean",
        "topology": {"kind": "file", "file": str(inputs / "links.csv")},
        "objective": {"kind": "huber", **samples, "target": "y", "split_by": "site"},
        "fault": [
            {"kind": "measured", "quantity": "loss", "attribute": "loss", "links": [["a", "b"], ["b", "a"]]}
        ],
    }
    classifier = {"kind": "logistic", **samples, "target": "kind", "positive": "cat", "split": "shuffled"}
    return {
        "links": ({**planned, "byzantine": liar, "fault": LINK_FAULTS}, []),
        "nodes": ({**planned, "fault": NODE_FAULTS}, []),
        "wiring": ({**planned, "rule": "trimmed-mean", "fault": WIRING_FAULTS}, []),
        "injected": (planned, injections),
        "plugins": (plugins, []),
        "data": (data, [{"kind": "join", "node": "e", "objective": {**classifier, "ridge": 0.1}}]),
    }


RULES = (
    *("centerpoint", "clipped-gossip", "geometric-median", "hull", "hull-blocks", "hull-cover", "ios"),
    *("krum", "mean", "median", "multi-krum", "nnm", "trimmed-mean", "w-msr"),
)
ATTACKS = (
    *("alie", "constant", "dissensus", "double-talk", "equivocate", "extreme", "false-objective", "flood"),
    *("garbage", "gaussian", "impersonate", "ipm", "mimic", "oversized", "rule-aware", "sign-flip"),
    *("silent", "stale", "wrong-shape", "wrong-tick"),
)
LOSSES = ("absolute", "epsilon-insensitive", "hinge", "huber", "least-squares", "logistic", "max-affine")
TOPOLOGIES = [
    {"kind": "circulant", "n": 8, "degree": 4},
    {"kind": "geometric", "n": 8, "radius": 0.7},
    {"kind": "grid", "rows": 2, "columns": 4},
    {"kind": "random", "n": 8, "p": 0.6},
    {"kind": "regular", "n": 8, "degree": 4},
    {"kind": "resilient", "n": 9},
    {"kind": "ring", "n": 8},
    {"kind": "scale-free", "n": 8, "m": 3},
    {"kind": "small-world", "n": 8, "degree": 4},
]


def one_of_each_kind():
    """A short scenario for every built-in rule, attack, objective, step and topology."""
    base = {**BASE, "ticks": 4, "byzantine": [{"node": "6", "attack": "gaussian"}]}
    rows = {
        "features": [[(row * 7 % 11 - 5) / 3, (row * 5 % 13 - 6) / 7] for row in range(21)],
        "targets": [1 if row % 3 else -1 for row in range(21)],
        "ridge": 0.01,
    }
    objectives = [
        *({"kind": loss, **rows} for loss in LOSSES),
        {"kind": "ball"},
        {"kind": "polytope", "normals": [[1, 2], [-3, 1], [1, -4]], "offsets": [1, 1, 1]},
        {"kind": "redundant", "lower": [-1, -1], "upper": [1, 1], "k": 2},
        {"kind": "zero"},
    ]
    cases = {f"rule {rule}": {**base, "rule": rule} for rule in RULES}
    for dimension, beta, n in ((1, 2, 8), (3, 1, 7), (2, 2, 9)):
        shape = {"dimension": dimension, "beta": beta, "topology": {"kind": "complete", "n": n}}
        for rule in ("hull", "hull-cover", "trimmed-mean", "median", "mean"):
            cases[f"rule {rule}, d = {dimension}, beta = {beta}"] = {
                **base,
                **shape,
                "rule": rule,
                "objective": {"kind": "ball"},
            }
    for attack in ATTACKS:
        # The mean lets every bit of a lie through.
        rule = "trimmed-mean" if attack in ("extreme", "rule-aware") else "mean"
        cases[f"attack {attack}"] = {**base, "rule": rule, "byzantine": [{"node": "6", "attack": attack}]}
    cases |= {f"objective {objective['kind']}": {**base, "objective": objective} for objective in objectives}
    cases |= {f"step {step}": {**base, "step": step} for step in ("constant", "horizon", "power")}
    cases |= {
        f"topology {graph['kind']}": {**base, "rule": "mean", "topology": graph} for graph in TOPOLOGIES
    }
    return cases


def outcome(scenario):
    """A checksum of every state of a run, and the last states' sum for machines that round otherwise."""
    states = byzopt.run(scenario, "inline").states
    return {
        "sha256": _checksum(np.nan_to_num(states, nan=0.5)),
        "sum": np.nansum(states[-1], axis=0).tolist(),
    }


def arithmetic():
    """A checksum of how this machine's BLAS, LAPACK and maths library round."""
    rng = np.random.default_rng(0)
    results = [rng.standard_normal(50), [math.pow(tick, 0.6) for tick in range(1, 50)]]
    for rows, columns in ((3, 2), (7, 2), (9, 3), (21, 2), (40, 33)):
        matrix, vector = rng.random((rows, columns)), rng.random(columns)
        results += [matrix @ vector, matrix.T @ matrix, [vector @ vector], matrix.sum(axis=0)]
        results += [np.linalg.svd(matrix)[1], np.linalg.solve(matrix.T @ matrix, vector)]
        results += [np.exp(matrix), np.log(matrix), np.cos(matrix), matrix**0.6]
    return _checksum(np.concatenate([np.ravel(result) for result in results]))


def _checksum(array):
    return hashlib.sha256(np.ascontiguousarray(array, dtype="<f8").tobytes()).hexdigest()[:24]
