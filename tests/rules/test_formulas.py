"""Rules beside their formulas, written again in the plainest NumPy."""

import itertools

import numpy as np
import pytest
from numpy.linalg import norm

from byzopt import InputError, Rule, aggregate
from byzopt.core import randomness
from byzopt.core.kinds import Context
from byzopt.core.specs import build


def trimmed_mean_all(x, beta):
    return np.sort(x, axis=0)[beta : len(x) - beta].mean(axis=0)


def monna(x, beta):
    return np.mean(sorted(x, key=lambda row: norm(row - x[0]))[: len(x) - beta], axis=0)


def mda(x, beta):
    distances = norm(x - x[:, None], axis=2)
    subsets = itertools.combinations(range(len(x)), len(x) - beta)
    return x[list(min(subsets, key=lambda s: distances[np.ix_(s, s)].max()))].mean(axis=0)


def meamed(x, beta):
    nearest = [sorted(column, key=lambda v: (abs(v - np.median(column)), v)) for column in x.T]
    return np.array(nearest)[:, : len(x) - beta].mean(axis=1)


def bulyan(x, beta):
    left, chosen = x.tolist(), []
    for _ in range(len(x) - 2 * beta):
        count = max(len(left) - beta - 2, 1)
        squares = np.sort(((np.array(left) - np.array(left)[:, None]) ** 2).sum(axis=2))
        chosen.append(min(zip(squares[:, 1 : count + 1].sum(axis=1), left, strict=True))[1])
        left.remove(chosen[-1])
    return meamed(np.array(chosen), 2 * beta)


def arc(x, beta):
    sizes = norm(x, axis=1)
    limit = sorted(sizes, reverse=True)[int(2 * beta * (len(x) - beta) / len(x))]
    clipped = np.array([row * limit / s if s > limit else row for row, s in zip(x, sizes, strict=True)])
    return np.vstack((clipped[0], np.sort(clipped[1:], axis=0)[beta : len(x) - 1 - beta])).mean(axis=0)


@pytest.mark.parametrize("formula", [trimmed_mean_all, monna, mda, meamed, bulyan, arc])
def test_equals_its_formula(formula):
    kind = formula.__name__.replace("_", "-")
    rng = np.random.default_rng(1)
    for trial in range(60):
        beta, d = int(rng.integers(0, 4)), int(rng.choice([1, 2, 3, 130]))
        n = 1 + build(Rule, kind, Context()).needs(d, beta) + int(rng.integers(0, 4))
        # Small whole numbers tie exactly. Sums of square roots, which bulyan compares, may not.
        tied = trial % 2 and formula is not bulyan
        x = rng.integers(-2, 3, (n, d)).astype(float) if tied else rng.normal(size=(n, d))
        assert aggregate(kind, x[0], x[1:], beta) == pytest.approx(formula(x, beta), abs=1e-12)


@pytest.mark.parametrize("iterations", [1, 3])
def test_centered_clipping_goes_on_from_its_last_result(iterations):
    rule = build(Rule, {"kind": "centered-clipping", "radius": 0.7, "iterations": iterations}, Context())
    ticks = np.random.default_rng(2).normal(size=(10, 6, 3))
    centre = ticks[0, 0]
    for x in ticks:
        for _ in range(iterations):
            pulls = [(row - centre) * 0.7 / max(norm(row - centre), 0.7) for row in x]
            centre = centre + np.mean(pulls, axis=0)
        assert rule.mix(x[0], x[1:], 1) == pytest.approx(centre, abs=1e-12)


@pytest.mark.parametrize(("n", "size"), [(8, 2), (9, 2), (10, 3), (5, 1)])
def test_bucketing_shuffles_afresh_from_the_seed(n, size):
    rule = build(Rule, {"kind": "bucketing", "size": size, "then": "median"}, Context(seed=5))
    x = np.random.default_rng(3).normal(size=(n, 2))
    for tick in range(6):
        shuffled = x[np.argsort(randomness.uniform(n, 5, "bucketing", tick))]
        means = [bucket.mean(axis=0) for bucket in np.split(shuffled, range(size, n, size))]
        assert rule.mix(x[0], x[1:], 1) == pytest.approx(np.median(means, axis=0), abs=1e-12)


@pytest.mark.parametrize("then", ["trimmed-mean", "hull", "monna", "median", {"kind": "nnm"}], ids=str)
def test_bucketing_never_passes_off_a_lie_as_the_own_value(then):
    rule = build(Rule, {"kind": "bucketing", "then": then}, Context(dimension=2))
    received = np.ones((rule.needs(2, 1), 2))
    received[0] = 1e9
    for _ in range(30):
        assert rule.mix(np.ones(2), received, 1) == pytest.approx([1, 1])


@pytest.mark.parametrize(
    ("kind", "neighbours", "beta", "words"),
    [("mda", 54, 15, "at most 14"), ("mda", 55, 14, "at most 13"), ("bulyan", 501, 1, "at most 500")],
)
def test_hopeless_sizes_are_refused(kind, neighbours, beta, words):
    with pytest.raises(InputError, match=words):
        aggregate(kind, [0.0], np.ones((neighbours, 1)), beta)
