"""What holds for every built-in robust rule, whatever it is sent."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from byzopt import Rule, aggregate
from byzopt.core.catalog import built_in
from byzopt.core.kinds import Context
from byzopt.core.specs import build, spec_of

pytestmark = pytest.mark.filterwarnings("error")

ROBUST = [kind for kind in built_in(Rule) if kind != "mean"]
VARIANTS = [
    {"kind": "clipped-gossip", "radius": 0.5},
    {"kind": "multi-krum", "keep": 2},
    {"kind": "nnm", "then": "geometric-median"},
    {"kind": "nnm", "then": "krum"},
]
every_rule = pytest.mark.parametrize("spec", ROBUST + VARIANTS, ids=str)
LARGEST = sys.float_info.max
SIZES = [LARGEST, 1.7e308, 1e300, 1e155, 1e18, 1.0, 1e-165, 1e-300, 5e-324, 0.0]
seeds = st.integers(0, 2**32)


def draw_shape(rng, spec):
    """A dimension, β and an in-degree that the rule can mix."""
    dimension = 2 if spec == "centerpoint" else int(rng.integers(1, 4))
    beta = int(rng.integers(0, 3 if dimension < 3 else 2))
    needs = build(Rule, spec, Context(dimension=dimension, beta=beta)).needs(dimension, beta)
    return dimension, beta, needs + int(rng.integers(0, 3))


def hostile(rng, shape):
    return rng.choice(rng.choice(SIZES, rng.integers(1, 5)), shape) * rng.choice([-1.0, 1.0], shape)


def frozen(array):
    array.flags.writeable = False
    return array


@every_rule
@given(seeds)
def test_stays_finite_even_when_every_value_is_hostile(spec, seed):
    rng = np.random.default_rng(seed)
    dimension, beta, count = draw_shape(rng, spec)
    values = frozen(hostile(rng, (count + 1, dimension)))
    mixed = aggregate(spec, values[0], values[1:], beta)
    assert mixed.shape == (dimension,)
    assert np.isfinite(mixed).all()


@every_rule
@settings(max_examples=30)
@given(seeds, st.sampled_from([1e-290, 1e-9, 1.0, 1e200]))
def test_beta_liars_cannot_pull_it_far(spec, seed, scale):
    rng = np.random.default_rng(seed)
    dimension, beta, count = draw_shape(rng, spec)
    values = rng.uniform(-scale, scale, (count + 1, dimension))
    for row in 1 + rng.permutation(count)[:beta]:
        values[row] = hostile(rng, dimension) if rng.random() < 0.8 else rng.choice([np.inf, np.nan])
    mixed = aggregate(spec, values[0], values[1:], beta)
    fixed_radius = getattr(build(Rule, spec, Context(dimension=dimension)), "radius", None) or 0
    assert np.abs(mixed).max() <= 10 * scale + fixed_radius


@every_rule
@settings(max_examples=10)
@given(seeds)
def test_agreement_is_kept(spec, seed):
    rng = np.random.default_rng(seed)
    dimension, beta, count = draw_shape(rng, spec)
    own = rng.normal(size=dimension) * 10.0 ** rng.integers(-200, 200)
    assert aggregate(spec, own, [own] * count, beta) == pytest.approx(own, rel=1e-13, abs=0)


@every_rule
def test_the_fewest_neighbours_that_it_asks_for_are_enough_to_move(spec):
    needs = build(Rule, spec, Context(dimension=2)).needs(2, 1)
    assert (aggregate(spec, [0, 0], [[1, 1]] * needs, beta=1) > 0.1).all()


@every_rule
def test_is_rebuilt_from_its_own_table(spec):
    context = Context(dimension=2)
    table = spec_of(build(Rule, spec, context))
    assert spec_of(build(Rule, table, context)) == table
